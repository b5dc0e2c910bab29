"""Array types and a small sparse matrix (importing scipy.sparse would add a second to start-up)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dwdsl.kernels.sparse import (
    activity,
    assemble,
    combine,
    compress,
    count_columns,
    count_entries,
    dot,
    entry_rows,
    extremes,
    lowest_connected,
    multiply,
    take_entries,
    take_rows,
    transpose,
)

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_MANY_ENTRIES = 200_000


def floats(values: ArrayLike) -> Floats:
    return np.ascontiguousarray(values, dtype=np.float64)


def ints(values: ArrayLike) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int64)


def starts(lengths: ArrayLike) -> Ints:
    """The offsets of consecutive runs of these lengths, and then their total."""
    runs = ints(lengths)
    result = np.zeros(len(runs) + 1, np.int64)
    np.add.accumulate(runs, out=result[1:])
    return result


def ranges(first: Ints, lengths: Ints) -> Ints:
    """All of `range(first[i], first[i] + lengths[i])`, one after the other."""
    offsets = starts(lengths)
    return np.repeat(first - offsets[:-1], lengths) + np.arange(offsets[-1])


def sums(groups: Ints, values: NDArray[Any], count: int) -> Floats:
    """The sum of the values in each of `count` groups."""
    return floats(np.bincount(groups, values, count))


def least(groups: Ints, values: ArrayLike, count: int, empty: float = math.inf) -> Floats:
    """The smallest of `empty` and the values in each of `count` groups."""
    result = np.full(count, empty, float)
    extremes(ints(groups), floats(values), result, False)
    return result


def most(groups: Ints, values: ArrayLike, count: int, empty: float = -math.inf) -> Floats:
    """The largest of `empty` and the values in each of `count` groups."""
    result = np.full(count, empty, float)
    extremes(ints(groups), floats(values), result, True)
    return result


def components(one: Ints, other: Ints, count: int) -> Ints:
    """For each of `count` nodes, the lowest node that these edges connect it to."""
    return lowest_connected(ints(one), ints(other), count)


def _is_long_range(rows: Ints, height: int) -> bool:
    """Whether they follow each other, as those of one family do, and are worth sharing."""
    if 3 * len(rows) < height or not 0 <= rows[0] == rows[-1] + 1 - len(rows) or rows[-1] >= height:
        return False
    return bool((rows[1:] > rows[:-1]).all())


def _bytes(mask: Bools) -> NDArray[np.uint8]:
    return np.ascontiguousarray(mask, dtype=np.bool_).view(np.uint8)


@dataclass(frozen=True, eq=False)
class Sparse:
    """A matrix in compressed rows, with no repeated entry. Nobody writes to its arrays."""

    start: Ints
    index: Ints
    value: Floats
    width: int

    @staticmethod
    def empty(height: int, width: int) -> Sparse:
        return Sparse(np.zeros(height + 1, np.int64), ints([]), floats([]), width)

    @staticmethod
    def from_entries(
        rows: ArrayLike, columns: ArrayLike, values: ArrayLike, shape: tuple[int, int]
    ) -> Sparse:
        """Repeated entries add up, zeros are dropped, and each row comes out sorted."""
        height, width = shape
        arrays = assemble(ints(rows), ints(columns), floats(values), height, width)
        return Sparse(*arrays, width)

    @staticmethod
    def from_parts(parts: Sequence[tuple[Ints, Ints, Floats]], shape: tuple[int, int]) -> Sparse:
        """As `from_entries`, for several lists of rows, columns and values."""
        rows, columns, values = map(np.concatenate, zip(*parts))
        return Sparse.from_entries(rows, columns, values, shape)

    @staticmethod
    def from_rows(rows: Sequence[tuple[ArrayLike, ArrayLike]], width: int) -> Sparse:
        """From the indices and the values of each row."""
        if not rows:
            return Sparse.empty(0, width)
        indices, values = zip(*rows)
        start = starts([len(index) for index in indices])
        return Sparse(start, ints(np.concatenate(indices)), floats(np.concatenate(values)), width)

    @staticmethod
    def from_sets(sets: Sequence[Ints], width: int) -> Sparse:
        """A row of ones in each of these sets of columns."""
        index = np.concatenate([ints([]), *sets])
        return Sparse(starts([len(each) for each in sets]), index, np.ones(len(index)), width)

    @staticmethod
    def from_dense(matrix: ArrayLike) -> Sparse:
        dense = floats(matrix)
        return Sparse(*compress(dense), dense.shape[1])

    @staticmethod
    def stack(parts: Sequence[Sparse]) -> Sparse:
        """One below the other."""
        return Sparse(
            starts(np.concatenate([part.lengths for part in parts])),
            np.concatenate([part.index for part in parts]),
            np.concatenate([part.value for part in parts]),
            parts[0].width,
        )

    @property
    def height(self) -> int:
        return len(self.start) - 1

    @cached_property
    def lengths(self) -> Ints:
        return self.start[1:] - self.start[:-1]

    @property
    def entry_rows(self) -> Ints:
        """The row of each entry. A large matrix does not keep it: new memory costs more time."""
        return entry_rows(self) if len(self.index) > _MANY_ENTRIES else self._entry_rows

    @cached_property
    def _entry_rows(self) -> Ints:
        return entry_rows(self)

    @cached_property
    def transposed(self) -> Sparse:
        return Sparse(*transpose(self), self.height)

    def row(self, i: int) -> tuple[Ints, Floats]:
        entries = slice(self.start[i], self.start[i + 1])
        return self.index[entries], self.value[entries]

    def sorted_columns(self) -> list[Ints]:
        """The columns of each row, in rising order."""
        index = self.transposed.transposed.index
        return [index[begin:end] for begin, end in pairwise(self.start.tolist())]

    def dot(self, x: Floats) -> Floats:
        """A x."""
        return dot(self, floats(x))

    def combine(self, y: Floats) -> Floats:
        """y A: the rows added up with these weights."""
        return combine(self, floats(y))

    def times(self, other: Sparse) -> Floats:
        """The product, as a dense matrix."""
        return multiply(self, other)

    def scaled(self, rows: Floats, columns: Floats | None = None) -> Sparse:
        """Each row, and each column, times its factor."""
        value = self.value if (rows == 1).all() else self.value * rows.repeat(self.lengths)
        value = value if columns is None else value * columns[self.index]
        return Sparse(self.start, self.index, value, self.width)

    def largest(self) -> Floats:
        """The size of each row's largest entry; 0 if it has none."""
        return most(self.entry_rows, np.abs(self.value), self.height, 0)

    def take_rows(self, rows: ArrayLike) -> Sparse:
        chosen = ints(rows)
        if len(self.index) > _MANY_ENTRIES and _is_long_range(chosen, self.height):
            start = self.start[chosen[0] : chosen[-1] + 2]
            entries = slice(start[0], start[-1])
            return Sparse(start - start[0], self.index[entries], self.value[entries], self.width)
        return Sparse(*take_rows(self, chosen), self.width)

    def take_entries(self, kept: Bools) -> Sparse:
        """The same rows with just these entries."""
        if len(kept) == len(self.index) and kept.all():
            return self
        return Sparse(*take_entries(self, _bytes(kept)), self.width)

    def count(self, entries: Bools) -> Ints:
        """How many of these entries each row has."""
        return count_entries(self, _bytes(entries))

    def count_columns(self, columns: Bools) -> Ints:
        """How many of these columns each row has."""
        return count_columns(self, _bytes(columns))

    def activity(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value of each row within these bounds."""
        return activity(self, floats(lower), floats(upper))

    def take_columns(self, columns: ArrayLike) -> Sparse:
        """These distinct columns, numbered in the order given."""
        chosen = ints(columns)
        position = np.full(self.width, -1, np.int64)
        position[chosen] = np.arange(len(chosen))
        index = position[self.index]
        return Sparse(self.start, index, self.value, len(chosen)).take_entries(index >= 0)

    def column_components(self) -> Ints:
        """For each column, the lowest column that a chain of shared rows connects it to."""
        beside = self.entry_rows[1:] == self.entry_rows[:-1]
        return components(self.index[1:][beside], self.index[:-1][beside], self.width)

    def dense(self) -> Floats:
        matrix = np.zeros((self.height, self.width))
        matrix[self.entry_rows, self.index] = self.value
        return matrix
