"""One round of pricing: every subproblem at the same duals."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from dwdsl.colgen.rationing import Job, Rationing
from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats
from dwdsl.core.budget import Budget
from dwdsl.core.settings import Settings
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Domain, Subproblem
from dwdsl.master.enumerated import Enumerated
from dwdsl.master.master_rows import Duals
from dwdsl.master.space import VariableSpace
from dwdsl.pricing.batch import Batch
from dwdsl.pricing.kernel_pricer import KernelPricer
from dwdsl.pricing.protocol import (
    STEPS_PER_PIVOT,
    Column,
    Priced,
    PricesCuts,
    PricesSubsets,
    RelaxesElementarity,
    Request,
)
from dwdsl.reformulation.block_kind import Effort

# How many columns a round may bring, over all subproblems.
_COLUMNS = 60
# From this many classes on, one column of each makes a good round.
MANY_CLASSES = 4
# So many variables of a batch, or points of a list, are priced in the time of a pivot.
ENTRIES_PER_PIVOT = 500
_SLOW_PROOF = 10_000  # pivots


class PricingTooSlow(Exception):
    """Exact pricing under rank-1 cuts has passed `max_work`."""


@dataclass(frozen=True, eq=False)
class Round:
    """What pricing found at some duals.

    A class's *value* is the least reduced cost of its points, without its convexity dual.
    """

    duals: Duals
    reduced: Floats  # the reduced cost of each variable
    columns: Columns
    best: Bools  # which columns are the cheapest point of their class
    proven: Floats  # no class's value is below this
    found: Floats  # the lowest value seen, or the threshold
    exact: bool  # no column was missed that is cheaper than those found
    cut_short: bool = False  # some pricer was stopped or left out, so asking again may find more
    activated: int | None = None  # variables, by two-stage generation; None in an ordinary round


class Pricing:
    """Turns duals into requests to the pricers, and their answers into a `Round`."""

    def __init__(
        self,
        space: VariableSpace,
        budget: Budget,
        elementary: bool,
        settings: Settings | None = None,
    ) -> None:
        self.space, self.pricers, self.budget = space, space.pricers, budget
        self.elementary = elementary  # true points only, no ng-paths
        self.is_slow = max(space.efforts, default=Effort.KERNEL) >= Effort.MIP
        # Called between steps, at points that are the same in every run. It may end the solve.
        self.pause: Callable[[], None] = lambda: None
        self.max_work = math.inf  # of a call with rank-1 cuts, which then proves nothing
        self._columns, self._plain_work = _COLUMNS, math.inf  # of a round; of a call without cuts
        settings = settings or Settings()
        self._batching = settings.batching
        is_rationed = settings.rationing and Effort.MIP in space.efforts
        self._rationing = Rationing(space, budget) if is_rationed else None
        self._batched: tuple[Domain | None, Batch | None] = (None, None)
        self.exact_work = 0.0  # of the last exact round
        self.work = 0.0  # in pivots of the master, roughly

    @contextmanager
    def limited(self, columns: int, pivots: float) -> Iterator[None]:
        """For a while a round brings up to so many columns, and a pricer works at most so much."""
        self._columns, self._plain_work = columns, pivots * STEPS_PER_PIVOT
        try:
            yield
        finally:
            self._columns, self._plain_work = _COLUMNS, math.inf

    def admits(self, columns: Columns) -> Bools:
        """Which columns the pricers could still give, now that their ng memories have grown."""
        admitted = columns.elementary.copy()
        for k in np.unique(columns.owner[~admitted]).tolist():
            pricer, cyclic = self.pricers[k], ~columns.elementary & (columns.owner == k)
            if isinstance(pricer, RelaxesElementarity):
                admitted[cyclic] = pricer.admits(list(columns.items[cyclic]))
        return admitted

    def takes_subsets(self, domain: Domain) -> bool:
        """Whether subset-row cuts can be priced there: by inspection, or by a few pricers."""
        if domain.cells or domain.enumerated:
            return not domain.cells
        return self.space.num_classes < MANY_CLASSES and all(
            isinstance(pricer := self.pricers[each.owner], PricesSubsets)
            and pricer.takes_subsets(each.restrictions)
            for each in domain.subproblems
        )

    def batch(self, domain: Domain) -> Batch | None:
        """All classes behind one kernel call, if all have kernels and the domain allows it."""
        if domain is not self._batched[0]:
            batch = None if domain.cells else self._batch
            restrictions = {each.owner: each.restrictions for each in domain.subproblems}
            ready = batch and batch.restrict([restrictions.get(k) for k in range(len(domain.most))])
            self._batched = (domain, batch if ready else None)
        return self._batched[1]

    @cached_property
    def _batch(self) -> Batch | None:
        space, pricers = self.space, []
        if not self._batching or space.efforts != {Effort.KERNEL}:
            return None
        for k in range(space.num_classes):
            self.budget.check()
            if not isinstance(pricer := self.pricers[k], KernelPricer):
                return None
            pricers.append(pricer)
        return Batch(pricers, space.offsets)

    def request(
        self, subproblem: Subproblem, duals: Duals, reduced: Floats, threshold: float
    ) -> Request:
        """An exact request at these duals, which gave the variables these reduced costs."""
        k = subproblem.owner
        (cuts, penalties), subsets = duals.penalties(k), duals.subset_cuts(k)
        return Request(
            reduced[self.space.part(k)],
            subproblem.restrictions,
            threshold,
            elementary=self.elementary,
            cuts=cuts,
            penalties=penalties,
            subsets=subsets,
            max_work=self.max_work if cuts or subsets else self._plain_work,
        )

    def price(
        self, domain: Domain, duals: Duals, cost: Floats, thresholds: Floats, exact: bool
    ) -> Round:
        """Look for the points whose value is below their class's threshold."""
        space, reduced = self.space, duals.reduced(cost)
        is_batched = not domain.enumerated and space.num_classes >= MANY_CLASSES
        if is_batched and (round_ := self._price_batch(domain, duals, reduced, thresholds, exact)):
            return round_
        start, round_ = self.work, self._ask_pricers(domain, duals, reduced, thresholds, exact)
        for points in domain.enumerated:
            round_ = self._inspect(points, domain, round_, thresholds)
        # A pricer may go on to a proof unasked. That is news only if it was slow.
        if exact or (round_.exact and self.work - start >= _SLOW_PROOF):
            self.exact_work = self.work - start
        return round_

    def _ask_pricers(
        self, domain: Domain, duals: Duals, reduced: Floats, thresholds: Floats, exact: bool
    ) -> Round:
        """The round of the classes that are not enumerated."""
        space, share = self.space, max(self._columns // max(len(domain.subproblems), 1), 1)
        subproblems = [s for s in domain.subproblems if s.owner not in domain.enumerated_classes]
        # The duals of a cell's count rows are a constant in the reduced cost of all its points.
        rewards = [duals.reward(subproblem) for subproblem in subproblems]
        jobs = []
        for subproblem, reward in zip(subproblems, rewards):
            k = subproblem.owner
            threshold = float(thresholds[k] + reward)
            count = share if threshold < math.inf else 1
            request = self.request(subproblem, duals, reduced, threshold)
            jobs.append((k, replace(request, max_columns=count, exact=exact)))
        answers = self._price_jobs(jobs)

        proven, found = np.full(space.num_classes, math.inf), thresholds.copy()
        best = np.full(space.num_classes, -1)
        owners: list[int] = []
        columns: list[Column] = []
        for (k, request), reward, priced in zip(jobs, rewards, answers):
            if exact and (request.cuts or request.subsets) and priced.bound == -math.inf:
                raise PricingTooSlow
            proven[k] = min(proven[k], priced.bound - reward)
            points = (i for i, column in enumerate(priced.columns) if not column.ray)
            if (first := next(points, None)) is not None:
                column = priced.columns[first]
                value = request.cost[column.index] @ column.value - reward
                if request.cuts:
                    pricer = cast(PricesCuts, self.pricers[k])
                    value += pricer.cut_coefficients(request.cuts, [column])[0] @ request.penalties
                value += request.subsets.charge(column) if request.subsets else 0
                if value < found[k]:
                    found[k], best[k] = value, len(columns) + first
            owners += [k] * len(priced.columns)
            columns += priced.columns
        found, cheapest = np.maximum(found, proven), np.zeros(len(columns), bool)
        cheapest[best[best >= 0]] = True
        # A heuristic round is exact too if its bounds meet what it found.
        is_exact = bool((proven > -math.inf if exact else proven + tolerances.ZERO >= found).all())
        cut_short = any(priced.cut_short for priced in answers)
        found_columns, is_exact = Columns.of(space, owners, columns), is_exact and not cut_short
        return Round(duals, reduced, found_columns, cheapest, proven, found, is_exact, cut_short)

    def _price_jobs(self, jobs: list[Job]) -> list[Priced]:
        if self._rationing is not None:
            return self._rationing.price(jobs, self._charge)
        answers = self.pricers.price(jobs, self.budget)
        self.work += sum(self.pricers.work(k) for k, _ in jobs)
        return answers

    def _charge(self, jobs: Sequence[Job]) -> None:
        self.work += sum(self.pricers.work(k) for k, _ in jobs)
        self.pause()

    def _price_batch(
        self, domain: Domain, duals: Duals, reduced: Floats, thresholds: Floats, exact: bool
    ) -> Round | None:
        """None if there is no batch, or these costs are beyond one of its kernels."""
        if (batch := self.batch(domain)) is None:
            return None
        thresholds, before = np.where(domain.open, thresholds, -math.inf), batch.work
        proven, found, points = batch.price(reduced, thresholds, self.budget, exact)
        proven[~domain.open] = math.inf
        self.work += self.space.size / ENTRIES_PER_PIVOT + batch.work - before
        if (proven == -math.inf).any():
            self._batched = (None, None)  # so that the batch is asked again whether it is fit
            return None
        owner = np.flatnonzero(found < thresholds)
        columns = Columns.of_points(self.space, owner, points.take_rows(owner))
        found = np.maximum(np.minimum(found, thresholds), proven)
        exact = exact or bool((proven + tolerances.ZERO >= found).all())
        return Round(duals, reduced, columns, np.ones(len(owner), bool), proven, found, exact)

    def costs(self, points: Enumerated, domain: Domain, round_: Round) -> Floats:
        """Of a list's points at the round's duals; infinite for those that the domain bars."""
        self.work += 5 + len(points) / ENTRIES_PER_PIVOT
        return np.where(
            domain.admitted[points], points.costs(round_.duals, round_.reduced), math.inf
        )

    def _inspect(
        self, points: Enumerated, domain: Domain, round_: Round, thresholds: Floats
    ) -> Round:
        """The round with what a list adds: each class's best point, and the best few of all."""
        costs, owner = self.costs(points, domain, round_), points.owner
        minima = np.full(self.space.num_classes, math.inf)
        np.minimum.at(minima, owner, costs)
        found = np.flatnonzero(costs < thresholds[owner])
        gains = costs[found] - round_.duals.convexity[owner[found]]
        found = found[np.argsort(gains, kind="stable")]
        best = np.zeros(len(found), bool)
        best[np.unique(owner[found], return_index=True)[1]] = True
        share = _COLUMNS * len(points.classes) // max(len(domain.subproblems), len(points.classes))
        chosen = best | (np.arange(len(found)) < share)
        return replace(
            round_,
            columns=round_.columns + points.columns(self.space, found[chosen]),
            best=np.append(round_.best, best[chosen]),
            proven=np.minimum(round_.proven, minima),
            found=np.minimum(round_.found, minima),
        )
