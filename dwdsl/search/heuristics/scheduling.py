"""The primal heuristics that suit any model, and the moments at which heuristics get a turn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

from dwdsl.errors import NumericalError
from dwdsl.master.restricted_master import Solution
from dwdsl.search.heuristics.diving import Diving
from dwdsl.search.heuristics.sub_mips import EnumeratedMip, FirstSolution, SubMips
from dwdsl.search.incumbent import Feasible
from dwdsl.search.integrality import as_columns
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context, PrimalHeuristic


def general_heuristics(context: Context) -> list[PrimalHeuristic]:
    settings, space = context.settings, context.space
    found: list[PrimalHeuristic] = [EnumeratedMip(context)] if settings.listed_mip else []
    if not space.integer.any():  # the root's LP is the whole search
        return [*found, FirstSolution(context)]
    found += [Diving(context)] if settings.diving and not space.mixes_amounts else []
    return [*found, SubMips(context), FirstSolution(context)]


class Schedule:
    # The work from which an unfinished root is slow: where pricers are kernels, and where not.
    slow_root = (30_000, 0)

    def __init__(self, context: Context, heuristics: Sequence[PrimalHeuristic]) -> None:
        self._context, self._heuristics = context, heuristics
        self._seen: Feasible | None = None  # the last solution whose points became columns

    def start(self) -> None:
        for heuristic in self._heuristics:
            self._try(heuristic.start)

    def during_root(self, on_bound: Callable[[float], None]) -> None:
        """After each iteration at the root, so that a limit there finds a bound and a solution."""
        context, generation = self._context, self._context.generation
        is_slow = generation.work >= self.slow_root[generation.pricing.is_slow]
        if not context.settings.root_heuristics:
            return
        if generation.stabilization.used_bundle:
            self._early_turns(lambda heuristic: heuristic.beside_bundle)
            return
        if not is_slow:
            return
        if context.space.on_path.any():  # paths have their local search, and a weak compact LP
            for heuristic in self._heuristics:
                if heuristic.on_paths and heuristic.is_due(context.root):
                    self._try(heuristic.meanwhile)
            self._early_turns(lambda heuristic: heuristic.during_root and heuristic.on_paths)
            return
        if not context.has_direct_side() and (optimum := generation.loop.optimum):
            if not generation.stabilization.used_volume:  # which has given a better bound
                generation.compact_duals(on_bound)
            context.root.duals = optimum.duals
            self._early_turns(lambda heuristic: heuristic.during_root and not heuristic.on_paths)
        if (best := context.incumbent.best) is not self._seen and best is not None:
            generation.add_points(as_columns(context.space, best.points))
            self._seen = best

    def _early_turns(self, suits: Callable[[PrimalHeuristic], bool]) -> None:
        root, generation = self._context.root, self._context.generation
        if (optimum := generation.loop.optimum) is None:
            return
        for heuristic in self._heuristics:
            if suits(heuristic) and heuristic.is_due(root):
                self._try(heuristic.run_early, root, generation.master.solution(optimum))

    def between_rounds(self, node: Node, solution: Solution) -> None:
        """A good incumbent now lets fixing start sooner. With none, all heuristics get a turn."""
        self._turns(node, solution, between_rounds=True)
        if self._context.incumbent.best is None:
            self.before_branching(node, solution)

    def before_branching(self, node: Node, solution: Solution) -> None:
        self._turns(node, solution, between_rounds=False)

    def _turns(self, node: Node, solution: Solution, between_rounds: bool) -> None:
        for heuristic in self._heuristics:
            if heuristic.between_rounds == between_rounds and heuristic.is_due(node):
                self._try(heuristic.run, node, solution)

    def _try(self, method: Callable[..., None], *arguments: object) -> None:
        # A heuristic proves nothing, so its failure costs nothing but its answer.
        with self._context.watch.phase("heuristics", takes_all=True), suppress(NumericalError):
            method(*arguments)
        self._context.generation.pricing.pause()
