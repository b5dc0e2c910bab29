"""Which candidate to branch on: pseudo-costs, then strong branching in two phases."""

from __future__ import annotations

import math
from collections.abc import Hashable
from weakref import WeakKeyDictionary

from dwdsl.colgen.stopping_rule import StoppingRule
from dwdsl.master.domain import Domain
from dwdsl.search.node import Node
from dwdsl.search.plugins import Candidate, Context


class PseudoCosts:
    """The mean rise of the bound for each unit by which a quantity was rounded down or up."""

    reliable = 2  # observations in each direction, after which a pseudo-cost is trusted

    def __init__(self) -> None:
        self._seen: dict[tuple[Hashable, bool], tuple[float, int]] = {}

    def record(self, candidate: Candidate, up: bool, gain: float) -> None:
        if math.isfinite(gain):
            unit = max(gain, 0.0) / max(_distance(candidate, up), 0.01)
            for key in ((candidate.key, up), (None, up)):
                total, count = self._seen.get(key, (0.0, 0))
                self._seen[key] = (total + unit, count + 1)

    def gain(self, candidate: Candidate, up: bool) -> float:
        mean = self._seen.get((None, up), (1.0, 1))
        total, count = self._seen.get((candidate.key, up), mean)
        return total / count * _distance(candidate, up)

    def score(self, candidate: Candidate) -> float:
        return _product(self.gain(candidate, False), self.gain(candidate, True))

    def is_reliable(self, candidate: Candidate) -> bool:
        counts = (self._seen.get((candidate.key, up), (0, 0))[1] for up in (False, True))
        return min(counts) >= self.reliable


def _distance(candidate: Candidate, up: bool) -> float:
    return -candidate.value % 1 if up else candidate.value % 1


def _product(down: float, up: float) -> float:
    return max(down, 1e-6) * max(up, 1e-6)


class StrongBranching:
    """Tries the children of the best candidates: on the LP alone, then with heuristic pricing."""

    share = 0.5  # of the mean work of a node, for each of the two phases
    lp_candidates = (4, 30)  # the first phase tries so many: at least, and at most
    lp_pivots = 60  # for each child
    pricing_from = 5000  # the second phase needs an allowance of so many pivots to pay
    pricing_candidates = (2, 4)  # likewise
    pricing_rounds = 4

    def __init__(self, context: Context) -> None:
        self._generation, self._incumbent = context.generation, context.incumbent
        self._settings = context.settings
        self._history = PseudoCosts()
        self._work, self._nodes = 0.0, 0
        # Over long columns the LP alone misjudges a child, so what the child then gains counts too.
        self._observes = context.space.has_long_columns and context.settings.observed_gains
        self._awaited: WeakKeyDictionary[Node, tuple[Candidate, bool, float]] = WeakKeyDictionary()

    def children(self, node: Node, candidates: list[Candidate]) -> list[Node]:
        chosen = self.choose(node, candidates)
        children = [node.child(domain) for domain in chosen.children()]
        for up, child in zip((False, True), children if self._observes else ()):
            self._awaited[child] = chosen, up, node.value
        return children

    def observe(self, child: Node, value: float) -> None:
        """The value of its LP, which is infinite if that is pruned."""
        if awaited := self._awaited.pop(child, None):
            candidate, up, before = awaited
            self._history.record(candidate, up, min(value, self._incumbent.value) - before)

    def choose(self, node: Node, candidates: list[Candidate]) -> Candidate:
        if len(candidates) == 1 or not self._settings.strong_branching:
            return candidates[0]
        generation, start = self._generation, self._generation.work
        self._nodes += 1
        allowed = self.share * (start - self._work) / self._nodes
        ranked = self._by_lp(node, candidates, start + allowed)
        if generation.master.space.on_path.any() and allowed > self.pricing_from:
            ranked = self._by_heuristic_pricing(node, ranked, start + 2 * allowed)
        self._work += generation.work - start
        return ranked[0]

    def _by_lp(self, node: Node, candidates: list[Candidate], limit: float) -> list[Candidate]:
        """Best first, by the children's LPs over the columns that are there."""
        generation, history, (least, most) = self._generation, self._history, self.lp_candidates
        scores: dict[Candidate, float] = {}
        for candidate in sorted(candidates, key=history.score, reverse=True)[:most]:
            if len(scores) >= least and generation.work > limit:
                break
            if history.is_reliable(candidate):
                scores[candidate] = history.score(candidate)
                continue
            values = [
                generation.master.probe(child, generation.pricing.budget, self.lp_pivots)
                for child in candidate.children()
            ]
            for up, value in zip((False, True), values):
                history.record(candidate, up, self._gain(node, value))
            scores[candidate] = _product(*(self._gain(node, value) for value in values))
        return sorted(scores, key=scores.__getitem__, reverse=True)

    def _by_heuristic_pricing(
        self, node: Node, candidates: list[Candidate], limit: float
    ) -> list[Candidate]:
        """New paths undo much of what the LP alone promises."""
        scores: dict[Candidate, float] = {}
        for candidate in candidates[: self.pricing_candidates[1]]:
            if len(scores) >= self.pricing_candidates[0] and self._generation.work > limit:
                break
            gains = [self._gain(node, self._value(node, child)) for child in candidate.children()]
            scores[candidate] = _product(*gains)
        return sorted(scores, key=scores.__getitem__, reverse=True)

    def _value(self, node: Node, child: Domain) -> float:
        self._generation.resume(node.saved)
        self._generation.enter(child, node.cuts, node.columns)
        stop = StoppingRule(prove=False, max_iterations=self.pricing_rounds)
        solution = self._generation.solve(stop, node.duals).solution
        return math.inf if solution is None else solution.objective

    def _gain(self, node: Node, value: float) -> float:
        return min(value, self._incumbent.value, node.ceiling) - node.value
