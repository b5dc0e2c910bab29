"""Subset-row cuts (Jepsen, Petersen, Spoorendonk and Pisinger) and other rank-1 cuts on points.

Their duals would spoil a knapsack's dynamic program. They cost nothing once the points are listed.
"""

from __future__ import annotations

import numpy as np

from dwdsl.arrays import Sparse, floats, ints
from dwdsl.budget import Budget
from dwdsl.master.lp import Solution
from dwdsl.master.rows import SubsetRow
from dwdsl.master.space import Space
from dwdsl.search.rank1 import CUTS_PER_ROW, Key, violated


class SubsetRows:
    def __init__(self, space: Space) -> None:
        rows = space.matrix.take_rows(np.flatnonzero(space.packing_rows))
        self._rows = Sparse(rows.start, rows.index, np.ones(len(rows.index)), rows.width)

    def separate(
        self, solution: Solution, budget: Budget, limit: int, max_rows: int
    ) -> list[SubsetRow]:
        """Up to `limit` violated cuts, the best first."""
        visits = ints(solution.columns.points.times(self._rows.transposed).T)
        load, cuts = [0] * len(visits), list[SubsetRow]()
        for key in violated(visits, np.arange(len(visits)), solution.weights, budget, max_rows):
            if len(cuts) < limit and all(load[i] < CUTS_PER_ROW for i in key.rows):
                cuts.append(self._row(key))
                for i in key.rows:
                    load[i] += 1
        return cuts

    def _row(self, key: Key) -> SubsetRow:
        numerators = self._rows.take_rows(key.rows).combine(floats(key.numerators))
        index = np.flatnonzero(numerators)
        return SubsetRow(index, numerators[index], key.denominator, key.upper)
