"""Column generation: solve the restricted master, price, bound, add columns; and again.

Class k of identical blocks has the points X_k, and between L_k and U_k copies. With a weight w_p
for each point p, the Dantzig-Wolfe master is

    min  sum_p (c x_p) w_p
    s.t. sum_p (A x_p) w_p >= b                     duals pi
         L_k <= sum_{p in X_k} w_p <= U_k           duals mu_k, the convexity rows

(rows may have any sense, and the master may have variables of its own). The restricted master has
only some of the points as columns. At its duals, point p of class k has the reduced cost

    (c - pi A) x_p - mu_k,

and pricing finds the class's value z_k = min {(c - pi A) x : x in X_k}. A point with a negative
reduced cost enters. When there is none, the restricted master's optimum is the master's.

At any pi of the right signs, optimal or not, the master's value is at least the Lagrangian bound

    pi b + sum_k min(L_k z_k, U_k z_k).

Own variables add their least reduced cost, and for an infinite U_k see `lagrangian.py`.
So the loop can stop early, and a stabilizer may price at other duals than the LP's.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dwdsl.colgen.column_source import ColumnSource
from dwdsl.colgen.lagrangian import Lagrangian
from dwdsl.colgen.pooling import recall, retire
from dwdsl.colgen.rounds import Round
from dwdsl.colgen.shrinking import shrunk_duals
from dwdsl.colgen.stabilization.stabilizer import Stabilizer
from dwdsl.colgen.stopping_rule import Relaxation, StoppingRule
from dwdsl.core import tolerances
from dwdsl.core.highs import Status
from dwdsl.core.settings import Settings
from dwdsl.master.master_rows import Duals
from dwdsl.master.pool import Pool
from dwdsl.master.restricted_master import Optimum, RestrictedMaster
from dwdsl.stats import Stopwatch


class Loop:
    slow_round = 100_000  # the work of an exact round, after which a limit may come before the end

    def __init__(
        self,
        master: RestrictedMaster,
        source: ColumnSource,
        pool: Pool,
        watch: Stopwatch,
        settings: Settings,
    ) -> None:
        self.master, self.source, self._pool = master, source, pool
        self._watch, self._settings = watch, settings
        self._lagrangian = Lagrangian(source.pricing)
        self.optimum: Optimum | None = None  # the last, for `on_iteration` to look at

    def run(
        self, stop: StoppingRule, stabilizer: Stabilizer, result: Relaxation
    ) -> Optimum | Status:
        """The restricted master's last optimum, or why it has none. `result` gets the bound."""
        stats, cleaned_at = self._watch.stats, math.inf
        last_iteration = stats.iterations + stop.max_iterations
        while True:
            # 1. Solve the restricted master, or the stabilizer's relaxation of it.
            with self._watch.phase("master"):
                optimum = stabilizer.solve(self.source.pricing.budget)
            stats.iterations += 1
            if not isinstance(optimum, Optimum) or self._is_optimal(optimum, stabilizer):
                return optimum
            tight = stabilizer.is_tight(optimum)
            if tight and (
                stats.iterations >= last_iteration or self._is_settled(stop, result, optimum)
            ):
                return optimum

            if not (added := self._recall(optimum)):
                # 2. Price, the cheapest way first. Exact pricing waits until the LP is tight.
                for round_ in self._rounds(stop, stabilizer, result, optimum, stop.prove and tight):
                    # 3. Raise the Lagrangian bound.
                    self._bound(round_, stabilizer, result)
                    self._bound_by_shrinking(round_, optimum, result)
                    # 4. Add the columns of negative reduced cost.
                    if added := self._add_columns(round_, optimum) + (round_.activated or 0):
                        stabilizer.adjust(optimum, round_)
                        break

            self.optimum = optimum
            stop.on_iteration(result.bound)
            self.source.pricing.pause()
            if not added or result.bound >= stop.cutoff:
                return optimum
            # Idle columns leave only after progress, so as not to cycle.
            progress = optimum.objective < cleaned_at - tolerances.FEASIBILITY
            if (
                progress
                and self._settings.column_cleanup
                and retire(self.master, self._pool, optimum)
            ):
                cleaned_at = optimum.objective

    def _is_optimal(self, optimum: Optimum, stabilizer: Stabilizer) -> bool:
        """Whether that is known without pricing. Phase one can do no better than zero."""
        is_zero = self.master.in_phase_one and optimum.objective <= tolerances.ZERO
        return is_zero or stabilizer.is_priced_out(optimum)

    def _is_settled(self, stop: StoppingRule, result: Relaxation, optimum: Optimum) -> bool:
        """Whether more columns can gain nothing once the bound is rounded up, or too little."""
        if not self._settings.early_termination:
            return False
        room = stop.cutoff - optimum.objective
        if 0 < room < math.inf and optimum.objective - result.bound < stop.roughness * room:
            return True
        if stop.round_up is None:
            return False
        noise = tolerances.REDUCED_COST + tolerances.ROUNDING * abs(optimum.objective)
        return stop.round_up(result.bound) >= stop.round_up(optimum.objective) - noise

    def _recall(self, optimum: Optimum) -> int:
        """Where pricing is slow, the pool of idle columns is searched first."""
        if not self.source.pricing.is_slow:
            return 0
        return recall(self.master, self._pool, optimum, _tolerance(optimum))

    def _rounds(
        self,
        stop: StoppingRule,
        stabilizer: Stabilizer,
        result: Relaxation,
        optimum: Optimum,
        exactly: bool,
    ) -> Iterator[Round]:
        """Ever more thorough rounds. Each is priced only if those before it gave no column."""
        for duals in stabilizer.separation_points(optimum):
            yield (round_ := self._price(duals, exact=not self._settings.heuristic_pricing))
            if result.bound >= stop.cutoff or (exactly and self._is_settled(stop, result, optimum)):
                return
        if stop.prove:
            yield from self.source.widen_quickly(optimum, _tolerance(optimum))
        again = exactly and not round_.exact
        while again and result.bound < stop.cutoff:
            yield (round_ := self._price(optimum.duals, exact=True))
            again = round_.cut_short  # the pricers that were stopped now get more time
        if stop.prove:
            yield from self.source.widen(optimum, _margin(optimum.duals), exactly)

    def _price(self, duals: Duals, exact: bool) -> Round:
        with self._watch.phase("pricing"):
            thresholds = duals.convexity - _margin(duals)
            return self.source.price(self.master.domain, duals, self.master.cost, thresholds, exact)

    def _bound(self, round_: Round, stabilizer: Stabilizer, result: Relaxation) -> None:
        bound = self._lagrangian.bound(self.master, round_, round_.proven)
        result.certify(bound, round_)
        if round_.activated is None:  # a widening round repeats the last duals
            if not round_.exact:  # it proves nothing, but the values it saw can still steer
                bound = self._lagrangian.bound(self.master, round_, round_.found)
            stabilizer.observe(round_, bound)

    def _bound_by_shrinking(self, round_: Round, optimum: Optimum, result: Relaxation) -> None:
        master, pricing = self.master, self.source.pricing
        if not (
            self._settings.shrinking and round_.exact and pricing.exact_work >= self.slow_round
        ):
            return
        if pricing.is_slow or master.in_phase_one or self.source.is_partial:
            return
        if duals := shrunk_duals(round_, master.cost, optimum.objective, result.bound):
            shrunk = self._price(duals, exact=True)
            result.certify(self._lagrangian.bound(master, shrunk, shrunk.proven), shrunk)

    def _add_columns(self, round_: Round, optimum: Optimum) -> int:
        """Those that improve at the LP's own duals. Returns how many were new."""
        columns, master, tolerance = round_.columns, self.master, _tolerance(optimum)
        if not len(columns):
            return 0
        # At the LP's own duals, once one column improves, the barely negative ones come too.
        improves = (round_.found < optimum.duals.convexity - tolerance).any()
        if round_.duals is not optimum.duals or not improves:
            columns = columns[optimum.duals.reduced_costs(columns, master.cost) < -tolerance]
        with self._watch.phase("master"):
            added = master.add(columns)
        self._watch.stats.columns += added
        return added


def _tolerance(optimum: Optimum) -> float:
    """How negative a reduced cost must be to count. It grows with a large objective."""
    return tolerances.REDUCED_COST * max(1.0, abs(optimum.objective) / tolerances.LARGE_OBJECTIVE)


def _margin(duals: Duals) -> float:
    """How far below zero pricing starts to look: just past the noise, since the bound loses it."""
    size = float(np.abs(duals.values).max(initial=10))  # small duals may meet larger costs
    return tolerances.SAFETY * tolerances.ROUNDING * size
