"""Array tools that the stages of path recognition share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, floats, ints, most, ranges
from dwdsl.core.numerics.big_m import loosened
from dwdsl.kernels.sparse import sparse_product

# The relative error of a few additions.
ROUNDING = 4 * float(np.finfo(float).eps)

# An error on one arc so small that those of a whole route stay within the tolerance.
NEGLIGIBLE = 0.1 * tolerances.RESOURCE


def counts(groups: Ints, count: int) -> Ints:
    return ints(np.bincount(groups, minlength=count))


def marked(members: ArrayLike, count: int) -> Bools:
    mask = np.zeros(count, bool)
    mask[ints(members)] = True
    return mask


def incidence(rows: ArrayLike, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """The matrix that counts how often each pair of a row and a column occurs."""
    return Sparse.from_entries(rows, columns, np.ones(len(columns)), shape)


def positions(members: Ints, count: int) -> Ints:
    """For each of `count` numbers, where it stands in `members`, or -1. A member -1 is skipped."""
    position = np.full(count + 1, -1)
    position[members] = np.arange(len(members))
    return position[:-1]


def first(mask: Bools) -> int:
    return int(np.argmax(mask))


def strongest(group: Ints, choice: Ints, weight: Floats, count: int) -> Ints:
    """For each group, the choice of its heaviest entry, the last in a tie; -1 if it has none."""
    top = weight == most(group, weight, count)[group]
    result = np.full(count, -1, np.int64)
    result[group[top]] = choice[top]
    return result


def winners(voter: Ints, choice: Ints, weight: Floats, count: int) -> Ints:
    """The choice with the greatest total weight for each voter, the lowest in a tie; or -1."""
    tally = Sparse.from_entries(voter, choice, weight, (count, int(choice.max(initial=0)) + 1))
    return strongest(tally.entry_rows[::-1], tally.index[::-1], tally.value[::-1], count)


def entries_of(matrix: Sparse, rows: Ints) -> tuple[Ints, Ints]:
    """For all entries of these rows in turn: the position in `rows`, and the entry."""
    lengths = matrix.lengths[rows]
    return np.repeat(np.arange(len(rows)), lengths), ranges(matrix.start[rows], lengths)


def product(left: Sparse, right: Sparse) -> Sparse:
    return Sparse(*sparse_product(left, right), right.width)


def rounded(values: Floats, noise: Floats | float, spare_digits: Ints | int = 0) -> Floats:
    """Short decimals in place of values that are within the noise of one.

    A travel time of 12.3 comes back from `(1e6 + 12.3) - 1e6` as 12.300000000047.
    """
    digits = np.floor(-np.log10(np.maximum(2 * noise, 1e-14))) - spare_digits
    unit = 10.0 ** np.clip(digits, 0, 14)
    with np.errstate(invalid="ignore"):
        short = np.round(values * unit) / unit
        return floats(np.where(np.abs(short - values) <= noise, short, values))


def cleaned(values: Floats, noise: Floats | float) -> Floats:
    """As `rounded`, but only where a whole route's errors stay within the tolerance.

    With much noise any number is near some decimal, so it must then be three digits shorter.
    """
    short = rounded(values, noise, ints(3 * (noise > tolerances.TIE)))
    return np.where(noise <= NEGLIGIBLE, short, values)


def at_most_needed(values: Floats, noise: Floats) -> Floats:
    """Consumptions without their noise: a short decimal, or else a little less than was read."""
    short = cleaned(values, noise)
    return np.where(short != values, short, loosened(values, noise / 2))
