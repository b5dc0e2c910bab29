"""Pricing many classes in one kernel call, and good master duals without an LP."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dwdsl.core.arrays import Floats, Ints, Sparse, floats, ints, least, most, sums
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip
from dwdsl.errors import NumericalError
from dwdsl.kernels import batch
from dwdsl.kernels.bundle import Bundle
from dwdsl.pricing.kernel_pricer import STEPS_PER_PIVOT, KernelPricer
from dwdsl.pricing.protocol import Restrictions

_SLOTS = 16  # a class of a bundle has so many columns, and its share of two for each row
_STRIDE = 3.0  # a bundle's first, in usual costs for a unit of violation


@dataclass(frozen=True, eq=False)
class Ascent:
    """What the volume algorithm found."""

    duals: Floats  # the best; not negative at a row's lower limit, not positive at its upper
    bound: float  # their Lagrangian bound; +inf if a class that needs a copy has no point
    average: Floats  # over the global vector; it comes close to satisfying the master's rows
    columns: Sparse  # the distinct points of the last steps, the latest first
    classes: Ints  # of each column
    steps: int


class Batch:
    """Class k's variables are `offsets[k]:offsets[k + 1]` of one global vector.

    The batch has kernels of its own, so the pricers stay free for other calls. With `warm`, each
    kernel may use its last answer in the next call.
    """

    def __init__(
        self, pricers: Sequence[KernelPricer], offsets: ArrayLike, *, warm: bool = True
    ) -> None:
        self._pricers = [pricer.for_batch(warm) for pricer in pricers]
        self._originals, self._offsets = pricers, ints(offsets)
        kernels = [pricer.kernel for pricer in self._pricers]
        self._batch = batch.Batch(kernels, self._offsets.tolist())
        self._is_always_exact = not any(pricer.tries_cheaply for pricer in pricers)
        self._ready = self.restrict([pricer.unrestricted for pricer in pricers])

    @property
    def work(self) -> float:
        return self._batch.work / STEPS_PER_PIVOT

    def restrict(self, restrictions: Sequence[Restrictions | None]) -> bool:
        """For the calls that follow. False if some class does not accept them: then make none."""
        self._ready = False
        if any(pricer.is_outmatched for pricer in self._originals):
            return False
        pairs = zip(self._pricers, restrictions, strict=True)
        self._ready = all(pricer.restrict(own or pricer.unrestricted) for pricer, own in pairs)
        return self._ready

    def price(
        self, cost: Floats, thresholds: Floats, budget: Budget, exact: bool = True
    ) -> tuple[Floats, Floats, Sparse]:
        """For each class: a bound on its cost, the least cost found, and a row with that point.

        Where none was found below the class's threshold, the row is empty and the cost infinite.
        A bound of -inf says that the class's own pricer must be asked.
        """
        self._require(cost)
        bounds, found = np.empty((2, len(self._pricers)))
        exact |= self._is_always_exact
        arrays = self._batch.price(cost, thresholds, exact, bounds, found, budget)
        return bounds, found, Sparse(*arrays, len(cost))

    def least_costs(self, cost: Floats, budget: Budget) -> tuple[Floats, Floats]:
        """Bounds on the cost of a class's points in which a variable is not zero, and is zero.

        Outside the classes they are -inf.
        """
        self._require(cost)
        used, unused = np.full(len(cost), -math.inf), np.full(len(cost), -math.inf)
        self._batch.least_costs(cost, used, unused, budget)
        return used, unused

    def volume(
        self,
        master: Mip,
        multiplicities: ArrayLike,
        budget: Budget,
        *,
        duals: Floats | None = None,
        upper_bound: float = math.inf,
        steps: int = 500,
        keep: int = 50,
    ) -> Ascent:
        """Raise the Lagrangian bound of the master by the volume algorithm.

        `master` has the costs and the rows over the global vector, which sums each class's copies.
        Its bounds count only outside the classes. There a variable with an infinite bound must be
        a slack, with one row and one finite bound. Each class's (lowest, highest) multiplicity must
        be finite. The run ends early once the bound reaches `upper_bound`. The columns are those of
        the last `keep` steps.
        """
        self._require(master.cost)
        fewest, highest = floats(floats(multiplicities).reshape(len(self._pricers), 2).T)
        size = master.num_variables
        outside = np.r_[0 : self._offsets[0], self._offsets[-1] : size].astype(np.int64)
        master, box = without_endless_slacks(master, outside)
        if not np.isfinite(np.r_[highest, master.lower[outside], master.upper[outside]]).all():
            raise ValueError("the volume algorithm needs finite multiplicities and bounds")
        matrix = master.matrix
        largest = np.zeros(master.num_rows)
        np.maximum.at(largest, matrix.entry_rows, np.abs(matrix.value))
        metric = 1 / np.where(largest > 0, largest, 1.0) ** 2  # as if each row's largest were 1

        start = _cheapest_cover(master) if duals is None else floats(duals)
        if start.shape != (master.num_rows,) or not np.isfinite(start).all():
            raise ValueError("the volume algorithm needs a finite dual for each row")
        limit = np.where(start > 0, master.row_lower, master.row_upper)
        best = np.clip(np.where(np.isfinite(limit), start, 0.0), *box)
        average = np.zeros(size)
        run = batch.Volume(self._batch, master, outside, metric, fewest, highest, box)
        gap = _likely_gap(master)
        bound, (classes, arrays) = run.run(best, average, gap, upper_bound, steps, keep, budget)
        return Ascent(best, bound, average, Sparse(*arrays, size), ints(classes), run.steps)

    def bundle(self, master: Mip, copies: Floats, duals: Floats | None = None) -> Bundle:
        """The bundle method for a master as `volume` takes it, with fixed numbers of copies."""
        self._require(master.cost)
        outside = np.arange(self._offsets[0])
        master, box = without_endless_slacks(master, outside)
        slots = _SLOTS + 2 * master.num_rows // len(copies)
        bundle = Bundle(self._batch, master, outside, copies, box, slots)
        start = _cheapest_cover(master) if duals is None else duals
        limit = np.where(start > 0, master.row_lower, master.row_upper)
        bundle.centre_at(np.where(np.isfinite(limit), start, 0.0))
        bundle.stride = _STRIDE * _usual_cost(master)
        return bundle

    def _require(self, cost: Floats) -> None:
        if not self._ready:
            raise ValueError("a class does not accept its restrictions")
        if not np.isfinite(cost).all():
            raise NumericalError("a cost in a pricing problem is not finite")


def without_endless_slacks(master: Mip, outside: Ints) -> tuple[Mip, Floats]:
    """With those at their finite bounds; and the box for the duals in which that is their best."""
    columns, lower, upper = master.matrix.transposed, master.lower.copy(), master.upper.copy()
    rises = np.isinf(upper[outside])
    slacks = outside[(rises != np.isinf(lower[outside])) & (columns.lengths[outside] == 1)]
    rows, entries = columns.index[columns.start[slacks]], columns.value[columns.start[slacks]]
    rises, ratio = np.isinf(upper[slacks]), master.cost[slacks] / entries
    caps = rises == (entries > 0)
    lower[slacks] = upper[slacks] = np.where(rises, lower[slacks], upper[slacks])
    count = master.num_rows
    box = most(rows[~caps], ratio[~caps], count), least(rows[caps], ratio[caps], count)
    return replace(master, lower=lower, upper=upper), np.array(box)


def _cheapest_cover(master: Mip) -> Floats:
    """Duals to start from: the least cost of a unit of each row that needs covering."""
    matrix = master.matrix
    shared = sums(matrix.index, np.ones(len(matrix.index)), matrix.width)[matrix.index]
    covering = matrix.value > 0
    duals = np.full(master.num_rows, math.inf)
    unit_costs = (master.cost[matrix.index] / shared)[covering] / matrix.value[covering]
    np.minimum.at(duals, matrix.entry_rows[covering], unit_costs)
    return np.where(np.isfinite(duals) & (master.row_lower > 0), duals, 0.0)


def _likely_gap(master: Mip) -> float:
    """How far the bound may have to go: a twentieth of a typical cost for each row."""
    return 0.05 * _usual_cost(master) * max(master.num_rows, 1)


def _usual_cost(master: Mip) -> float:
    sizes = np.abs(master.cost[master.cost != 0])
    return float(sizes.mean()) if len(sizes) else 1.0
