"""Recognise a knapsack with several capacities, continuous shares or paid overflows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, least, sums
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Names, row_slack
from dwdsl.structure.block import Block, Declined
from dwdsl.structure.core import Core, Misfit, core_of
from dwdsl.structure.equalities import upper_limits
from dwdsl.structure.knapsack import are_conflicts, counted

WHOLE = -2  # in `share_row`, for a variable that is taken in whole copies

_MOST_ROWS, _MOST_ITEMS = 32, 2000
_NEARLY = 2 * tolerances.RESOURCE  # whole, for a capacity that has been given its slack
# Of more rows than this, each must hold this share of the items. Others suit a diagram better.
_FEW_ROWS, _DENSE = 3, 0.5
_WIDEST = 1e7  # overflow, in its row's smallest weights; buying more in full would cost digits


@dataclass(frozen=True, eq=False)
class WideKnapsack:
    """The points between `lowest` and `highest` whose weights keep each capacity.

    Only the set-up and the overflows have negative weights. Without the set-up, the tied variables
    stay at their lowest. Of each conflict, at most one variable is above its lowest.
    """

    lowest: Floats
    highest: Floats
    weights: Floats  # variables by capacities
    capacity: Floats
    slack: Floats  # by how much rounding may take a load over each
    rows: Ints
    share_row: Ints  # the one capacity of a share or an overflow; -1 if it has none; or WHOLE
    is_endless: Bools  # an overflow with no bound; its `highest` is all that can be needed
    setup: int | None
    tied: Bools
    conflicts: Sparse

    def describe(self, names: Names) -> str:
        moves = (self.lowest < self.highest) & (np.arange(len(self.tied)) != self.setup)
        is_whole, is_overflow = self.share_row == WHOLE, (self.weights < 0).any(axis=1)
        kinds = {
            "whole item": is_whole,
            "continuous share": ~is_whole & ~is_overflow,
            "overflow": ~is_whole & is_overflow,
        }
        sizes = {noun: int((moves & chosen).sum()) for noun, chosen in kinds.items()}
        parts = [counted(size, noun) for noun, size in sizes.items() if size]
        if len(rows := [names.row(row) for row in self.rows[:4].tolist()]):
            more = f" and {len(self.rows) - 4} more" * (len(self.rows) > 4)
            noun = "the capacity" if len(rows) == 1 else "the capacities"
            parts.append(f"{noun} {', '.join(rows)}{more}")
        if self.setup is not None:
            parts.append(f"set-up variable {names.variable(self.setup)}")
        if self.conflicts.height:
            parts.append(counted(self.conflicts.height, "conflict"))
        return f"a knapsack with {'; '.join(parts)}"


def find_wide_knapsack(block: Block, budget: Budget) -> WideKnapsack | Declined:
    budget.check()
    if not block.mip.integer.any():
        return Declined("all its variables are continuous")
    try:
        return _recognise(core_of(block.written_rows, block.names))
    except Misfit as obstacle:
        return Declined(str(obstacle))


def _recognise(core: Core) -> WideKnapsack:
    mip, names = core.mip, core.names
    lower, upper = mip.lower, mip.upper.copy()
    _refuse(core, np.isinf(lower), "has no lower bound")
    matrix, limit, origin = upper_limits(mip.matrix, mip.row_lower, mip.row_upper)
    needed = matrix.activity(lower, upper)[1] > limit
    matrix, limit, origin = matrix.take_rows(np.flatnonzero(needed)), limit[needed], origin[needed]
    slack = row_slack(matrix, limit) * (matrix.count_columns(~mip.integer) > 0)
    is_binary = mip.integer & (upper - lower == 1)
    openings = np.bincount(matrix.index[matrix.value < 0], minlength=len(lower)) * is_binary
    is_setup = (np.arange(len(lower)) == openings.argmax()) & openings.any()
    others = matrix.take_entries(~is_setup[matrix.index])
    closed = limit + slack - matrix.dot(lower)
    opened = closed - matrix.dot(is_setup * 1.0)

    # Rows that only tie variables to the set-up, or keep binaries apart, are no capacities.
    rows, index, value = others.entry_rows, others.index, others.value
    lightest = least(rows, value, others.height)
    is_simple = (lightest > 0) & (others.lengths > 0) & (opened >= closed) & (closed >= 0)
    is_clique = is_simple & (others.lengths > 1)
    is_clique[is_clique] = are_conflicts(
        others.take_rows(np.flatnonzero(is_clique)), opened[is_clique], 2 - is_binary
    )
    ties = np.where(others.count_columns(~mip.integer), closed <= slack, closed < lightest)
    is_simple &= (is_clique | (others.lengths == 1)) & (ties | (opened == closed))
    simple = is_simple[rows]
    reach = (opened - slack)[rows] / value
    reach = np.where(mip.integer[index], np.floor(opened[rows] / value), np.maximum(reach, 0))
    upper = np.minimum(upper, lower + least(index[simple], reach[simple], len(lower)))
    tied = np.isin(np.arange(len(lower)), index[simple & (opened > closed)[rows]])

    kept = np.flatnonzero(~is_simple)
    capacities = others.take_rows(kept)
    count, entries = np.count_nonzero(capacities.transposed.lengths), len(capacities.index)
    is_sparse = len(kept) > _FEW_ROWS and entries < _DENSE * len(kept) * count
    if is_sparse or len(kept) > _MOST_ROWS or mip.integer.sum() > _MOST_ITEMS:
        raise Misfit("it has too many rows or variables for a knapsack")
    weights = matrix.take_rows(kept).dense().T
    share_row, is_overflow = _shares(core, capacities, closed[kept], opened[kept])
    is_endless = is_overflow & np.isinf(upper)
    _refuse(core, np.isinf(upper) & ~is_overflow, "has no upper bound")
    # With the overflows at their lowest, the most by which each row can be exceeded.
    excess = np.maximum(weights, 0).T @ np.where(is_overflow, 0, upper - lower)
    excess = np.ceil(np.maximum(excess - (limit[kept] - weights.T @ lower), 0))
    for j in np.flatnonzero(is_overflow).tolist():
        weight, row = -weights[j, share_row[j]], weights[:, share_row[j]]
        upper[j] = lower[j] + excess[share_row[j]] / weight if is_endless[j] else upper[j]
        if (upper[j] - lower[j]) * weight > _WIDEST * np.abs(row[row != 0]).min():
            raise Misfit(f"variable {names.variable(j)} has too wide a range")

    def placed(values: NDArray[Any], rest: Floats | float) -> NDArray[Any]:
        whole = np.zeros((len(core.base), *values.shape[1:]), values.dtype)
        whole[:], whole[core.variables] = rest, values
        return whole

    cliques = others.take_rows(np.flatnonzero(is_simple & is_clique))
    cliques = cliques.take_entries((lower < upper)[cliques.index])
    return WideKnapsack(
        placed(lower, core.base),
        placed(upper, core.base),
        placed(weights, 0),
        limit[kept],
        slack[kept],
        core.rows[origin[kept]],
        placed(share_row, WHOLE).astype(np.int64, copy=False),
        placed(is_endless, 0).astype(bool, copy=False),
        int(core.variables[is_setup.argmax()]) if is_setup.any() else None,
        placed(tied, 0).astype(bool, copy=False),
        Sparse(cliques.start, core.variables[cliques.index], cliques.value, len(core.base)),
    )


def _shares(core: Core, capacities: Sparse, *rooms: Floats) -> tuple[Floats, Bools]:
    """Each variable's `share_row`, and which are overflows."""
    columns, integer = capacities.transposed, core.mip.integer
    is_overflow = columns.count(columns.value < 0) > 0
    is_share = is_overflow | ~integer
    _refuse(core, is_share & (columns.lengths > 1), "is no whole item, but has several rows")
    row = np.append(columns.index, -1)[np.where(columns.lengths > 0, columns.start[:-1], -1)]
    # An integer overflow is whole by itself if it counts single units of a row of whole numbers.
    odd = (capacities.value % 1 != 0) | ~integer[capacities.index]
    odd |= (capacities.value < 0) & (capacities.value != -1)
    is_whole = sums(capacities.entry_rows, odd, capacities.height) == 0
    is_whole &= np.all([np.abs(room - np.round(room)) < _NEARLY for room in rooms], axis=0)
    _refuse(core, is_overflow & integer & ~np.append(is_whole, True)[row], "can be forced up")
    return np.where(is_share, row, WHOLE), is_overflow


def _refuse(core: Core, wrong: Bools, fault: str) -> None:
    if wrong.any():
        raise Misfit(f"variable {core.names.variable(int(wrong.argmax()))} {fault}")
