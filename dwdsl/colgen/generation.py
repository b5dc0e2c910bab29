"""A node's master LP from start to end: first duals, the stabilized stages, and phase one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dwdsl.colgen.column_source import ColumnSource
from dwdsl.colgen.lagrangian import Lagrangian
from dwdsl.colgen.loop import Loop
from dwdsl.colgen.lp_start import compact_lp
from dwdsl.colgen.phase_one import phase_one
from dwdsl.colgen.rounds import Pricing
from dwdsl.colgen.stabilization.proximal import ProximalStart
from dwdsl.colgen.stabilization.rough_solve import RoughSolve
from dwdsl.colgen.stabilization.stabilization_plan import StabilizationPlan
from dwdsl.colgen.stabilization.stabilizer import Stabilizer, StagedStabilizer
from dwdsl.colgen.stabilization.volume import warm_duals
from dwdsl.colgen.stopping_rule import Relaxation, StoppingRule
from dwdsl.core.arrays import Floats
from dwdsl.core.highs import Status
from dwdsl.core.settings import Settings
from dwdsl.errors import NumericalError
from dwdsl.master.added_rows import Rank1Row, Row
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Domain
from dwdsl.master.master_rows import Duals
from dwdsl.master.pool import Pool
from dwdsl.master.restricted_master import Optimum, RestrictedMaster, Saved
from dwdsl.reformulation.block_kind import Effort
from dwdsl.stats import Stopwatch


class ColumnGeneration:
    """Owns one restricted master, which stays warm as it moves from node to node."""

    # If solves from a parent's duals average more iterations, the volume algorithm goes first.
    slow_restart = 12
    rough_restart, rough_work = 7, 40_000  # likewise for rough solves; or from this work on

    def __init__(
        self,
        pricing: Pricing,
        pool: Pool,
        watch: Stopwatch,
        settings: Settings,
        make_source: Callable[[RestrictedMaster], ColumnSource] | None = None,
    ) -> None:
        space = pricing.space
        self.pricing, self.pool, self._watch = pricing, pool, watch
        self.stabilization = StabilizationPlan(space, settings, pricing.budget)
        self.master = RestrictedMaster(space, settings.dense_simplex, settings.parallel_slacks)
        self.source = make_source(self.master) if make_source else ColumnSource(pricing)
        self.loop = Loop(self.master, self.source, pool, watch, settings)
        self._rough = RoughSolve(self.master, pricing, watch)
        self._starts_from_lp, self._bundles = settings.lp_start, settings.bundle
        self._warm: tuple[Duals, float] | None = None  # and their bound, for the next solve
        self._restarts = self._restart_rounds = 0  # from a parent's duals; their iterations
        self._restart_work = self._volume_work = 0.0  # theirs; that of the last volume run

    @property
    def work(self) -> float:
        """A count that grows roughly as the time does, in pivots, but is the same in every run."""
        return self.master.work + self.pricing.work

    def resume(self, saved: Saved | None) -> None:
        """Go back to a saved master, less the ng-paths that have been forbidden since."""
        if saved is not None:
            self.master.resume(saved)
            self.master.remove(~self.pricing.admits(saved.columns))

    def enter(self, domain: Domain, cuts: Sequence[Row], columns: Columns) -> None:
        """Move the master to a node, and give it those of the columns that still fit."""
        master, fits = self.master, domain.admits(columns) & self.pricing.admits(columns)
        if any(isinstance(cut, Rank1Row) for cut in cuts):
            master.remove(~master.columns.are_paths)
            fits &= columns.are_paths
        if domain.enumerated:
            master.remove(~master.columns.elementary)
            fits &= columns.elementary
        master.enter(domain, cuts)
        master.add(columns[fits])

    def seed(self, on_bound: Callable[[float], None]) -> None:
        """Start each class with a cheap point: at the compact LP's duals if pricing is by MIP."""
        master, wanted = self.master, np.full(self.master.space.num_classes, math.inf)
        duals = Duals.zero(master.rows)
        if self._starts_from_lp and Effort.MIP in master.space.efforts:
            duals.values[: master.space.num_rows] = self.compact_duals(on_bound)
            duals = master.duals(duals.values)
        with self._watch.phase("pricing"):
            round_ = self.source.price(master.domain, duals, master.cost, wanted, exact=False)
        self._watch.stats.columns += master.add(round_.columns)
        if duals.values.any():
            on_bound(Lagrangian(self.pricing).bound(master, round_, round_.proven))

    def compact_duals(self, on_bound: Callable[[float], None]) -> Floats:
        """Of the user's master rows in the compact LP, or zeros. That LP is solved only once."""
        duals, is_first = np.zeros(self.master.space.num_rows), self._starts_from_lp
        self._starts_from_lp = False
        with self._watch.phase("compact LP"):
            for bound, found in compact_lp(self.pricing) if is_first else ():
                on_bound(bound)
                duals = found
        return duals

    def warm_up(self, start: Duals | None = None) -> tuple[Duals, float] | None:
        """The root's first duals and their bound, ahead of its solve. None if it gets none."""
        result = Relaxation()
        if not self.source.is_partial and (
            duals := self._volume_duals(StoppingRule(), result, start)
        ):
            self._warm = duals, result.bound
        return self._warm

    def add_points(self, columns: Columns) -> None:
        """Those of a solution, or others that no pricer made. The master takes what fits."""
        if not len(columns):
            return
        fits = self.master.domain.admits(columns) & self.pricing.admits(columns)
        fits &= self.source.admits(columns) & (columns.elementary | (not self.pricing.elementary))
        self._watch.stats.columns += self.master.add(columns[fits])

    def solve(self, stop: StoppingRule, start: Duals | None = None) -> Relaxation:
        """The LP of the node that was entered. `start` are its parent's duals, if it has one."""
        master, plan, result = self.master, self.stabilization, Relaxation()
        if master.domain.is_empty:
            return Relaxation(bound=math.inf)
        # The first centre is the parent's duals, or else those of a two-stage start. The volume
        # algorithm runs if there are neither, or if restarts have been slow.
        start = start and start.on(master.rows)
        if start and stop.may_be_rough and self._suits_rough(stop):
            if relaxation := self._rough.run(stop, start):
                plan.used_proximal = True
                return relaxation
            plan.allows_rough = False
        partial = None if start else self._partial_duals(stop)
        is_cold = self._restarts_are_slow() if start else partial is None
        volume = self._volume_duals(stop, result, start) if is_cold else None
        if is_cold and not (start or volume or self.source.is_partial):
            volume = self._proximal_duals(stop, result)
        stages = StagedStabilizer(master, plan, start or partial, volume, partial is not None)
        iterations, work = self._watch.stats.iterations, self.work
        try:
            return self._solve_in_stages(stop, stages, result)
        finally:
            if start and not volume:
                self._restarts += 1
                self._restart_rounds += self._watch.stats.iterations - iterations
                self._restart_work += self.work - work

    def _solve_in_stages(
        self, stop: StoppingRule, stages: StagedStabilizer, result: Relaxation
    ) -> Relaxation:
        """Artificials with a price stand in for missing columns, and steady the duals.

        The LP with them is a relaxation, so its bounds hold. But it proves nothing about
        feasibility: if they stay in use at ever higher prices, phase one decides.
        """
        while result.bound < stop.cutoff:
            outcome = self.loop.run(stop, stages, result)
            if result.bound >= stop.cutoff:
                break
            if isinstance(outcome, Optimum):
                if stages.is_final(outcome):
                    return result.solved(self.master.solution(outcome), outcome.duals)
                self.add_points(stages.repair())
            if not stages.advance(outcome):
                proof = phase_one(self.loop, stop, Stabilizer(self.master, self.stabilization))
                return proof or self._solve_without_artificials(stop, result)
        return result

    def _solve_without_artificials(self, stop: StoppingRule, result: Relaxation) -> Relaxation:
        outcome = self.loop.run(stop, Stabilizer(self.master, self.stabilization), result)
        if result.bound >= stop.cutoff:
            return result
        if isinstance(outcome, Optimum):
            return result.solved(self.master.solution(outcome), outcome.duals)
        if outcome is not Status.UNBOUNDED:
            raise NumericalError("the master LP lost the feasibility that phase one had found")
        if not self.master.has_ray(self.pricing.budget):
            raise NumericalError("the master LP is said to be unbounded, but has no ray")
        return Relaxation(unbounded=True)

    def _partial_duals(self, stop: StoppingRule) -> Duals | None:
        """The master over a source's first part solves quickly, with nearly the final duals."""
        source, plan = self.source, self.stabilization
        if not (source.finds_start and stop.prove and plan.is_auto) or plan.restrictions:
            return None
        quick = self.solve(replace(stop, prove=False))
        duals = source.end_start(quick.duals if quick.solution else None)
        plan.smooths &= source.allows_smoothing
        return duals

    def _suits_rough(self, stop: StoppingRule) -> bool:
        """An easy solve is over sooner by the simplex method, which also finds whole solutions."""
        domain, plan = self.master.domain, self.stabilization
        if not plan.allows_rough or self.source.is_partial or domain.cells or domain.enumerated:
            return False
        is_slow = self._restart_rounds > self.rough_restart * (self._restarts + 1)
        is_hard = is_slow or plan.has_long_routes or self.work > self.rough_work
        return is_hard and stop.cutoff < math.inf

    def _restarts_are_slow(self) -> bool:
        are_slow = self._restart_rounds > self.slow_restart * (self._restarts + 1)
        are_slow &= self._restart_work > self._volume_work * (self._restarts + 1)
        return are_slow and not self.source.is_partial

    def _proximal_duals(self, stop: StoppingRule, result: Relaxation) -> Duals | None:
        if not (plan := self.stabilization).takes_proximal(self.master.columns):
            return None
        duals = ProximalStart(self.master, self.pricing, self._watch, stop).run(result)
        plan.used_proximal = duals is not None
        return duals

    def _volume_duals(
        self, stop: StoppingRule, result: Relaxation, start: Duals | None
    ) -> Duals | None:
        """From the volume algorithm on the whole blocks, which also gives a bound and columns."""
        if self._warm is not None:
            (duals, result.bound), self._warm = self._warm, None
            return duals
        source = self.source
        if not self.stabilization.tries_volume or (source.is_partial and not source.finds_start):
            return None
        before = self.work
        with self._watch.phase("volume"):
            warm = warm_duals(self.master, self.pricing, stop.cutoff, start, self._bundles)
        self._volume_work = self.work - before
        if warm is None:
            return None
        self.stabilization.used_volume, result.bound = True, warm.bound
        self.stabilization.used_bundle = warm.by_bundle
        if warm.bound < stop.cutoff:
            self._watch.stats.columns += self.master.add(warm.columns)
            source.start_with(warm.columns)
        return warm.duals
