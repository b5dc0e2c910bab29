"""The layers of a diagram: runs of integer variables, and the stages between them."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, ints, least, most, starts, sums
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip
from dwdsl.kernels.diagram.ordering import clique_starts
from dwdsl.structure.diagram.order import by_closing_rows, line
from dwdsl.structure.diagram.stages import Stages, find_stages


def digest(*arrays: Any) -> bytes:
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(len(array).to_bytes(8) + array.tobytes())
    return hashed.digest()


class Plan:
    """What depends only on where a block's entries are, and so serves many blocks."""

    _known: ClassVar[WeakValueDictionary[bytes, Plan]] = WeakValueDictionary()

    def __init__(self, matrix: Sparse, budget: Budget) -> None:
        self._line, self._local = line(matrix, budget)
        self._orders: dict[bytes, tuple[Ints, Stages]] = {}
        self._layers: dict[tuple[int, bytes], Layers] = {}

    @classmethod
    def of(cls, mip: Mip, budget: Budget) -> Plan:
        key = digest(mip.matrix.start, mip.matrix.index, mip.integer)
        return cls._known.get(key) or cls._known.setdefault(key, Plan(mip.matrix, budget))

    def layers(self, mip: Mip, order: Ints, stages: Stages) -> Layers:
        integers = order[mip.integer[order]]
        first = _runs(mip, integers, stages)
        if (key := (id(stages), first.tobytes())) not in self._layers:
            self._layers[key] = Layers.of(mip.matrix, integers, first, stages)
        return self._layers[key]

    def order(self, mip: Mip) -> tuple[Ints, Stages]:
        matrix, real = mip.matrix, ~mip.integer
        along = self._line if self._runs_forwards(mip) else self._line[::-1]
        key = digest(along[:1], matrix.value[real[matrix.index]])
        if key not in self._orders:
            order = by_closing_rows(matrix, self._local, along)
            self._orders[key] = order, find_stages(matrix, real, order)
        return self._orders[key]

    def _runs_forwards(self, mip: Mip) -> bool:
        """The way of time: a state's range grows along it, and as a rule the variables' numbers.

        Pricing starts at the far end. From the near end it would trace every way to overproduce.
        """
        width = (mip.upper - mip.lower)[self._line]
        width[mip.integer[self._line] | np.isinf(width)] = 0
        lever = np.linspace(-1, 1, len(width))
        growth = lever @ width
        return bool(growth > 0 if abs(growth) > 0.1 * width.sum() else lever @ self._line >= 0)


def _runs(mip: Mip, integers: Ints, stages: Stages) -> Ints:
    """Where the runs of variables start, of which one at most is not zero."""
    lowest, highest = mip.matrix.activity(mip.lower, mip.upper)
    # A row with a continuous variable is kept as it is until its stage, and so proves nothing.
    room = np.array([mip.row_upper - lowest, highest - mip.row_lower])
    room[:, stages.rows] = np.inf
    binary = ((mip.lower == 0) & (mip.upper == 1)).view(np.uint8)
    return clique_starts(mip.matrix.transposed, integers, binary, room)


@dataclass(frozen=True, eq=False)
class Layers:
    """Layer `i` has the variables `integers[first[i]:first[i + 1]]`, or is stage `stage[i]`."""

    integers: Ints
    first: Ints
    stage: Ints
    stages: Stages
    of_variable: Ints

    @staticmethod
    def of(matrix: Sparse, integers: Ints, first: Ints, stages: Stages) -> Layers:
        runs, sizes = np.arange(len(first) - 1), np.diff(first)

        # A stage follows the integer variables of its rows, and the stage before it.
        of_variable = np.full(matrix.width, -1)
        of_variable[integers] = np.repeat(runs, sizes)
        rows, count = matrix.take_rows(stages.rows), len(stages)
        stage_of_row = np.repeat(np.arange(count), np.diff(stages.row_start))
        after = most(stage_of_row[rows.entry_rows], of_variable[rows.index], count, -1)
        sorting = np.argsort(np.append(runs, np.maximum.accumulate(after)), kind="stable")
        place = np.argsort(sorting)
        of_variable[integers] = np.repeat(place[runs], sizes)
        of_variable[stages.sequence] = np.repeat(place[len(runs) :], np.diff(stages.start))
        first = starts(np.append(sizes, np.zeros(count))[sorting])
        return Layers(integers, first, np.maximum(sorting - len(runs), -1), stages, of_variable)

    def spans(self, matrix: Sparse) -> Floats:
        """The share of the layers over which each row is open."""
        at, rows, height = self.of_variable[matrix.index], matrix.entry_rows, matrix.height
        return (most(rows, at, height) - least(rows, at, height)) / len(self.stage)

    def activity(self, mip: Mip, rows: Sparse) -> tuple[Floats, Floats]:
        """The least and greatest value of rows over integers, with one variable from each layer."""
        depth, index = len(self.stage), rows.index
        cells, cell = np.unique(rows.entry_rows * depth + self.of_variable[index], False, True)
        ends = rows.value * mip.lower[index], rows.value * mip.upper[index]
        low = least(cell, np.minimum(*ends), len(cells))
        high = most(cell, np.maximum(*ends), len(cells))
        return sums(cells // depth, low, rows.height), sums(cells // depth, high, rows.height)

    def wide_rows(self, mip: Mip, span: float) -> tuple[Ints, Bools, Floats]:
        """The rows over integers that are open for so long; which of them can fail; and about how
        many of their partial sums would differ."""
        is_wide = self.spans(mip.matrix) > span
        is_wide[self.stages.rows] = False
        if not len(wide := np.flatnonzero(is_wide)):
            return ints([]), is_wide[wide], np.zeros(0)
        rows, low, high = mip.matrix.take_rows(wide), mip.row_lower[wide], mip.row_upper[wide]
        lowest, highest = self.activity(mip, rows)
        capped = np.minimum(high - lowest, highest - high)
        floored = np.minimum(highest - low, low - lowest)
        step = least(rows.entry_rows, np.abs(rows.value), len(wide))
        return wide, (highest > high) | (lowest < low), 1 + np.maximum(capped, floored) / step
