"""Own variables that the LP cannot tell apart, as the wind farms in one hour's demand row.

The LP gets one column for them, with the sum of their bounds.
"""

from __future__ import annotations

import numpy as np

from dwdsl.core.arrays import Floats, Ints, sums
from dwdsl.core.numerics.proofs import FAR
from dwdsl.master.space import VariableSpace


class ParallelSlacks:
    """The first of each group stands for it. All other own variables are groups of one."""

    def __init__(self, space: VariableSpace, merges: bool) -> None:
        slacks, rows, entries = space.slacks
        first = np.arange(space.num_own)
        size = np.maximum(np.abs(space.lower[slacks]), np.abs(space.upper[slacks]))
        if (fits := (size < FAR) & ~space.integer[slacks] & merges).any():
            keys = np.column_stack((rows, entries, space.cost[slacks]))[fits]
            _, firsts, group = np.unique(keys, True, True, axis=0)
            first[slacks[fits]] = slacks[fits][firsts][group]
        self.kept: Ints
        self.kept, self._group = np.unique(first, return_inverse=True)
        self.dropped = space.num_own - len(self.kept)
        self._shared = np.flatnonzero(np.bincount(self._group)[self._group] > 1)

    def total(self, bounds: Floats) -> Floats:
        return sums(self._group, bounds, len(self.kept)) if self.dropped else bounds

    def spread(self, totals: Floats, lower: Floats, upper: Floats) -> Floats:
        """Each member of a group goes the same share of the way between its bounds."""
        if not self.dropped:
            return totals
        x, group, shared = totals[self._group], self._group, self._shared
        least, most = self.total(lower)[group[shared]], self.total(upper)[group[shared]]
        share = (x[shared] - least) / np.where(most > least, most - least, 1)
        x[shared] = lower[shared] + share * (upper[shared] - lower[shared])
        return x
