"""The last resort: HiGHS on the compact model, for what branching cannot finish."""

from __future__ import annotations

import itertools
import math

import numpy as np

from dwdsl.arrays import Floats
from dwdsl.budget import Budget
from dwdsl.errors import NumericalError
from dwdsl.highs import Highs, Status
from dwdsl.master.domain import Domain
from dwdsl.search.incumbent import Incumbent
from dwdsl.search.integrality import polished
from dwdsl.search.unrolled import Unrolled


def can_unroll(domain: Domain, variables: float = 1e7) -> bool:
    sizes = np.diff(domain.space.offsets)
    return bool(np.isfinite(domain.most).all() and domain.most @ sizes < variables)


def solve_directly(domain: Domain, incumbent: Incumbent, budget: Budget) -> float:
    """A bound that the incumbent then meets; +inf if infeasible, -inf if unbounded."""
    space = domain.space
    # A copy that is switched off can still hold a ray, so "no copy" is a case of its own.
    optional = [
        k
        for k in np.flatnonzero((domain.least == 0) & domain.open).tolist()
        if np.isinf(space.upper[space.part(k)] - space.lower[space.part(k)]).any()
    ]
    bound = math.inf
    for present in itertools.product((False, True), repeat=len(optional)):
        case = domain
        for k, used in zip(optional, present):
            case = case.with_copies(k, least=1) if used else case.with_copies(k, most=0)
        if not case.is_empty:
            bound = min(bound, _solve(Unrolled(case), incumbent, budget))
    return bound


def _solve(compact: Unrolled, incumbent: Incumbent, budget: Budget) -> float:
    mip = compact.mip
    relaxed = Highs(mip.relaxed()).solve(budget)
    if relaxed.status is Status.INFEASIBLE:
        return math.inf
    if relaxed.status is Status.UNBOUNDED:
        # With rational data, a feasible MIP is unbounded if its LP is.
        mip = compact.mip = mip.without_cost()
    answer = Highs(mip, mip_feasibility_tolerance=1e-7).solve(budget)
    solved = len(answer.x) == mip.num_variables
    checked = solved and offer_compact(compact, answer.x, incumbent, budget)
    if answer.status is Status.STOPPED:
        budget.check()
    if answer.status is Status.INFEASIBLE:
        return math.inf
    if answer.status is not Status.OPTIMAL or not checked:
        raise NumericalError("HiGHS found no solution that meets the rows; try scaling the model")
    return -math.inf if relaxed.status is Status.UNBOUNDED else answer.bound


def offer_compact(compact: Unrolled, x: Floats, incumbent: Incumbent, budget: Budget) -> bool:
    """HiGHS's solution, or else the best one with its integers, which may be a little off."""
    if incumbent.offer(*compact.points(x)):
        return True
    better = polished(compact.mip, x, budget)
    return better is not None and incumbent.offer(*compact.points(better))
