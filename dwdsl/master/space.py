"""One numbering for the variables of the master and of every class."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, floats, starts
from dwdsl.core.numerics.big_m import dwarfing
from dwdsl.pricing.pricers import Pricers
from dwdsl.reformulation.block_kind import Effort
from dwdsl.reformulation.decomposition import Decomposition
from dwdsl.structure.network import Network


class VariableSpace:
    """The master's own variables, then those of each class in turn.

    In a row, a class's variable means the sum over the copies. Its bounds hold for each copy.
    """

    def __init__(self, decomposition: Decomposition, pricers: Pricers | None = None) -> None:
        self.decomposition = decomposition
        self.classes = classes = decomposition.classes
        self.pricers = pricers or Pricers(classes)
        master = decomposition.master
        mips = [master, *(block_class.block.mip for block_class in classes)]
        sizes = [mip.num_variables for mip in mips]
        self.offsets = starts(sizes)[1:]
        self.size = sum(sizes)
        self.num_own = master.num_variables
        self.owner = np.repeat(np.arange(-1, len(classes)), sizes)
        self.cost = np.concatenate([mip.cost for mip in mips])
        self.lower = np.concatenate([mip.lower for mip in mips])
        self.upper = np.concatenate([mip.upper for mip in mips])
        self.least = floats([block_class.multiplicity[0] for block_class in classes])
        self.most = floats([block_class.multiplicity[1] for block_class in classes])
        self.row_lower, self.row_upper = master.row_lower, master.row_upper
        parts = [master.matrix, *(block_class.coupling for block_class in classes)]
        self.matrix = Sparse.from_entries(
            np.concatenate([part.entry_rows for part in parts]),
            np.concatenate([part.index + first for part, first in zip(parts, starts(sizes))]),
            np.concatenate([part.value for part in parts]),
            (master.num_rows, self.size),
        )
        # Columns leave out times and loads, so the search never branches on those.
        self.held: Bools = np.ones(self.size, bool)
        for k in range(len(classes)):
            if network := self.network(k):
                self.held[self.part(k)] = network.settled
        self.integer = np.concatenate([mip.integer for mip in mips]) & self.held
        self.binary = self.integer & (self.lower >= 0) & (self.upper <= 1)
        # Labeling honours a binary fixed to zero at no cost; other bounds slow it or defeat it.
        self.on_path = self.by_variable([each.kind.has_paths for each in classes])
        self.has_fixed_copies = bool((self.least == self.most).all())
        self.is_single = bool(((self.least == 1) & (self.most == 1)).all())  # no block has a twin
        # Then, and without paths, the sums are the compact model's own variables.
        self.is_compact = self.is_single and not self.on_path.any()
        self.efforts = {each.kind.effort for each in classes}
        self.has_long_columns = any(each.kind.has_long_columns for each in classes)

    def by_variable(self, by_class: Sequence[bool]) -> Bools:
        """A truth about each class as one about its variables. It is false of the master's own."""
        return np.array([*by_class, False])[self.owner]

    @property
    def num_rows(self) -> int:
        return len(self.row_lower)

    @property
    def num_classes(self) -> int:
        return len(self.classes)

    def part(self, k: int) -> slice:
        """The variables of class `k`."""
        return self._parts[k]

    def placed(self, k: int, points: Sparse) -> Sparse:
        """Points of class `k`, from its block's own numbering to this one."""
        return Sparse(points.start, points.index + self.offsets[k], points.value, self.size)

    @cached_property
    def _parts(self) -> list[slice]:
        return [slice(first, last) for first, last in pairwise(self.offsets.tolist())]

    def network(self, k: int) -> Network | None:
        """The network whose paths are the columns of class `k`, if they are paths."""
        return self.classes[k].structure if self.classes[k].kind.has_paths else None

    @cached_property
    def priced(self) -> Bools:
        """The variables that have a cost or stand in a master row."""
        return (self.cost != 0) | (self.matrix.transposed.lengths > 0)

    @cached_property
    def slacks(self) -> tuple[Ints, Ints, Floats]:
        """The own variables that stand in one row alone; with that row, and their coefficient."""
        columns = self.matrix.transposed
        slacks = np.flatnonzero(columns.lengths[: self.num_own] == 1)
        return slacks, columns.index[columns.start[slacks]], columns.value[columns.start[slacks]]

    @cached_property
    def whole_slacks(self) -> Ints:
        """Slacks that make up whole amounts, as of nurses on a shift, are whole at their best."""
        slacks, rows, entries = self.slacks
        if not len(slacks):
            return slacks
        matrix, ends = self.matrix, np.array([self.row_lower, self.row_upper])
        bounds = np.array([self.lower[slacks], self.upper[slacks]])
        fits = self.integer.copy()
        fits[slacks] = (bounds == np.floor(bounds)).all(axis=0)
        unit = np.ones(self.num_rows)
        unit[rows] = np.abs(entries)
        counts = matrix.value / unit[matrix.entry_rows]
        odd = ~fits[matrix.index] | (counts % 1 != 0)
        odd |= np.isin(matrix.index, slacks) & (np.abs(counts) != 1)
        is_whole = (matrix.count(odd) == 0) & (ends / unit == np.floor(ends / unit)).all(axis=0)
        return slacks[is_whole[rows]]

    @cached_property
    def coupled(self) -> Bools:
        """The blocks' variables that stand in the master's rows."""
        return (self.owner >= 0) & (self.matrix.transposed.lengths > 0)

    @cached_property
    def mixes_amounts(self) -> bool:
        """Whether kernels' columns bring continuous amounts. A solution is then a mix of columns,
        and heuristics that take whole ones do badly."""
        is_amount = ~self.integer & self.coupled
        return bool(is_amount.any()) and self.efforts == {Effort.KERNEL} and not self.on_path.any()

    @cached_property
    def packing_rows(self) -> Bools:
        """The rows that let at most one copy take one of some binaries."""
        matrix = self.matrix
        binary = self.binary & (self.owner >= 0)
        # A row may be written negated.
        first = np.append(matrix.value, 0.0)[matrix.start[:-1]]
        odd = ~binary[matrix.index] | (matrix.value != first[matrix.entry_rows])
        limit = np.where(first > 0, self.row_upper, self.row_lower)
        plain = np.bincount(matrix.entry_rows[odd], minlength=matrix.height) == 0
        return plain & (matrix.lengths > 0) & (limit == first)

    @cached_property
    def row_scale(self) -> Floats:
        """The largest coefficient of each row, or 1."""
        scale = self.matrix.largest()
        return np.where(scale > 0, scale, 1.0)

    @cached_property
    def big_ms(self) -> Bools:
        """The integer variables whose coefficient dwarfs another in a master row."""
        found = np.zeros(self.size, bool)
        found[self.matrix.index[dwarfing(self.matrix, 2.0**10)]] = True
        return found & self.integer
