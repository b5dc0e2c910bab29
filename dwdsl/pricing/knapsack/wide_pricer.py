"""Pricing a knapsack with several capacities, shares or overflows."""

from __future__ import annotations

from typing import Any

import numpy as np

from dwdsl.core.mip import Mip
from dwdsl.kernels.knapsack.cases import Cases
from dwdsl.kernels.knapsack.wide_knapsack import WideKernel
from dwdsl.pricing.kernel_pricer import KernelPricer
from dwdsl.pricing.knapsack.pricer import merged_and_apart, off_values
from dwdsl.pricing.protocol import Restrictions
from dwdsl.structure.wide_knapsack import WideKnapsack


class WideKnapsackPricer(KernelPricer):
    kernel: WideKernel
    tries_cheaply = True

    def __init__(self, mip: Mip, knapsack: WideKnapsack) -> None:
        super().__init__(mip)
        self._knapsack = knapsack
        lowest, highest = knapsack.lowest, knapsack.highest
        self._off = off_values(lowest, highest)
        setup = -1 if knapsack.setup is None else knapsack.setup
        rules = setup, knapsack.tied, knapsack.conflicts
        cases = Cases(self._off, lowest, highest, np.zeros(len(lowest)), np.inf, *rules)
        rows = knapsack.weights, knapsack.capacity, knapsack.slack
        self.kernel = WideKernel(
            cases, *rows, knapsack.share_row, knapsack.is_endless.view(np.uint8)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return WideKnapsackPricer, (self._mip, self._knapsack)

    def _load(self, restrictions: Restrictions) -> bool:
        knapsack = self._knapsack
        pairs = merged_and_apart(restrictions, self._off, knapsack.highest, knapsack.conflicts)
        if pairs is None or (restrictions.lower > knapsack.highest)[knapsack.is_endless].any():
            return False
        if (knapsack.share_row[np.concatenate(pairs)] >= 0).any():
            return False
        self.kernel.restrict(restrictions.lower, restrictions.upper, *pairs)
        return True
