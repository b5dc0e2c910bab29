"""Diving on the blocks' own variables (after Strandmark, Qu and Curtois).

A dive fixes the variables that the master is surest of, solves it again, and repeats until each
block has one value for its integers. Those are far smaller steps than taking a whole column.
"""

from __future__ import annotations

import enum
import math
from dataclasses import replace
from typing import Any

import numpy as np

from dwdsl.colgen.rounds import Pricing
from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, floats, ints, ranges
from dwdsl.core.highs import Highs
from dwdsl.families.diagram.relaxations import Mix, relaxation_of
from dwdsl.master.added_rows import LinearRow
from dwdsl.master.domain import Domain
from dwdsl.master.space import VariableSpace
from dwdsl.pricing.protocol import SECONDS_PER_PIVOT
from dwdsl.search.plugins import Context

_WHOLE = 0.003  # the distance from an integer within which a rough mix counts as one


class Outcome(enum.Enum):
    BETTER = enum.auto()
    NOTHING_NEW = enum.auto()
    WORSE = enum.auto()


def leading_variables(space: VariableSpace) -> Bools:
    """Assignments and set-ups, which a block's other integer variables mostly follow.

    They stand in the master's rows; or, if none does, beside a continuous variable that does.
    """
    found = space.coupled & space.integer
    for k, each in enumerate(space.classes):
        if not found[part := space.part(k)].any():
            rows = each.block.mip.matrix
            rows = rows.take_rows(np.flatnonzero(rows.count_columns(space.coupled[part])))
            found[space.offsets[k] + rows.index] = True
    return found & space.integer


class Diver:
    """Each copy of a class is a class of its own here, so that bounds can tell them apart."""

    noise = 0.05  # in the choice of the variables to fix, so that no two dives are alike
    steep = 0.1  # a step is dear if it uses this share of the gap,
    first_gap = 0.005  # which is taken to be this share of the value while there is no solution

    def __init__(self, context: Context, duals: Floats) -> None:
        """From near-optimal duals of the user's rows."""
        self._context, old, whole = context, context.space, context.space.decomposition
        self._class_of = class_of = np.repeat(np.arange(old.num_classes), ints(old.most))
        first, sizes = old.offsets[class_of], np.diff(old.offsets)[class_of]
        self.origin = np.append(np.arange(old.num_own), ranges(first, sizes))  # of each variable
        single = [replace(each, multiplicity=(1, 1)) for each in whole.classes]
        self.space = space = VariableSpace(
            replace(whole, classes=tuple(single[k] for k in class_of))
        )
        self._decided = space.integer & (space.owner >= 0)
        self._leading = leading_variables(space)
        pricing = Pricing(space, context.budget, True, context.settings)
        pricing.pause = lambda: context.generation.pricing.pause()
        self._relaxation = relaxation_of(context, pricing, np.append(duals, 0 * class_of))
        self._current: tuple[float, Floats] | None = None  # a value, and the solution that has it
        self._work = 0.0

    @property
    def work(self) -> float:
        return self._work + self._relaxation.work

    def below(self, node: Domain) -> Outcome:
        """Under the bounds of a tree's node, and under its rows if the relaxation takes any."""
        lower, upper = node.lower[self.origin], node.upper[self.origin]
        domain = replace(Domain.whole(self.space), lower=lower, upper=upper)
        for row in node.rows if self._relaxation.is_exact else ():
            if isinstance(row, LinearRow):
                dense = np.bincount(row.index, row.value, len(node.lower))[self.origin]
                index = np.flatnonzero(dense)
                domain = domain.with_row(replace(row, index=index, value=floats(dense[index])))
        return self._dive(domain)

    def around_best(self, free: Bools) -> Outcome:
        """With the blocks' other integer variables as in the best solution."""
        best = self._context.incumbent.best
        assert best is not None
        if self._current is None or best.value < self._current[0] - tolerances.ZERO:
            points = [point for used in best.points for point, n in used for _ in range(round(n))]
            self._current = best.value, np.concatenate([best.own, *points])
        values = self._current[1][fixed := np.flatnonzero(self._decided & ~free)]
        return self._dive(Domain.whole(self.space).with_bounds(fixed, values, values))

    def _dive(self, domain: Domain) -> Outcome:
        incumbent = self._context.incumbent
        best = incumbent.best
        mix = self._solve(domain, None)
        if mix is None or mix.value > incumbent.cutoff:
            return Outcome.NOTHING_NEW
        gap = incumbent.value - mix.value if best else self.first_gap * abs(mix.value)
        self._dear = max(self.steep * gap, incumbent.step)
        # What the master has taken in full stays so in every other dive, which is then shorter.
        self._keeps_taken = self._relaxation.is_exact and (
            not best or self._context.random.random() < 0.5
        )
        whole = tolerances.INTEGRALITY if self._relaxation.is_exact else _WHOLE
        while mix is not None:
            is_open = self._decided & (mix.domain.lower < mix.domain.upper)
            away = np.where(is_open, mix.heaviest - mix.sums, 0)
            away[np.abs(away) <= whole] = 0
            if not away.any():
                return self._complete(mix)
            mix = self._step(mix, away)
        return Outcome.WORSE

    def _solve(self, domain: Domain, parent: Mix | None) -> Mix | None:
        """A solution that is as good as the best is wanted too, since it leads somewhere new."""
        incumbent = self._context.incumbent
        domain = domain.propagated() if self.space.packing_rows.any() else domain
        cutoff = incumbent.value + max(incumbent.step / 2, 1e-6 * abs(incumbent.value))
        return self._relaxation.solve(domain, parent, cutoff)

    def _step(self, mix: Mix, away: Floats) -> Mix | None:
        """Fix some variables to their values in the heaviest columns, so each block keeps a point.

        If that is dear, one is fixed alone; and if that is dear too, it is tried the other way.
        """
        # A leading variable decides most, and taking it more than leaving it out.
        kinds = self._leading & (away > 0), self._leading & (away != 0), away != 0
        odd = next(np.flatnonzero(each) for each in kinds if each.any())
        doubt = np.abs(away[odd]) + self.noise * self._context.random.random(len(odd))
        count = math.ceil(self._relaxation.fixed_share * len(odd))
        chosen = odd[np.argsort(doubt, kind="stable")[:count]]
        if self._keeps_taken:
            sure = np.flatnonzero(self._leading & (away == 0) & (mix.heaviest > 0))
            mix = replace(mix, domain=mix.domain.with_bounds(sure, mix.heaviest[sure]))
        j, values = chosen[0], mix.heaviest[chosen]
        rest = (-math.inf, values[0] - 1) if away[j] > 0 else (values[0] + 1, math.inf)
        decisions: list[tuple[Any, ...]] = [(chosen, values, values)]
        decisions += [([j], values[0], values[0]), ([j], *rest)]
        tried = []
        for decision in decisions[len(chosen) == 1 :]:
            child = self._solve(mix.domain.with_bounds(*decision), mix)
            if child is not None and child.value <= mix.value + self._dear:
                return child
            self._dear *= 1.2  # or else twins would take each other's places for long
            tried.append(child)
        return min(filter(None, tried[-2:]), key=lambda each: each.value, default=None)

    def _complete(self, mix: Mix) -> Outcome:
        """With the blocks' points as in the mix, HiGHS finds the master's own variables."""
        space, context = self.space, self._context
        x = np.where(self._decided, mix.heaviest, mix.sums)
        if self._current is not None and (x == self._current[1])[self._decided].all():
            return Outcome.NOTHING_NEW
        if space.num_own and (
            space.integer[: space.num_own].any() or not self._relaxation.is_exact
        ):
            used, own = space.matrix.dot(x * (space.owner >= 0)), space.decomposition.master
            highs = Highs(
                own.with_rows(own.matrix, own.row_lower - used, own.row_upper - used),
                mip_max_nodes=50,
            )
            answer = highs.solve(context.budget)
            self._work += highs.effort / SECONDS_PER_PIVOT
            if not (len(answer.x) and answer.objective < math.inf):
                return Outcome.WORSE
            x[: space.num_own] = answer.x
        value, best = float(space.cost @ x), context.incumbent.value
        own_values, *parts = np.split(x, space.offsets[:-1])
        points: list[list[tuple[Floats, float]]] = [[] for _ in context.space.classes]
        for k, part in zip(self._class_of.tolist(), parts):
            points[k].append((part, 1.0))
        if value > best + tolerances.ZERO or not context.incumbent.offer(own_values, points):
            return Outcome.WORSE
        self._current = value, x
        self._relaxation.remember(mix)
        return Outcome.BETTER if context.incumbent.value < best else Outcome.NOTHING_NEW
