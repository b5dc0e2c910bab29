"""Diving with limited discrepancy (Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa).

A dive settles the copy that the LP is surest of, generates columns for what is left, and repeats.
Near its top it is then restarted a few times, barred from the choices that it made before.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from dwdsl.colgen.generation import ColumnGeneration
from dwdsl.colgen.rounds import Pricing
from dwdsl.colgen.stopping_rule import StoppingRule
from dwdsl.core import tolerances
from dwdsl.core.arrays import Floats, floats, ints
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Domain
from dwdsl.master.restricted_master import Solution
from dwdsl.search.branching.branching_rules import on_sum
from dwdsl.search.integrality import fractional, integer_points
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context, PrimalHeuristic


class Diving(PrimalHeuristic):
    """It has a master of its own, and prices elementary columns only."""

    share = 0.3
    discrepancies = 2  # choices that a restarted dive may be barred from
    restart_depth = 3  # dives are restarted above this depth
    sure, kept = 0.51, 0.4  # no two columns with more weight share a packing row; a share of those
    rounds = 50  # of column generation, at each step of a dive

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        settings, self._space, self._incumbent = context.settings, context.space, context.incumbent
        pricing = Pricing(context.space, context.budget, elementary=True, settings=settings)
        self.generation = ColumnGeneration(
            pricing, context.generation.pool, context.watch, settings
        )
        pricing.pause = self._pause
        self._dives: Iterator[None] = iter(())

    def _pause(self) -> None:
        self.work = self.generation.work
        self.context.generation.pricing.pause()

    def run(self, node: Node, solution: Solution) -> None:
        """Go on with the restarts of the last dive, and then begin one from this node."""
        if self._space.is_compact and node.depth:
            # Branching has made better choices than the restarts of an old dive would.
            self._dives = iter(())
        restarted = False
        while self.is_due(node):
            before = self._incumbent.value
            try:
                dived = next(self._dives, False) is not False
            finally:
                self.work = self.generation.work
            if dived:
                self.wane(before)
            elif restarted:
                return
            else:
                self._dives, restarted = self.dives(self._start(node, solution)), True

    def _start(self, node: Node, solution: Solution) -> Node:
        """What fixing leaves under a tentative bound may hold no solution at all. So a dive there
        has the root's domain, and begins with some columns that the node is sure of."""
        if node.ceiling == math.inf:
            return node
        columns = solution.columns
        sure = (solution.weights > self.sure) & columns.elementary & ~columns.ray
        sure &= self.context.random.random(len(sure)) < self.kept
        domain = self.context.root.domain.with_taken(columns[sure], np.ones(sure.sum()))
        return replace(node, domain=self._within_demand(domain.propagated()))

    def dives(self, node: Node) -> Iterator[None]:
        """Each step is one dive to the bottom."""
        start = Node(node.domain, (), node.columns[node.columns.elementary], node.duals)
        restarts: list[tuple[Node, frozenset[Hashable]]] = [(start, frozenset())]
        while restarts:
            self._dive(*restarts.pop(), restarts)
            yield

    def _dive(
        self, node: Node, barred: frozenset[Hashable], restarts: list[tuple[Node, frozenset]]
    ) -> None:
        master, incumbent = self.generation.master, self._incumbent
        domain, duals = node.domain, node.duals
        master.enter(domain)
        master.add(node.columns)
        # A dive over unbounded integers need not end.
        for depth in range(node.depth, 2 * (master.rows.size + self._space.num_own) + 10):
            stop = StoppingRule(incumbent.cutoff, incumbent.round_up, False, self.rounds)
            relaxation = self.generation.solve(stop, duals)
            solution, duals = relaxation.solution, relaxation.duals
            if solution is None:
                return
            if found := integer_points(self._space, solution):
                incumbent.offer(*found)
                return
            if solution.objective >= incumbent.cutoff:
                return
            if (step := self._step(domain, solution, barred)) is None:
                return
            if depth < self.restart_depth and len(barred) < self.discrepancies:
                again = Node(domain, (), master.columns, duals, depth=depth)
                restarts.append((again, barred | {step[1]}))
            domain = self._within_demand(step[0].propagated())
            master.enter(domain)

    def _step(
        self, domain: Domain, solution: Solution, barred: frozenset[Hashable]
    ) -> tuple[Domain, Hashable] | None:
        """The next domain, and a key for the choice that led to it."""
        space, free = self._space, np.arange(len(solution.columns) - len(domain.taken))
        columns, weights = solution.columns[free], solution.weights[free]
        keys, sums = columns.keys(), solution.sums
        odd = fractional(sums) & space.integer
        # A convex mix settles the continuous part of a single copy better than any column does.
        mixed = np.zeros(space.num_classes, bool)
        reals = space.priced & ~space.integer & ~space.on_path & (space.owner >= 0)
        mixed[space.owner[reals]] = True
        mixed &= (space.least == 1) & (space.most == 1)
        undecided = np.isin(columns.owner, space.owner[odd])
        busy = columns.points.dot(floats(space.priced)) != 0
        eligible = ~columns.ray & np.where(mixed[columns.owner], undecided, busy)
        eligible &= np.array([key not in barred for key in keys], bool)
        whole = np.floor(weights + tolerances.INTEGRALITY) * (eligible & ~mixed[columns.owner])
        choices = np.flatnonzero(eligible & fractional(weights))
        if not len(choices):
            return self._round_own(domain, sums)
        ties = 1e-6 * self.context.random.random(len(choices))
        i = choices[np.argmax(np.minimum(weights[choices], 1) + ties)]
        if mixed[columns.owner[i]]:
            return self._fix_integers(domain, columns[ints([i])]), keys[i]
        whole[i] = max(whole[i], 1)
        return domain.with_taken(columns[whole > 0], whole[whole > 0]), keys[i]

    def _fix_integers(self, domain: Domain, column: Columns) -> Domain:
        space = self._space
        variables = np.flatnonzero(space.integer & (space.owner == column.owner[0]))
        values = column.total(np.ones(1))[variables]
        return domain.with_bounds(variables, values, values)

    def _round_own(self, domain: Domain, sums: Floats) -> tuple[Domain, Hashable] | None:
        own = slice(self._space.num_own)
        odd = np.flatnonzero(fractional(sums[own]) & self._space.integer[own])
        if not len(odd):
            return None
        j = odd[np.argmax(sums[odd] % 1)]
        return on_sum(domain, ints([j]), sums[j])[1], j

    def _within_demand(self, domain: Domain) -> Domain:
        """Keep new columns from covering a row beyond what is left of it: they would mislead."""
        space, matrix = self._space, self._space.matrix
        left = space.row_lower - matrix.dot(domain.taken.total(domain.taken_weights))
        rows, index = matrix.entry_rows, matrix.index
        covering = np.isinf(space.row_upper) & np.isfinite(left)
        covering &= np.bincount(rows[matrix.value < 0], minlength=matrix.height) == 0
        item = space.by_variable([each.kind.can_drop_items for each in space.classes])
        item &= matrix.transposed.lengths == 1
        entries = covering[rows] & (item & (space.cost >= 0) & space.integer)[index]
        if not entries.any():
            return domain
        needed = np.ceil(left[rows[entries]] / matrix.value[entries] - tolerances.ZERO)
        variables = index[entries]
        return domain.with_bounds(variables, upper=np.maximum(needed, domain.lower[variables]))
