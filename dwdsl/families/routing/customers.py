"""The master rows that count the visits of paths to one node, and the flow between those nodes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, floats, ints, sums
from dwdsl.master.space import VariableSpace
from dwdsl.structure.network import Network

ABSENT = -1  # in place of a node or a visit set
_OTHER = -2  # in place of a node: the row counts something else


@dataclass(frozen=True, eq=False)
class Flows:
    """The flow variables at customers, with their ends. The depot's number follows theirs."""

    variable: Ints
    tail: Ints
    head: Ints


@dataclass(frozen=True, eq=False)
class Customers:
    """Any node that is no customer counts as the depot. A row for a pair's node serves both."""

    space: VariableSpace
    networks: dict[int, Network]  # by class
    coefficients: dict[int, Sparse]  # by class: master rows by arcs
    of_row: Ints  # the customer whose visits each master row counts, or ABSENT
    node: Ints  # classes by customers; ABSENT where the class has none
    required: Bools  # visited at least once
    once: Bools  # visited at most once

    @staticmethod
    def of(space: VariableSpace) -> Customers | None:
        networks = {k: each for k in range(space.num_classes) if (each := space.network(k))}
        # A stray cycle serves its nodes with no flow into them, which every cut here rules out.
        if not networks or any(network.stray_cycles for network in networks.values()):
            return None
        coefficients = {k: _on_arcs(space, k, network) for k, network in networks.items()}
        node = np.full((space.num_classes, space.num_rows), ABSENT)
        for k, network in networks.items():
            node[k] = _counted_nodes(coefficients[k], network)
        lowest, highest = _extremes(space.num_rows, list(coefficients.values()))
        matrix = space.matrix
        foreign = ~space.on_path[matrix.index] & (matrix.index >= space.num_own)
        counts = (lowest == highest) & (node != _OTHER).all(axis=0)
        counts[matrix.entry_rows[foreign]] = False
        counts &= ~_on_resources(space, networks)
        fewest, most = _visit_limits(space, np.where(counts, lowest, 1.0))
        required, once = fewest > tolerances.INTEGRALITY, most < 2 - 10 * tolerances.INTEGRALITY
        of_row = _number(node, counts, required | once)
        rows = np.flatnonzero(of_row != ABSENT)
        if not len(rows):
            return None
        _, first = np.unique(of_row[rows], return_index=True)
        required, once = (sums(of_row[rows], x[rows], len(first)) > 0 for x in (required, once))
        node = node[:, rows[first]]
        partner = _partner_nodes(networks, node)
        alone = ((partner == ABSENT) == (node == ABSENT)).all(axis=0)
        for k in networks:
            alone &= (partner[k] == ABSENT) | ~np.isin(partner[k], node[k])
        required, once = (np.append(each, each[alone]) for each in (required, once))
        node = np.hstack((node, partner[:, alone]))
        return Customers(space, networks, coefficients, of_row, node, required, once)

    def __len__(self) -> int:
        return len(self.required)

    @cached_property
    def at(self) -> dict[int, Ints]:
        """By class, the customer at each node, or `len(self)`."""
        found = {}
        for k, network in self.networks.items():
            served = np.flatnonzero(self.node[k] != ABSENT)
            found[k] = np.full(network.num_nodes, len(self))
            found[k][self.node[k, served]] = served
        return found

    @cached_property
    def is_delivery(self) -> Bools:
        found = np.zeros(len(self) + 1, bool)
        for k, network in self.networks.items():
            found[self.at[k][network.pairs[:, 1]]] = True
        return found[:-1]

    @cached_property
    def partner(self) -> Ints | None:
        """The other customer of each one's pair, or ABSENT; None if the classes do not agree."""
        found = np.full(len(self), ABSENT)
        pairs = {k: self.at[k][network.pairs] for k, network in self.networks.items()}
        for pickup, delivery in (each.T for each in pairs.values()):
            served = (pickup < len(self)) & (delivery < len(self))
            found[pickup[served]], found[delivery[served]] = delivery[served], pickup[served]
        for k, nodes in enumerate(_partner_nodes(self.networks, self.node)):
            if k in pairs:
                own, present = np.append(self.at[k], ABSENT)[nodes], self.node[k] != ABSENT
                pickups = pairs[k][pairs[k][:, 0] < len(self), 0]
                if (own != found)[present].any() or self.is_delivery[pickups].any():
                    return None
        return found

    @cached_property
    def visit_set(self) -> Ints:
        """Classes by customers: the visit set of the arcs into the node, or ABSENT."""
        found = np.full_like(self.node, ABSENT)
        for k, node_sets in self._node_sets.items():
            found[k] = np.where(self.node[k] == ABSENT, ABSENT, node_sets[self.node[k]])
        return found

    @cached_property
    def has_visit_sets(self) -> Bools:
        """The customers that have one in every class that can visit them."""
        return np.equal(self.node == ABSENT, self.visit_set == ABSENT).all(axis=0)

    @cached_property
    def _node_sets(self) -> dict[int, Ints]:
        found = {}
        for k, network in self.networks.items():
            nodes = _whole_star(network.visit_sets, network.head, network)
            found[k] = np.full(network.num_nodes, ABSENT)
            found[k][nodes[nodes >= 0]] = np.flatnonzero(nodes >= 0)
        return found

    @cached_property
    def by_visits(self) -> bool:
        """Whether paths of a class that meet the same visit sets agree in all master rows."""
        if _on_resources(self.space, self.networks).any():
            return False
        for k, network in self.networks.items():
            known, matrix = self._node_sets[k] != ABSENT, self.coefficients[k]
            customer_rows = self.of_row != ABSENT
            if (self.visit_set[k] == ABSENT)[self.node[k] != ABSENT].any():
                return False
            for i in np.flatnonzero(~customer_rows & (matrix.lengths > 0)).tolist():
                row = sums(*matrix.row(i), network.num_arcs)
                if not _follows_visits(row, network, known):
                    return False
        return True

    @cached_property
    def flows(self) -> Flows | None:
        """None if some arc at a customer has no variable that counts it."""
        parts = []
        for k, network in self.networks.items():
            tail, head = self.at[k][network.tail], self.at[k][network.head]
            arcs = np.flatnonzero(np.minimum(tail, head) < len(self))
            variables, first = np.unique(network.flow_variable[arcs], return_index=True)
            if (variables < 0).any():
                return None
            points, like = network.arc_points.take_columns(variables), arcs[first]
            users, like = points.entry_rows, like[points.index]
            same = (tail[users] == tail[like]) & (head[users] == head[like]) & (points.value == 1)
            if not same.all() or not np.array_equal(users, arcs):
                return None
            parts.append((variables + self.space.offsets[k], tail[arcs[first]], head[arcs[first]]))
        return Flows(*(np.concatenate(part) for part in zip(*parts)))

    def flow(self, values: Floats) -> Floats | None:
        """Tails by heads, at these values of the variables."""
        if (flows := self.flows) is None:
            return None
        n = len(self) + 1
        return sums(flows.tail * n + flows.head, values[flows.variable], n * n).reshape(n, n)

    @cached_property
    def edges(self) -> Sparse:
        """A row for each pair with flow variables: their sum in both directions and all classes."""
        return self._pairs(ordered=False)

    @cached_property
    def arcs(self) -> Sparse:
        """Likewise, for one direction."""
        return self._pairs(ordered=True)

    def _pairs(self, ordered: bool) -> Sparse:
        if (flows := self.flows) is None:
            return Sparse.empty(0, self.space.size)
        one, other = flows.tail, flows.head
        if not ordered:
            one, other = np.minimum(one, other), np.maximum(one, other)
        pairs, row = np.unique(one * (len(self) + 1) + other, return_inverse=True)
        shape = (len(pairs), self.space.size)
        return Sparse.from_entries(row, flows.variable, np.ones(len(row)), shape)

    def entering(self, members: ArrayLike) -> Ints:
        """The variables whose sum is the flow into these customers. It needs `flows`."""
        flows, from_inside, to_inside = self._ends_in(members)
        return flows.variable[to_inside & ~from_inside]

    def within(self, members: ArrayLike) -> Ints:
        """The variables whose sum is the flow between these customers. It needs `flows`."""
        flows, from_inside, to_inside = self._ends_in(members)
        return flows.variable[to_inside & from_inside]

    def _ends_in(self, members: ArrayLike) -> tuple[Flows, Bools, Bools]:
        assert self.flows is not None
        inside = np.zeros(len(self) + 1, bool)
        inside[ints(members)] = True
        return self.flows, inside[self.flows.tail], inside[self.flows.head]


def _on_resources(space: VariableSpace, networks: dict[int, Network]) -> Bools:
    """The master rows that hold a time or a load, of which the arcs do not tell all."""
    follows = np.zeros(space.size, bool)
    for k, network in networks.items():
        follows[space.offsets[k] + network.followers.variable] = True
    return space.matrix.count_columns(follows) > 0


def _on_arcs(space: VariableSpace, k: int, network: Network) -> Sparse:
    points = network.arc_points
    rows = space.matrix.transposed.take_rows(points.index + space.offsets[k])
    arcs, values = points.entry_rows[rows.entry_rows], points.value[rows.entry_rows] * rows.value
    return Sparse.from_entries(rows.index, arcs, values, (space.num_rows, network.num_arcs))


def _partner_nodes(networks: dict[int, Network], node: Ints) -> Ints:
    """For a table of nodes by class, the other node of each one's pair, or ABSENT."""
    found = np.full_like(node, ABSENT)
    for k, network in networks.items():
        partner = np.full(network.num_nodes + 1, ABSENT)
        partner[network.pairs] = network.pairs[:, ::-1]
        found[k] = partner[node[k]]
    return found


def _whole_star(rows: Sparse, ends: Ints, network: Network) -> Ints:
    """For each row, the inner node whose arcs (with that end) are just the row's, or _OTHER."""
    node = np.append(ends[rows.index], network.source)[rows.start[:-1]]
    strays = sums(rows.entry_rows, ends[rows.index] != node[rows.entry_rows], rows.height)
    whole = (strays == 0) & (rows.lengths == np.bincount(ends, minlength=network.num_nodes)[node])
    inner = (node != network.source) & (node != network.sink) & (rows.lengths > 0)
    return np.where(whole & inner, node, _OTHER)


def _counted_nodes(rows: Sparse, network: Network) -> Ints:
    """A row of one arc may count either end, and is then read as most rows are written."""
    usual, other = (_whole_star(rows, ends, network) for ends in (network.head, network.tail))
    if (usual >= 0).sum() < (other >= 0).sum():
        usual, other = other, usual
    return np.where(rows.lengths == 0, ABSENT, np.where(usual >= 0, usual, other))


def _extremes(height: int, parts: list[Sparse]) -> tuple[Floats, Floats]:
    lowest, highest = np.full(height, np.inf), np.full(height, -np.inf)
    for part in parts:
        np.minimum.at(lowest, part.entry_rows, part.value)
        np.maximum.at(highest, part.entry_rows, part.value)
    return lowest, highest


def _visit_limits(space: VariableSpace, scale: Floats) -> tuple[Floats, Floats]:
    """What each row allows of visits worth `scale`, whatever the master's own variables do."""
    own = space.matrix.take_columns(np.arange(space.num_own))
    terms = own.value * floats([space.lower[own.index], space.upper[own.index]])
    lower = space.row_lower - sums(own.entry_rows, terms.max(axis=0), space.num_rows)
    upper = space.row_upper - sums(own.entry_rows, terms.min(axis=0), space.num_rows)
    slack = tolerances.FEASIBILITY
    limits = floats([lower - slack, upper + slack]) / scale
    return limits.min(axis=0), limits.max(axis=0)


def _number(node: Ints, counts: Bools, limiting: Bools) -> Ints:
    """Rows on the same nodes share a customer. Of those that overlap, the widest is kept."""
    of_row, taken = np.full(len(counts), ABSENT), set[tuple[int, int]]()
    numbers: dict[tuple[tuple[int, int], ...], int] = {}
    order = np.lexsort((~limiting, (node == ABSENT).sum(axis=0)))
    for i in order[counts[order]].tolist():
        nodes = tuple((k, v) for k, v in enumerate(node[:, i].tolist()) if v != ABSENT)
        if taken.isdisjoint(nodes):
            taken.update(nodes)
            numbers[nodes] = len(numbers)
        of_row[i] = numbers.get(nodes, ABSENT)
    return of_row


def _follows_visits(row: Floats, network: Network, known: Bools) -> bool:
    """Whether the row adds up a value for each `known` node of a path, and one for being used."""
    empty = (network.tail == network.source) & (network.head == network.sink)
    for ends, terminal in ((network.head, network.sink), (network.tail, network.source)):
        value = np.zeros(network.num_nodes)
        value[ends[~empty]] = row[~empty]
        if (value[ends] != row)[~empty].any() or len(set(row[empty].tolist())) > 1:
            continue
        first = network.head[(network.tail == network.source) & ~empty]
        tells_use = known[first].all() or (row[empty] == value[terminal]).all()
        value[terminal] = 0
        if tells_use and not value[~known].any():
            return True
    return False
