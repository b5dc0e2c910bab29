"""First duals and first bounds for routes, by column generation on a proximal master.

The simplex method gives extreme duals, and needs hundreds of pivots a round where routes are long
or many. Proximal duals rise steadily from below, and are near their last values after some twenty
rounds of heuristic pricing. Only the bounds are exact: they come from exact pricing at duals that
are shrunk until few paths improve, as in `shrinking.py`.
"""

from __future__ import annotations

import math

from dwdsl.colgen.lagrangian import Lagrangian
from dwdsl.colgen.rounds import Pricing, Round
from dwdsl.colgen.shrinking import shrinking_factor
from dwdsl.colgen.stabilization.box import wide_width
from dwdsl.colgen.stopping_rule import Relaxation, StoppingRule
from dwdsl.core import tolerances
from dwdsl.master.master_rows import Duals
from dwdsl.master.proximal_master import ProximalMaster
from dwdsl.master.restricted_master import RestrictedMaster
from dwdsl.stats import Stopwatch

_MOST_ROUNDS, _MOST_COLUMNS = 300, 300  # the second is for each round
_MOST_PROOFS = 20  # at the last duals
_MOST_ROWS_WITH_CUTS = 320  # a cut on an inflow has an entry for a good share of all arcs
_ARCS_PER_PIVOT = 40  # in the quickest exact round
_RUNAWAY = 100  # times the usual limit; such duals come of an infeasible master


class ProximalRounds:
    """Rounds of pricing that feed a proximal master."""

    def __init__(
        self, proximal: ProximalMaster, pricing: Pricing, watch: Stopwatch, stop: StoppingRule
    ) -> None:
        self._proximal, self._pricing, self._watch, self._stop = proximal, pricing, watch, stop
        self._master, self._lagrangian = proximal.master, Lagrangian(pricing)
        self.allowance = math.inf  # the work of an exact round

    def value(self, round_: Round) -> float:
        """The bound that its duals would prove if no column improved."""
        return self._lagrangian.bound(self._master, round_, round_.duals.convexity)

    def price(self, share: float, exact: bool, result: Relaxation) -> Round:
        """At this share of the duals."""
        master, pricing = self._master, self._pricing
        duals = Duals(master.rows, share * self._proximal.duals.values)
        thresholds = duals.convexity - tolerances.REDUCED_COST * self._proximal.usual
        limits = min(master.rows.size, _MOST_COLUMNS), self.allowance if exact else math.inf
        with self._watch.phase("pricing"), pricing.limited(*limits):
            round_ = pricing.price(master.domain, duals, master.cost, thresholds, exact)
        result.certify(self._lagrangian.bound(master, round_, round_.proven), round_)
        with self._watch.phase("master"):
            self._proximal.add(round_.columns)
        self._stop.on_iteration(result.bound)
        pricing.pause()
        return round_


class ProximalStart:
    first_stride, last_stride = 0.25, 0.06
    # After so many rounds that gain less than this share of the value, it prices exactly. The
    # stride is then halved, unless heuristic pricing has missed paths that improve by this share.
    patience, gain, missed = 3, 5e-4, 0.007
    cut_gain = 1e-3  # a share of the value
    slow = 3000  # work; from then on a user may be waiting for a bound
    worth = 0.015  # the share by which a bound must be able to rise, for one more exact round

    def __init__(
        self, master: RestrictedMaster, pricing: Pricing, watch: Stopwatch, stop: StoppingRule
    ) -> None:
        self._master, self._pricing, self._watch, self._stop = master, pricing, watch, stop
        self._proximal = ProximalMaster(master)
        self._rounds = ProximalRounds(self._proximal, pricing, watch, stop)
        self._slow = self.slow + master.space.size / _ARCS_PER_PIVOT
        self._rounds.allowance = 5.0 * self._slow
        self._is_hard = False  # an exact round has run out of it
        self._cut_at = -math.inf  # the value at the last round of cuts

    def run(self, result: Relaxation) -> Duals | None:
        """The master gets the best columns, and `result` the bound. None if there are no duals."""
        master, proximal, stats = self._master, self._proximal, self._watch.stats
        if not proximal.usual > 0:
            return None
        stride, best, idle, begin = self.first_stride, -math.inf, 0, self._pricing.work
        widest = _RUNAWAY * wide_width(master.space)
        for _ in range(_MOST_ROUNDS):
            with self._watch.phase("master"):
                proximal.step(stride)
            stats.iterations += 1
            if proximal.sizes.max() > widest:
                return None
            round_ = self._rounds.price(1.0, False, result)
            value = self._rounds.value(round_)
            factor = shrinking_factor(round_, master.cost)
            idle = 0 if factor * value > best + self.gain * abs(value) else idle + 1
            best = max(best, factor * value)
            if idle >= self.patience:
                is_cut = self._cut(value)
                seen = factor if round_.exact else self._prove(factor, value, result)
                idle, best = 0, min(best, seen * value) if seen < factor else best
                stride /= 1 if seen < factor - self.missed else 2
                if is_cut:
                    stride, best = self.first_stride, -math.inf
            elif result.bound <= 0 < value and self._pricing.work - begin > self._slow:
                self._prove(0.8 * factor, value, result)
            if stride < self.last_stride or result.bound >= self._stop.cutoff:
                break
        for _ in range(_MOST_PROOFS):
            if not (self._is_hard and self._may_rise(result, factor * value)):
                break
            factor = self._prove(factor, value, result)
        with self._watch.phase("master"):
            stats.columns += proximal.hand_back(3)
        return proximal.duals

    def _cut(self, value: float) -> bool:
        """Unless the last cuts have gained too little."""
        proximal, is_small = self._proximal, self._master.space.num_rows <= _MOST_ROWS_WITH_CUTS
        if not is_small or value < self._cut_at + self.cut_gain * abs(value):
            return False
        self._cut_at = value
        if is_cut := self._stop.cut(proximal.solution(), proximal.duals):
            proximal.take_rows()
        return is_cut

    def _may_rise(self, result: Relaxation, to: float) -> bool:
        return max(result.bound, 0) < min((1 - self.worth) * to, self._stop.cutoff)

    def _prove(self, factor: float, value: float, result: Relaxation) -> float:
        """Raise the bound towards `factor * value`. Gives the factor that exact pricing allows."""
        for _ in range(2):
            share = factor - 0.3 * min(1 - factor, 0.03) - 0.001
            if self._is_hard and value > 0:  # smaller duals leave fewer labels
                share = (share + max(result.bound, 0) / value) / 2
            round_ = self._rounds.price(share, True, result)
            if not round_.exact:
                self._rounds.allowance *= 2 if self._is_hard else 1
                self._is_hard = True
            elif len(round_.columns):
                factor = min(share * shrinking_factor(round_, self._master.cost), factor)
            is_slow = self._pricing.exact_work > self._slow
            if not (is_slow and self._may_rise(result, factor * value)) or not len(round_.columns):
                break
        return factor
