"""One solve of a decomposition, from the first column to a status."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dwdsl.budget import Budget, LimitReached
from dwdsl.colgen.lagrangian import least_product
from dwdsl.colgen.loop import ColumnGeneration, Goal, Relaxation
from dwdsl.colgen.two_stage.outer import OuterLoop
from dwdsl.colgen.two_stage.plan import Plan
from dwdsl.errors import NumericalError
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Domain
from dwdsl.master.pool import Pool
from dwdsl.master.space import Space
from dwdsl.pricing.pricers import Pricers
from dwdsl.reformulation.decomposition import Decomposition, Points
from dwdsl.search.diagnosis import explain, obvious_infeasibility
from dwdsl.search.direct import can_unroll, solve_directly
from dwdsl.search.incumbent import Feasible, Incumbent
from dwdsl.search.integrality import as_columns
from dwdsl.search.node_solver import NodeSolver, Unbounded
from dwdsl.search.stalling import Stalling
from dwdsl.search.tree import Tree
from dwdsl.settings import Settings
from dwdsl.stats import Stopwatch


@dataclass(frozen=True)
class Task:
    relax: bool = False
    rel_gap: float = 0.0
    abs_gap: float = 1e-6
    node_limit: float = math.inf
    start: tuple[np.ndarray, Points] | None = None  # a solution to begin with
    initial: Points = ()  # columns to begin with
    settings: Settings = field(default_factory=Settings)
    two_stage: Plan | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """In the terms of the Problem: a minimisation with no constant."""

    status: str
    bound: float = -math.inf
    root_bound: float = -math.inf
    best: Feasible | None = None
    relaxation: Relaxation | None = None  # under `relax`, once it is solved
    notes: tuple[str, ...] = ()


class Run:
    def __init__(
        self, decomposition: Decomposition, task: Task, budget: Budget, watch: Stopwatch
    ) -> None:
        self.on_progress: Callable[[], None] = lambda: None
        pricers = Pricers(decomposition.classes, task.settings.labeling)
        self.space = space = Space(decomposition, pricers)
        self.task, self.budget, self.watch = task, budget, watch
        self.incumbent = Incumbent(space, task.rel_gap, task.abs_gap)
        self.incumbent.on_improvement = self._progress
        generation = ColumnGeneration(space, Pool(space), budget, watch, task.settings, task.relax)
        if task.two_stage is not None:
            generation.outer = OuterLoop(
                task.two_stage, generation.master, generation.pricing, watch
            )
        self.generation = generation
        self._tree: Tree | None = None
        self._bound = _trivial_bound(space)
        self._notes: list[str] = []

    @property
    def bound(self) -> float:
        if self._tree is None:
            return self._bound
        return min(max(self._bound, self._tree.bound), self.incumbent.value)

    @property
    def num_open(self) -> int:
        return 0 if self._tree is None else self._tree.num_open

    @property
    def columns(self) -> Columns:
        """The generated columns that are still kept, some perhaps twice."""
        return self.generation.master.columns + self.generation.pool.columns

    def _progress(self) -> None:
        self.on_progress()

    def solve(self) -> Outcome:
        try:
            with self.watch.phase("stabilization"):
                self.generation.stabilization.prepare()
            if reason := obvious_infeasibility(self.space, integer=not self.task.relax):
                return Outcome("infeasible", math.inf, math.inf, notes=(reason,))
            return self._relax() if self.task.relax else self._search()
        except Unbounded:
            return Outcome("unbounded", notes=tuple(self._notes))
        except LimitReached as limit:
            return self._outcome(limit.status)
        except MemoryError:
            return self._outcome("memory_limit")

    def _outcome(self, status: str) -> Outcome:
        bound, best = self.bound, self.incumbent.best
        if best is not None and bound >= self.incumbent.cutoff:
            status = "optimal"
        root = bound if self._tree is None else min(self._tree.root.bound, bound)
        return Outcome(status, bound, root, best, notes=tuple(self._notes))

    def _relax(self) -> Outcome:
        def on_iteration(bound: float) -> None:
            self._bound = max(self._bound, bound)
            self._progress()

        self.watch.stats.nodes = 1
        if not self.generation.master.domain.is_empty:
            self.generation.master.add(as_columns(self.space, self.task.initial))
            self.generation.seed()
        relaxation = self.generation.solve(Goal(on_iteration=on_iteration))
        if relaxation.unbounded:
            raise Unbounded
        if relaxation.solution is None:
            reason = explain(self.generation.pricing, relaxation.duals)
            return Outcome("infeasible", math.inf, math.inf, notes=(reason,))
        value = self._bound = relaxation.solution.objective
        if relaxation.bound < value - 1e-7 * max(1, abs(value)):
            raise NumericalError("column generation stalled short of the master's optimum")
        return Outcome("optimal", value, value, relaxation=relaxation)

    def _search(self) -> Outcome:
        task, incumbent = self.task, self.incumbent
        solver = NodeSolver(
            self.generation, incumbent, self.watch, task.settings, self._is_feasible, self._progress
        )
        solver.root.bound = incumbent.round_up(self._bound)
        tree = self._tree = Tree(solver, incumbent, self.watch.stats)
        if task.start is not None and incumbent.offer(*task.start):
            tree.root.columns = as_columns(self.space, task.start[1])
        tree.root.columns += as_columns(self.space, task.initial)
        try:
            if not self._branch_and_price(tree):
                self._solve_directly("Branching on unbounded integers made no progress")
        except NumericalError as error:
            if not can_unroll(Domain.whole(self.space)):
                raise
            self._solve_directly(f"Branch-and-price met numerical trouble ({error})")
        if incumbent.best is not None:
            if incumbent.floor >= incumbent.cutoff:
                self._notes.append("HiGHS closed the gap on the compact model.")
            return self._outcome("optimal")
        self._notes.append(explain(self.generation.pricing, solver.farkas))
        self._bound = math.inf
        return self._outcome("infeasible")

    def _branch_and_price(self, tree: Tree) -> bool:
        """Whether the tree was finished."""
        stalling = Stalling(self.space)
        while tree.num_open:
            self.budget.check()
            node = tree.step(self.task.node_limit)
            if stalling.observe(node, self.incumbent.value) and can_unroll(
                Domain.whole(self.space)
            ):
                return False
        return True

    def _solve_directly(self, reason: str) -> None:
        self._notes.append(f"{reason}, so HiGHS solved the compact model.")
        with self.watch.phase("direct"):
            bound = solve_directly(Domain.whole(self.space), self.incumbent, self.budget)
        if bound == -math.inf:
            raise Unbounded
        self._bound = max(self._bound, bound)

    def _is_feasible(self, domain: Domain) -> bool:
        """Whether the problem has a solution with these numbers of copies."""
        decomposition = self.space.decomposition
        classes = tuple(
            replace(
                block_class,
                multiplicity=(int(least), most),
                block=replace(block_class.block, mip=block_class.block.mip.without_cost()),
            )
            for block_class, least, most in zip(decomposition.classes, domain.least, domain.most)
        )
        free = replace(
            decomposition,
            problem=replace(decomposition.problem, mip=decomposition.problem.mip.without_cost()),
            master=decomposition.master.without_cost(),
            classes=classes,
        )
        settings = replace(self.task.settings, stabilization=("auto",))  # others may need the costs
        task = replace(self.task, start=None, settings=settings)
        status = Run(free, task, self.budget, self.watch).solve().status
        if status not in ("optimal", "infeasible"):
            raise LimitReached(status)
        return status == "optimal"


def _trivial_bound(space: Space) -> float:
    """Every variable at its better bound."""
    least = least_product(space.cost, space.lower, space.upper)
    if np.isinf(least).any():
        return -math.inf
    own, *classes = (part.sum() for part in np.split(least, space.offsets[:-1]))
    return float(own + least_product(np.array(classes), space.least, space.most).sum())
