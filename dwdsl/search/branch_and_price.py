"""One run of branch-and-price under one cost, from the first column to the last bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dwdsl.colgen.generation import ColumnGeneration
from dwdsl.colgen.rounds import Pricing
from dwdsl.colgen.stopping_rule import Relaxation, StoppingRule
from dwdsl.colgen.two_stage.outer_loop import OuterLoop
from dwdsl.colgen.two_stage.plan import Plan
from dwdsl.core import tolerances
from dwdsl.core.arrays import Floats
from dwdsl.core.budget import Budget
from dwdsl.core.numerics.proofs import least_product
from dwdsl.core.settings import Settings
from dwdsl.errors import NumericalError
from dwdsl.master.columns import Columns
from dwdsl.master.conditioning import conditioned
from dwdsl.master.domain import Domain
from dwdsl.master.pool import Pool
from dwdsl.master.space import VariableSpace
from dwdsl.pricing.pricers import Pricers
from dwdsl.reformulation.decomposition import Points
from dwdsl.reformulation.written import Written
from dwdsl.search.diagnosis import empty_block, explain, obvious_infeasibility
from dwdsl.search.direct.compact_solve import can_unroll, solve_directly
from dwdsl.search.direct.race import Race
from dwdsl.search.direct.stalling import Stalling
from dwdsl.search.incumbent import Feasible, Incumbent
from dwdsl.search.integrality import as_columns, weighted_points
from dwdsl.search.node_solver import NodeSolver, Unbounded
from dwdsl.search.plugins import Context, Family, Plugins
from dwdsl.search.tree import Tree
from dwdsl.stats import Stopwatch


@dataclass(frozen=True)
class Task:
    """What a run is asked to do."""

    relax: bool = False
    rel_gap: float = 0.0
    abs_gap: float = 1e-6
    node_limit: float = math.inf
    start: tuple[np.ndarray, Points] | None = None  # a solution to begin with
    initial: Points = ()  # columns to begin with
    settings: Settings = field(default_factory=Settings)
    two_stage: Plan | None = None
    direct: bool = False  # HiGHS works on the compact model beside the search
    repeatable: bool = True
    threads: int = 1
    families: Sequence[Family] = ()  # of plug-ins; under `relax` none is needed


class BranchAndPrice:
    """Minimises `cost`, over the problem's variables. Its own values are in multiples of `unit`.

    `offset` is added to a value before a relative gap is taken of it.
    """

    def __init__(
        self,
        written: Written,
        cost: Floats,
        offset: float,
        task: Task,
        budget: Budget,
        watch: Stopwatch,
    ) -> None:
        self.on_progress: Callable[[], None] = lambda: None
        working = conditioned(written.ours, cost, offset, task.relax)
        self.unit, self.row_scale, self._written = working.unit, working.row_scale, written
        pricers = Pricers(working.decomposition.classes, task.settings)
        self.space = space = VariableSpace(working.decomposition, pricers)
        self.cost, self.task, self.budget, self.watch = cost, task, budget, watch
        self.incumbent = Incumbent(space, written, task.rel_gap, task.abs_gap, budget)
        self.incumbent.on_improvement = self._progress
        pricing = Pricing(space, budget, task.relax, task.settings)
        outer = partial(OuterLoop, task.two_stage, pricing, watch) if task.two_stage else None
        self.generation = ColumnGeneration(pricing, Pool(space), watch, task.settings, outer)
        self._tree: Tree | None = None
        self._race: Race | None = None
        self.solved_by = "decomposition"
        self._bound = trivial_bound(space)
        self.notes: list[str] = []
        self.relaxation: Relaxation | None = None  # under `relax`, once it is solved
        self._fractional: Feasible | None = None

    @property
    def best(self) -> Feasible | None:
        """Under `relax`, the LP's optimum."""
        return self._fractional or self.incumbent.best

    @property
    def duals(self) -> Floats | None:
        """Under `relax`, of the rows before they were scaled, and then of the convexity rows."""
        if self.relaxation is None or self.relaxation.duals is None:
            return None
        scale = np.append(self.row_scale, np.ones(self.space.num_classes))
        return self.unit * self.relaxation.duals.values / scale

    @property
    def root_bound(self) -> float:
        if self._tree is None:
            return self.bound
        # Where the search has got no further than its root, HiGHS's root may be the better.
        is_early = self._race is not None and self._tree.size <= 1
        theirs = self._race.root_bound if self._race and is_early else -math.inf
        return min(max(self._tree.root.bound, theirs), self.bound)

    @property
    def bounds(self) -> tuple[float, float]:
        """The search's, and the direct side's."""
        ours = self._bound if self._tree is None else max(self._bound, self._tree.bound)
        theirs = -math.inf if self._race is None else self._race.bound
        return min(ours, self.incumbent.value), min(theirs, self.incumbent.value)

    @property
    def bound(self) -> float:
        return max(self.bounds)

    @property
    def num_open(self) -> int:
        return 0 if self._tree is None else self._tree.num_open

    @property
    def columns(self) -> Columns:
        """The generated columns that are still kept, some perhaps twice."""
        return self.generation.master.columns + self.generation.pool.columns

    def _progress(self) -> None:
        self.on_progress()

    def solve(self) -> None:
        """It ends early with Unbounded, LimitReached, MemoryError or NumericalError."""
        with self.watch.phase("stabilization"):
            self.generation.stabilization.prepare()
        if reason := obvious_infeasibility(self.space, self.row_scale, not self.task.relax):
            self._refute(reason)
        elif self.task.relax:
            self._relax()
        else:
            self._search()

    def _refute(self, reason: str) -> None:
        self._bound = math.inf
        self.notes.append(reason)

    def _relax(self) -> None:
        def on_iteration(bound: float) -> None:
            self._bound = max(self._bound, bound)
            self._progress()

        self.watch.stats.nodes = 1
        if not self.generation.master.domain.is_empty:
            self.generation.master.add(as_columns(self.space, self.task.initial))
            self.generation.seed(on_iteration)
        relaxation = self.generation.solve(StoppingRule(on_iteration=on_iteration))
        if relaxation.unbounded:
            raise Unbounded
        if (solution := relaxation.solution) is None:
            return self._refute(explain(self.generation.pricing, relaxation.duals))
        self.relaxation, self._bound = relaxation, max(self._bound, relaxation.bound)
        points = weighted_points(self.space, solution)
        x = self.space.decomposition.spread(solution.own, points)
        x[np.abs(x) < 100 * tolerances.ROUNDING] = 0  # a huge cost would magnify the noise
        values = self._written.values(x, weighted_points(self.space, solution, rays=False))
        self._fractional = Feasible(solution.objective, solution.own, points, x, values)
        return None

    def _search(self) -> None:
        task, incumbent = self.task, self.incumbent
        context = Context(self.generation, incumbent, self.watch, task.settings)
        context.on_progress = self._progress
        plugins = sum((family(context) for family in task.families), Plugins())
        solver = NodeSolver(context, plugins, self._is_feasible)
        solver.root.bound = incumbent.round_up(self._bound)
        tree = self._tree = Tree(solver, context)
        if task.start is not None and incumbent.offer(*task.start):
            tree.root.columns = as_columns(self.space, task.start[1])
        tree.root.columns += as_columns(self.space, task.initial)
        if task.direct:
            self._race_against(context, tree)
        else:
            self._run_tree(context, tree)
        if self._race is not None and self._race.bound == math.inf:
            # A search that had its turn would have met an empty block first.
            reason = None if tree.size else empty_block(self.generation.pricing)
            self.notes.append(reason or "HiGHS found the compact model infeasible.")
        elif self.best is None and self.bound == math.inf:
            self._refute(explain(self.generation.pricing, solver.farkas))

    def _race_against(self, context: Context, tree: Tree) -> None:
        task, pricing = self.task, self.generation.pricing
        way = task.repeatable, task.threads, task.node_limit - self.watch.stats.nodes
        race = self._race = Race(context, lambda: self.bounds[0], *way)
        pricing.pause, context.has_direct_side = race.exchange, lambda: race.is_on
        try:
            with race.running():
                race.exchange()
                self._run_tree(context, tree)
                return
            self.solved_by = "direct"
            self.watch.stats.nodes += not tree.size  # HiGHS has solved the root
        finally:
            pricing.pause = lambda: None
            self.notes += race.notes

    def _run_tree(self, context: Context, tree: Tree) -> None:
        try:
            trouble = self._branch_and_price(context, tree)
        except NumericalError as error:
            if not can_unroll(Domain.whole(self.space)):
                raise
            trouble = f"Branch-and-price met numerical trouble ({error})"
        if trouble:
            self._rescue(trouble)

    def _branch_and_price(self, context: Context, tree: Tree) -> str:
        """Why the tree could not finish, if it could not."""
        stalling, whole = Stalling(self.space), Domain.whole(self.space)
        while tree.num_open:
            self.budget.check()
            node = tree.step(self.task.node_limit)
            is_stalled = stalling.observe(node, self.incumbent.value)
            if is_stalled and not context.has_direct_side() and can_unroll(whole):
                return "Branching on unbounded integers made no progress"
        if tree.bound < self.incumbent.acceptable:
            raise NumericalError("the bound of an integer node falls short of its solution")
        return ""

    def _rescue(self, reason: str) -> None:
        self.notes.append(f"{reason}, so the compact model was left to HiGHS.")
        if self._race is not None:
            self._race.finish()
        self.solved_by = "direct"
        with self.watch.phase("direct"):
            bound = solve_directly(Domain.whole(self.space), self.incumbent, self.budget)
        if bound == -math.inf:
            raise Unbounded
        self._bound = max(self._bound, self.incumbent.round_up(bound))

    def _is_feasible(self, domain: Domain) -> bool:
        """Whether the problem has a solution with these numbers of copies."""
        whole = self._written.ours
        classes = tuple(
            replace(each, multiplicity=(int(least), most))
            for each, least, most in zip(whole.classes, domain.least, domain.most)
        )
        settings = replace(self.task.settings, stabilization=("auto",))  # others may need the costs
        task = replace(self.task, start=None, settings=settings, direct=False)
        written = Written(replace(whole, classes=classes))
        run = BranchAndPrice(
            written, 0 * whole.problem.mip.cost, 0.0, task, self.budget, self.watch
        )
        run.solve()
        if run.best is None and run.bound < math.inf:
            raise NumericalError("a ray was found, but neither a solution nor a proof of none")
        return run.best is not None


def trivial_bound(space: VariableSpace) -> float:
    """Every variable at its better bound."""
    least = least_product(space.cost, space.lower, space.upper)
    if np.isinf(least).any():
        return -math.inf
    own, *classes = (part.sum() for part in np.split(least, space.offsets[:-1]))
    return float(own + least_product(np.array(classes), space.least, space.most).sum())
