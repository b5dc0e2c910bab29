"""The decomposition that a search works on: the same solutions, in numbers that suit an LP."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dwdsl.core.arrays import Floats
from dwdsl.core.mip import Mip
from dwdsl.core.numerics.big_m import BIG, dwarfing, implied_bounds, with_tight_big_ms
from dwdsl.core.numerics.proofs import least_product
from dwdsl.core.numerics.scaling import cost_unit, lp_row_scales
from dwdsl.master.space import VariableSpace
from dwdsl.pricing.protocol import Oracle
from dwdsl.reformulation.decomposition import BlockClass, Decomposition

# Where many packings nearly fill a bin, an LP may pass a whole number of bins by a billionth. In
# a unit so much finer that stands clear of the tolerances, and the bound is rounded up.
_FINER = 2.0**14


@dataclass(frozen=True, eq=False)
class Conditioned:
    decomposition: Decomposition
    unit: float  # one unit of its costs, in those that were given
    row_scale: Floats  # what each master row was divided by


def conditioned(whole: Decomposition, cost: Floats, offset: float, relax: bool) -> Conditioned:
    """For this cost of the problem's variables. `offset` is added to a value that the user sees.

    Under `relax` no big-M is lowered, since that would raise the Dantzig-Wolfe bound.
    """
    problem, unit = whole.problem, cost_unit(cost)
    if not relax and _counts_bins(whole):
        unit *= cost_unit(_FINER * cost / unit) / _FINER
    cost = cost / unit
    problem = replace(
        problem,
        mip=replace(problem.mip, cost=cost),
        sense=problem.sense * unit,
        offset=problem.user_value(offset),
    )
    master = _with_cost(whole.master, cost[whole.master_variables])
    classes = tuple(_priced(each, cost[each.variables[0]], unit) for each in whole.classes)
    whole = replace(whole, problem=problem, master=master, classes=classes)

    space = VariableSpace(whole)
    rows = given = over_sums(space, implied=False)
    if not relax and dwarfing(space.matrix, BIG).any():
        rows = with_tight_big_ms(over_sums(space, implied=True))
    row_scale = lp_row_scales(rows.matrix, rows.integer)
    if (rows := rows.with_rows_times(1 / row_scale)) is not given:
        whole = _with_master_rows(space, rows)
    return Conditioned(whole, unit, row_scale)


def _counts_bins(whole: Decomposition) -> bool:
    if len(whole.classes) != 1 or whole.master.cost.any():
        return False
    return whole.classes[0].kind.has_ordered_duals(whole.classes[0])


def _with_cost(mip: Mip, cost: Floats) -> Mip:
    """A block's copy of a linking variable has no cost."""
    return replace(mip, cost=np.where(mip.cost != 0, cost, 0.0))


def _priced(each: BlockClass, cost: Floats, unit: float) -> BlockClass:
    mip, custom = _with_cost(each.block.mip, cost), each.custom
    if unit == 1 and np.array_equal(mip.cost, each.block.mip.cost):
        return each
    if isinstance(custom, Oracle):
        custom = replace(custom, points=lambda cost: each.custom.points(unit * cost))
    return replace(each, block=replace(each.block, mip=mip), custom=custom)


def over_sums(space: VariableSpace, implied: bool) -> Mip:
    """The master's rows, over the sums of the copies. With `implied`, blocks' rows bound them."""
    lower, upper = space.lower.copy(), space.upper.copy()
    for k, each in enumerate(space.classes if implied else ()):
        lower[space.part(k)], upper[space.part(k)] = implied_bounds(each.block.mip)
    fewest, most = (np.append(copies, 1)[space.owner] for copies in (space.least, space.most))
    lower, upper = least_product(lower, fewest, most), -least_product(-upper, fewest, most)
    return Mip(
        space.cost, lower, upper, space.integer, space.matrix, space.row_lower, space.row_upper
    )


def _with_master_rows(space: VariableSpace, rows: Mip) -> Decomposition:
    whole, columns = space.decomposition, rows.matrix.transposed
    own, *parts = (
        columns.take_rows(part).transposed
        for part in np.split(np.arange(space.size), space.offsets[:-1])
    )
    master = replace(whole.master, matrix=own, row_lower=rows.row_lower, row_upper=rows.row_upper)
    classes = tuple(replace(each, coupling=part) for each, part in zip(whole.classes, parts))
    return replace(whole, master=master, classes=classes)
