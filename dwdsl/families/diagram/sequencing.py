"""A local search for models in which each job is done once, by one of the diagrams' copies."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np

from dwdsl.core.arrays import Floats, Ints, ints, least, starts
from dwdsl.kernels.diagram.sequencing import Annealing, timetable
from dwdsl.master.restricted_master import Solution
from dwdsl.master.space import VariableSpace
from dwdsl.pricing.kernel_pricer import STEPS_PER_PIVOT
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context, PrimalHeuristic
from dwdsl.structure.diagram.diagram import Diagram

_MOST_ENTRIES = 2e7  # of the timetables


class Sequencing(PrimalHeuristic):
    share, between_rounds = 0.3, True
    moves = 150  # of the first run, for each pair of jobs; later runs are longer
    cooling = 30  # the factor by which the heat falls in a run

    @staticmethod
    def suits(space: VariableSpace) -> bool:
        """The master only shares out the jobs, and each variable is a way to do one of them."""
        diagrams = [each.structure for each in space.classes]
        is_plain = all(
            isinstance(each, Diagram) and not (len(each.resource_rows) or each.base.any())
            for each in diagrams
        )
        return bool(
            is_plain
            and space.binary.all()
            and (space.matrix.transposed.lengths == 1).all()
            and (space.packing_rows & (space.row_lower == space.row_upper)).all()
            and (space.least == space.most).all()
            and not space.num_own
            and sum(each.num_nodes for each in diagrams) * space.num_rows <= _MOST_ENTRIES
        )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        space = context.space
        self._job_of = space.matrix.transposed.index
        self._class_of = np.repeat(np.arange(space.num_classes), ints(space.most))
        self._runs = 0

    @cached_property
    def _tables(self) -> tuple[Ints, Floats, Ints, Ints]:
        """Those of all classes, one below the other; and each machine's root."""
        space, tables = self.context.space, []
        first = starts([each.structure.num_nodes for each in space.classes])
        for k in range(space.num_classes):
            part = space.part(k)
            step, *rest = timetable(
                self._arcs(k), self._job_of[part], space.cost[part], space.num_rows
            )
            tables.append((np.where(step < 0, -1, step + first[k]), *rest))
        step, cost, taken = (np.vstack(each) for each in zip(*tables))
        return step, cost, taken, first[self._class_of + 1] - 1

    def _arcs(self, k: int) -> Ints:
        """In the direction in which jobs get dearer, since each is done as early as it can be."""
        space = self.context.space
        diagram, part = space.classes[k].structure, space.part(k)
        tail = diagram.tails
        head, variable = diagram.arcs[:, 0], diagram.choices.variable[diagram.arcs[:, 1]]
        job_of, cost = self._job_of[part], space.cost[part]
        mean = np.bincount(job_of, cost) / np.maximum(np.bincount(job_of), 1)
        if (cost - mean[job_of]) @ diagram.variable_layer < 0:
            tail, head = diagram.num_nodes - 1 - head, diagram.num_nodes - 1 - tail
        return ints(np.column_stack((tail, head, variable))[np.argsort(tail, kind="stable")])

    def run(self, node: Node, solution: Solution) -> None:
        context = self.context
        jobs, before = context.space.num_rows, context.incumbent.value
        step, cost, _, roots = self._tables
        self._runs += 1
        # The heat follows what the jobs cost in the LP, beyond the least that they could.
        cheapest = least(self._job_of, context.space.cost, jobs).sum()
        scale = max((solution.objective - cheapest) / jobs, context.incumbent.step, 1e-6)
        hot = scale * 10 ** context.random.uniform(-1, 0.2)
        seed = int(context.random.integers(2**62))
        annealing = Annealing(step, cost, roots, 2 * np.ptp(cost) + 100 * scale, seed)
        moves = int(self.moves * min(jobs, 200) * jobs * self._runs**0.5)
        orders = annealing.run(
            self._rounded(solution), moves, hot, hot / self.cooling, context.budget
        )
        self.work += 50 + annealing.work / STEPS_PER_PIVOT
        if annealing.best_cost < before:
            self._offer(orders)
        self.wane(before)

    def _rounded(self, solution: Solution) -> list[list[int]]:
        """In the order of their mean ends in the LP, each job goes to the machine that is free."""
        space, (step, _, taken, roots) = self.context.space, self._tables
        first = np.append(0, roots[np.unique(self._class_of, True)[1]] + 1)
        times = np.zeros(space.size)
        ahead = np.concatenate([np.linspace(0, 1, size) for size in np.diff(first)])
        for k, (begin, end) in enumerate(pairwise(first.tolist())):
            fits = taken[begin:end] >= 0
            times[space.part(k)][taken[begin:end][fits]] = 1 - ahead[step[begin:end][fits]]
        mean = np.bincount(self._job_of, solution.sums * times, space.num_rows)
        orders: list[list[int]] = [[] for _ in roots]
        at = roots.copy()
        for job in np.argsort(mean, kind="stable").tolist():
            ends = step[at, job]
            machine = int(np.argmax(np.where(ends < 0, -1, ahead[ends])))
            orders[machine].append(job)
            at[machine] = at[machine] if ends[machine] < 0 else ends[machine]
        return orders

    def _offer(self, orders: list[list[int]]) -> None:
        space, (step, _, taken, roots) = self.context.space, self._tables
        points: list[list[tuple[Floats, float]]] = [[] for _ in space.classes]
        for k, node, order in zip(self._class_of.tolist(), roots.tolist(), orders):
            point = np.zeros(space.classes[k].block.mip.num_variables)
            for job in order:
                if step[node, job] < 0:
                    return
                point[taken[node, job]], node = 1, step[node, job]
            points[k].append((point, 1.0))
        self.context.incumbent.offer(np.zeros(0), points)
