"""The local search going on beside a hard solve: ever longer runs, a slice at a time."""

from __future__ import annotations

from functools import cached_property

from dwdsl.families.routing.customers import Customers
from dwdsl.families.routing.heuristic import RouteHeuristic
from dwdsl.families.routing.local_search import LocalSearch
from dwdsl.master.restricted_master import Solution
from dwdsl.pricing.protocol import STEPS_PER_PIVOT
from dwdsl.search.plugins import Context, OwnSearch


class LongRuns(OwnSearch):
    """Each starts from the best routes so far, which may be those that an LP has led to."""

    between_rounds, on_paths = True, True
    delay = 60_000  # work; an easy solve is over by then
    steps = 5000  # of a slice
    first_slices, growth = 6, 1.5  # of a run
    per_offer = 3  # between two offers it works so many times as long as one takes
    heats = (0.3, 0.6)  # the first temperatures, in turn

    def __init__(
        self, context: Context, customers: Customers, search: LocalSearch, short: RouteHeuristic
    ) -> None:
        super().__init__(context)
        # With more customers a proof is less likely, and a good solution is further off.
        self.share = min(0.8 * max(len(customers) / 150, 0.5) ** 2, 4)
        self.work = self.share * self.delay
        self._customers, self._first, self._short = customers, search, short
        self._offered_at = 0.0
        self._best: Solution | None = None
        self._runs, self._slice, self._slices = 0, 0, self.first_slices
        self._before = context.incumbent.value

    @cached_property
    def _search(self) -> LocalSearch:
        return self._first.twin()

    def step(self) -> None:
        context, start = self.context, None
        if self._slice == 0:
            known = [each for each in (self._best, self._short.best) if each is not None]
            start = min(known, key=lambda each: each.objective).columns if known else None
            self._before = context.incumbent.value
        part = self._slice / self._slices, (self._slice + 1) / self._slices
        self._slice += 1
        is_last = self._slice == self._slices
        heat, others = self.heats[self._runs % len(self.heats)], 3 * len(self._customers) * is_last
        routes = self._search.run(
            start, self.steps, context.random, context.budget, heat, others, part=part
        )
        self.work += routes.work / STEPS_PER_PIVOT
        self._best = routes.best
        if is_last or self.work - self._offered_at > self.per_offer * self._short.offer_work:
            self._offered_at = self.work
            self._short.offer(routes.best)
        if is_last:
            context.generation.pool.add(routes.others)
            self._runs, self._slice = self._runs + 1, 0
            self._slices = round(self.growth * self._slices)
            self.wane(self._before)
        context.generation.pricing.pause()
