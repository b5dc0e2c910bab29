"""The master's rows as functions of a column, and their duals as costs for the pricers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from dwdsl.core.arrays import Floats, Ints, Sparse, floats, ints
from dwdsl.master.added_rows import (
    CountRow,
    LinearRow,
    Rank1Row,
    Row,
    SubsetRow,
    in_box,
    subset_coefficients,
)
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Subproblem
from dwdsl.master.space import VariableSpace
from dwdsl.pricing.protocol import PricesCuts, Rank1Cut, SubsetCuts

_DENSE_ENTRIES = 1_000_000


class MasterRows:
    """In this order: the user's rows, a convexity row for each class, and the added rows."""

    def __init__(self, space: VariableSpace, added: tuple[Row, ...] = ()) -> None:
        self.space, self.added = space, added
        self.convexity = slice(space.num_rows, space.num_rows + space.num_classes)
        self.first_added = self.convexity.stop
        self.size = self.first_added + len(added)
        nothing = (np.zeros(0, np.int64), np.zeros(0))
        linear = [(r.index, r.value) if isinstance(r, LinearRow) else nothing for r in added]
        self.matrix = Sparse.stack(
            (
                space.matrix,
                Sparse.empty(space.num_classes, space.size),
                Sparse.from_rows(linear, space.size),
            )
        )
        numbered = list(enumerate(added, self.first_added))
        self.counts = [(i, row) for i, row in numbered if isinstance(row, CountRow)]
        self.rank1 = _rank1_by_class(numbered)
        self.subsets = tuple(row for row in added if isinstance(row, SubsetRow))
        self.subset_rows = ints([i for i, row in numbered if isinstance(row, SubsetRow)])
        if self.subsets:
            self.subset_coefficients = subset_coefficients(self.subsets, space.size)
        free = np.full(space.num_classes, math.inf)
        # The convexity rows get their limits from the domain.
        self.lower = np.concatenate((space.row_lower, -free, [row.lower for row in added]))
        self.upper = np.concatenate((space.row_upper, free, [row.upper for row in added]))

    def coefficients(self, columns: Columns) -> Floats:
        """Columns by rows."""
        dense = columns.points.times(self.matrix.transposed)
        dense[np.arange(len(columns)), self.convexity.start + columns.owner] = ~columns.ray
        for i, row in self.counts:
            dense[:, i] = in_box(columns, row.owner, row.box)
        for mine, rows, block in self.rank1_coefficients(columns):
            dense[np.ix_(mine, rows)] = block
        if self.subsets:
            dense[:, self.subset_rows] = self.subset_coefficients(columns.points)
        return dense

    def entries(self, columns: Columns) -> Sparse:
        """The same as a sparse matrix, made in slices: with many blocks the dense one is huge."""
        count, step = len(columns), max(_DENSE_ENTRIES // max(self.size, 1), 1)
        if count <= step:
            return Sparse.from_dense(self.coefficients(columns))
        slices = np.split(np.arange(count), np.arange(step, count, step))
        return Sparse.stack([self.entries(columns[each]) for each in slices])

    def rank1_coefficients(self, columns: Columns) -> Iterator[tuple[Ints, Ints, Floats]]:
        """For each class with cuts: its columns, its rows, and the one by the other."""
        for k, (rows, cuts) in self.rank1.items():
            if len(mine := np.flatnonzero(columns.owner == k)):
                pricer = cast(PricesCuts, self.space.pricers[k])
                yield mine, rows, pricer.cut_coefficients(cuts, list(columns.items[mine]))


def _rank1_by_class(rows: list[tuple[int, Row]]) -> dict[int, tuple[Ints, tuple[Rank1Cut, ...]]]:
    found: dict[int, dict[int, Rank1Cut]] = {}
    for i, row in rows:
        for k, cut in row.parts.items() if isinstance(row, Rank1Row) else ():
            found.setdefault(k, {})[i] = cut
    return {k: (ints(list(cuts)), tuple(cuts.values())) for k, cuts in found.items()}


@dataclass(frozen=True, eq=False)
class Duals:
    rows: MasterRows
    values: Floats

    @staticmethod
    def zero(rows: MasterRows) -> Duals:
        return Duals(rows, np.zeros(rows.size))

    @property
    def convexity(self) -> Floats:
        return self.values[self.rows.convexity]

    def on(self, rows: MasterRows) -> Duals:
        """The same duals for other added rows; a new row has none."""
        if rows is self.rows:
            return self
        first = rows.first_added
        known = dict(zip(self.rows.added, self.values[first:]))
        added = floats([known.get(row, 0.0) for row in rows.added])
        return Duals(rows, np.concatenate((self.values[:first], added)))

    def reduced(self, cost: Floats) -> Floats:
        """The cost of each variable less what the rows pay for it."""
        return cost - self.rows.matrix.combine(self.values)

    def reward(self, subproblem: Subproblem) -> float:
        """What the count rows pay for any point of this cell."""
        return sum(
            self.values[i]
            for i, row in self.rows.counts
            if row.owner == subproblem.owner and row.box == subproblem.cell[: len(row.box)]
        )

    def penalties(self, k: int) -> tuple[tuple[Rank1Cut, ...], Floats]:
        """The rank-1 cuts on a class, and what each charges a path for a unit of coefficient."""
        rows, cuts = self.rows.rank1.get(k, (ints([]), ()))
        return cuts, np.maximum(-self.values[rows], 0)

    def subset_cuts(self, k: int) -> SubsetCuts | None:
        """Those with a price, over the variables of a class."""
        rows, penalties = self.rows, -self.values[self.rows.subset_rows]
        if not (priced := [cut for cut, price in zip(rows.subsets, penalties) if price > 0]):
            return None
        forms = Sparse.from_rows([(cut.index, cut.numerators) for cut in priced], rows.space.size)
        numerators = forms.transposed.take_rows(np.arange(rows.space.size)[rows.space.part(k)])
        denominators = ints([cut.denominator for cut in priced])
        return SubsetCuts(numerators, denominators, penalties[penalties > 0])

    def reduced_costs(self, columns: Columns, cost: Floats) -> Floats:
        reduced = columns.points.dot(self.reduced(cost))
        reduced -= self.convexity[columns.owner] * ~columns.ray
        for i, row in self.rows.counts:
            reduced -= self.values[i] * in_box(columns, row.owner, row.box)
        for mine, rows, block in self.rows.rank1_coefficients(columns):
            reduced[mine] -= block @ self.values[rows]
        if self.rows.subsets:
            prices = self.values[self.rows.subset_rows]
            reduced -= self.rows.subset_coefficients(columns.points) @ prices
        return reduced
