"""The local search as a heuristic of the tree: first on its own, then from the LP's routes."""

from __future__ import annotations

import math

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Floats, Ints
from dwdsl.families.routing.customers import Customers
from dwdsl.families.routing.fleet import DearFleet
from dwdsl.families.routing.local_search import LocalSearch
from dwdsl.master.columns import Columns
from dwdsl.master.restricted_master import Solution
from dwdsl.pricing.protocol import STEPS_PER_PIVOT
from dwdsl.search.integrality import integer_points
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context, PrimalHeuristic


class RouteHeuristic(PrimalHeuristic):
    share, between_rounds, on_paths = 0.3, True, True
    steps = 0.8  # of a run, for each pair of customers; it counts 30 to 200 partners for each
    heats = (0.2, 0.5, 0.1, 1.0)  # the annealing's first temperatures, for runs from an LP in turn
    pulls = (0.4, 1.0, 0.6)  # of an LP's arcs, in turn
    longer_from, longest = 10_000, 5  # runs grow with our tree's work from this on, by this factor
    usual_gap, factors = 0.003, (0.3, 3)  # its share follows the gap over this, within these
    wide_gap = 0.02  # above it, runs from the best solution go on after the root's first LP

    def __init__(
        self, context: Context, customers: Customers, search: LocalSearch, fleet: DearFleet | None
    ) -> None:
        super().__init__(context)
        self._customers, self._search, self._fleet = customers, search, fleet
        self._runs = 0
        self._steps = int(self.steps * min(len(customers), 200) * max(len(customers), 30))
        self.best: Solution | None = None
        # A plain root is soon over, and its LP is then the better start.
        self.during_root = any(len(n.pairs) or n.checks for n in customers.networks.values())

    def start(self) -> None:
        """Good routes make the first LP shorter."""
        generation, root = self.context.generation, self.context.root
        columns = self._routes(None, 1)
        if not generation.source.is_partial:
            if self._fleet and self.best:
                self._fleet.lone_route(root, self._customers, self.best, generation.master.rows)
            generation.enter(root.domain, root.cuts, columns)

    def is_due(self, node: Node) -> bool:
        """After the first LP, its share grows with the gap, which is then mostly the solution's."""
        value, lower = self.context.incumbent.value, self.context.root.value
        if self._runs and 0 < abs(value) < math.inf:
            least, most = self.factors[0], self.factors[1] if self._is_long else 1
            factor = (value - lower) / abs(value) / self.usual_gap
            self.share = type(self).share * min(max(factor, least), most)
        return super().is_due(node)

    @property
    def _is_long(self) -> bool:
        return self.context.generation.work > 2 * self.longer_from

    def run(self, node: Node, solution: Solution) -> None:
        self._one_run(solution)
        while self._is_long and self.is_due(node):
            self.context.generation.pricing.pause()
            self._one_run(solution)

    def _one_run(self, solution: Solution) -> None:
        start = solution.columns[np.argsort(-solution.weights, kind="stable")]
        routes = self._fleet.routes(solution) if self._fleet else None
        most = math.inf if routes is None else math.ceil(routes - tolerances.INTEGRALITY)
        before = self.context.incumbent.value
        heat, flow = self.heats[self._runs % len(self.heats)], self._customers.flow(solution.sums)
        length = min(self.context.generation.work / self.longer_from, self.longest)
        if not (flow is not None and length > 1 and self.follow(flow, length, start, most)):
            self._routes(start, heat, most)
        self._runs += 1
        self.wane(before)

    def follow(
        self, flow: Floats, length: float, start: Columns | None = None, most: float = math.inf
    ) -> bool:
        """A run of so many times the steps, drawn to an LP's arcs. Whether it could be made."""
        context, pull = self.context, self.pulls[self._runs % len(self.pulls)]
        if not (context.settings.guided_search and (guided := self._search.guided(flow, pull))):
            return False
        steps = int(length * self._steps)
        routes = guided.run(start, steps, context.random, context.budget, 1, 0, most)
        self.work += routes.work / STEPS_PER_PIVOT
        self._routes(routes.best.columns if routes.best else start, self.heats[2], most)
        return True

    def run_early(self, node: Node, solution: Solution) -> None:
        """An unfinished LP is no guide, so start from the best: in turn with a route less."""
        before = self.context.incumbent.value
        if before - node.value <= self.wide_gap * abs(before) < math.inf:
            return
        best, heat = self.best, self.heats[self._runs // 2 % len(self.heats)]
        routes = self._fleet.routes(best) if self._fleet and best else None
        if best and routes and routes > 1 and self._runs % 2 == 0:
            sizes = [-len(each.path) for each in best.columns.items if each.path is not None]
            longest = np.argsort(sizes, kind="stable")[: round(routes) - 1]
            self._routes(best.columns[longest], 1, round(routes) - 1)
        else:
            self._routes(best.columns if best else None, heat)
        self._runs += 1
        self.wane(before)

    def _routes(self, start: Columns | None, heat: float, most: float = math.inf) -> Columns:
        """The best routes go to the incumbent, and with other good ones to the pool."""
        context, count = self.context, len(self._customers)
        routes = self._search.run(
            start, self._steps, context.random, context.budget, heat, 3 * count, most
        )
        self.work += routes.work / STEPS_PER_PIVOT
        self.offer(routes.best)
        columns = routes.others if routes.best is None else routes.best.columns + routes.others
        context.generation.pool.add(columns)
        return columns

    def adopt(self, tours: list[Ints]) -> None:
        """Routes of the one class that were found elsewhere, as their customers in order."""
        self.offer(self._search.adopt([(0, each) for each in tours], self.context.budget))

    def offer(self, found: Solution | None) -> None:
        context = self.context
        if found is None:
            return
        if self.best is None or found.objective <= self.best.objective:
            self.best = found
        if found.objective < context.incumbent.value:
            context.generation.pool.add(found.columns)
            if points := integer_points(context.space, found):
                context.incumbent.offer(*points)

    @property
    def offer_work(self) -> float:
        """The incumbent's check takes a pass over all arcs for each route."""
        routes = len(self.best.columns) if self.best else 0
        return routes * self.context.space.size / STEPS_PER_PIVOT
