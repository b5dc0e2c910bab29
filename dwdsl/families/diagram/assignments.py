"""Branching on an assignment: is the job done before this time, or after it?

Fixing one start time to zero only moves the job by a step. So the variables of a row that takes one
of them are put in the order of their diagrams, and cut in two (Beale and Tomlin).
"""

from __future__ import annotations

from functools import partial

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Floats, Ints
from dwdsl.master.domain import Domain
from dwdsl.master.restricted_master import Solution
from dwdsl.master.space import VariableSpace
from dwdsl.search.plugins import Candidate


class OnAssignments:
    def __init__(self, space: VariableSpace, times: Floats) -> None:
        self._times, self._rows = times, []
        for row in np.flatnonzero(space.packing_rows & (space.matrix.lengths > 2)).tolist():
            variables = space.matrix.row(row)[0]
            if np.ptp(times[variables]) > 0:
                self._rows.append(variables[np.argsort(times[variables], kind="stable")])

    def __call__(self, domain: Domain, solution: Solution) -> list[Candidate]:
        """The row whose values are spread most, in time and in cost. The LP over the columns at
        hand would choose far worse, so it is not asked."""
        best, found = 0.0, []
        for i, variables in enumerate(self._rows):
            values = solution.sums[variables]
            if len(used := np.flatnonzero(values > tolerances.INTEGRALITY)) < 2:
                continue
            shares = values[used] / values[used].sum()
            times, costs = self._times[variables[used]], domain.space.cost[variables[used]]
            in_time, in_cost = (np.abs(each - each @ shares) @ shares for each in (times, costs))
            if (score := in_time * (in_cost + tolerances.FEASIBILITY)) > best:
                early = np.clip(np.searchsorted(times, times @ shares, "right"), 1, len(used) - 1)
                cut = (used[early - 1] + used[early] + 1) // 2
                children = partial(_apart, domain, variables[:cut], variables[cut:])
                best, found = score, [Candidate((self, i), shares[early:].sum(), children)]
        return found


def _apart(domain: Domain, early: Ints, late: Ints) -> tuple[Domain, Domain]:
    return domain.with_bounds(late, upper=0), domain.with_bounds(early, upper=0)
