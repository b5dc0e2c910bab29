"""Recognise one commodity's flow that no bound limits, and which so follows shortest paths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, starts
from dwdsl.core.budget import Budget
from dwdsl.structure.block import Block, Declined
from dwdsl.structure.equalities import as_equalities, opposite_rows


@dataclass(frozen=True, eq=False)
class Flow:
    """The source sends each node its demand. The arcs are sorted by their tails.

    Node `i` is the block's row `rows[i]`. One more node takes the arcs that have only one row.
    """

    start: Ints
    tail: Ints
    head: Ints
    variable: Ints
    per_unit: Floats  # the variable's value for one unit of flow
    source: int
    demand: Floats
    base: Floats  # the values of the fixed variables
    rows: Ints


def find_flow(block: Block, budget: Budget) -> Flow | Declined:
    mip, names = block.mip, block.names
    low, high, is_copy = mip.row_lower, mip.row_upper, np.zeros(mip.num_rows, bool)
    if (low != high).any():
        first, second = opposite_rows(mip)
        (low, high), is_copy[second] = as_equalities(mip, first), True
    if (wrong := (low != high) & ~is_copy).any():
        return Declined(f"row {names.row(int(wrong.argmax()))} is no balance")
    moves, rows = mip.lower < mip.upper, np.flatnonzero(~is_copy)
    base, variables = np.where(moves, 0.0, mip.lower), np.flatnonzero(moves)
    matrix = mip.matrix.take_rows(rows) if is_copy.any() else mip.matrix
    columns = matrix.transposed.take_rows(variables)
    wrong = (columns.lengths == 0) | (columns.lengths > 2) | (mip.lower[variables] != 0)
    if wrong.any() or not len(variables):
        return Declined(f"variable {names.variable(int(wrong.argmax()))} is no flow on an arc")
    if (scale := _row_scales(columns)) is None:
        return Declined("its rows do not conserve a flow")

    supply = scale * (low[rows] - matrix.dot(base))
    size = np.abs(scale * low[rows]).sum() + np.abs(supply).sum()
    supply = np.append(supply, -supply.sum())
    supply[np.abs(supply) <= tolerances.ROUNDING * size] = 0
    is_reversed = np.count_nonzero(supply > 0) > 1  # then it may have one sink
    supply, scale = (-supply, -scale) if is_reversed else (supply, scale)
    if np.count_nonzero(supply > 0) != 1:
        return Declined("it has no flow, or several sources and several sinks")
    amounts = columns.value * scale[columns.index]
    tail, head = np.full((2, len(variables)), len(rows))
    tail[columns.entry_rows[amounts > 0]] = columns.index[amounts > 0]
    head[columns.entry_rows[amounts < 0]] = columns.index[amounts < 0]
    per_unit, demand = 1 / np.abs(amounts[columns.start[:-1]]), np.maximum(-supply, 0)
    wrong = mip.upper[variables] < (1 - tolerances.ROUNDING) * demand.sum() * per_unit
    wrong |= _would_be_fractional(mip.integer[variables], per_unit, demand)
    if wrong.any():
        name = names.variable(int(variables[wrong.argmax()]))
        return Declined(f"variable {name} cannot take all of the flow")
    by_tail = np.argsort(tail, kind="stable")
    arcs = tail[by_tail], head[by_tail], variables[by_tail], per_unit[by_tail]
    start = starts(np.bincount(tail, minlength=len(supply)))
    return Flow(start, *arcs, int(supply.argmax()), demand, base, rows)


def _row_scales(columns: Sparse) -> Floats | None:
    """A factor for each row, under which each arc takes from one row what it gives the other."""
    first = columns.start[:-1][columns.lengths == 2]
    one, other = columns.index[first], columns.index[first + 1]
    ratio = -columns.value[first] / columns.value[first + 1]
    scale = np.full(columns.width, 1.0 if (ratio == 1).all() else np.nan)
    while (unknown := np.isnan(scale)).any():
        forwards, backwards = unknown[other] & ~unknown[one], unknown[one] & ~unknown[other]
        scale[other[forwards]] = (scale[one] * ratio)[forwards]
        scale[one[backwards]] = (scale[other] / ratio)[backwards]
        if not (forwards.any() or backwards.any()):
            scale[unknown.argmax()] = 1
    errors = np.abs(scale[one] * ratio / scale[other] - 1)
    return scale if (errors <= tolerances.ROUNDING).all() else None


def _would_be_fractional(integer: Bools, per_unit: Floats, demand: Floats) -> Bools:
    if not integer.any():
        return integer
    return integer & (np.outer(per_unit, np.unique(demand)) % 1 != 0).any(axis=1)
