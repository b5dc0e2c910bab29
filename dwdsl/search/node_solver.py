"""One node of branch-cut-and-price.

A node is the problem under some branching decisions, its `Domain`. Column generation gives its
master LP's solution w and a lower bound LB; the incumbent has the value UB. Then:

- If LB, rounded up to a value that a solution can have, reaches UB, the node is pruned. An integer
  w is offered to the incumbent, which as a rule prunes the node too.
- At the duals that gave LB, a column that costs UB - LB more than the one it would replace is in no
  better solution. So variables are fixed, and if few columns are left they are enumerated. Cuts
  that w violates are added. Any of these changes the LP, which is solved again.
- Otherwise some quantity that is integer in every solution, such as a variable summed over the
  copies of its block, has a fractional value v in w. One child gets <= floor(v), one >= ceil(v).

The cuts, the branching rules and the heuristics are plug-ins: see `plugins.py`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dwdsl.colgen.rounds import PricingTooSlow
from dwdsl.colgen.stopping_rule import Relaxation, StoppingRule
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Domain
from dwdsl.master.master_rows import Duals
from dwdsl.master.restricted_master import Solution
from dwdsl.search.branching.branching_rules import on_copies
from dwdsl.search.branching.component_bounds import on_component_bounds
from dwdsl.search.branching.near_integers import on_near_integers
from dwdsl.search.branching.strong_branching import StrongBranching
from dwdsl.search.heuristics.scheduling import Schedule
from dwdsl.search.integrality import integer_points
from dwdsl.search.node import Node
from dwdsl.search.plugins import BranchingRule, Candidate, Context, Plugins
from dwdsl.search.tightening import Tightening


class Unbounded(Exception):
    """The problem has solutions of ever lower cost."""


class _Settled(Exception):
    """A heuristic has closed the whole gap while an LP was being solved."""


class NodeSolver:
    spare_columns = 50  # a child starts with its parent's best: two for each row, and so many more
    roughness = 0.1

    def __init__(
        self, context: Context, plugins: Plugins, is_feasible: Callable[[Domain], bool]
    ) -> None:
        """`is_feasible` is asked only about a node whose LP is unbounded."""
        self._context, self._incumbent = context, context.incumbent
        self._generation, self._master = context.generation, context.generation.master
        self._is_feasible = is_feasible
        self._rules, self._strong_branching = plugins.branching_rules, StrongBranching(context)
        self._urgent_rules = plugins.urgent_rules
        self._heuristics = Schedule(context, plugins.heuristics)
        self._tightening = Tightening(context, plugins)
        self._is_cutting = True  # rough solutions of the present node still yield cuts
        self.root = context.root
        self.farkas: Duals | None = None  # the proof, if the root's LP is infeasible

    def solve(self, node: Node) -> list[Node]:
        """Its children, if it needs any. It raises the node's bound as it goes."""
        self._load(node)
        # The last columns of a long tail hardly change what is branched on.
        roughness = self.roughness if node.depth and self._context.space.has_long_columns else 0.0
        self._is_cutting = True
        while True:
            relaxation = self._relax(node, roughness)
            if relaxation.unbounded:
                # A direction along ng-paths with cycles is none of the problem's.
                if self._tightening.forbid_cycles(self._master.columns, force=True):
                    continue
                return self._unbounded(node)
            solution = relaxation.solution
            self._strong_branching.observe(node, solution.objective if solution else math.inf)
            if solution is None:  # pruned, or infeasible
                return []
            if points := integer_points(self._context.space, solution):
                self._incumbent.offer(*points)
            if self._incumbent.prunes(node.bound):
                return []

            node.columns = self._best_columns(relaxation)
            self._heuristics.between_rounds(node, solution)
            if self._incumbent.prunes(node.bound):
                return []
            urgent_rules = () if relaxation.is_rough else self._urgent_rules
            if urgent := _candidates(urgent_rules, node.domain, solution):
                return [node.child(domain) for domain in urgent[0].children()]
            if self._tightening.step(node, relaxation):  # fixing, enumeration and cuts
                continue
            if relaxation.is_rough:
                self._is_cutting = False
                self._tightening.reopen()
                continue

            candidates = _candidates(self._rules, node.domain, solution)
            # With every sum integer, cycles in ng-paths may be all that is wrong.
            if not candidates and self._tightening.forbid_cycles(solution.columns, force=True):
                continue
            if not candidates and roughness:
                roughness = 0.0
                continue
            return self._branch(node, solution, candidates)

    def _load(self, node: Node) -> None:
        if self._context.settings.propagation:
            node.domain = node.domain.propagated()
        self._tightening.begin(node)
        with self._context.watch.phase("master"):
            self._generation.resume(node.saved)
            self._generation.enter(node.domain, node.cuts, node.columns)
        if node is self.root and not node.domain.is_empty:
            self._generation.seed(partial(self._raise_bound, node))
            self._heuristics.start()

    def _raise_bound(self, node: Node, bound: float) -> None:
        node.raise_bound(self._incumbent.round_up(bound))
        self._context.on_progress()

    def _relax(self, node: Node, roughness: float) -> Relaxation:
        """Solve the node's LP by column generation."""
        incumbent = self._incumbent

        def on_iteration(bound: float) -> None:
            self._raise_bound(node, bound)
            if node is self.root and not self._master.in_phase_one:
                self._heuristics.during_root(partial(self._raise_bound, node))
            if incumbent.prunes(self._context.outside_bound) and bound < stop.cutoff:
                raise _Settled

        stop = StoppingRule(
            incumbent.cutoff_at(node),
            incumbent.round_up,
            on_iteration=on_iteration,
            roughness=roughness,
            may_be_rough=self._is_cutting,
            known=node.bound,
            cut=partial(self._tightening.cut_early, node),
        )
        try:
            relaxation = self._generation.solve(stop, node.duals)
        except _Settled:
            self._raise_bound(node, self._context.outside_bound)
            return Relaxation(bound=node.bound)
        except PricingTooSlow:
            self._tightening.roll_back(node)
            return self._relax(node, roughness)
        self._raise_bound(node, relaxation.bound)
        if relaxation.solution is not None:
            node.duals, node.value = relaxation.duals, relaxation.solution.objective
        elif node is self.root and relaxation.bound == math.inf and not node.cuts:
            self.farkas = relaxation.duals
        return relaxation

    def _best_columns(self, relaxation: Relaxation) -> Columns:
        assert relaxation.duals is not None
        columns, count = self._master.columns, 2 * self._master.rows.size + self.spare_columns
        reduced = relaxation.duals.reduced_costs(columns, self._context.space.cost)
        return columns[np.argsort(reduced, kind="stable")[:count]]

    def _branch(self, node: Node, solution: Solution, candidates: list[Candidate]) -> list[Node]:
        # The last resorts, for when all sums and the numbers of copies are integer.
        candidates = candidates or on_component_bounds(node.domain, solution)
        if not (candidates := candidates or on_near_integers(node.domain, solution)):
            return []  # nothing to branch on: the tree keeps this bound, even if a gap remains
        self._heuristics.before_branching(node, solution)
        if self._incumbent.prunes(node.bound):
            return []
        with self._context.watch.phase("branching", takes_all=True):
            self._save(node)
            return self._strong_branching.children(node, candidates)

    def _save(self, node: Node) -> None:
        """Its children start from its basis, where cuts make the LP most of the work.

        Elsewhere the columns that other nodes have left in the master are worth more.
        """
        generation, master, node.saved = self._generation, self._master, None
        has_cuts = master.space.on_path.any() or node.domain.is_enumerated
        if not (has_cuts and self._context.settings.saved_bases) or generation.source.is_partial:
            return
        idle = ~master.columns.among(set(node.columns.keys()))
        generation.pool.add(master.columns[idle])
        master.remove(idle)
        node.saved = master.save()

    def _unbounded(self, node: Node) -> list[Node]:
        """The LP is unbounded. So is the problem, if a solution has a copy to go along each ray."""
        columns, domain = self._master.columns, node.domain
        for k in np.unique(columns.owner[columns.ray]).tolist():
            if domain.least[k] == 0:  # branch on whether the class has a copy at all
                node.columns = columns
                return [node.child(each) for each in on_copies(domain, k, 0.5)]
        if self._is_feasible(domain):
            raise Unbounded
        node.bound = math.inf
        return []


def _candidates(
    rules: Sequence[BranchingRule], domain: Domain, solution: Solution
) -> list[Candidate]:
    """Those of the first rule that has any."""
    return next((found for rule in rules if (found := rule(domain, solution))), [])
