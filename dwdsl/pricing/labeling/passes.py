"""The runs of the kernel that answer a request: heuristic passes, and exact ones."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from dwdsl.core.arrays import Bools, Floats, floats, ints
from dwdsl.kernels.work_meter import OutOfWork
from dwdsl.pricing.labeling.harvest import Harvest
from dwdsl.pricing.labeling.memories import Memories
from dwdsl.pricing.labeling.rules import Rules
from dwdsl.pricing.labeling.runs import Found, LabelingTask, Runner
from dwdsl.pricing.protocol import Request

_CYCLES_AT_ONCE = 8  # the paths against which one round of state-space relaxation grows memories
_CHECKED_ROUNDS = 3  # of one call, after which a path that fails may serve as an ng-path does
_RESTS = 3  # calls for which the first pass is skipped after it has found too little
_CHEAP = 30_000  # work that is small beside the rest of an iteration
_EXACT_WORTH = 3  # second passes: an exact one that costs no more replaces them, and gives a bound
_FIXING_WORTH = 10  # exact passes
_SALVAGE = 1.25  # the factor on a call's work that lets it join the labels which it has paid for
# The arcs for each node and the labels for each bucket of the heuristic passes. A greedy pass
# compares labels on so little that it can afford to be wide.
_FIRST, _SECOND, _WIDE = (8, 2), (16, 8), (16, 32)
_LAST = (0, 256)  # on all arcs, and only before a slow exact pass


@dataclass(frozen=True, eq=False)
class WholeRun:
    costs: Floats
    rules: Rules
    dropped: list[int]  # the resources that it left out
    through: Floats  # for each arc, a bound on the cost of a path through it; infinite if too high


class Passes:
    """Owns the ng memories, and learns from call to call which heuristic passes pay."""

    def __init__(self, runner: Runner, ng_memory: Memories) -> None:
        self._runner, self._elementary = runner, runner.prepared.elementary
        self.ng_memory = ng_memory
        # Elementary paths need far larger memories, which must not slow the ng calls.
        self._strict_memory, self._first_memory = ng_memory.copy(), ng_memory.copy()
        self._rests = 0
        self._second_work = 0  # of the latest second pass
        self._exact_work = math.inf  # and of the latest exact one over ng-paths
        self._longest_exact = 0  # the work of any exact one
        # Second passes that found little, and after how many an exact pass is tried again.
        self._thin, self._patience = 0, 2

    def heuristic(self, task: LabelingTask, harvest: Harvest, elementary: bool) -> float:
        """Passes on ever more arcs and labels. The bound is -inf unless the last was exact.

        A pass that finds only a few ng-paths would cost the master an iteration for little gain,
        so the next one follows at once.
        """
        runner, meter = self._runner, self._runner.search.meter
        if elementary:
            greedy = self._greedy(task)
            for size in (_FIRST, _WIDE):
                self._narrow(task, harvest, greedy, *size)
                if harvest.least < math.inf:
                    return -math.inf
        ng = runner.rules(task, self.ng_memory, carry_dropped=True)
        if elementary:
            self._narrow(task, harvest, ng, *_SECOND)
            return -math.inf

        if self._rests:
            self._rests -= 1
        else:
            self._narrow(task, harvest, ng, *_FIRST)
            if harvest.ample:
                return -math.inf
            self._rests = _RESTS
        allowance = max(_EXACT_WORTH * self._second_work, _CHEAP)
        is_cheap = runner.settings.early_exact and self._exact_work <= allowance
        if is_cheap and (bound := self._exact_within(task, harvest, 2 * allowance)) is not None:
            self._patience = 2
            return bound
        before = meter.work
        self._narrow(task, harvest, ng, *_SECOND)
        self._second_work = meter.work - before
        # Thin second passes are the tail of column generation, so see again, ever more rarely,
        # whether exact ones have become cheap.
        self._thin += not harvest.ample
        if self._thin >= self._patience:
            self._thin, self._patience, self._exact_work = 0, 2 * self._patience, 0
        # Narrow passes miss much where resources feed each other. A box around the duals would then
        # be widened too soon, and leave the exact pass with far worse ones.
        if runner.settings.early_exact and len(runner.prepared.feeds) and harvest.least == math.inf:
            if self._longest_exact >= runner.settings.last_pass_after:
                self._narrow(task, harvest, ng, *_LAST)
                if harvest.least < math.inf:
                    return -math.inf
            allowance = _FIXING_WORTH * max(self._longest_exact, self._second_work)
            if (bound := self._exact_within(task, harvest, allowance)) is not None:
                return bound
        return -math.inf

    def _exact_within(self, task: LabelingTask, harvest: Harvest, allowance: float) -> float | None:
        meter = self._runner.search.meter
        max_work, self._exact_work = meter.max_work, math.inf
        try:
            meter.limit(min(max_work, meter.work + allowance))
            return self.exact(task, harvest, elementary=False)
        except OutOfWork:
            meter.limit(max_work)
            return None

    def bridge(self, task: LabelingTask, harvest: Harvest, inactive: Bools) -> None:
        """Label on the active arcs alone, and join the two directions across every arc.

        That finds paths with one inactive arc, for little more than the active network costs.
        """
        if self._runner.prepared.has_rates or len(self._runner.prepared.feeds):
            return  # the cost or the fit of such a path is not known where it is joined
        rules = self._greedy(task)
        rules = replace(
            rules,
            bridges=ints(task.subgraph.points.dot(floats(inactive)) != 0),
            completion_bounds=False,  # they would know nothing of the bridges
            width=_WIDE[1],
            layers=max(rules.layers // 4, 1),
        )
        self._runner.run(task, rules, whole=True)
        harvest.add(self._runner.cheapest(task, harvest.wanted))

    def _narrow(
        self, task: LabelingTask, harvest: Harvest, rules: Rules, arcs_per_node: int, width: int
    ) -> None:
        """Label on each node's cheapest arcs, with so many labels in a bucket."""
        layers = rules.layers if width > _FIRST[1] else max(rules.layers // 2, 1)
        self._runner.run(
            task, replace(rules, width=width, layers=layers), arcs_per_node=arcs_per_node
        )
        harvest.add(self._runner.cheapest(task, harvest.wanted))

    def _greedy(self, task: LabelingTask) -> Rules:
        """Labels remember every visit, and are compared as if they remembered none."""
        rules = self._runner.rules(task, self._elementary, carry_dropped=True)
        return replace(rules, greedy=True)

    def exact(self, task: LabelingTask, harvest: Harvest, elementary: bool) -> float:
        """Decremental state-space relaxation, and the bound that it proves.

        Restore resources, and for `elementary` grow memories, until the best path is feasible.
        """
        runner, prepared = self._runner, self._runner.prepared
        if elementary:
            self._strict_memory.include(self.ng_memory)
        memory = self._strict_memory if elementary else self.ng_memory
        whole, before = False, runner.search.meter.work
        if self._longest_exact >= runner.settings.bound_rounds_after:
            self._bound_by_relaxation(task, memory)
        for rounds in count(1):
            runner.run(task, runner.rules(task, memory), whole=whole, tighter=True)
            found = runner.cheapest(task, harvest.wanted)
            harvest.add(found, runner.dropped(), rounds >= _CHECKED_ROUNDS and not elementary)
            if not len(found.cost) or harvest.least <= found.cost[0]:
                break
            self._tighten(task, found, _CYCLES_AT_ONCE, memory if elementary else None)
            is_long = runner.search.meter.work >= runner.settings.bound_rounds_after
            if elementary and is_long and not (prepared.paired or prepared.has_rates):
                # Only a path below the best one known matters now, and the labels of each whole
                # run show the next where there is none (Martinelli, Pecin and Poggi, 2014).
                if not whole:
                    runner.run(task, self._greedy(task))
                    harvest.add(runner.cheapest(task, harvest.wanted))
                whole, task = True, replace(task, threshold=min(task.threshold, harvest.least))
        self._longest_exact = max(self._longest_exact, runner.search.meter.work - before)
        if not elementary:
            self._exact_work = runner.search.meter.work - before
        return min(task.threshold, harvest.least)

    def _bound_by_relaxation(self, task: LabelingTask, memory: Memories) -> None:
        """A whole run on the main resource alone is quick, and gives the next completion bounds."""
        runner, prepared = self._runner, self._runner.prepared
        is_plain = not (prepared.paired or prepared.has_rates)
        if runner.settings.relaxed_bounds and len(prepared.feeds) and is_plain:
            rules = runner.rules(task, self._first_memory)
            kept = rules.resources[np.isin(rules.resources, (prepared.main, prepared.counter))]
            rules = replace(rules, resources=kept, compared=len(kept), cuts=None)
            runner.run(task, rules, whole=True, relaxes=runner.rules(task, memory))

    def _tighten(
        self, task: LabelingTask, found: Found, most: int, memory: Memories | None
    ) -> bool:
        """Restore a resource that the first paths break, or forbid their cycles and failures.

        False if there is nothing to do.
        """
        count = min(most, len(found.cost))
        subgraph, walk = task.subgraph, found.walk(task.subgraph)
        broken = {r: walk.oversteps(subgraph.steps[r])[:count] for r in self._runner.dropped()}
        worst = max(broken, key=lambda r: (broken[r][:1].any(), broken[r].sum()), default=None)
        if worst is not None and broken[worst].any():
            self._runner.restore(worst)
            return True
        if memory is None:
            return False
        cyclic = self._elementary.forbids(found.start, subgraph.arcs[found.arcs])[:count]
        paths = (subgraph.arcs[found.path(i)] for i in np.flatnonzero(cyclic).tolist())
        first = found.take(np.flatnonzero(~cyclic))
        asked, meter = np.ones(len(first.cost), bool), self._runner.search.meter
        missed = self._runner.checker.missed(first.start, subgraph.arcs[first.arcs], asked, meter)
        return memory.grow(paths, math.inf) or bool(missed.any())

    def salvage(self, task: LabelingTask, harvest: Harvest) -> None:
        """After a call has run out of work, get columns from the labels that it has made."""
        meter = self._runner.search.meter
        meter.limit(_SALVAGE * meter.work)
        with suppress(OutOfWork):
            harvest.add(self._runner.cheapest(task, harvest.wanted), self._runner.dropped())

    def ration_fixing(self) -> None:
        """With pairs, rates or feeds a whole run lacks what keeps pricing quick. It may not pay."""
        prepared, meter = self._runner.prepared, self._runner.search.meter
        if prepared.paired or prepared.has_rates or len(prepared.feeds):
            meter.limit(min(meter.max_work, _FIXING_WORTH * max(self._longest_exact, 10 * _CHEAP)))

    def whole(self, task: LabelingTask, request: Request) -> WholeRun:
        runner = self._runner
        if request.elementary:
            self._strict_memory.include(self.ng_memory)
            memory = self._strict_memory
        elif request.exact:
            memory = self.ng_memory
        else:
            visits = runner.prepared.visits
            memory, task = Memories(visits, visits.node_sets), replace(task, cuts=None)
        while True:
            costs, rules = runner.run(task, runner.rules(task, memory), whole=True, tighter=True)
            through = runner.search.costs_through()
            arcs = np.flatnonzero(through < task.threshold)
            if not request.elementary or not self._tighten(
                task, runner.paths(through, arcs, len(arcs)), len(arcs), memory
            ):
                break
        if rules.symmetric:  # rounding must not remove an arc and leave its reverse
            through = np.minimum(through, through[task.subgraph.mirror])
        return WholeRun(costs, rules, runner.dropped(), through)
