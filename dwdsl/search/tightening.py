"""What raises a node's bound short of branching: ng memories, fixing, enumeration and cuts."""

from __future__ import annotations

import math

import numpy as np

from dwdsl.colgen.stopping_rule import Relaxation
from dwdsl.master.added_rows import Rank1Row, SubsetRow
from dwdsl.master.columns import Columns
from dwdsl.master.master_rows import Duals
from dwdsl.master.restricted_master import Solution
from dwdsl.pricing.protocol import STEPS_PER_PIVOT, RelaxesElementarity
from dwdsl.search.cuts.cut_rounds import CutRounds
from dwdsl.search.fixing import Fixing
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context, Plugins


class Tightening:
    refix = 0.9  # fixing runs again when the node's gap has shrunk to this share
    refix_rough = 0.7  # between rough solves, whose gap shrinks fast
    # Beyond its share of the work, fixing waits for a far smaller gap than its last dear run had.
    share, dear, far_smaller = 0.1, 5000, 0.4
    retry = 0.75  # and enumeration, once it has failed, at this share of that gap
    too_slow = 40_000  # pivots; exact pricing beyond it has its last rank-1 cuts rolled back
    affordable = 10_000  # and beyond these it gets no new ones
    # Tailing off is measured against the gap, capped at this share of the LP's value.
    widest_gap = 0.02

    def __init__(self, context: Context, plugins: Plugins) -> None:
        self._master, self._pricing = context.generation.master, context.generation.pricing
        self._incumbent, self._watch = context.incumbent, context.watch
        self._settings = context.settings
        self._fixing = Fixing(context, plugins.by_visits)
        self._cutting = CutRounds(plugins.separators, context.budget)
        self._fixed_at = self._enumeration_failed_at = math.inf  # gaps: of this node, of any
        self._dear_at = math.inf
        self._failed_before = math.inf  # the same, leaving out the brief attempts at rough duals

    def begin(self, node: Node) -> None:
        self._fixed_at = math.inf
        if node.domain.cells:  # the MIP pricer may have to take over, and knows no rank-1 cuts
            node.cuts = tuple(c for c in node.cuts if not isinstance(c, Rank1Row))
        subsets = {c for c in node.cuts if isinstance(c, SubsetRow)}
        if subsets and not self._pricing.takes_subsets(node.domain):
            node.cuts = tuple(c for c in node.cuts if c not in subsets)
        self._pricing.max_work = math.inf
        self._cutting.begin(node)

    def step(self, node: Node, relaxation: Relaxation) -> bool:
        """Whether the node has changed so that its LP must be solved again."""
        solution, master = relaxation.solution, self._master
        assert solution is not None
        with self._watch.phase("fixing"):
            self._fix(node, relaxation)
        with self._watch.phase("cuts"):
            cut = self._cut(node, solution, relaxation.is_rough)
            grown = self._settings.dynamic_ng and self.forbid_cycles(solution.columns)
        with self._watch.phase("master"):
            if len(node.domain.enumerated) > len(master.domain.enumerated):
                master.remove(~master.columns.elementary)  # lists hold no ng-paths
                grown |= not solution.columns.elementary.all()
            master.enter(node.domain, node.cuts)
        if relaxation.is_rough:
            return cut
        return cut or grown or not node.domain.admits(solution.columns).all()

    def reopen(self) -> None:
        """After rough solutions have yielded no more, an exact one may."""
        self._cutting.reopen()
        self._enumeration_failed_at = self._failed_before

    def _fix(self, node: Node, relaxation: Relaxation) -> None:
        settings, cutoff = self._settings, self._incumbent.cutoff_at(node)
        gap = cutoff - relaxation.certified
        refix = self.refix_rough if relaxation.is_rough else self.refix
        if not settings.fixing or not gap < refix * self._fixed_at:
            return
        if gap > self.far_smaller * self._dear_at and self._is_overspent:
            return
        self._fixed_at = gap
        enumerates = settings.enumeration and gap < self.retry * self._enumeration_failed_at
        work = self._fixing.work
        node.domain = self._fixing.fix(node.domain, relaxation, cutoff, enumerates)
        if self._fixing.work - work > self.dear:
            self._dear_at = gap
        if enumerates and not node.domain.enumerated:
            self._enumeration_failed_at = gap
            self._failed_before = self._failed_before if relaxation.is_rough else gap

    @property
    def _is_overspent(self) -> bool:
        return self._fixing.work > self.share * (self._master.work + self._pricing.work)

    def _cut(self, node: Node, solution: Solution, is_rough: bool) -> bool:
        gap = min(self._incumbent.cutoff_at(node) - node.value, self.widest_gap * abs(node.value))
        is_cheap = bool(node.domain.enumerated) or self._pricing.exact_work < self.affordable
        rank1 = is_cheap and not node.domain.cells
        if not self._cutting.separate(node, solution, gap, rank1, is_rough):
            return False
        if any(isinstance(cut, Rank1Row | SubsetRow) for cut in node.cuts):
            self._pricing.max_work = self.too_slow * STEPS_PER_PIVOT
        if any(isinstance(cut, Rank1Row) for cut in node.cuts):
            self._master.remove(~self._master.columns.are_paths)
        return True

    def cut_early(self, node: Node, rough: Solution, duals: Duals) -> bool:
        """Before the root's first LP is solved: on long routes that alone can take a minute."""
        with self._watch.phase("cuts"):
            if is_cut := self._cutting.separate_robust(node, rough, duals):
                self._master.enter(node.domain, node.cuts)
        return is_cut

    def roll_back(self, node: Node) -> None:
        """Take back the last round of cuts, which has made pricing too slow."""
        self._cutting.roll_back(node)
        self._pricing.max_work = math.inf
        self._master.enter(node.domain, node.cuts)

    def forbid_cycles(self, columns: Columns, force: bool = False) -> bool:
        """Grow the ng memories against those of these paths that are not elementary.

        Returns whether a column has left the master.
        """
        pricing, cyclic = self._pricing, columns[~columns.elementary]
        for k in np.unique(cyclic.owner).tolist():
            pricer = pricing.pricers[k]
            assert isinstance(pricer, RelaxesElementarity)
            pricer.forbid(list(cyclic.items[cyclic.owner == k]), force)
        if pricing.admits(cyclic).all():
            return False
        self._master.remove(~pricing.admits(self._master.columns))
        return True
