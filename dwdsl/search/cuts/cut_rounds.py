"""Rounds of cuts at a node, in stages: the cheap cuts first, and each stage until it tails off."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.budget import Budget
from dwdsl.master.added_rows import Rank1Row, Row
from dwdsl.master.master_rows import Duals
from dwdsl.master.restricted_master import Solution
from dwdsl.search.node import Node
from dwdsl.search.plugins import Separator


class CutRounds:
    # The most rows of a rank-1 cut at each stage. Robust cuts cost pricing nothing, so go first.
    # Below the root only the last stage is run.
    stages = (0, 3, 5, 5)
    slight = 0.02  # rough duals are spread thin, so the cuts with this share of them are idle too
    level, patience = 1e-3, 8  # a gap that is as good as none, and the rounds that it gets
    most_cuts = 400  # active at a node; more make the LP too slow

    def __init__(self, separators: Sequence[Separator], budget: Budget) -> None:
        self._separators, self._budget = separators, budget
        self._stage, self._is_rolled_back, self._level_rounds = 0, False, 0
        # The node's value and cuts before the last round.
        self._before: tuple[float, tuple[Row, ...]] | None = None

    def begin(self, node: Node) -> None:
        self._stage, self._before = (0 if node.depth == 0 else len(self.stages) - 1), None
        self._is_rolled_back, self._level_rounds = False, 0

    def separate(
        self, node: Node, solution: Solution, gap: float, rank1: bool, is_rough: bool
    ) -> bool:
        """Replace the node's idle cuts by violated ones, or say that it is time to branch."""
        if not (separators := [each for each in self._separators if each.applies(node.domain)]):
            return False
        # Where any rise would prune the node, the value stands still until one round prunes it.
        is_level = gap <= self.level and self._level_rounds < self.patience
        self._level_rounds += is_level
        least_gain = min(each.tailing_off for each in separators) * gap
        if self._before and node.value - self._before[0] <= least_gain and not is_level:
            self._stage += 1
        self._before = None
        assert node.duals is not None
        active = _active_cuts(node, node.duals, self.slight if is_rough else 0)
        active = node.cuts if gap <= self.level and len(node.cuts) < self.most_cuts / 2 else active
        while self._stage < len(self.stages) and len(active) < self.most_cuts:
            rows = self.stages[self._stage] if rank1 else 0
            lean = replace(node, cuts=active) if node.domain.is_enumerated else node
            new = [
                cut for s in separators for cut in s.separate(lean, solution, self._budget, rows)
            ]
            if new:
                self._before = (node.value, active)
                # A rank-1 cut that is found again replaces itself, with a larger memory.
                grown = {cut.key for cut in new if isinstance(cut, Rank1Row)}
                kept = (c for c in active if not (isinstance(c, Rank1Row) and c.key in grown))
                node.cuts = (*kept, *new)
                return True
            self._stage += 1
        return False

    def separate_robust(self, node: Node, solution: Solution, duals: Duals) -> bool:
        """One round of robust cuts, outside the stages."""
        separators = [each for each in self._separators if each.applies(node.domain)]
        if new := [cut for s in separators for cut in s.separate(node, solution, self._budget, 0)]:
            node.cuts = (*_active_cuts(node, duals), *new)
        return bool(new)

    def reopen(self) -> None:
        """Run the last stage again."""
        if not self._is_rolled_back:
            self._stage = len(self.stages) - 1

    def roll_back(self, node: Node) -> None:
        """Undo the last round, and stop."""
        if self._before is not None:
            node.cuts = self._before[1]
        self._stage, self._before, self._is_rolled_back = len(self.stages), None, True


def _active_cuts(node: Node, duals: Duals, slight: float = 0) -> tuple[Row, ...]:
    known = dict(zip(duals.rows.added, np.abs(duals.values[duals.rows.first_added :]).tolist()))
    prices = np.sort([known[cut] for cut in node.cuts if cut in known])
    least = prices[np.cumsum(prices) < slight * prices.sum()].max(initial=tolerances.ZERO)
    return tuple(cut for cut in node.cuts if known.get(cut, math.inf) > least)
