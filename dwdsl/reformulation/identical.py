"""Blocks that are the same under a permutation of their variables and rows.

Hashes and colours only propose a permutation. Blocks merge once it has been checked entry by entry.
"""

from __future__ import annotations

from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dwdsl.core import tolerances
from dwdsl.core.arrays import Floats, Ints, Sparse
from dwdsl.core.budget import Budget
from dwdsl.reformulation.layout import Piece

Colours = NDArray[np.uint64]

# Giving up after so many rounds of refinement, or candidates for a match, only loses a merge.
_MAX_ROUNDS = 500
_MAX_CANDIDATES = 8


@dataclass(eq=False)
class Group:
    """Identical blocks. Each member's variables and rows are in the order of those of `first`."""

    first: Piece
    blocks: list[int] = field(default_factory=list)
    variables: list[Ints] = field(default_factory=list)
    rows: list[Ints] = field(default_factory=list)

    def add(self, block: int, variables: Ints, rows: Ints) -> Group:
        self.blocks.append(block)
        self.variables.append(variables)
        self.rows.append(rows)
        return self

    @cached_property
    def graph(self) -> _Graph:
        return _Graph(self.first)


def merge(pieces: Iterable[Piece], apart: Container[int], budget: Budget) -> list[Group]:
    """Group the blocks into classes of identical ones. Those in `apart` stay alone."""
    groups: list[Group] = []
    alike: dict[tuple[int, ...], list[Group]] = {}
    alone: dict[tuple[int, ...], Group | None] = {}  # not outlined until a second has its sketch
    for piece in pieces:
        # Most blocks repeat the one before them, entry for entry.
        last = groups[-1] if groups and groups[-1].first.block not in apart else None
        if last and piece.block not in apart and _equal(piece, last.first):
            last.add(piece.block, piece.variables, piece.rows)
            continue
        candidates: list[Group] = []
        sketch = _sketch(piece)
        if piece.block not in apart and sketch in alone:
            if earlier := alone[sketch]:
                alike[_outline(earlier.first)], alone[sketch] = [earlier], None
            candidates = alike.setdefault(_outline(piece), [])
        own = Group(piece)
        if not _join(own, candidates[-_MAX_CANDIDATES:][::-1], candidates, budget):
            groups.append(own.add(piece.block, piece.variables, piece.rows))
            candidates.append(groups[-1])
            if piece.block not in apart:
                alone.setdefault(sketch, groups[-1])
    return groups


def _join(own: Group, recent: list[Group], candidates: list[Group], budget: Budget) -> bool:
    """Add the block to a group that it equals: as it stands, or else under a permutation."""
    piece = own.first
    for group in recent:
        if _equal(piece, group.first):
            group.add(piece.block, piece.variables, piece.rows)
            return True
    if not candidates:
        return False
    graph = own.graph
    alike = [group for group in candidates if group.graph.outline == graph.outline]
    for group in alike[:_MAX_CANDIDATES]:
        if (found := _isomorphism(group.graph, graph, budget)) is not None:
            group.add(piece.block, piece.variables[found[0]], piece.rows[found[1]])
            return True
    return False


def _equal(one: Piece, other: Piece) -> bool:
    pairs = zip(_arrays(one), _arrays(other))
    return all(len(a) == len(b) and not np.count_nonzero(a != b) for a, b in pairs)


def _arrays(piece: Piece) -> tuple[NDArray[Any], ...]:
    mip, matrix, columns = piece.mip, piece.mip.matrix, piece.columns
    return (
        *(mip.cost, mip.lower, mip.upper, mip.integer, piece.shared, mip.row_lower, mip.row_upper),
        *(matrix.start, matrix.index, matrix.value, columns.start, columns.index, columns.value),
        piece.units,
    )


def _sketch(piece: Piece) -> tuple[int, ...]:
    """A quick hash that no permutation and no scaling of rows changes."""
    mip = piece.mip
    return mip.num_variables, mip.num_rows, len(mip.matrix.index), int(_coarse(mip.cost).sum())


def _outline(piece: Piece) -> tuple[int, ...]:
    """A finer and dearer hash of the same kind."""
    return *_sketch(piece), int(_first_colours(piece).sum())


def _mix(colours: Colours) -> Colours:
    """The finaliser of the SplitMix64 generator."""
    colours = colours + np.uint64(0x9E3779B97F4A7C15)
    colours = (colours ^ (colours >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    colours = (colours ^ (colours >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return colours ^ (colours >> np.uint64(31))


def _coarse(values: Floats) -> Colours:
    """Single precision, so that numbers a rounding error apart nearly always get one colour."""
    with np.errstate(over="ignore"):
        return (values.astype(np.float32) + np.float32(0)).view(np.uint32).astype(np.uint64)


def _totals(start: Ints, colours: Colours) -> Colours:
    """The sum in each row, which does not depend on the order of its entries."""
    running = np.concatenate((np.zeros(1, np.uint64), np.cumsum(colours)))
    return running[start[1:]] - running[start[:-1]]


def _first_colours(piece: Piece) -> Colours:
    mip, columns, half = piece.mip, piece.columns, np.uint64(32)
    entries = _mix(_coarse(columns.value) + (columns.index.astype(np.uint64) << half))
    kind = (mip.integer + 2 * piece.shared).astype(np.uint64)
    colours = _mix(_coarse(mip.lower) + (_coarse(mip.upper) << half))
    return _mix(colours + _coarse(mip.cost) + (kind << half) + _totals(columns.start, entries))


class _Graph:
    """A block as inequalities `a x <= b` with a largest coefficient of 1, however it was scaled."""

    def __init__(self, piece: Piece) -> None:
        mip = piece.mip
        above, below = np.isfinite(mip.row_upper), np.isfinite(mip.row_lower)
        self.piece = piece
        self.origin = np.concatenate((np.flatnonzero(above), np.flatnonzero(below)))
        rows = mip.matrix.take_rows(self.origin)
        scale = rows.largest()
        scale[scale == 0] = 1.0
        scale[above.sum() :] *= -1
        self.matrix = replace(rows, value=rows.value / scale[rows.entry_rows])
        self.limit = np.concatenate((mip.row_upper[above], mip.row_lower[below])) / scale
        # The shift keeps a limit that is zero but for rounding from a colour of its own.
        self._limits = _mix(_coarse(self.limit + np.pi))
        self._weights = _mix(_coarse(self.matrix.value))
        self.colours = self.refined(_first_colours(piece))
        self.outline = int(self.colours.sum())

    def row_colours(self, colours: Colours) -> Colours:
        entries = _mix(colours[self.matrix.index] + self._weights)
        return _mix(self._limits + _totals(self.matrix.start, entries))

    def refined(self, colours: Colours) -> Colours:
        """One round of colour refinement: a variable learns the colours of its rows."""
        entries = _mix(self.row_colours(colours)[self.matrix.entry_rows] + self._weights)
        total = _mix(colours)
        np.add.at(total, self.matrix.index, entries)
        return total


def _isomorphism(one: _Graph, other: _Graph, budget: Budget) -> tuple[Ints, Ints] | None:
    """For each variable and each row of `one`, its counterpart in `other`."""
    ours, theirs = one.colours, other.colours
    in_rows = np.bincount(one.matrix.index, minlength=len(ours)) > 0
    cells = 0
    for _ in range(_MAX_ROUNDS):
        budget.check()
        our_order, their_order = np.argsort(ours, kind="stable"), np.argsort(theirs, kind="stable")
        ordered = ours[our_order]
        if not np.array_equal(ordered, theirs[their_order]):
            return None
        tied = ordered[1:] == ordered[:-1]
        before, cells = cells, len(ours) - int(tied.sum())
        if cells in (before, len(ours)):
            # Variables that refinement cannot tell apart are often interchangeable.
            image = np.empty(len(ours), np.int64)
            image[our_order] = their_order
            if (rows := _matching_rows(one, other, image)) is not None:
                return image, rows
            undecided = np.flatnonzero(tied & in_rows[our_order[:-1]])
            if not len(undecided):
                return None
            # Individualise: match one pair by decree, and see what follows from it.
            chosen = np.arange(len(ours)) == undecided[0]
            ours, theirs = ours.copy(), theirs.copy()
            ours[our_order[chosen]] = theirs[their_order[chosen]] = _mix(ordered[chosen])
        ours, theirs = one.refined(ours), other.refined(theirs)
    return None


def _matching_rows(one: _Graph, other: _Graph, image: Ints) -> Ints | None:
    """Check that `image` maps the variables of `one` onto `other`. If so, the map of rows."""
    first, second = one.piece.mip, other.piece.mip
    same_variables = (
        np.array_equal(first.lower, second.lower[image])
        and np.array_equal(first.upper, second.upper[image])
        and np.array_equal(first.integer, second.integer[image])
        and np.array_equal(one.piece.shared, other.piece.shared[image])
        and np.array_equal(one.piece.units, other.piece.units[image])
        and close(first.cost, second.cost[image])
        and _same(one.piece.columns, other.piece.columns.take_rows(image))
    )
    if not same_variables or len(one.limit) != len(other.limit):
        return None
    labels = _mix(np.arange(len(image), dtype=np.uint64))
    our_order = np.lexsort((one.limit, one.row_colours(labels[image])))
    their_order = np.lexsort((other.limit, other.row_colours(labels)))
    ours = one.matrix.take_rows(our_order)
    renamed = Sparse(ours.start, image[ours.index], ours.value, ours.width)
    if not _same(renamed, other.matrix.take_rows(their_order)):
        return None
    if not close(one.limit[our_order], other.limit[their_order], floor=1.0):
        return None
    rows = np.zeros(first.num_rows, np.int64)
    rows[one.origin[our_order]] = other.origin[their_order]
    # The halves of an equality may have found two different rows. Only names depend on this.
    return rows if len(np.unique(rows)) == len(rows) else np.arange(len(rows))


def close(first: Floats, second: Floats, floor: float = 0.0) -> bool:
    """Equal but for the last digits, which scaling a row changes."""
    size = np.maximum(np.abs(first), floor)
    return bool((np.abs(first - second) <= tolerances.ROUNDING * size).all())


def _same(first: Sparse, second: Sparse) -> bool:
    if not np.array_equal(first.start, second.start):
        return False
    ours, theirs = (
        np.argsort(part.entry_rows * part.width + part.index, kind="stable")
        for part in (first, second)
    )
    same_places = np.array_equal(first.index[ours], second.index[theirs])
    return same_places and close(first.value[ours], second.value[theirs])
