"""A layer that holds many routes is the sum of identical path blocks, one for each route.

The block has all the layer's arcs, conserves flow at each node, and leaves a depot once. Potentials
move into it as shared potentials do. The degree rows stay in the master, with the rows over the
whole layer. A solution falls into routes unless it has a subtour, so the rewriting stands only if
each block is recognised as a network that has no stray cycles.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dwdsl.compact.partition import MASTER, Partition
from dwdsl.compact.problem import Problem
from dwdsl.core.arrays import Floats, Ints, Sparse
from dwdsl.core.budget import Budget
from dwdsl.reformulation.classes import form_classes
from dwdsl.reformulation.decomposition import BlockClass, Decomposition
from dwdsl.reformulation.layout import LEFT_OUT, Layout, family_names, with_rows
from dwdsl.reformulation.members import Routes
from dwdsl.reformulation.recognition import Recognition
from dwdsl.reformulation.routes.presolve import Presolved
from dwdsl.reformulation.routes.route_graph import Graph
from dwdsl.reformulation.routes.route_master import RouteMaster, slim_master, with_layer_rows
from dwdsl.structure.advice import Advice
from dwdsl.structure.block import Block, Declined
from dwdsl.structure.network import Completion, Network
from dwdsl.structure.paths import find_network

Reader = Callable[[Block, Budget], Network | Declined]

SUBTOURS = Declined(Advice.NO_SUBTOURS.after("the rows do not rule out subtours"), close=True)


@dataclass(frozen=True, eq=False)
class Attempt:
    """The rewritten model, before its blocks have been looked at."""

    layout: Layout
    graph: Graph
    node: Ints  # that each of the layout's variables goes with; -1 for a potential
    master: RouteMaster
    has_vehicle_index: bool = False  # all vehicles were taken for one layer

    def decomposition(
        self, budget: Budget, read: Reader = find_network
    ) -> Decomposition | Declined:
        """The result, or why a block is not a network."""
        whole, classes = form_classes(self.layout, budget), []
        for layer, each in zip(self.graph.layers, whole.classes, strict=True):
            if isinstance(found := self._as_routes(each, layer, read, budget), Declined):
                return found
            classes.append(found)
        return replace(whole, classes=tuple(classes))

    def _as_routes(
        self, each: BlockClass, layer: int, read: Reader, budget: Budget
    ) -> BlockClass | Declined:
        # The block may still be empty here. That way a subtour with no route beside it is seen too.
        if isinstance(network := read(each.block, budget), Declined):
            return network
        if network.stray_cycles:
            return SUBTOURS
        mip, graph = each.block.mip, self.graph
        row = mip.num_rows - 1  # the departures
        row_lower = mip.row_lower.copy()
        row_lower[row] = 1.0
        block = replace(each.block, mip=replace(mip, row_lower=row_lower))
        network = _without_empty_path(network, mip.matrix.row(row)[0])
        if _has_path_without(network, mip.matrix.row(row)[0]):
            return SUBTOURS  # the network has taken a customer for its depot
        variables = each.variables[0]
        arcs = np.flatnonzero(graph.is_arc[variables])
        node, own = np.full(len(graph.tail), -1), self.layout.partition.variable_block == layer
        node[self.layout.variables[own]] = self.node[own]
        ends = graph.tail[variables[arcs]], graph.head[variables[arcs]]
        return replace(
            each,
            block=block,
            routes=Routes(arcs, *ends, node[variables], self.has_vehicle_index),
            recognition=Recognition(block, {find_network: network}),
        )


def all_in_master(
    problem: Problem, model: Presolved, graph: Graph, names: Sequence[Hashable]
) -> Layout:
    """A block for each layer, with no rows yet. Only several layers take their visit variables."""
    mip = model.mip
    inside = graph.is_arc | (graph.is_visit & (len(graph.layers) > 1))
    block = np.where(inside, graph.layer_of, MASTER)
    block[(mip.lower == mip.upper) & ((mip.cost == 0) | (mip.lower == 0))] = LEFT_OUT
    rows, copies = np.where(model.dropped, LEFT_OUT, MASTER), dict.fromkeys(graph.layers, (0, 0))
    partition = Partition(tuple(names), rows, block, model.pinned, copies)
    mip = replace(mip, upper=np.where(graph.is_arc, 1.0, mip.upper))
    return replace(Layout.of(problem, partition), mip=mip)


def split(layout: Layout, graph: Graph, node: Ints, budget: Budget, wide: bool = False) -> Attempt:
    """For a layout whose flows and potentials have moved. `node` is as `move_flows` gives it.

    With `wide`, a route also gets those rows over its whole layer that it must satisfy alone.
    """
    wider = graph.widened(width := layout.mip.num_variables)
    master = slim_master(layout, wider, budget)
    layout = with_layer_rows(master, wider) if wide else master.layout

    extra = np.flatnonzero(wider.is_visit & (layout.partition.variable_block >= 0))
    visits = Sparse.from_sets(list(extra[:, None]), width)
    layers, fleet_rows = np.array(graph.layers), master.fleet_rows
    departures = Sparse.from_sets([graph.starts(layer) for layer in graph.layers], width)
    at = wider.node_of[extra]
    balances = _less(wider.into, wider.out_of), _less(visits, wider.out_of.take_rows(at))
    matrix = Sparse.stack((*balances, wider.out_of, departures))
    is_balance = np.arange(matrix.height) < sum(each.height for each in balances)
    added = layout.mip.with_rows(matrix, *np.where(is_balance, 0.0, [[-np.inf], [1.0]]))
    origins = np.concatenate((graph.rows, graph.rows[at], graph.rows, fleet_rows))
    blocks = np.concatenate((graph.layer, graph.layer[at], graph.layer, layers))
    layout = with_rows(layout, added, origins, blocks)
    partition = replace(layout.partition, copies=dict(zip(graph.layers, master.multiplicities)))
    said = (*layout.rewritings, _sentence(layout, graph))
    node = np.append(node, np.full(width - len(node), -1))
    layout = replace(layout, partition=partition, rewritings=said)
    return Attempt(layout, graph, node, replace(master, layout=layout))


def _less(one: Sparse, other: Sparse) -> Sparse:
    entries = (one.entry_rows, one.index, one.value), (other.entry_rows, other.index, -other.value)
    return Sparse.from_parts(entries, (one.height, one.width))


def _sentence(layout: Layout, graph: Graph) -> str:
    named = family_names(layout.problem.variable_families, np.flatnonzero(graph.is_arc))
    if len(graph.layers) == 1:
        return (
            f"The arcs {named} have no vehicle index. They are taken as the sum of identical "
            f"routes through {graph.num_stops:,} nodes, and each route has its own copy of what it "
            "carries."
        )
    return (
        f"The arcs {named} lie in {len(graph.layers):,} layers that may each hold many routes. A "
        f"layer is taken as the sum of identical routes through {graph.num_stops:,} stops, and "
        "each route has its own copy of what it carries."
    )


@dataclass(frozen=True, eq=False)
class _Renumbered:
    complete: Completion
    arcs: Ints

    def __call__(self, path: Ints) -> Floats:
        return self.complete(self.arcs[path])


def _without_empty_path(network: Network, departures: Ints) -> Network:
    """A route that goes nowhere would not count as one of the fleet."""
    direct = (network.tail == network.source) & (network.head == network.sink)
    kept = np.flatnonzero(~direct | (network.arc_points.take_columns(departures).lengths > 0))
    resources = tuple(
        replace(r, consumption=r.consumption[kept], lower=r.lower[kept], upper=r.upper[kept])
        for r in network.resources
    )
    return replace(
        network,
        tail=network.tail[kept],
        head=network.head[kept],
        resources=resources,
        visit_sets=network.visit_sets.take_columns(kept),
        arc_points=network.arc_points.take_rows(kept),
        flow_variable=network.flow_variable[kept],
        followers=network.followers.on(kept, network.num_arcs),
        feeds=network.feeds.on(kept, network.num_arcs),
        complete=_Renumbered(network.complete, kept),
        checks=network.checks and network.checks.on(kept),
    )


def _has_path_without(network: Network, variables: Ints) -> bool:
    """Whether the sink can be reached on arcs that use none of these, whatever the resources."""
    free = network.arc_points.take_columns(variables).lengths == 0
    tail, head = network.tail[free], network.head[free]
    reached = np.arange(network.num_nodes) == network.source
    while len(new := head[reached[tail] & ~reached[head]]):
        reached[new] = True
    return bool(reached[network.sink])
