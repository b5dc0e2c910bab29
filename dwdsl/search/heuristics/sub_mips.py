"""Handing a smaller MIP to HiGHS, on a budget of nodes: for a solution, or to finish a node."""

from __future__ import annotations

import math

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Floats, Sparse, floats, ints
from dwdsl.core.highs import Answer, Highs
from dwdsl.core.mip import Mip
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Domain
from dwdsl.master.master_rows import Duals, MasterRows
from dwdsl.master.restricted_master import Solution
from dwdsl.pricing.protocol import SECONDS_PER_PIVOT
from dwdsl.search.branching.branching_rules import sole_objective
from dwdsl.search.direct.compact_solve import can_unroll, offer_compact
from dwdsl.search.direct.unrolled import Unrolled
from dwdsl.search.integrality import fractional, integer_points
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context, PrimalHeuristic

# With fewer nodes than this, HiGHS's sub-MIPs, restarts and strong branching would not pay.
_THOROUGH = 500
_BRIEF = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


def extensive_mip(domain: Domain, rows: MasterRows, columns: Columns) -> Mip:
    """The master over these columns, with whole weights. The master's own variables come first."""
    space, own, count = domain.space, slice(domain.space.num_own), len(columns)
    lower, upper = rows.lower.copy(), rows.upper.copy()
    lower[rows.convexity], upper[rows.convexity] = domain.least, domain.most
    entries = rows.matrix.transposed.take_rows(np.arange(space.num_own))
    return Mip(
        np.concatenate((space.cost[own], columns.points.dot(space.cost))),
        np.concatenate((domain.lower[own], np.zeros(count))),
        np.concatenate((domain.upper[own], np.full(count, math.inf))),
        np.concatenate((space.integer[own], ~columns.ray)),
        Sparse.stack((entries, rows.entries(columns))).transposed,
        lower,
        upper,
    )


class MipHeuristic(PrimalHeuristic):
    """The ways in which a heuristic can call HiGHS."""

    call_work, pivot_work = 2000, 10  # a MIP's cost before its first pivot, and for each, in ours
    delay = 8000  # work; a MIP is slow to start, so an easy tree should be over before the first
    most_solutions = 2**31 - 1
    master_nodes = 100
    spare_columns = 400  # the restricted master gets four for each row, and so many more

    def _solve_extensive(self, mip: Mip, columns: Columns, nodes: int) -> float:
        """A bound on the master over these columns; -inf if HiGHS claims a false solution."""
        space, incumbent = self.context.space, self.context.incumbent
        answer = self._solve(mip, nodes, None)
        if not (answer.objective < incumbent.value and len(answer.x)):
            return answer.bound
        own, weights = np.split(answer.x, [space.num_own])
        weights = np.where(columns.ray, weights, np.round(weights))
        solution = Solution(answer.objective, own, columns[weights > 0], weights[weights > 0])
        found = integer_points(space, solution)
        return answer.bound if found is not None and incumbent.offer(*found) else -math.inf

    def _restricted_master(self, duals: Duals) -> None:
        """Over the generated columns of least reduced cost."""
        generation, root = self.context.generation, self.context.root.domain
        # Where the objective only counts copies, HiGHS has nothing to steer by. Dives do better.
        if len(sole_objective(root.space)) and not generation.pricing.is_slow:
            self.work += self.call_work
            return
        columns, rows = generation.master.columns + generation.pool.columns, MasterRows(root.space)
        columns = columns[columns.elementary & root.admits(columns)]
        columns = columns[ints(list({key: i for i, key in enumerate(columns.keys())}.values()))]
        reduced = duals.on(rows).reduced_costs(columns, root.space.cost)
        columns = columns[np.argsort(reduced, kind="stable")[: 4 * rows.size + self.spare_columns]]
        self._solve_extensive(extensive_mip(root, rows, columns), columns, self.master_nodes)

    def _solve_compact(self, domain: Domain, nodes: int) -> float:
        """The same for the compact model, under the domain's bounds."""
        if domain.is_empty:
            self.work += self.call_work
            return -math.inf
        compact, incumbent = Unrolled(domain), self.context.incumbent
        best = incumbent.best if domain.space.has_fixed_copies else None
        start = compact.values(best.own, best.points) if best else None
        answer = self._solve(compact.mip, nodes, start)
        improves = answer.objective < incumbent.value and len(answer.x)
        if improves and not offer_compact(compact, answer.x, incumbent, self.context.budget):
            return -math.inf
        return answer.bound

    def _solve(self, mip: Mip, nodes: int, start: Floats | None) -> Answer:
        seed = int(self.context.random.integers(2**31 - 1))
        highs = Highs(mip, mip_max_nodes=nodes, random_seed=seed, mip_feasibility_tolerance=1e-7)
        highs.set(mip_max_improving_sols=self.most_solutions)
        if nodes < _THOROUGH:
            highs.set(**_BRIEF)
        highs.max_polls = 20 * nodes  # a dive over unbounded integers never counts as a node
        if start is not None and mip.integer.any() and mip.contains(start):
            highs.set_start(start)
        answer = highs.solve(self.context.budget)
        # The effort is estimated from the whole MIP, but presolve removes what is fixed.
        is_open = (mip.lower < mip.upper)[mip.integer]
        least = max(is_open.sum() / max(len(is_open), 1), 0.1) * highs.effort / SECONDS_PER_PIVOT
        self.work += max(self.call_work + self.pivot_work * answer.work, least)
        return answer


class EnumeratedMip(MipHeuristic):
    """The master as a MIP over all columns that a better solution can use. Its bound holds."""

    share = 0.5
    most_columns: float = 300  # on more, our own tree is faster

    def run(self, node: Node, solution: Solution) -> None:
        domain, incumbent = node.domain, self.context.incumbent
        chosen = {points: np.flatnonzero(kept) for points, kept in domain.admitted.items()}
        if not domain.is_enumerated or sum(map(len, chosen.values())) > self.most_columns:
            return
        parts = (points.columns(domain.space, each) for points, each in chosen.items())
        columns, cutoff = sum(parts, Columns.of(domain.space)), incumbent.cutoff_at(node)
        mip = extensive_mip(domain, MasterRows(domain.space, (*domain.rows, *node.cuts)), columns)
        bound = self._solve_extensive(mip, columns, _THOROUGH - 1)
        node.raise_bound(incumbent.round_up(min(bound, cutoff)))


class SubMips(MipHeuristic):
    """The restricted master as a MIP; and where few blocks are alike, three turns in four, RINS."""

    during_root = True
    rins_nodes = 200

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        space = context.space
        is_mixed = space.mixes_amounts and space.has_fixed_copies  # and has no dives on columns
        self._has_rins = (space.is_compact or is_mixed) and context.settings.neighbourhood_search
        self.share = 0.5 if is_mixed else 0.2 if space.is_compact else 0.1
        self.work, self._turn = self.delay, 0

    def run(self, node: Node, solution: Solution) -> None:
        settings, self._turn = self.context.settings, self._turn + 1
        if self._has_rins and self._turn % 4:
            self._rins(self.context.root.domain, solution)
        elif settings.restricted_master and node.duals and not self.context.space.mixes_amounts:
            self._restricted_master(node.duals)

    def _rins(self, root: Domain, solution: Solution) -> None:
        """Danna, Rothberg and Le Pape: fix the integers on which the LP and the incumbent agree.

        A bound holds for each copy of a class, so all of them must agree with the LP's mean.
        """
        space, best = root.space, self.context.incumbent.best
        means = solution.sums / np.append(np.maximum(root.most, 1), 1)[space.owner]
        agreed = space.integer & ~fractional(means)
        if best is not None:
            parts = [(space.part(k), x) for k, used in enumerate(best.points) for x, _ in used]
            for part, x in [(slice(space.num_own), best.own), *parts]:
                agreed[part] &= np.abs(means[part] - x) <= tolerances.INTEGRALITY
        values = floats(np.round(means[agreed]))
        self._solve_compact(
            root.with_bounds(np.flatnonzero(agreed), values, values), self.rins_nodes
        )


class FirstSolution(MipHeuristic):
    """While there is no solution: the restricted master, then a look at the compact model.

    Each look is longer than the last, and ends at its first solution.
    """

    share, during_root = 1.0, True
    most_variables, most_solutions = 500_000, 1
    first_nodes, growth = 3, 4
    few_entries, entries_per_pivot = 100_000, 2

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.work, self._nodes = self.call_work, self.first_nodes

    def start(self) -> None:
        """Where rounds are slow, as soon as each class has a column."""
        if self.context.generation.pricing.is_slow and self._is_needed():
            self._search(None)

    def is_due(self, node: Node) -> bool:
        return self._is_needed() and super().is_due(node)

    def _is_needed(self) -> bool:
        context = self.context
        is_wanted = context.settings.root_heuristics and not context.space.on_path.any()
        return is_wanted and context.incumbent.best is None and not context.has_direct_side()

    def run(self, node: Node, solution: Solution) -> None:
        self._search(node.duals)

    def _search(self, duals: Duals | None) -> None:
        self._restricted_master(duals or Duals.zero(MasterRows(self.context.space)))
        root = self.context.root.domain
        if self._is_needed() and can_unroll(root, self.most_variables) and self._can_afford(root):
            self._solve_compact(root, self._nodes)
            self._nodes *= self.growth

    def _can_afford(self, root: Domain) -> bool:
        """HiGHS may take as long to presolve a large model as kernels take to solve it."""
        generation = self.context.generation
        entries = root.most @ [len(each.block.mip.matrix.index) for each in root.space.classes]
        affordable = self.entries_per_pivot * generation.work + self.few_entries
        return generation.pricing.is_slow or bool(entries <= affordable)
