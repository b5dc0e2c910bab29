"""Pricing a knapsack block with the compiled kernel."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dwdsl.core.arrays import Floats, Ints, Sparse, ints
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip
from dwdsl.core.numerics.tiers import common_step
from dwdsl.kernels.knapsack.cases import Cases
from dwdsl.kernels.knapsack.cut_search import CutSearch
from dwdsl.kernels.knapsack.single_knapsack import Kernel
from dwdsl.pricing.kernel_pricer import KernelPricer
from dwdsl.pricing.protocol import Column, Priced, Request, Restrictions
from dwdsl.structure.knapsack import Knapsack

_MOST_IN_CONFLICT = 2**14  # variables; the kernel keeps conflicts as square matrices of bits
_CHEAP_STEPS = 3e6  # under cuts, for a request that need not be exact
_NO_PAIRS = ints([])


@dataclass(frozen=True)
class Tuning:
    """The kernel's choice of method. It changes the time of a call, and never its minimum."""

    first_steps: float = 4000  # of plain branch-and-bound, before a table is built
    most_cells: float = 2**23  # of a table, at eight bytes each
    clique_covers: bool = True


class KnapsackPricer(KernelPricer):
    kernel: Kernel

    def __init__(self, mip: Mip, knapsack: Knapsack, tuning: Tuning | None = None) -> None:
        super().__init__(mip)
        self._arguments = (mip, knapsack, tuning)
        self.knapsack = knapsack
        size, items = mip.num_variables, knapsack.items
        item_weights, capacity, integral = _in_whole_units(knapsack)
        weights, tied, highest = np.zeros(size), np.zeros(size, bool), knapsack.base.copy()
        weights[items], tied[items] = item_weights, knapsack.tied
        highest[items] += knapsack.copies
        setup = -1 if knapsack.setup is None else knapsack.setup
        highest[np.arange(size) == setup] += 1
        off = off_values(knapsack.base, highest)
        conflicts = knapsack.conflicts
        cliques = Sparse(conflicts.start, items[conflicts.index], conflicts.value, size)
        cases = Cases(off, knapsack.base, highest, weights, capacity, setup, tied, cliques)
        tuning = tuning or Tuning()
        self.kernel = Kernel(
            cases, integral, tuning.first_steps, tuning.most_cells, tuning.clique_covers
        )
        self._off, self._highest = off, highest
        is_binary = knapsack.row is not None and bool((knapsack.copies <= 1).all())
        self._has_exact_table = is_binary and integral and size * capacity < tuning.most_cells

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has a kernel of its own."""
        return KnapsackPricer, self._arguments

    def for_batch(self, warm: bool) -> Self:
        pricer = super().for_batch(warm)
        pricer.kernel.remembers = warm
        return pricer

    def takes_subsets(self, restrictions: Restrictions) -> bool:
        return self._has_exact_table and self.restrict(restrictions)

    def price(self, request: Request, budget: Budget) -> Priced:
        if (cuts := request.subsets) is None:
            return super().price(request, budget)
        self._require(request)
        search = CutSearch(self.kernel, cuts.numerators, cuts.denominators, cuts.penalties)
        steps = min(request.max_work, math.inf if request.exact else _CHEAP_STEPS)
        bound, arrays = search.price(request.cost, request.threshold, steps, budget)
        points = Sparse(*arrays, len(request.cost))
        best = range(points.height)[::-1][: request.max_columns]
        return Priced([Column(*points.row(i)) for i in best], bound)

    def _load(self, restrictions: Restrictions) -> bool:
        pairs = merged_and_apart(restrictions, self._off, self._highest, self.knapsack.conflicts)
        if pairs is not None:
            self.kernel.restrict(restrictions.lower, restrictions.upper, *pairs)
        return pairs is not None

    def _only_bounded(self, request: Request, used: Floats) -> Ints:
        """The tables tell a variable's least value from the others. For these it is not zero."""
        lower = np.maximum(request.restrictions.lower, self.knapsack.base)
        return np.flatnonzero((lower < 0) & (self._highest >= 0))


def off_values(lowest: Floats, highest: Floats) -> Floats:
    """To a pair, a variable that is fixed at 1 is a binary that is on."""
    return np.where((lowest == 1) & (highest == 1), 0.0, lowest)


def merged_and_apart(
    restrictions: Restrictions, off: Floats, highest: Floats, conflicts: Sparse
) -> tuple[Ints, Ints] | None:
    """The variables to merge and those to keep apart, two by two; None if a kernel cannot."""
    if len(off) > _MOST_IN_CONFLICT and (restrictions.pairs or conflicts.height):
        return None
    if not restrictions.pairs:
        return _NO_PAIRS, _NO_PAIRS
    together: list[int] = []
    apart: list[int] = []
    for pair in restrictions.pairs:
        members = pair.first.tolist() + pair.second.tolist()
        if not pair.together:
            apart += itertools.chain.from_iterable(itertools.combinations(members, 2))
        elif len(pair.first) == 0 or len(pair.second) == 0:
            apart += [j for j in members for _ in range(2)]
        elif len(members) == 2:
            together += members
        else:
            return None
    paired = together + apart
    highest = np.minimum(highest[paired], restrictions.upper[paired])
    if off[paired].any() or (highest > 1).any():
        return None
    return ints(together), ints(apart)


def _in_whole_units(knapsack: Knapsack) -> tuple[Floats, float, bool]:
    """The weights and the capacity, as the least whole numbers if they have a common unit."""
    weights, room = knapsack.weights, knapsack.capacity + knapsack.slack
    if knapsack.row is None:
        return weights, 0.0, True
    unit = common_step(weights, 2.0**53)
    if not room < (2.0**53 if unit % 1 == 0 else 1e11) * unit:
        return weights, room, False
    return np.round(weights / unit), float(room // unit), True
