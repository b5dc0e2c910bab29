"""Branch-and-cut on the edges (Lysgaard, Letchford and Eglese, 2004), where routes are long.

Column generation needs hundreds of rounds for an LP over long routes, whose bound is then little
better than that of `edge_lp.py`, which takes milliseconds. So that LP gives the root its capacity
cuts and first duals, and its own tree is searched beside ours. If that ends first, the solve does.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass

import numpy as np

from dwdsl.core.arrays import Bools, Floats, floats
from dwdsl.errors import NumericalError
from dwdsl.families.routing.capacity_cuts import CapacityCuts
from dwdsl.families.routing.customers import ABSENT, Customers
from dwdsl.families.routing.edge_lp import EdgeLp, Edges
from dwdsl.families.routing.fleet import fleet_limits
from dwdsl.families.routing.heuristic import RouteHeuristic
from dwdsl.kernels.routing.capacity_separation import Support
from dwdsl.master.added_rows import LinearRow
from dwdsl.master.master_rows import Duals, MasterRows
from dwdsl.search.integrality import fractional
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context, OwnSearch


@dataclass(frozen=True, eq=False)
class _Open:
    """A node: its parent's solved LP, and the limits that it puts on one more set."""

    parent: EdgeLp
    inside: Bools
    lower: float
    upper: float
    estimate: float  # of its bound, from strong branching

    def __lt__(self, other: _Open) -> bool:
        return (self.parent.bound, self.estimate) < (other.parent.bound, other.estimate)


class BranchAndCut(OwnSearch):
    between_rounds, on_paths = True, True
    fewest_stops, most_routes, most_customers = 13, 8, 320  # the first is of a mean route
    # With so many stops it works as much as our tree does, while its bound is the better one.
    even_stops, most_share, behind = 18, 8, 0.1
    cuts_per_round, rounds = 50, 300
    tailing_off = 0.01  # below the root, a round of cuts must close this share of the node's gap
    sets, edges, pivots = 6, 3, 20  # strong branching tries so many of each, for so long
    plunge = 0.3  # a child is solved next if its estimate is within this share of the gap
    most_open = 4000  # nodes; then it always is, to save memory
    head_start = 5000  # in work of our tree
    first_run = 4  # the length of a run of the local search along the root's LP
    call_work, pivot_work = 50, 0.4  # of an LP and a search for cuts; of one of its pivots

    def __init__(self, context: Context, customers: Customers, routes: RouteHeuristic) -> None:
        super().__init__(context)
        self._customers, self._routes = customers, routes
        self._heap: list[_Open] = []
        self._plunge: list[_Open] = []  # those that are solved next, the last first
        self._closed = math.inf  # the least bound of the nodes that are done
        self.share = self._leading_share = 0.0

    def start(self) -> None:
        customers, root, best = self._customers, self.context.root, self._routes.best
        if len(customers) > self.most_customers or self.context.generation.source.is_partial:
            return
        routes = sum(len(each.path) > 1 for each in best.columns.items) if best else math.inf
        stops = len(customers) / max(routes, 1)
        is_suited = stops >= self.fewest_stops and routes <= self.most_routes
        if not (is_suited and (edges := Edges.of(customers))):
            return
        self._leading_share = min((stops / self.even_stops) ** 3, self.most_share)
        self._cuts, lp = CapacityCuts(customers, two_path=False), EdgeLp(edges)
        lp.add(np.ones((1, edges.size), bool), *self._fleet(), are_cuts=False)
        self._tighten(lp, 0, blossoms=False)
        self._hand_over(lp, root)
        self._tighten(lp, self.tailing_off / 10)
        self.context.generation.stabilization.has_long_routes = True
        root.raise_bound(self.context.incumbent.round_up(lp.bound))
        self._routes.follow(lp.flow / 2, self.first_run)
        self._settle(lp)
        self.work = -self._leading_share * self.head_start
        self.meanwhile()

    def _fleet(self) -> tuple[Floats, Floats]:
        network = self._customers.networks[0]
        may_idle = ((network.tail == network.source) & (network.head == network.sink)).any()
        rows, fewest, most = fleet_limits(self._customers, np.array([may_idle]))
        counts = rows[:, 0] == 1
        return np.ceil([max(fewest[counts].max(), 1)]), np.floor([most[counts].min()])

    def _hand_over(self, lp: EdgeLp, root: Node) -> None:
        """Its binding rows as cuts, with duals at which no route has a negative reduced cost."""
        customers, n, cuts, values = self._customers, len(self._customers), [], []
        by_customer = 2 * lp.duals[:n]
        for i in np.flatnonzero(lp.duals[n:]).tolist():
            inside, price = lp.sets[i, :n], 2 * lp.duals[n + i]
            if price > 0:
                row = self._cuts.row(inside, lp.limits[0, i])
            else:
                entering = customers.entering(np.flatnonzero(inside))
                row = LinearRow(entering, np.ones(len(entering)), upper=lp.limits[1, i])
            if price > 0 and row.upper < math.inf:  # it counts the visits less the entries
                by_customer, price = by_customer + price * inside, -price
            cuts.append(row)
            values.append(price)
        duals = Duals.zero(rows := MasterRows(customers.space, (*root.domain.rows, *cuts)))
        served, first = np.unique(customers.of_row, return_index=True)
        first, matrix = first[served != ABSENT], customers.coefficients[0]
        duals.values[first] = by_customer[: len(first)] / matrix.value[matrix.start[first]]
        duals.values[rows.size - len(cuts) :] = values
        root.cuts, root.duals = tuple(cuts), duals
        self.context.generation.master.enter(root.domain, root.cuts)

    def is_due(self, node: Node) -> bool:
        leads = self.context.outside_bound >= max(node.bound, node.value)
        self.share = self._leading_share * (1 if leads else self.behind)
        return bool(self._plunge or self._heap) and super().is_due(node)

    def step(self) -> None:
        node = self._plunge.pop() if self._plunge else heapq.heappop(self._heap)
        lp = node.parent
        try:
            if not self.context.incumbent.prunes(lp.bound):
                lp = lp.copy()
                node.parent.shrink()
                lp.add(node.inside[None], floats([node.lower]), floats([node.upper]), False)
                self._tighten(lp, self.tailing_off)
            self._settle(lp)
        except NumericalError:
            self._abandon()
        self.context.generation.pricing.pause()

    def _abandon(self) -> None:
        """The last bound stays."""
        self._heap, self._plunge = [], []

    @property
    def _bound(self) -> float:
        waiting = (node.parent.bound for node in (*self._heap[:1], *self._plunge))
        return min([self._closed, *waiting])

    def _tighten(self, lp: EdgeLp, tailing_off: float, blossoms: bool = True) -> None:
        """Rounds of cuts. A whole flow is always separated."""
        incumbent, budget, before = self.context.incumbent, self.context.budget, -math.inf
        for turn in range(self.rounds):
            lp.solve(incumbent.cutoff, budget)
            self._charge(lp)
            if incumbent.prunes(lp.bound) or turn == self.rounds - 1:
                return
            is_slow = lp.value - before < tailing_off * (incumbent.cutoff - before)
            if is_slow and fractional(lp.flow).any():
                return
            sets, needed = self._cuts.overloaded(self._support(lp), self.cuts_per_round, budget)
            found = [(sets, needed, None), *([lp.blossoms()] if blossoms else [])]
            if not any(len(each[0]) for each in found):
                return
            if turn % 3 == 2:
                lp.drop_idle_cuts()
            for sets, lower, teeth in found:
                if len(sets):
                    lp.add(sets, lower, np.full(len(sets), math.inf), True, teeth)
            before = lp.value

    def _charge(self, lp: EdgeLp) -> None:
        self.work += self.call_work + self.pivot_work * lp.pivots
        lp.pivots = 0

    def _support(self, lp: EdgeLp) -> Support:
        return Support(lp.flow[:-1, :-1], lp.flow[:-1].sum(axis=1) / 2, self.context.budget)

    def _settle(self, lp: EdgeLp) -> None:
        """Close the node, or branch on it."""
        incumbent, children = self.context.incumbent, []
        if not incumbent.prunes(lp.bound) and (tours := lp.tours()):
            self._routes.adopt(tours)
        elif not incumbent.prunes(lp.bound):
            lp.drop_idle_cuts()
            lp.fix(incumbent.cutoff)
            incumbent.give_up(incumbent.cutoff)
            children = self._children(lp)
        if not children:
            self._closed = min(self._closed, lp.bound)
        least = min(self._bound, lp.bound)
        for child in children:
            is_near = child.estimate - least < self.plunge * (incumbent.cutoff - least)
            if (is_near and child is children[-1]) or len(self._heap) >= self.most_open:
                self._plunge.append(child)
            else:
                heapq.heappush(self._heap, child)
        if children and children[-1] not in self._plunge:
            lp.shrink()
        self.context.outside_bound = incumbent.round_up(min(self._bound, incumbent.value))
        self.context.on_progress()
        if not (children or incumbent.prunes(lp.bound)):  # the model has rules that the LP lacks
            self._abandon()

    def _children(self, lp: EdgeLp) -> list[_Open]:
        """By strong branching on sets, of which an edge is one too. The better child is last."""
        n, flow = lp.edges.size, lp.flow[:-1, :-1]
        one, other = np.nonzero(np.triu(fractional(flow)))
        best = np.argsort(np.abs(flow[one, other] - 0.5), kind="stable")[: self.edges]
        pairs = (np.arange(n) == one[best, None]) | (np.arange(n) == other[best, None])
        sets = np.vstack((self._cuts.tight_sets(self._support(lp), self.sets), pairs))
        if not len(sets):
            return []
        inflows = lp.inflows(sets)
        values = lp.probe(sets, inflows, self.pivots, self.context.budget)
        self._charge(lp)
        gains = np.maximum(np.minimum(values, self.context.incumbent.cutoff) - lp.value, 1e-6)
        i = int(np.argmax(gains.prod(axis=1)))
        down = _Open(lp, sets[i], -math.inf, math.floor(inflows[i]), values[i, 0])
        up = _Open(lp, sets[i], math.ceil(inflows[i]), math.inf, values[i, 1])
        return [up, down] if values[i, 0] <= values[i, 1] else [down, up]
