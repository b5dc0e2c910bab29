"""A mixed-integer linear program as arrays: the whole model, a block or a master alike."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dwdsl import tolerances
from dwdsl.arrays import Bools, Floats, Sparse, sums


@dataclass(frozen=True, eq=False)
class Mip:
    """Minimise `cost x` over `row_lower <= matrix x <= row_upper` and `lower <= x <= upper`.

    A missing limit is an infinity. The bounds of an integer variable are integers.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats

    @property
    def num_variables(self) -> int:
        return len(self.cost)

    @property
    def num_rows(self) -> int:
        return len(self.row_lower)

    def without_cost(self) -> Mip:
        return replace(self, cost=np.zeros(self.num_variables))

    def relaxed(self) -> Mip:
        return replace(self, integer=np.zeros(self.num_variables, bool))

    def violated_variables(self, x: Floats) -> Bools:
        """Which values are outside their bounds or their domain."""
        slack = tolerances.FEASIBILITY
        inside = (x >= self.lower - slack) & (x <= self.upper + slack)
        return ~inside | (self.integer & (np.abs(x - np.round(x)) > tolerances.INTEGRALITY))

    def violated_rows(self, x: Floats) -> Bools:
        matrix = self.matrix
        terms = matrix.value * x[matrix.index]
        activity = sums(matrix.entry_rows, terms, self.num_rows)
        # Adding up large terms loses their last digits.
        noise = 1e-14 * sums(matrix.entry_rows, np.abs(terms), self.num_rows)
        slack = tolerances.FEASIBILITY + noise
        return ~((activity >= self.row_lower - slack) & (activity <= self.row_upper + slack))

    def contains(self, x: Floats) -> bool:
        return not (self.violated_variables(x).any() or self.violated_rows(x).any())


@dataclass(frozen=True)
class Names:
    """The user's names for a Mip's variables and rows, looked up only when someone asks."""

    variable: Callable[[int], str]
    row: Callable[[int], str]
