"""The core of a block: the variables that can move, and the rows that can fail."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints
from dwdsl.core.mip import Mip, Names, row_slack
from dwdsl.kernels.propagation import Propagation
from dwdsl.structure.equalities import upper_limits

_BIG_M = 1e3  # times a row's continuous coefficients


class Misfit(Exception):
    """Ends recognition. Its argument names what is in the way."""


@dataclass(frozen=True, eq=False)
class Core:
    mip: Mip  # the limits of rows over integers, or with a big-M, allow for rounding
    variables: Ints  # the block's own numbers for its variables
    rows: Ints
    base: Floats  # the values of the block's other variables
    names: Names


def _big_m_noise(mip: Mip, moves: Bools, *limits: Floats) -> Floats:
    """What rounding has taken from a row's continuous part, where a big-M cancels its limit."""
    matrix = mip.matrix
    if not (is_real := (moves & ~mip.integer)[matrix.index]).any():
        return np.zeros(mip.num_rows)
    reals, others = matrix.take_entries(is_real), matrix.take_entries(~is_real)
    has_big_m = others.largest() > _BIG_M * reals.largest()
    return has_big_m * 0.4 * tolerances.ROUNDING * np.maximum(*limits)


def core_of(mip: Mip, names: Names) -> Core:
    lower, upper, matrix = mip.lower, mip.upper, mip.matrix
    # Binaries alone need no better bounds, and large blocks of them would wait long.
    if not (mip.integer.all() and (upper - lower <= 1).all()):
        sides, limits, _ = upper_limits(matrix, mip.row_lower, mip.row_upper)
        if (bounds := Propagation(sides, limits, lower, upper, mip.integer).tightened()) is None:
            raise Misfit("no point satisfies its rows")
        lower, upper = bounds[0], np.maximum(*bounds)
    moves = lower < upper
    moves[:1] |= not moves.any()  # a core is never empty
    base, variables = np.where(moves, 0.0, lower), np.flatnonzero(moves)
    sizes = [np.where(np.isfinite(end), np.abs(end), 0) for end in (mip.row_lower, mip.row_upper)]
    slack, noise = row_slack(matrix, np.maximum(*sizes)), _big_m_noise(mip, moves, *sizes)
    fixed = matrix.dot(base)
    low, high = mip.row_lower - fixed, mip.row_upper - fixed
    lower, upper = lower[moves], upper[moves]
    matrix = matrix if moves.all() else matrix.take_columns(variables)
    matrix, integer = matrix.take_entries(matrix.value != 0), mip.integer[moves]
    slack = np.where(matrix.count_columns(~integer), noise, slack)
    low, high = low - slack, high + slack
    least, most = matrix.activity(lower, upper)
    if (hopeless := (least > high + slack) | (most < low - slack))[matrix.lengths == 0].any():
        raise Misfit(f"no point satisfies row {names.row(int(hopeless.argmax()))}")
    rows = np.flatnonzero((least < low) | (most > high))
    matrix = matrix if len(rows) == matrix.height else matrix.take_rows(rows)
    return Core(
        Mip(mip.cost[moves], lower, upper, integer, matrix, low[rows], high[rows]),
        variables,
        rows,
        base,
        Names(lambda j: names.variable(int(variables[j])), lambda i: names.row(int(rows[i]))),
    )
