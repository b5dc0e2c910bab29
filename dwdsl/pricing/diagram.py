"""Pricing a block by a shortest path in its decision diagram."""

from __future__ import annotations

from typing import Any

import numpy as np

from dwdsl.core.arrays import Floats, Ints, ints
from dwdsl.core.mip import Mip
from dwdsl.core.numerics.tiers import common_step
from dwdsl.kernels.diagram.resources import ResourceKernel
from dwdsl.kernels.diagram.state import StateKernel
from dwdsl.pricing.block_model import pair_rows
from dwdsl.pricing.kernel_pricer import KernelPricer
from dwdsl.pricing.protocol import Request, Restrictions, RyanFosterPair
from dwdsl.structure.diagram.diagram import Diagram

Resources = tuple[Floats, Floats, Floats]  # dense rows, and their lower and upper limits


class DiagramPricer(KernelPricer):
    kernel: ResourceKernel | StateKernel

    def __init__(self, mip: Mip, diagram: Diagram) -> None:
        super().__init__(mip)
        self._diagram = diagram
        self.kernel = (StateKernel if diagram.has_state else ResourceKernel)(diagram, mip)
        self._own = self._resources = _in_whole_units(diagram)
        self._pairs: tuple[RyanFosterPair, ...] = ()
        self.tries_cheaply = len(diagram.resource_rows) > 0

    def __reduce__(self) -> tuple[Any, ...]:
        return DiagramPricer, (self._mip, self._diagram)

    def _load(self, restrictions: Restrictions) -> bool:
        lower, upper, pairs = restrictions.lower, restrictions.upper, restrictions.pairs
        if isinstance(self.kernel, StateKernel):
            return not pairs and self.kernel.restrict(lower, upper)
        if pairs != self._pairs:  # each is one more resource
            rows, low, high = pair_rows(pairs, len(lower))
            fixed, (own, own_low, own_high) = rows.dot(self._diagram.base), self._own
            limits = np.append(own_low, low - fixed), np.append(own_high, high - fixed)
            self._pairs, self._resources = pairs, (np.vstack((own, rows.dense())), *limits)
        return self.kernel.restrict(lower, upper, self._resources)

    def _only_bounded(self, request: Request, used: Floats) -> Ints:
        is_plain = not (self._diagram.has_state or len(self._resources[0]))
        return ints([]) if is_plain else super()._only_bounded(request, used)


def _in_whole_units(diagram: Diagram) -> Resources:
    """Whole amounts add up exactly, and their limits can be rounded, which tightens the bounds."""
    rows = diagram.resources.dense()
    low, high = diagram.resource_lower.copy(), diagram.resource_upper.copy()
    for i, row in enumerate(rows):
        if step := common_step(row, 1e9):
            rows[i] = np.round(row / step)
            low[i], high[i] = np.ceil(low[i] / step), np.floor(high[i] / step)
    return rows, low, high
