"""The points of all classes that a better solution can still use, in one matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dwdsl.arrays import Bools, Floats, Ints, Sparse
from dwdsl.master.rows import SubsetRow, subset_coefficients

# Cuts are worked out for all points in groups of this many, to bound the memory.
_CUTS_AT_ONCE = 32


class ListedPoints:
    """A master has many knapsack classes, so they are inspected together. Paths go by class."""

    def __init__(self, owner: Ints, points: Sparse) -> None:
        self.owner, self.points = owner, points  # numbered as in the Space
        self.ray = np.zeros(len(owner), bool)
        self._coefficients: dict[SubsetRow, tuple[Ints, Floats]] = {}
        self._cuts: tuple[tuple[SubsetRow, ...], Sparse] = ((), Sparse.empty(0, len(owner)))

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, kept: Bools) -> ListedPoints:
        fewer = ListedPoints(self.owner[kept], self.points.take_rows(np.flatnonzero(kept)))
        cuts, matrix = self._cuts
        matrix = matrix.take_columns(np.flatnonzero(kept))
        fewer._coefficients = {cut: matrix.row(i) for i, cut in enumerate(cuts)}
        fewer._cuts = cuts, matrix
        return fewer

    def costs(self, reduced: Floats, cuts: tuple[SubsetRow, ...], duals: Floats) -> Floats:
        """Under these reduced costs of the variables, and these duals of the cuts."""
        if cuts != self._cuts[0]:
            self._cuts = cuts, self._matrix(cuts)
        return self.points.dot(reduced) - self._cuts[1].combine(duals)

    def _matrix(self, cuts: Sequence[SubsetRow]) -> Sparse:
        known = {cut: self._coefficients[cut] for cut in cuts if cut in self._coefficients}
        new = [cut for cut in cuts if cut not in known]
        for first in range(0, len(new), _CUTS_AT_ONCE):
            group = new[first : first + _CUTS_AT_ONCE]
            rows = Sparse.from_dense(subset_coefficients(group, self.points.width)(self.points).T)
            known |= {cut: rows.row(i) for i, cut in enumerate(group)}
        self._coefficients = known
        return Sparse.from_rows([known[cut] for cut in cuts], len(self))
