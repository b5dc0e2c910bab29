"""The best solution so far. Only a candidate that passes the user's own rows becomes it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Floats
from dwdsl.core.budget import Budget
from dwdsl.core.numerics.tiers import common_step
from dwdsl.master.space import VariableSpace
from dwdsl.reformulation.decomposition import Points
from dwdsl.reformulation.written import Written
from dwdsl.search.node import Node
from dwdsl.search.refinement import refined

# In units of PRECISION, the gap that passes for closed.
CLOSED = 10
_LP_NOISE = 1e-8


@dataclass(frozen=True, eq=False)
class Feasible:
    """A solution: the master's own variables, each copy's point, and the compact variables."""

    value: float
    own: Floats
    points: Points
    x: Floats
    values: Floats  # `x` in the user's units


class Incumbent:
    """Values are in the costs of the VariableSpace."""

    def __init__(
        self, space: VariableSpace, written: Written, rel_gap: float, abs_gap: float, budget: Budget
    ) -> None:
        self.best: Feasible | None = None
        self.on_improvement: Callable[[], None] = lambda: None
        self._problem, self._written, self._budget = space.decomposition.problem, written, budget
        self.gaps = rel_gap, abs_gap
        self._has_reals = not space.integer.all()
        self._whole_slacks, self.step = space.whole_slacks, objective_step(space)
        self.cutoff = math.inf  # a node with a bound this high holds nothing worth looking for
        self.acceptable = math.inf  # a final bound this high still counts as optimal
        self.given_up = math.inf  # the least bound on what the search has pruned

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    def offer(self, own: Floats, points: Points) -> bool:
        """Whether this is a solution. The best is kept."""
        self.keep(found := self.checked(own, points))
        return found is not None

    def keep(self, found: Feasible | None) -> None:
        if found is not None and found.value < self.value - 0.1 * tolerances.ZERO:
            self.best = found
            self.cutoff, self.acceptable = self.cutoff_of(found, 1), self.cutoff_of(found, CLOSED)
            self.on_improvement()

    def checked(self, own: Floats, points: Points) -> Feasible | None:
        """The solution, perhaps with its last digits mended; None if it is none."""
        if len(slacks := self._whole_slacks):  # so that a whole optimum comes without LP noise
            own, whole = own.copy(), np.round(own[slacks])
            own[slacks] = np.where(np.abs(own[slacks] - whole) < _LP_NOISE, whole, own[slacks])
        found = self._checked(own, points)
        if found is None and self._has_reals:
            mended = refined(self._written, own, points, self._budget)
            return self._checked(*mended) if mended else None
        return found

    def _checked(self, own: Floats, points: Points) -> Feasible | None:
        """A row must hold in our units and in the user's, since either may be the finer."""
        if (x := self._written.ours.assemble(own, points)) is None:
            return None
        if not self._written.holds(values := self._written.values(x, points), points):
            return None
        return Feasible(float(self._problem.mip.cost @ x), own, points, x, values)

    def round_up(self, bound: float) -> float:
        """The least value, from `bound` on, that a solution can have."""
        if not self.step or not math.isfinite(bound):
            return bound
        return max(bound, math.ceil((bound - _noise(bound)) / self.step) * self.step)

    def just_above(self, value: float) -> float:
        """The least cutoff that keeps the solutions of up to this value."""
        if not self.step:
            return value
        return math.floor(value / self.step + tolerances.ZERO) * self.step + 2 * _noise(value)

    def cutoff_at(self, node: Node) -> float:
        return min(self.cutoff, node.ceiling)

    def prunes(self, bound: float) -> bool:
        return bound >= self.cutoff

    def give_up(self, bound: float) -> None:
        """Record the bound of a discarded part of the search. The final bound cannot pass it."""
        self.given_up = min(self.given_up, self.round_up(bound))

    def cutoff_of(self, best: Feasible, margin: float) -> float:
        """The bound that proves this solution, to the gaps or to `margin` times the precision."""
        problem, value, (rel_gap, abs_gap) = self._problem, best.value, self.gaps
        gap = max(abs_gap, rel_gap * abs(problem.user_value(value))) / abs(problem.sense)
        precision = tolerances.PRECISION * float(np.abs(problem.mip.cost) @ np.abs(best.x))
        allowed = value - max(gap, margin * precision, margin * tolerances.ZERO)
        if not self.step or math.isinf(allowed):
            return allowed
        # A better solution is a whole step lower, so a bound just above that step prunes.
        below = (math.ceil(allowed / self.step - tolerances.ZERO) - 1) * self.step
        return min(allowed, below + 2 * _noise(value))


def _noise(value: float) -> float:
    """By how much the tolerances of the pricers may have raised a bound."""
    return tolerances.BOUND_NOISE + 2 * tolerances.PROFIT_TIE * abs(value)


def objective_step(space: VariableSpace) -> float:
    """The step between the values of solutions, or 0 if there is none that we can use."""
    is_whole = space.integer.copy()
    is_whole[space.whole_slacks] = True
    return common_step(space.cost, 2.0**53) if is_whole[space.cost != 0].all() else 0.0
