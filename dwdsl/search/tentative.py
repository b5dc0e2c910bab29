"""Tentative upper bounds: a search that looks only for solutions a little above the bound.

Fixing and enumeration remove the more, the smaller the gap is. So where the tree is slow and the
incumbent far off, a copy of the root is searched with a *ceiling* as its cutoff. The open nodes are
left the solutions from the ceiling on, and have that as their bound. They keep their own domains,
so nothing needs undoing if the search is in vain. The next ceiling is then higher.
"""

from __future__ import annotations

import math
from dataclasses import replace

from dwdsl.reformulation.block_kind import Effort
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context


class TentativeBounds:
    delay, patience = 20_000, 0.5  # the tree first works so much, and this share of the root's work
    # The *width* of a ceiling is its distance from the root's value. It is within these shares of
    # the root's gap, since a wider one would save too little.
    least, most = 0.04, 0.7
    # Work grows about exponentially with the width. Each search should take so many times the
    # work of the last, at a width within these factors of its.
    more_work, growth = 3, (1.2, 2.0)
    few_steps = 10  # of the objective; so narrow a ceiling rises by one, which is already much

    def __init__(self, context: Context) -> None:
        space, settings, self._context = context.space, context.settings, context
        can_fix = settings.fixing and space.efforts == {Effort.KERNEL}
        self._is_on = settings.tentative_bounds and can_fix and not space.has_long_columns
        self._due: float | None = None  # the work from which on
        self._searches: list[tuple[float, float]] = []  # the width and the work of each
        self._begun: tuple[float, float] | None = None  # the last one's width, and the work then

    def node(self, bound: float) -> Node | None:
        """The copy of the root to search next, if any. `bound` is the tree's, after the root."""
        root, incumbent = self._context.root, self._context.incumbent
        work = self._context.generation.work
        if self._due is None:
            self._due = work + max(self.delay, self.patience * work)
        if self._begun is not None:
            self._searches.append((self._begun[0], max(work - self._begun[1], 1)))
            self._begun = None
        gap = incumbent.value - root.value
        if not self._is_on or work < self._due or gap == math.inf or root.domain.is_enumerated:
            return None
        reached = bound - root.value
        if self.growth[0] * reached > self.most * gap:
            return None
        growth = 1 if reached < self.few_steps * incumbent.step else self._growth()
        width = min(max(growth * reached, self.least * gap), self.most * gap)
        ceiling = incumbent.just_above(root.value + width)
        if not bound < ceiling < incumbent.cutoff:
            return None
        self._begun = ceiling - root.value, work
        return replace(root.child(root.domain), bound=bound, ceiling=ceiling)

    def _growth(self) -> float:
        slowest, fastest = self.growth
        if len(self._searches) < 2:
            return math.sqrt(slowest * fastest)
        (narrow, before), (wide, work) = self._searches[-2:]
        if work < self.delay / 2 or work <= before or wide <= narrow:
            return fastest
        step = (wide - narrow) * math.log(self.more_work) / math.log(work / before)
        return min(max(1 + step / wide, slowest), fastest)
