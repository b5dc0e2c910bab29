"""A Lagrangian heuristic: the knapsacks' answers at a node's duals, repaired by tabu search.

At good duals nearly every job is in just one knapsack's best point. A job starts with the agent to
which forcing it would raise the Lagrangian bound least, and moves only among the best few.
"""

from __future__ import annotations

import math

import numpy as np

from dwdsl.core.arrays import Bools, Floats, Ints, floats, ints
from dwdsl.families.knapsack.assignment import Assignment
from dwdsl.kernels.knapsack.tabu_search import TabuSearch
from dwdsl.master.restricted_master import Solution
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context, PrimalHeuristic

_CHOICES = 4  # agents for each job
_STEPS = 4  # of a search, for each job
_RELOCATIONS = 3  # rounds in which whole sites may move
_PENALTY = 0.3  # of an overload at first, in typical costs for each typical weight
_WORK_PER_PIVOT = 3000  # steps of the tabu search
_MOST_WORK = 8_000_000  # of a search, whose steps grow with the square of the jobs


class LagrangianHeuristic(PrimalHeuristic):
    share, between_rounds = 0.2, True

    def __init__(self, context: Context, assignment: Assignment) -> None:
        super().__init__(context)
        self._assignment, self._pricing = assignment, context.generation.pricing

    def run(self, node: Node, solution: Solution) -> None:
        before = self.context.incumbent.value
        self._repair(node, solution)
        self.wane(before)

    def _repair(self, node: Node, solution: Solution) -> None:
        assignment, incumbent = self._assignment, self.context.incumbent
        if (regret := self._regret(node)) is None:
            return
        shares = np.append(solution.sums, 0)[assignment.variable]
        opened = self._opened(solution, shares)
        # The LP's own choices come first: they all have a regret of zero.
        regret = np.where(shares > 0, -shares, regret)
        for _ in range(_RELOCATIONS):
            if (agent := self._assign(regret, opened)) is None:
                return
            before, (agent, opened) = opened, self._relocated(agent, opened)
            if assignment.value(agent, opened) < incumbent.value:
                incumbent.offer(floats([]), assignment.points(agent, opened))
            if (opened == before).all():
                return

    def _regret(self, node: Node) -> Floats | None:
        """Jobs by agents: how much more the agent's best open point costs with the job."""
        pricing, assignment = self._pricing, self._assignment
        # What fixing leaves under a tentative bound may hold no solution at all.
        domain = node.domain if node.ceiling == math.inf else self.context.root.domain
        if node.duals is None or (batch := pricing.batch(domain)) is None:
            return None
        used, unused = batch.least_costs(node.duals.reduced(pricing.space.cost), pricing.budget)
        self.work += 20 + pricing.space.size / 50
        best = np.minimum.reduceat(np.minimum(used, unused), pricing.space.offsets[:-1])
        best = np.where(assignment.setup >= 0, used[assignment.setup], best)
        with_job = np.append(used, math.inf)[assignment.variable]
        return with_job - np.where(np.isfinite(best), best, 0)

    def _opened(self, solution: Solution, shares: Floats) -> Bools:
        """As many set-ups as the LP has. Two sites that split the same jobs count as one."""
        assignment = self._assignment
        opened, level = assignment.setup < 0, np.append(solution.sums, 0)[assignment.setup]
        level = level * (1 + 0.2 * self.context.random.random(len(level)))
        served = np.zeros(len(shares))
        for _ in range(math.ceil(solution.sums[assignment.setup[~opened]].sum() - 1e-6)):
            fresh = (1 - served) @ shares / np.maximum(shares.sum(axis=0), 1e-9)
            k = int(np.argmax(np.where(opened, -1, level * (0.1 + fresh))))
            opened[k] = True
            served = np.minimum(served + shares[:, k] / max(level[k], 1e-9), 1)
        return opened

    def _assign(self, regret: Floats, opened: Bools) -> Ints | None:
        assignment, agents = self._assignment, np.flatnonzero(opened)
        cost, weight = floats(assignment.cost[:, agents]), floats(assignment.weight[:, agents])
        able = np.isfinite(cost)
        if not able.any(axis=1).all():
            return None
        order = np.lexsort((cost, regret[:, agents]), axis=1)[:, :_CHOICES]
        choices = ints(np.where(np.take_along_axis(able, order, axis=1), order, -1))
        seed = int(self.context.random.integers(2**63))
        search = TabuSearch(cost, weight, assignment.capacity[agents], choices, seed)
        penalty = _PENALTY * (cost[able].std() or 1) / (weight[able].mean() or 1)
        self._pricing.budget.check()
        found = search.run(choices[:, 0], penalty, _STEPS * max(len(cost), 75), _MOST_WORK)
        self.work += 20 + search.work / _WORK_PER_PIVOT
        return None if found is None else agents[found]

    def _relocated(self, agent: Ints, opened: Bools) -> tuple[Ints, Bools]:
        """Move all the jobs of a site to a closed one, where that is cheaper."""
        assignment, agent, opened = self._assignment, agent.copy(), opened.copy()
        for k in np.flatnonzero(opened & (assignment.setup >= 0)).tolist():
            jobs = agent == k
            cost = assignment.cost[jobs].sum(axis=0) + assignment.opening
            free = ~opened & (assignment.weight[jobs].sum(axis=0) <= assignment.capacity)
            other = int(np.argmin(np.where(free, cost, math.inf)))
            if free[other] and cost[other] < cost[k]:
                agent[jobs], opened[k], opened[other] = other, False, True
        return agent, opened
