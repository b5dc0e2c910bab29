"""One solve of a node's master, led from the most stabilized LP to the true one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from dwdsl.colgen.rounds import Round
from dwdsl.colgen.stabilization.box import HardBox, PenalisedBox
from dwdsl.colgen.stabilization.relaxed_master import RelaxedMaster
from dwdsl.colgen.stabilization.smoothing import Smoothing
from dwdsl.colgen.stabilization.stabilization_plan import StabilizationPlan
from dwdsl.core import tolerances
from dwdsl.core.budget import Budget
from dwdsl.core.highs import Status
from dwdsl.master.columns import Columns
from dwdsl.master.master_rows import Duals
from dwdsl.master.restricted_master import Optimum, RestrictedMaster

# The narrow box's half-width, as a share of the size of the duals that it starts from.
_AROUND_VOLUME, _AROUND_PARENT = 0.02, 0.1
# Around those of a two-stage start: the share, and how often the box is moved at each width.
_AROUND_PARTIAL = 0.25, 3


class Stabilizer:
    """Says which LP to solve and where to price. This one leaves the artificials as they are."""

    def __init__(
        self, master: RestrictedMaster, plan: StabilizationPlan, start: Duals | None = None
    ) -> None:
        self._master = master
        self._smoothing = Smoothing(start, plan.smooths_after) if plan.smooths else None

    def solve(self, budget: Budget) -> Optimum | Status:
        return self._master.solve(budget)

    def is_tight(self, optimum: Optimum) -> bool:
        """Whether the LP uses no artificial, and violates no row that a relaxation left out."""
        return True

    def is_priced_out(self, optimum: Optimum) -> bool:
        """Whether an earlier stage proved that no column is negative at these very duals."""
        return False

    def separation_points(self, optimum: Optimum) -> Iterable[Duals]:
        """Where to price, until a point gives a column. The last is the LP's own."""
        return self._smoothing.points(optimum) if self._smoothing else [optimum.duals]

    def observe(self, round_: Round, value: float) -> None:
        """`value` is the round's Lagrangian bound, or an estimate of it."""
        if self._smoothing:
            self._smoothing.observe(round_, value)

    def adjust(self, optimum: Optimum, round_: Round) -> None:
        """After a round that gave a column."""
        if self._smoothing:
            self._smoothing.adjust(self._master, optimum, round_)


class StagedStabilizer(Stabilizer):
    """Each stage solves a relaxation of the master, and the next a tighter one.

    Dual inequalities and sums of rows serve a cold solve only: one that starts from its parent's
    duals and basis has too few rounds to pay for their second LP. With `partial`, `start` is from
    two-stage generation.
    """

    def __init__(
        self,
        master: RestrictedMaster,
        plan: StabilizationPlan,
        start: Duals | None,
        volume: Duals | None,
        partial: bool = False,
    ) -> None:
        super().__init__(master, plan, volume or start)
        self._plan, self._centre = plan, volume or start or Duals.zero(master.rows)
        around = _AROUND_PARTIAL if partial else (_AROUND_VOLUME if volume else _AROUND_PARENT, 1)
        # A narrow box saves rounds and costs pivots. Pricing a list is cheaper than those.
        boxes = plan.boxes_restarts and not master.domain.is_enumerated
        self._box = self._hard_box(*around if volume or boxes else (0,))
        penalises = plan.penalises and (start is None or partial or plan.penalises_restarts)
        self._soft = PenalisedBox(master, plan.wide, self._centre) if penalises else None
        self._may_relax = start is None
        self._relaxed: RelaxedMaster | None = None
        self._target: Optimum | None = None  # the relaxed master's, once no column improves it

    def _hard_box(self, share: float, turns: int = 1) -> HardBox:
        plan = self._plan
        is_narrow = plan.is_auto and bool(self._centre.values.any())
        plan.used_narrow_box |= is_narrow
        return HardBox(self._master, plan.wide, self._centre, share if is_narrow else 0, turns)

    def solve(self, budget: Budget) -> Optimum | Status:
        if self._may_relax and (restrictions := self._plan.restrictions):
            self._may_relax, self._relaxed = False, RelaxedMaster(self._master, restrictions)
        optimum, target = (self._relaxed or self._master).solve(budget), self._target
        if self._may_relax and isinstance(optimum, Optimum):
            self._plan.observe(self._master, optimum)
            if self._plan.penalises and not self._soft:
                self._soft = PenalisedBox(self._master, self._plan.wide, optimum.duals)
        if target and isinstance(optimum, Optimum) and optimum.is_feasible:
            noise = tolerances.REDUCED_COST + tolerances.PRECISION * abs(target.objective)
            if abs(optimum.objective - target.objective) <= noise:
                # The relaxed stage's duals price out and have this value. The LP's own may not.
                return replace(optimum, duals=target.duals)
        return optimum

    def is_tight(self, optimum: Optimum) -> bool:
        return self._relaxed.is_tight if self._relaxed else optimum.is_feasible

    def is_priced_out(self, optimum: Optimum) -> bool:
        return self._target is not None and optimum.duals is self._target.duals

    def is_final(self, optimum: Optimum) -> bool:
        """Whether it is a point of the true master."""
        return self._relaxed is None and optimum.is_feasible

    def observe(self, round_: Round, value: float) -> None:
        super().observe(round_, value)
        if self._soft:
            self._soft.observe(round_.duals, value)

    def repair(self) -> Columns:
        """What the next stage should have, after an optimum of this one."""
        if self._relaxed and self._relaxed.is_tight:
            return self._relaxed.repair()
        return Columns.of(self._master.space)

    def advance(self, outcome: Optimum | Status) -> bool:
        """Go to the next stage, once this one has run out of columns. False if there is none."""
        relaxed = self._relaxed
        if not isinstance(outcome, Optimum):
            # The restrictions and a narrow box may leave the duals no room.
            if relaxed:
                return self._box.widen(self._centre) or self._leave_relaxed()
            return self._relax_penalty()
        self._centre = outcome.duals
        if relaxed and relaxed.is_tight:
            self._target = outcome
            return self._leave_relaxed()
        if relaxed and relaxed.misses_rows:
            return relaxed.separate() or self._leave_relaxed()
        if self._relax_penalty() or self._box.widen(self._centre):
            return True
        return relaxed is not None and self._leave_relaxed()

    def _relax_penalty(self) -> bool:
        if not (self._soft and self._soft.is_open):
            return False
        self._soft.relax(self._centre)
        return True

    def _leave_relaxed(self) -> bool:
        self._relaxed, self._box = None, self._hard_box(_AROUND_VOLUME)
        return True
