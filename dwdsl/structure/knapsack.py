"""Recognise a knapsack, with or without a set-up variable and conflicts, from a block's rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, sums
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip, Names, row_slack
from dwdsl.structure.block import Block, Declined
from dwdsl.structure.equalities import upper_limits


@dataclass(frozen=True, eq=False)
class Knapsack:
    """A block whose points are `base` plus some copies of each item, plus 0 or 1 of the set-up.

    The copies weigh at most `capacity`, and take at most one item of each conflict. Without the
    set-up, no tied item is taken. So a point that loses a copy of an item is still a point.
    """

    base: Floats  # the least value of each of the block's variables, which is usually 0
    items: Ints  # the variable of each item, ascending; a variable that cannot move is no item
    copies: Ints  # the most that fit of each item, at least 1
    weights: Floats  # of each item, in the units of the capacity row; 0 outside it
    capacity: float  # what `base` leaves of it; +inf, with all weights 0, if no row limits weight
    slack: float  # by how much rounding may take a load over the capacity
    row: int | None  # the capacity row
    setup: int | None  # the set-up variable
    tied: Bools  # the items that need the set-up
    conflicts: Sparse  # a row for each pair or clique, over the positions in `items`; all binary

    def describe(self, names: Names) -> str:
        kind = "binary" if (self.copies == 1).all() else "integer"
        items = counted(len(self.items), f"{kind} item")
        if self.row is not None:
            parts = [f"a knapsack of {items}"]
            parts.append(f"capacity {self.capacity:.12g} (row {names.row(self.row)})")
        elif self.conflicts.height:
            parts = [f"an independent set among {items}"]
        else:
            parts = [f"a free choice among {items}"]
        if self.setup is not None:
            parts.append(f"set-up variable {names.variable(self.setup)}")
        if self.conflicts.height:
            noun = "conflict" if (self.conflicts.lengths == 2).all() else "conflict clique"
            parts.append(counted(self.conflicts.height, noun))
        return ", ".join(parts)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class _InTheWay(Exception):
    """Ends recognition. Its arguments are those of `Declined`."""


@dataclass(frozen=True, eq=False)
class _Rows:
    """Inequalities `matrix z <= limit`, where z is a point's distance from the lower bounds."""

    matrix: Sparse
    limit: Floats
    slack: Floats
    origin: Ints  # the block's row behind each

    @property
    def room(self) -> Floats:
        return self.limit + self.slack

    def take(self, chosen: Bools) -> _Rows:
        (rows,) = chosen.nonzero()
        if len(rows) == len(chosen):
            return self
        matrix = self.matrix.take_rows(rows)
        return _Rows(matrix, self.limit[chosen], self.slack[chosen], self.origin[chosen])

    def over(self, variables: Bools) -> _Rows:
        """With the entries of these variables only."""
        kept = variables[self.matrix.index] & (self.matrix.value != 0)
        return replace(self, matrix=self.matrix.take_entries(kept))

    def binding(self, span: Floats) -> _Rows:
        """Those that some z between 0 and `span` violates."""
        matrix = self.matrix
        reach = np.where(matrix.value > 0, matrix.value * span[matrix.index], 0.0)
        return self.take(sums(matrix.entry_rows, reach, matrix.height) > self.room)


def find_knapsack(block: Block, budget: Budget) -> Knapsack | Declined:
    budget.check()
    try:
        return _recognise(block.written_rows, block.names, budget)
    except _InTheWay as obstacle:
        return Declined(*obstacle.args)


def _recognise(mip: Mip, names: Names, budget: Budget) -> Knapsack:
    continuous = np.flatnonzero(~mip.integer & (mip.lower != mip.upper))
    if len(continuous):
        raise _InTheWay(f"variable {names.variable(int(continuous[0]))} is continuous")
    matrix, limit, origin = upper_limits(mip.matrix, mip.row_lower, mip.row_upper)
    sides = _Rows(matrix, limit, row_slack(matrix, limit), origin)
    base, upper = _bounds(sides, mip, names, budget)
    span = upper - base
    rows = replace(sides, limit=limit - matrix.dot(base)).over(span > 0).binding(span)

    setup = _find_setup(rows, span, names)
    closed = rows.take(np.zeros(len(rows.limit), bool))
    if setup is not None:
        unit = np.zeros(len(span))
        unit[setup], span[setup] = 1.0, 0.0
        opening = -rows.matrix.dot(unit)
        closed = rows.take(opening > 0)
        rows = replace(rows, limit=rows.limit + opening).over(span > 0)
        if (closed.room < 0).any():
            base[setup] += 1.0
            setup = None
    if (rows.room < 0).any():
        raise _InTheWay(f"no point satisfies row {names.row(int(rows.origin[rows.room < 0][0]))}")

    # Every coefficient is positive by now, so one pass finds how many copies of each item fit.
    matrix = rows.matrix
    np.minimum.at(span, matrix.index, np.floor(rows.room[matrix.entry_rows] / matrix.value))
    if (span > 2.0**52).any():  # doubles count no further
        raise _InTheWay(f"nothing limits variable {names.variable(int(np.argmax(span)))}")
    items = np.flatnonzero(span > 0)
    rows = rows.over(span > 0).binding(span)
    tied = np.zeros(len(span), bool)
    if setup is not None:
        tied[_tied_items(closed.over(span > 0), span, names.variable(setup), names)] = True

    is_conflict = are_conflicts(rows.matrix, rows.room, span)
    cliques = rows.take(is_conflict).matrix.take_columns(items)
    capacities = rows.take(~is_conflict)
    weights, capacity, slack, row = np.zeros(len(span)), math.inf, 0.0, None
    if len(capacities.limit):
        chosen = _strongest(capacities, names)
        index, value = capacities.matrix.row(chosen)
        weights[index] = value
        capacity, slack = float(capacities.limit[chosen]), float(capacities.slack[chosen])
        row = int(capacities.origin[chosen])
    return Knapsack(
        base=base,
        items=items,
        copies=span[items].astype(np.int64),
        weights=weights[items],
        capacity=capacity,
        slack=slack,
        row=row,
        setup=setup,
        tied=tied[items],
        conflicts=Sparse(cliques.start, cliques.index, np.ones(len(cliques.index)), len(items)),
    )


def _bounds(sides: _Rows, mip: Mip, names: Names, budget: Budget) -> tuple[Floats, Floats]:
    """The variables' bounds, tightened by the rows that have one variable left to move."""
    lower, upper = mip.lower.copy(), mip.upper.copy()
    while True:
        budget.check()
        free = lower < upper
        matrix = sides.over(free).matrix
        single = np.flatnonzero(matrix.lengths == 1)
        if len(single) == 0:
            break
        room = sides.room - sides.matrix.dot(np.where(free, 0.0, lower))
        index, value = matrix.index[matrix.start[single]], matrix.value[matrix.start[single]]
        ratio = room[single] / value
        np.minimum.at(upper, index[value > 0], np.floor(ratio[value > 0]))
        np.maximum.at(lower, index[value < 0], np.ceil(ratio[value < 0]))
        if (lower > upper).any() or ((lower < upper) == free).all():
            break
    for wrong, fault in (
        (lower > upper, "no possible value"),
        (lower == -np.inf, "no lower bound"),
    ):
        if wrong.any():
            raise _InTheWay(f"variable {names.variable(int(np.argmax(wrong)))} has {fault}")
    return lower + 0.0, upper  # adding 0.0 clears the sign of -0.0


def _find_setup(rows: _Rows, span: Floats, names: Names) -> int | None:
    """The one variable that makes room in rows; all the others may only use it up."""
    matrix = rows.matrix
    negative = matrix.value < 0
    if not negative.any():
        return None
    setup = int(np.argmax(np.bincount(matrix.index[negative])))
    wrong = negative != (matrix.index == setup)
    if span[setup] != 1:
        wrong = negative
    if wrong.any():
        entry = int(np.argmax(wrong & negative if (wrong & negative).any() else wrong))
        row = names.row(int(rows.origin[matrix.entry_rows[entry]]))
        variable = names.variable(int(matrix.index[entry]))
        if negative[entry]:
            raise _InTheWay(f"row {row} can force {variable} up, and a knapsack only limits items")
        raise _InTheWay(f"row {row} limits the set-up variable {variable}")
    return setup


def _tied_items(closed: _Rows, span: Floats, setup: str, names: Names) -> Ints:
    """Without the set-up, each of its rows must shut out all of its items, or none."""
    binding = closed.binding(span)
    matrix = binding.matrix
    fits = matrix.value <= binding.room[matrix.entry_rows]
    if fits.any():
        row = names.row(int(binding.origin[matrix.entry_rows[np.argmax(fits)]]))
        raise _InTheWay(f"row {row} has a second capacity, for when {setup} is off", True)
    return matrix.index


def are_conflicts(matrix: Sparse, room: Floats, span: Floats) -> Bools:
    """Which rows are over binaries of which not even the two lightest fit together."""
    ascending = matrix.value[np.lexsort((matrix.value, matrix.entry_rows))]
    first = matrix.start[:-1]
    second = np.minimum(first + 1, matrix.start[1:] - 1)
    binary = sums(matrix.entry_rows, span[matrix.index] > 1, matrix.height) == 0
    return binary & (ascending[first] + ascending[second] > room)


def _strongest(rows: _Rows, names: Names) -> int:
    """The capacity row that implies the others, as when a model states it twice."""
    matrix = rows.matrix
    shares = matrix.value / rows.limit[matrix.entry_rows]
    chosen = int(np.argmax(sums(matrix.entry_rows, shares, matrix.height)))
    mine = matrix.entry_rows == chosen
    largest = np.zeros(matrix.width)
    largest[matrix.index[mine]] = shares[mine]
    beyond = shares > largest[matrix.index] + 4 * np.spacing(shares)
    if beyond.any():
        other = names.row(int(rows.origin[matrix.entry_rows[np.argmax(beyond)]]))
        first = names.row(int(rows.origin[chosen]))
        raise _InTheWay(f"row {other} is a second capacity beside row {first}", True)
    return chosen
