"""How cuts, branching rules and primal heuristics plug into the search.

A *family* is a function that looks at the model and returns the plug-ins that suit it, perhaps
none. `strategy.py` lists the families, and their order is the plug-ins' priority.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from dwdsl.colgen.generation import ColumnGeneration
from dwdsl.core.budget import Budget
from dwdsl.core.settings import Settings
from dwdsl.master.added_rows import Row
from dwdsl.master.domain import Domain
from dwdsl.master.restricted_master import Solution
from dwdsl.search.incumbent import Incumbent
from dwdsl.search.node import Node
from dwdsl.stats import Stopwatch


class Context:
    """What the parts of one search share."""

    def __init__(
        self,
        generation: ColumnGeneration,
        incumbent: Incumbent,
        watch: Stopwatch,
        settings: Settings,
    ) -> None:
        self.generation, self.incumbent = generation, incumbent
        self.watch, self.settings = watch, settings
        self.space, self.budget = generation.pricing.space, generation.pricing.budget
        self.random = np.random.default_rng(settings.seed)
        self.root = Node.root(self.space)
        self.outside_bound = -math.inf  # on all solutions, from a plug-in's own search
        self.heuristics: list[PrimalHeuristic] = []
        self.on_progress: Callable[[], None] = lambda: None  # tells the log and the user
        self.has_direct_side: Callable[[], bool] = lambda: False

    @property
    def work(self) -> float:
        """Of the whole search, in pivots of the master."""
        return self.generation.work + sum(each.work for each in self.heuristics)


class Separator(ABC):
    tailing_off = 0.02  # a round that closes less than this share of the gap ends its stage

    def applies(self, domain: Domain) -> bool:
        return True

    @abstractmethod
    def separate(
        self, node: Node, solution: Solution, budget: Budget, max_rows: int
    ) -> Sequence[Row]:
        """Cuts that the node's LP solution violates, and no integer solution below it does.

        A rank-1 cut may combine up to `max_rows` rows. At 0 only robust cuts are wanted: those
        that are linear in the blocks' variables, and so leave pricing as it is.
        """


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fractional quantity to branch on. One child rounds it down, the other up."""

    key: Hashable  # the same for the same quantity at any node, for its pseudo-cost
    value: float
    children: Callable[[], tuple[Domain, Domain]]


# The candidates at a node, the most promising first. The first rule that has any is used.
BranchingRule = Callable[[Domain, Solution], list[Candidate]]


class PrimalHeuristic(ABC):
    """It offers solutions to the incumbent, and may spend a share of the tree's work on that."""

    share: float
    most_waning = 5  # the factor by which turns in vain can lower that
    between_rounds = False  # it runs between rounds of cuts, and not just before branching
    during_root = False  # and within a slow root, where it must leave the master as it is
    on_paths = False  # it is made for them
    beside_bundle = False  # it alone has turns within a root that a bundle method has begun

    def __init__(self, context: Context) -> None:
        self.context = context
        self.work = 0.0  # so far, in pivots of the master
        self._vain_runs = 0
        context.heuristics.append(self)

    def start(self) -> None:  # noqa: B027
        """Before the root's first LP."""

    @abstractmethod
    def run(self, node: Node, solution: Solution) -> None:
        """One turn, at a node whose LP has this solution. It adds to `work`."""

    def run_early(self, node: Node, solution: Solution) -> None:
        """A turn `during_root`, whose LP is not yet solved."""
        self.run(node, solution)

    def meanwhile(self) -> None:  # noqa: B027
        """A turn within a slow root, for a heuristic that needs no LP."""

    def is_due(self, node: Node) -> bool:
        share = self.share / min(1 + self._vain_runs / 4, self.most_waning)  # halved after four
        is_open = not self.context.incumbent.prunes(max(node.bound, self.context.outside_bound))
        return is_open and self.work <= share * self.context.generation.work

    def wane(self, value_before: float) -> None:
        """Call after a turn, to have the share fall while turns find nothing better."""
        improved = self.context.incumbent.value < value_before
        self._vain_runs = 0 if improved else self._vain_runs + 1


class OwnSearch(PrimalHeuristic):
    """One that needs no LP, and goes on step by step for as long as it is due."""

    @abstractmethod
    def step(self) -> None:
        """It adds to `work`."""

    def run(self, node: Node, solution: Solution) -> None:
        self._go_on(node)

    def meanwhile(self) -> None:
        self._go_on(self.context.root)

    def _go_on(self, node: Node) -> None:
        while self.is_due(node):
            self.step()


@dataclass(frozen=True)
class Plugins:
    separators: Sequence[Separator] = ()
    branching_rules: Sequence[BranchingRule] = ()
    heuristics: Sequence[PrimalHeuristic] = ()
    # Paths with the same visits agree in the user's master rows, so enumeration needs only one.
    by_visits: bool = False
    # Tried before fixing and cuts: they offer only a decision that gains more than those could.
    urgent_rules: Sequence[BranchingRule] = ()

    def __add__(self, other: Plugins) -> Plugins:
        return Plugins(
            [*self.separators, *other.separators],
            [*self.branching_rules, *other.branching_rules],
            [*self.heuristics, *other.heuristics],
            self.by_visits or other.by_visits,
            [*self.urgent_rules, *other.urgent_rules],
        )


Family = Callable[[Context], Plugins]
