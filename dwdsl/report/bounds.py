"""The compact model's LP bound and the Dantzig-Wolfe bound, worked out for a report."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dwdsl.arrays import Sparse, starts
from dwdsl.budget import Budget, LimitReached
from dwdsl.errors import NumericalError
from dwdsl.highs import Highs
from dwdsl.mip import Mip
from dwdsl.reformulation.decomposition import BlockClass, Decomposition
from dwdsl.report.answer import Answer
from dwdsl.search.run import Run, Task
from dwdsl.search.unrolled import switched
from dwdsl.stats import Stats, Stopwatch


@dataclass(frozen=True)
class Bound:
    """In the user's sense. One that is not `exact` is what had been proven when time ran out."""

    value: float
    exact: bool
    duals: dict[int, float] | None = None


def is_as_written(decomposition: Decomposition) -> bool:
    """Whether `compact_bound` is that of the user's rows, and not of the rewritten ones."""
    return not (decomposition.rewritings and _has_copies(decomposition))


def _has_copies(decomposition: Decomposition) -> bool:
    return any(each.copies and each.routes is None for each in decomposition.classes)


def compact_bound(decomposition: Decomposition, seconds: float) -> Bound:
    """The LP relaxation of the compact model, with every copy written out."""
    problem = decomposition.problem
    rewritten = decomposition.rewritings and not _has_copies(decomposition)
    mip = problem.mip if rewritten else _aggregated(decomposition)
    try:
        lp = Highs(mip.relaxed())
        return Bound(problem.user_value(lp.solve(Budget(seconds)).bound), True)
    except (LimitReached, NumericalError):
        return Bound(problem.user_value(-math.inf), False)


def dantzig_wolfe_bound(decomposition: Decomposition, answer: Answer, seconds: float) -> Bound:
    """The root bound of a search will not do: it holds cuts and rounding, and may stop early."""
    problem = decomposition.problem
    if answer.duals is not None:
        return Bound(answer.bound, True, answer.duals)
    try:
        outcome = Run(decomposition, Task(relax=True), Budget(seconds), Stopwatch(Stats())).solve()
    except NumericalError:
        return Bound(problem.user_value(-math.inf), False)
    duals = None
    if outcome.relaxation is not None and outcome.relaxation.duals is not None:
        pairs = zip(decomposition.master_rows.tolist(), outcome.relaxation.duals.values.tolist())
        duals = {row: problem.sense * dual for row, dual in pairs if row >= 0}
    exact = outcome.status in ("optimal", "infeasible", "unbounded")
    return Bound(problem.user_value(outcome.bound), exact, duals)


def _aggregated(decomposition: Decomposition) -> Mip:
    """One set of variables for the sum over a class, which changes nothing in an LP."""
    master = decomposition.master
    sums = [_sum_of_copies(each) for each in decomposition.classes]
    parts = [master, *sums]
    columns = starts([part.num_variables for part in parts])
    rows = starts([part.num_rows for part in parts])
    placed = [(part.matrix, row, column) for part, row, column in zip(parts, rows, columns)]
    placed += [(each.coupling, 0, at) for each, at in zip(decomposition.classes, columns[1:])]
    matrix = Sparse.from_entries(
        np.concatenate([part.entry_rows + row for part, row, _ in placed]),
        np.concatenate([part.index + column for part, _, column in placed]),
        np.concatenate([part.value for part, _, _ in placed]),
        (int(rows[-1]), int(columns[-1])),
    )
    fields = ("cost", "lower", "upper", "integer", "row_lower", "row_upper")
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in fields}
    return Mip(matrix=matrix, **joined)


def _sum_of_copies(each: BlockClass) -> Mip:
    mip, (fewest, most) = each.block.mip, each.multiplicity
    if most == 0:
        zero, none = np.zeros(mip.num_variables), np.zeros(mip.num_rows)
        return replace(mip, lower=zero, upper=zero, row_lower=none, row_upper=none)
    if fewest == most:
        limits = ("lower", "upper", "row_lower", "row_upper")
        return replace(mip, **{name: most * getattr(mip, name) for name in limits})
    # The switch scales every limit, so it serves as the number of copies.
    scaled, free = switched(mip), np.full(mip.num_variables, math.inf)
    return replace(scaled, lower=np.append(-free, fewest), upper=np.append(free, most))
