"""Two ways to solve the master roughly as a dive goes down: by the simplex, and by the bundle."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from dwdsl.colgen.generation import ColumnGeneration
from dwdsl.colgen.rounds import ENTRIES_PER_PIVOT, Pricing
from dwdsl.colgen.stabilization.volume import relaxed_master
from dwdsl.colgen.stopping_rule import StoppingRule
from dwdsl.core.arrays import Floats
from dwdsl.kernels.bundle import Bundle
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Domain
from dwdsl.master.master_rows import Duals, MasterRows
from dwdsl.master.pool import Pool
from dwdsl.pricing.batch import Batch
from dwdsl.search.plugins import Context


@dataclass(frozen=True, eq=False)
class Mix:
    """Columns with weights that nearly solve the master of a domain."""

    domain: Domain
    value: float
    sums: Floats
    heaviest: Floats  # the sum of each class's heaviest column
    start: Any  # what the next solve goes on from


class Relaxation(Protocol):
    is_exact: bool  # its mixes meet the master's rows
    fixed_share: float  # of the fractional variables, at each step of a dive

    @property
    def work(self) -> float: ...

    def solve(self, domain: Domain, parent: Mix | None, cutoff: float) -> Mix | None:
        """None if it finds no mix below the cutoff."""

    def remember(self, mix: Mix) -> None:
        """The solution around which the next dives will be."""


class BySimplex:
    """For a master of few rows, or with continuous amounts that must add up exactly."""

    is_exact, fixed_share = True, 0.15
    rounds = 12  # of column generation, below the top of a dive
    roughness = 0.15

    def __init__(self, context: Context, pricing: Pricing, duals: Floats) -> None:
        settings = replace(context.settings, smoothing=False)
        self._generation = ColumnGeneration(pricing, Pool(pricing.space), context.watch, settings)
        self._duals = Duals(self._generation.master.rows, duals)
        self._top: tuple[Columns, Duals] | None = None
        self._near = self._generation.master.columns

    @property
    def work(self) -> float:
        return self._generation.work

    def solve(self, domain: Domain, parent: Mix | None, cutoff: float) -> Mix | None:
        generation, master = self._generation, self._generation.master
        if self._top is None:
            master.enter(Domain.whole(domain.space))
            generation.warm_up(self._duals)
            self._top = master.columns, self._duals
        columns, duals = self._top if parent is None else parent.start
        generation.enter(domain, (), columns + self._near if parent is None else columns)
        rounds = self.rounds * (1 if parent else 4)
        stop = StoppingRule(cutoff, None, False, rounds, roughness=self.roughness)
        relaxation = generation.solve(stop, duals)
        if (solution := relaxation.solution) is None or solution.objective > cutoff:
            return None
        by_weight = np.argsort(-solution.weights * ~solution.columns.ray, kind="stable")
        firsts = by_weight[np.unique(solution.columns.owner[by_weight], True)[1]]
        heaviest = solution.columns[firsts].total(np.ones(len(firsts)))
        return Mix(
            domain, solution.objective, solution.sums, heaviest, (master.columns, relaxation.duals)
        )

    def remember(self, mix: Mix) -> None:
        self._near = mix.start[0]


class ByBundle:
    is_exact, fixed_share = False, 0.03
    first_steps, steps = 25, 5  # at the top of a dive, and below
    precision = 1e-5  # as a share of the value

    def __init__(self, pricing: Pricing, batch: Batch, bundle: Bundle, duals: Floats) -> None:
        self._pricing, self._duals, self._batch, self._bundle = pricing, duals, batch, bundle
        self._stride, self._work = bundle.stride / 2, 0.0

    @property
    def work(self) -> float:
        return self._work + self._batch.work

    def solve(self, domain: Domain, parent: Mix | None, cutoff: float) -> Mix | None:
        pricing, space, bundle = self._pricing, domain.space, self._bundle
        self._work += 30 + 2 * space.num_classes + 5 * space.size / ENTRIES_PER_PIVOT
        pricing.pause()
        if domain.is_empty or pricing.batch(domain) is None:
            return None
        bundle.restrict(domain.lower, domain.upper)
        bundle.centre_at(self._duals if parent is None else parent.start)
        bundle.stride, precision = self._stride, self.precision * abs(bundle.value)
        steps = self.first_steps if parent is None else self.steps
        if not bundle.run(steps, cutoff, precision, False, pricing.budget) or bundle.value > cutoff:
            return None
        return Mix(domain, bundle.value, bundle.sums(), bundle.heaviest(), bundle.centre())

    def remember(self, mix: Mix) -> None:
        """One round of pricing finds its columns again."""


def relaxation_of(context: Context, pricing: Pricing, duals: Floats) -> Relaxation:
    space = pricing.space
    if space.integer[space.num_own :].all():
        whole, rows = Domain.whole(space), MasterRows(space)
        master = relaxed_master(whole, rows, rows.lower, rows.upper)
        if master is not None and (batch := pricing.batch(whole)):
            return ByBundle(pricing, batch, batch.bundle(master, whole.most, duals), duals)
    return BySimplex(context, pricing, duals)
