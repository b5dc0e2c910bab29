"""Cut a block's continuous variables into stages, between which one number passes at most.

At a cut, the parts to the left of all rows that cross it must be multiples of one linear form. Its
value is the *state*: a stock, a stock less a backlog, or the last period's output.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Ints, Sparse, components, ints, least, most, starts
from dwdsl.kernels.diagram.ordering import Hypergraph

_ONE_STAGE = 6  # so many variables that share rows need no state
_SMALL_STAGE = 3  # and up to so many stay together unless an integer variable stands between


@dataclass(frozen=True, eq=False)
class Stages:
    """Stage `k` has the variables `sequence[start[k]:start[k + 1]]`, and its rows likewise."""

    sequence: Ints
    start: Ints
    matrix: Sparse  # all rows by the sequence, each row sorted
    rows: Ints  # a row belongs to the stage of its last continuous variable
    row_start: Ints
    out_row: Ints  # for each stage, a row that crosses the cut after it, or -1

    def __len__(self) -> int:
        return len(self.out_row)

    @cached_property
    def carries(self) -> Bools:
        """Whether a state enters or leaves each stage; and last, False for no stage."""
        leaves = self.out_row >= 0
        return np.append(leaves | np.roll(leaves, 1), False)

    @cached_property
    def state_variables(self) -> Ints:
        """The last variable of each state."""
        leaves = np.flatnonzero(self.out_row >= 0)
        rows = self.matrix.take_rows(self.out_row[leaves])
        left = rows.count(rows.index < self.start[leaves + 1][rows.entry_rows])
        return self.sequence[rows.index[rows.start[:-1] + left - 1]]


def find_stages(matrix: Sparse, real: Bools, order: Ints) -> Stages:
    """The stages follow this order of all variables, as far as they can."""
    reals = order[real[order]]
    part = matrix.take_columns(reals)
    part_of = part.column_components()
    is_long = np.bincount(part_of, minlength=len(reals))[part_of] > _ONE_STAGE
    sorting = np.lexsort((*_along_spines(part, part_of, is_long), part_of))
    part = part.take_columns(sorting).transposed.transposed
    part_of, is_long = part_of[sorting], is_long[sorting]

    rows = np.flatnonzero(part.lengths)
    last = part.index[part.start[rows + 1] - 1]
    has_integers = np.zeros(len(reals), bool)
    has_integers[last[matrix.lengths[rows] > part.lengths[rows]]] = True
    crossing, is_narrow = _crossings(part)
    may_cut = np.append(part_of[1:] != part_of[:-1], True)[: len(reals)] | (is_long & is_narrow)
    may_cut &= np.isin(np.arange(len(reals)), last) | (crossing < 0)  # or nothing might bound it
    start = [0]
    for end in (np.flatnonzero(may_cut) + 1).tolist():
        joins = len(start) > 1 and crossing[start[-1] - 1] >= 0 and end - start[-2] <= _SMALL_STAGE
        if joins and not has_integers[start[-1] : end].any():
            start.pop()
        start.append(end)
    stage = np.searchsorted(start, last, side="right") - 1
    row_start = starts(np.bincount(stage, minlength=len(start) - 1))
    rows, out_row = rows[np.argsort(stage, kind="stable")], crossing[ints(start[1:]) - 1]
    return Stages(reals[sorting], ints(start), part, rows, row_start, out_row)


def _along_spines(part: Sparse, part_of: Ints, is_long: Bools) -> tuple[Ints, ...]:
    """Keys that sort each long component along a path from its first variable to its last.

    What hangs on the path stays together, after the last node of the path that it touches.
    """
    count, size = part.width, part.width + part.height
    place, graph = np.full(size, -1), Hypergraph(part, np.ones(part.height))
    ends = most(part_of, np.arange(count), count)
    for first in np.unique(part_of[is_long]).tolist():
        path = graph.path(first, int(ends[first]))
        place[path] = np.arange(len(path))
    one, other = part.index, count + part.entry_rows
    is_off = (place[one] < 0) & (place[other] < 0)
    bridge = components(one[is_off], other[is_off], size)
    touches = (place[one] < 0) != (place[other] < 0)
    bridges = np.where(place[one] < 0, bridge[one], bridge[other])[touches]
    feet = np.maximum(place[one], place[other])[touches]
    high, low = (end(bridges, feet, size)[bridge] for end in (most, least))
    on_path = place >= 0
    keys = bridge, np.where(on_path, -1, low), np.where(on_path, place, high)
    return tuple(key[:count] for key in keys)


def _crossings(part: Sparse) -> tuple[Ints, Bools]:
    """For the cut after each variable: a row that crosses it, or -1; and whether one state does.

    Rows whose left parts are multiples of each other have the same ratio of two hashes of them.
    """
    count, rows = part.width, part.entry_rows
    inner = np.flatnonzero(np.append(rows[1:] == rows[:-1], False)[: len(rows)])
    first, spans = part.index[inner], part.index[inner + 1] - part.index[inner]
    # Each row is summed by itself: a running sum over all of them would lose the small ones.
    weights = np.random.default_rng(0).uniform(1, 2, (count, 2))[part.index]
    hashes = weights * part.value[:, None]
    for length in 2 ** np.arange(int(part.lengths.max(initial=0)).bit_length()):
        hashes[length:] += hashes[:-length] * (rows[length:] == rows[:-length])[:, None]
    ratio = np.arctan(hashes[inner, 0] / np.where(hashes[inner, 1] == 0, 1e-300, hashes[inner, 1]))
    if spans.sum() > 100 * (len(rows) + count):  # too many rows cross for any state to be found
        return np.full(count, -1), np.zeros(count, bool)
    cuts = np.repeat(first - starts(spans)[:-1], spans) + np.arange(spans.sum())
    ratio, last = np.repeat(ratio, spans), np.repeat(first, spans)
    is_narrow = most(cuts, ratio, count) - least(cuts, ratio, count) <= 10 * tolerances.ROUNDING
    is_narrow &= most(cuts, last, count) <= least(cuts, last, count)
    return ints(most(cuts, np.repeat(rows[inner], spans), count, -1)), is_narrow
