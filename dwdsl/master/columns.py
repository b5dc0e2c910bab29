"""Columns of any classes, side by side."""

from __future__ import annotations

from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, ints
from dwdsl.master.space import VariableSpace
from dwdsl.pricing.protocol import Column


@dataclass(frozen=True, eq=False)
class Columns:
    owner: Ints  # the class of each
    points: Sparse  # columns by the variables of the VariableSpace
    ray: Bools
    items: NDArray[Any]  # each Column as its pricer gave it

    @staticmethod
    def of(
        space: VariableSpace, owner: Sequence[int] = (), columns: Sequence[Column] = ()
    ) -> Columns:
        classes = ints(owner)
        local = Sparse.from_rows([(column.index, column.value) for column in columns], space.size)
        index = local.index + np.repeat(space.offsets[classes], local.lengths)
        return Columns(
            classes,
            Sparse(local.start, index, local.value, space.size),
            np.fromiter((column.ray for column in columns), bool, len(columns)),
            np.fromiter(columns, object, len(columns)),
        )

    @staticmethod
    def of_points(space: VariableSpace, owner: Ints, points: Sparse) -> Columns:
        """From points that are already numbered as in the VariableSpace."""
        index, value = points.index - np.repeat(space.offsets[owner], points.lengths), points.value
        items = (Column(index[a:b], value[a:b]) for a, b in pairwise(points.start.tolist()))
        count = len(owner)
        return Columns(owner, points, np.zeros(count, bool), np.fromiter(items, object, count))

    def __len__(self) -> int:
        return len(self.owner)

    def __add__(self, other: Columns) -> Columns:
        return Columns(
            np.concatenate((self.owner, other.owner)),
            Sparse.stack((self.points, other.points)),
            np.concatenate((self.ray, other.ray)),
            np.concatenate((self.items, other.items)),
        )

    def __getitem__(self, chosen: Ints | Bools) -> Columns:
        index = np.flatnonzero(chosen) if chosen.dtype == bool else ints(chosen)
        return Columns(
            self.owner[index], self.points.take_rows(index), self.ray[index], self.items[index]
        )

    @cached_property
    def elementary(self) -> Bools:
        return np.fromiter((column.elementary for column in self.items), bool, len(self))

    @cached_property
    def are_paths(self) -> Bools:
        """A column from elsewhere than labeling has no path, and so no place under rank-1 cuts."""
        return np.fromiter((column.path is not None for column in self.items), bool, len(self))

    def total(self, weights: Floats) -> Floats:
        """The sum of each variable over the copies."""
        return self.points.combine(weights)

    def among(self, keys: Container[Hashable]) -> Bools:
        return np.fromiter(map(keys.__contains__, self.keys()), bool, len(self))

    def keys(self) -> list[tuple[int, bool, bytes]]:
        """Equal for equal columns."""
        return [
            (
                k,
                c.ray,
                c.index.tobytes() + c.value.tobytes() if c.path is None else c.path.tobytes(),
            )
            for k, c in zip(self.owner.tolist(), self.items)
        ]
