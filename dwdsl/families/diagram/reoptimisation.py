"""A large neighbourhood search: dives over the whole model, then over a few blocks or periods."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dwdsl.colgen.stabilization.volume import suits_bundle
from dwdsl.core.arrays import Bools, Floats
from dwdsl.families.diagram.dive import Diver, Outcome
from dwdsl.master.domain import Domain
from dwdsl.master.restricted_master import Solution
from dwdsl.master.space import VariableSpace
from dwdsl.reformulation.block_kind import Effort
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context, PrimalHeuristic

_MOST_COPIES = 2000
_WORK_OF_A_TURN = 50  # beyond its solves, so that turns which end at once count too
# A neighbourhood grows while it holds nothing new, and shrinks when it is too hard for a dive.
_GROWTH = {Outcome.BETTER: 1.0, Outcome.NOTHING_NEW: 1.2, Outcome.WORSE: 0.9}


class Reoptimisation(PrimalHeuristic):
    beside_bundle = between_rounds = True
    most_waning = 20
    light_master = 200  # rows, beyond which a pivot of the tree costs more than its unit of work
    first_size = 0.2  # of a neighbourhood, as a share of the model

    @staticmethod
    def suits(space: VariableSpace) -> bool:
        is_small = space.most.sum() <= _MOST_COPIES
        return is_small and space.efforts == {Effort.KERNEL} and suits_bundle(Domain.whole(space))

    def __init__(self, context: Context, times: Floats) -> None:
        super().__init__(context)
        rows = context.space.num_rows + context.space.num_classes
        self.share = 2 * max(1, rows / self.light_master) ** 2
        self._own_times = times
        self._diver: Diver | None = None
        self._sizes, self._turn = [self.first_size] * 3, 0

    @cached_property
    def _times(self) -> Floats:
        assert self._diver is not None
        return self._own_times[self._diver.origin]

    def start(self) -> None:
        """The root's first duals also give a bound, which the first dive may well meet."""
        context = self.context
        if warm := context.generation.warm_up():
            context.root.bound = max(context.root.bound, context.incumbent.round_up(warm[1]))
            context.on_progress()
            if not context.incumbent.prunes(context.root.bound):
                self._diver = Diver(context, warm[0].values[: context.space.num_rows])
        if self._diver is not None:
            self._diver.below(context.root.domain)
            self.work = self._diver.work

    def is_due(self, node: Node) -> bool:
        return self._diver is not None and super().is_due(node)

    def run(self, node: Node, solution: Solution) -> None:
        while (diver := self._diver) is not None and self.is_due(node):
            before, self._turn = self.context.incumbent.value, self._turn + 1
            way = self._turn % (len(self._sizes) + 1)
            if way == len(self._sizes) or self.context.incumbent.best is None:
                outcome = diver.below(node.domain)
            else:
                outcome = diver.around_best(self._free(diver.space, way))
                self._sizes[way] = min(self._sizes[way] * _GROWTH[outcome], 1)
            self.work = diver.work + _WORK_OF_A_TURN * self._turn
            self.wane(before)

    def _free(self, space: VariableSpace, way: int) -> Bools:
        """Some blocks; some periods of all blocks; or more of both."""
        random, size = self.context.random, self._sizes[way]
        blocks, periods = ((size, 1.0), (1.0, size), (size**0.5, size**0.5))[way]
        chosen = random.permutation(space.num_classes) < max(2, blocks * space.num_classes)
        begin = np.clip(random.uniform(-periods / 2, 1 - periods / 2), 0, 1 - periods)
        return chosen[space.owner] & (self._times >= begin) & (self._times <= begin + periods)
