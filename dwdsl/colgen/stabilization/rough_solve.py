"""The master between two rounds of cuts, solved only roughly, by the proximal method.

Over long routes the simplex method has an LP's value early, and then needs a hundred rounds for
duals that prove it. Proximal duals stay near the last ones, and need about ten. The rough solution
also mixes many optimal vertices, so a cut against it removes them all at once.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace

from dwdsl.colgen.rounds import Pricing
from dwdsl.colgen.shrinking import shrinking_factor
from dwdsl.colgen.stabilization.proximal import ProximalRounds
from dwdsl.colgen.stopping_rule import Relaxation, StoppingRule
from dwdsl.master.master_rows import Duals
from dwdsl.master.proximal_master import ProximalMaster
from dwdsl.master.restricted_master import RestrictedMaster
from dwdsl.stats import Stopwatch


class RoughSolve:
    stride, steps, passes = 0.15, 3, 100  # between two rounds
    most_rounds = 40
    # It ends when exact pricing shows its value to be within this share of the gap. Pricing is
    # exact from so many times that distance on, since narrow passes miss much under rank-1 cuts.
    near, exact_from = 0.2, 5
    rise = 4  # the value may yet rise by so many times its last gain
    least_gap = 0.3  # that gap counts as at least this share of the one that is proven
    worth = 0.8  # one more round, at shrunk duals, must promise to leave this share of that
    margin = 0.2  # and they are shrunk by this share more than the last round's columns ask
    kept_per_row = 4  # columns

    def __init__(self, master: RestrictedMaster, pricing: Pricing, watch: Stopwatch) -> None:
        self._master, self._pricing, self._watch = master, pricing, watch
        self._weights: dict[Hashable, float] = {}  # of the last solution's columns

    def run(self, stop: StoppingRule, start: Duals) -> Relaxation | None:
        """Its bound is proven, but its solution meets the rows only roughly.

        None if the duals have no value above zero, since shrinking them then proves nothing.
        """
        master, result, cutoff = self._master, Relaxation(is_rough=True), stop.cutoff
        proximal = ProximalMaster(master, start, self._weights)
        rounds = ProximalRounds(proximal, self._pricing, self._watch, stop)
        last, exact = -math.inf, False
        for turn in range(self.most_rounds):
            with self._watch.phase("master"):
                for _ in range(self.steps * (1 if turn else 2)):
                    proximal.step(self.stride, self.passes)
            self._watch.stats.iterations += 1
            round_ = rounds.price(1.0, exact, result)
            value, factor = rounds.value(round_), shrinking_factor(round_, master.cost)
            if not 0 < value < math.inf:
                return None
            near = self.near * max(cutoff - value, self.least_gap * (cutoff - stop.known))
            lack = max((1 - factor) * value, self.rise * (value - last) if round_.exact else 0)
            is_over = round_.exact and (lack < near or factor * value > cutoff)
            if is_over or result.bound >= cutoff:
                break
            last, exact = value, lack < self.exact_from * near
        reach = (factor - self.margin * (1 - factor)) * value
        gap = cutoff - max(result.bound, stop.known)
        if result.bound < cutoff and cutoff - reach < self.worth * gap:
            rounds.price(reach / value, True, result)
        with self._watch.phase("master"):
            self._watch.stats.columns += proximal.hand_back(self.kept_per_row)
        if result.bound >= cutoff:
            return result
        solution = proximal.solution()
        self._weights = dict(zip(solution.columns.keys(), solution.weights.tolist()))
        return result.solved(replace(solution, objective=min(value, cutoff)), proximal.duals)
