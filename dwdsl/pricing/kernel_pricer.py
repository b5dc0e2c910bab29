"""The Python side of a `BlockKernel`: knapsacks, diagrams and flows are asked alike."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from dwdsl.core.arrays import Floats, Ints, Sparse
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip
from dwdsl.kernels.block_kernel import BlockKernel
from dwdsl.pricing.mip.pricer import MipPricer
from dwdsl.pricing.protocol import Column, Priced, Pricer, Request, Restrictions
from dwdsl.reformulation.block_kind import BlockKind
from dwdsl.reformulation.decomposition import BlockClass

STEPS_PER_PIVOT = 10_000  # of a kernel, in the time of a pivot of the master
_CALL = 5  # pivots
_GAVE_UP = 1e7  # steps; a kernel that fails after so many has met more than its match


class KernelPricer(ABC):
    """A subclass has `__reduce__`, so that a copy has a kernel of its own."""

    kernel: BlockKernel
    tries_cheaply = False  # in a batch too, a request that need not be exact is much quicker

    def __init__(self, mip: Mip) -> None:
        self._mip = mip
        self.unrestricted = Restrictions(mip.lower, mip.upper)
        self._restrictions: Restrictions | None = None
        self._accepted = False
        self.is_outmatched = False  # the MIP pricer answers in its place from now on

    @abstractmethod
    def _load(self, restrictions: Restrictions) -> bool:
        """Hand the restrictions to the kernel, or say that it cannot honour them."""

    def for_batch(self, warm: bool) -> Self:
        return copy.copy(self)

    def accepts(self, request: Request) -> bool:
        return not request.cuts and self.restrict(request.restrictions)

    def restrict(self, restrictions: Restrictions) -> bool:
        if restrictions is not self._restrictions:
            self._restrictions = None
            self._accepted = self._load(restrictions)
            self._restrictions = restrictions
        return self._accepted

    @cached_property
    def _backup(self) -> Pricer:
        """For costs that are beyond the kernel, such as those with a negative cycle."""
        return MipPricer(self._mip)

    def price(self, request: Request, budget: Budget) -> Priced:
        self._require(request)
        if self.is_outmatched:
            return self._backup.price(request, budget)
        bound, points = self.kernel.price(
            request.cost, request.threshold, request.max_columns, request.exact, budget
        )
        if bound == -math.inf:
            self.is_outmatched = self.kernel.work > _GAVE_UP
            return self._backup.price(request, budget)
        return Priced([Column(index, value) for index, value in points], bound)

    def least_costs(self, request: Request, budget: Budget) -> Floats:
        return self.least_costs_both_ways(request, budget)[0]

    def least_costs_both_ways(self, request: Request, budget: Budget) -> tuple[Floats, Floats]:
        """`least_costs`, and the same over the points in which each variable is zero."""
        self._require(request)
        used, unused = np.empty(len(request.cost)), np.empty(len(request.cost))
        care = int(request.exact) * (1 + request.elementary)
        self.kernel.least_costs(request.cost, request.threshold, care, used, unused, budget)
        if request.exact and request.elementary:
            for j in self._only_bounded(request, used).tolist():
                below = self._least_within(request, j, -math.inf, -1, budget)
                used[j] = min(below, self._least_within(request, j, 1, math.inf, budget))
                unused[j] = self._least_within(request, j, 0, 0, budget)
        return used, unused

    def _only_bounded(self, request: Request, used: Floats) -> Ints:
        """The variables whose least costs the kernel does not know exactly."""
        return np.flatnonzero(self._mip.integer & (used < request.threshold))

    def list_points(self, request: Request, max_points: int, budget: Budget) -> Sparse | None:
        """All points below the threshold, or None if they pass `max_points` or `max_work`."""
        self._require(request)
        found = self.kernel.list_points(
            request.cost, request.threshold, max_points, request.max_work, budget
        )
        return None if found is None else Sparse(*found, len(request.cost))

    def _require(self, request: Request) -> None:
        if not self.accepts(request):
            raise ValueError("the pricer does not accept this request")

    def _least_within(
        self, request: Request, j: int, low: float, high: float, budget: Budget
    ) -> float:
        lower, upper = request.restrictions.lower.copy(), request.restrictions.upper.copy()
        lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
        narrowed = replace(request.restrictions, lower=lower, upper=upper)
        request = replace(request, restrictions=narrowed, max_columns=1)
        if lower[j] > upper[j]:
            return math.inf
        return (self if self.accepts(request) else self._backup).price(request, budget).bound


class KernelKind(BlockKind):
    """A kind whose pricer is a `KernelPricer`."""

    def work(self, block_class: BlockClass, pricer: KernelPricer) -> float:
        return _CALL + pricer.kernel.work / STEPS_PER_PIVOT
