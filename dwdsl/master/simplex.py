"""A small dense simplex in front of HiGHS, with the same calls.

A master is re-solved thousands of times, for a few dozen pivots each. HiGHS is built for large
sparse LPs and spends most of such a call setting up. An answer from here is checked against the
LP; whenever there is none, HiGHS gets the LP.
"""

from __future__ import annotations

import copy
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, floats, ints
from dwdsl.core.budget import Budget
from dwdsl.core.highs import Answer, Highs, Status
from dwdsl.core.mip import Mip
from dwdsl.kernels.lp.basis_inverse import lined_zeros
from dwdsl.kernels.lp.pivoting import Ending, Pivoting, append_entries

# Pivots between two looks at the budget.
_SLICE = 500

Basis = tuple[Ints, NDArray[np.uint8], Floats]


class DenseSimplex:
    """Its variables are the logicals of the rows, then the columns.

    A basic column that is deleted stays on, hidden and fixed at zero, until it has left the basis.
    That keeps the duals feasible.
    """

    def __init__(self) -> None:
        self._columns = Sparse.empty(0, 0)
        self._cost, self._lower, self._upper = floats([]), floats([]), floats([])
        self._at_upper: NDArray[np.uint8] = np.zeros(0, np.uint8)
        self._visible = ints([])  # for each of the caller's columns, ours
        self._basic = ints([])
        self._inverse: Floats = np.zeros((0, 0))  # by columns, as `BasisInverse` takes it

    @property
    def num_rows(self) -> int:
        return len(self._basic)

    def _insert(self, place: int, cost: Floats, lower: Floats, upper: Floats) -> None:
        def spliced(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.concatenate((old[:place], new, old[place:]))

        self._cost = spliced(self._cost, cost)
        self._lower, self._upper = spliced(self._lower, lower), spliced(self._upper, upper)
        self._at_upper = spliced(self._at_upper, np.zeros(len(cost), np.uint8))

    def _keep(self, kept: Bools) -> None:
        self._cost, self._at_upper = self._cost[kept], self._at_upper[kept]
        self._lower, self._upper = self._lower[kept], self._upper[kept]
        self._basic = (np.cumsum(kept) - 1)[self._basic]

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, columns: Sparse) -> None:
        self._insert(len(self._cost), cost, lower, upper)
        self._visible = np.concatenate((self._visible, self._columns.height + np.arange(len(cost))))
        self._columns = Sparse.stack((self._columns, columns))

    def add_rows(self, lower: Floats, upper: Floats, rows: Sparse) -> None:
        """Their logicals are basic."""
        m, count, old = self.num_rows, len(lower), self._columns
        extra = Sparse(rows.start, self._visible[rows.index], rows.value, old.height).transposed
        self._columns = Sparse(*append_entries(old, extra), m + count)
        structural, entries = self._basic >= m, np.zeros((m, count))
        entries[structural] = extra.take_rows(self._basic[structural] - m).dense()
        inverse = lined_zeros(m + count, m + count)
        inverse[:m, :m], inverse[m:, m : m + count] = self._inverse[:, :m], -np.eye(count)
        inverse[:m, m : m + count] = self._inverse[:, :m] @ entries
        self._inverse = inverse
        self._insert(m, np.zeros(count), lower, upper)
        self._basic = np.concatenate(
            (self._basic + count * (self._basic >= m), m + np.arange(count))
        )

    def delete_columns(self, columns: ArrayLike) -> None:
        m, gone = self.num_rows, ints(columns)
        self.set_bounds(gone, 0.0, 0.0)
        self._visible = np.delete(self._visible, gone)
        kept = np.arange(len(self._cost)) < m
        kept[m + self._visible] = kept[self._basic] = True
        self._columns = self._columns.take_rows(np.flatnonzero(kept[m:]))
        self._visible = (np.cumsum(kept[m:]) - 1)[self._visible]
        self._keep(kept)

    def delete_rows(self, rows: ArrayLike) -> None:
        """Their logicals are first pivoted into the basis."""
        m, gone, inverse = self.num_rows, ints(rows), self._inverse[:, : self.num_rows]
        if not len(gone):
            return
        kept = np.ones(len(self._cost), bool)
        kept[gone] = False
        for i in np.setdiff1d(gone, self._basic).tolist():
            column = -inverse[i]
            r = int(np.argmax(np.abs(column) * kept[self._basic]))
            row = inverse[:, r] / column[r]
            inverse -= np.outer(row, column)
            inverse[:, r], self._basic[r] = row, i
        stays = kept[self._basic]
        self._inverse = _lined(inverse[kept[:m]].compress(stays, axis=1))
        self._basic = self._basic[stays]
        self._columns = self._columns.take_columns(np.flatnonzero(kept[:m]))
        self._keep(kept)

    def set_costs(self, columns: ArrayLike, cost: ArrayLike) -> None:
        self._cost[self.num_rows + self._visible[ints(columns)]] = cost

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        self.set_row_bounds(self.num_rows + self._visible[ints(columns)], lower, upper)

    def set_row_bounds(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        self._lower[ints(rows)], self._upper[ints(rows)] = lower, upper

    def slack_rows(self) -> Bools:
        """Those whose logical is basic."""
        return np.bincount(self._basic, minlength=self.num_rows)[: self.num_rows] > 0

    def copy(self) -> DenseSimplex:
        twin = copy.copy(self)
        twin._cost, twin._lower, twin._upper = map(np.copy, (self._cost, self._lower, self._upper))
        twin.set_basis(self.basis())
        if len(twin._inverse) < twin.num_rows:
            twin._invert(afresh=False)
        return twin

    def drop_inverse(self) -> None:
        """To save memory. From now on it serves only to make copies."""
        self._inverse = np.zeros((0, 0))

    def probe_rows(
        self, rows: Ints, lower: Floats, upper: Floats, pivots: int
    ) -> tuple[Floats, int]:
        """The value after so many pivots with each of these limits in turn; and all the pivots."""
        twin, values = self.copy(), np.zeros(len(rows))
        run = twin._pivoting()
        for i, row in enumerate(rows.tolist()):
            twin._lower[row], twin._upper[row] = lower[i], upper[i]
            ending = run.run(run.pivots + pivots)
            values[i] = math.inf if ending == Ending.INFEASIBLE else self._cost @ run.values
            twin._lower[row], twin._upper[row] = self._lower[row], self._upper[row]
            twin._basic[:], twin._at_upper[:] = self._basic, self._at_upper
            twin._inverse[:] = self._inverse
        return values, run.pivots

    def _pivoting(self) -> Pivoting:
        largest = float(np.abs(self._cost[self._basic]).max(initial=0))
        slack = (tolerances.ZERO, max(0.2 * tolerances.REDUCED_COST, 1e-13 * largest))
        basis = (self._basic, self._at_upper, self._inverse)
        return Pivoting(self._columns, self._cost, self._lower, self._upper, *basis, slack)

    def basis(self) -> Basis:
        return self._basic.copy(), self._at_upper.copy(), _lined(self._inverse)

    def set_basis(self, basis: Basis) -> None:
        """It takes the arrays over."""
        self._basic, self._at_upper, self._inverse = basis

    def solve(self, budget: Budget, max_pivots: int | None = None) -> Answer:
        m, pivots, refreshed = self.num_rows, 0, 0
        solvable = m > 0 and len(self._columns.index) > 0 and (self._lower <= self._upper).all()
        while solvable and pivots < 100 * m + 1000 and refreshed < 3:
            budget.check()
            run = self._pivoting()
            ending = run.run(_SLICE if max_pivots is None else max_pivots)
            pivots += run.pivots
            if ending == Ending.OPTIMAL or (ending == Ending.STOPPED and max_pivots is not None):
                status = Status.OPTIMAL if ending == Ending.OPTIMAL else Status.STOPPED
                value, x = float(self._cost @ run.values), run.values[m + self._visible]
                bound = value if status is Status.OPTIMAL else -math.inf
                return Answer(status, value, bound, x, run.duals, pivots)
            if ending in (Ending.INFEASIBLE, Ending.NO_OPTIMUM):
                break
            if ending == Ending.INACCURATE:
                self._invert(afresh=refreshed > 0)
                refreshed += 1
        return Highs(self._as_mip()).solve(budget)

    def _invert(self, afresh: bool) -> None:
        m = self.num_rows
        if not afresh:
            matrix, logical = np.zeros((m, m)), self._basic < m
            matrix[logical, self._basic[logical]] = -1
            matrix[~logical] = self._columns.take_rows(self._basic[~logical] - m).dense()
            try:
                self._inverse = _lined(floats(np.linalg.inv(matrix)))
                return
            except np.linalg.LinAlgError:
                pass
        self._basic, self._inverse = np.arange(m), _lined(-np.eye(m))

    def _as_mip(self) -> Mip:
        m = self.num_rows
        own = m + self._visible
        return Mip(
            self._cost[own],
            self._lower[own],
            self._upper[own],
            np.zeros(len(own), bool),
            self._columns.take_rows(self._visible).transposed,
            self._lower[:m],
            self._upper[:m],
        )


def _lined(matrix: Floats) -> Floats:
    lined = lined_zeros(*matrix.shape)
    lined[:, : matrix.shape[1]] = matrix
    return lined
