"""Limited-memory rank-1 cuts on customers with at most one visit (Pecin and others, 2017)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, cast

import numpy as np

from dwdsl.colgen.rounds import Pricing
from dwdsl.core.arrays import Bools, Floats, Ints, ints, starts
from dwdsl.core.budget import Budget
from dwdsl.families.routing.customers import ABSENT, Customers
from dwdsl.kernels.rank1_separation import remember
from dwdsl.master.added_rows import Rank1Row, Row
from dwdsl.master.restricted_master import Solution
from dwdsl.pricing.protocol import Rank1Cut
from dwdsl.search.cuts.rank1 import CUTS_PER_ROUND, Key, spread, violated
from dwdsl.search.node import Node
from dwdsl.search.plugins import Separator

Memory = Literal["arcs", "nodes", "full"]


class Rank1Cuts(Separator):
    """Memories are worked out on places: the customers, any other inner node, and the two ends."""

    # A cut remembers nodes, not just arcs, while exact pricing takes fewer pivots than this. On a
    # sparse graph the two differ less, so it may take more.
    cheap, sparsest = 350, 0.14

    def __init__(self, customers: Customers, pricing: Pricing | None = None) -> None:
        """Without `pricing` to say how cheap that is, cuts remember arcs."""
        self._customers, self._pricing = customers, pricing
        self._eligible = np.flatnonzero(
            customers.once & customers.has_visit_sets & ~customers.is_delivery
        )
        self._width = width = len(customers) + 2
        self._heads, self._pairs, self._all_arcs = {}, {}, {}
        for k, network in customers.networks.items():
            place = customers.at[k].copy()
            place[[network.source, network.sink]] = width - 1
            self._heads[k] = place[network.head]
            self._pairs[k] = place[network.tail] * width + place[network.head]
            self._all_arcs[k] = np.arange(network.num_arcs)

    def separate(
        self, node: Node, solution: Solution, budget: Budget, max_rows: int
    ) -> list[Rank1Row]:
        if not (max_rows and solution.columns.are_paths.all()):
            return []
        # A limited memory spares labeling, which enumerated paths no longer need.
        if node.domain.is_enumerated:
            limited = [c for c in node.cuts if isinstance(c, Rank1Row) and not self._is_full(c)]
            lifted = [self._row(cast(Key, cut.key), None) for cut in limited]
            present = (*node.cuts, *lifted)
            new = self.violated(solution, present, budget, CUTS_PER_ROUND, max_rows, "full")
            return lifted + new
        left = np.count_nonzero(node.domain.upper[node.domain.space.on_path])
        density = np.clip(left / len(self._heads) / self._width**2, self.sparsest, 1)
        is_cheap = self._pricing is not None and density * self._pricing.exact_work < self.cheap
        memory: Memory = "nodes" if is_cheap else "arcs"
        return self.violated(solution, node.cuts, budget, CUTS_PER_ROUND, max_rows, memory)

    def _is_full(self, cut: Rank1Row) -> bool:
        return all(len(part.memory) == len(self._all_arcs[k]) for k, part in cut.parts.items())

    def violated(
        self,
        solution: Solution,
        present: Iterable[Row],
        budget: Budget,
        limit: int,
        max_rows: int = 5,
        memory: Memory = "arcs",
    ) -> list[Rank1Row]:
        """Up to `limit` violated cuts, the best first.

        One with the key of a cut in `present` remembers all that the old one does, and more.
        """
        start, places, weights = self._paths(solution)
        old = {row.key: row for row in present if isinstance(row, Rank1Row)}

        def make(key: Key) -> Rank1Row | None:
            budget.check()
            known = old.get(key)
            pairs = None if memory == "full" else self._memory(key, known, start, places)
            if pairs is not None and memory == "nodes":
                met = (pairs | pairs.T).any(axis=0)
                pairs = np.outer(met, met)
            row = self._row(key, pairs)
            return row if known is None or _memory_size(row) > _memory_size(known) else None

        return spread(self._keys(start, places, weights, budget, max_rows), limit, make)

    def _paths(self, solution: Solution) -> tuple[Ints, Ints, Floats]:
        columns = solution.columns
        chosen = [i for i, k in enumerate(columns.owner.tolist()) if k in self._heads]
        paths = [self._heads[columns.owner[i]][columns.items[i].path] for i in chosen]
        places = np.concatenate([ints([]), *paths])
        return starts([len(path) for path in paths]), places, solution.weights[chosen]

    def _keys(
        self, start: Ints, places: Ints, weights: Floats, budget: Budget, max_rows: int
    ) -> list[Key]:
        count = len(weights)
        cells = places * count + np.repeat(np.arange(count), np.diff(start))
        visits = np.bincount(cells, minlength=self._width * count).reshape(self._width, count)
        return violated(visits, self._eligible, weights, budget, max_rows)

    def _memory(self, key: Key, known: Rank1Row | None, start: Ints, places: Ints) -> Bools:
        """The pairs of places whose arcs the cut remembers."""
        members, numerator = list(key.rows), np.zeros(self._width, np.int64)
        numerator[members] = key.numerators
        pairs = np.zeros((self._width, self._width), bool)
        for k, part in known.parts.items() if known else ():
            pairs.ravel()[self._pairs[k][part.memory]] = True
        # Arcs between the cut's own customers are the likeliest way around it.
        pairs[np.ix_(members, members)] = True
        remember(start, places, numerator, key.denominator, pairs.view(np.uint8))
        return pairs

    def _row(self, key: Key, pairs: Bools | None) -> Rank1Row:
        parts, members, numerators = {}, list(key.rows), ints(key.numerators)
        for k, arcs in self._all_arcs.items():
            sets = self._customers.visit_set[k, members]
            if (served := sets != ABSENT).any():
                memory = arcs if pairs is None else np.flatnonzero(pairs.ravel()[self._pairs[k]])
                parts[k] = Rank1Cut(sets[served], numerators[served], key.denominator, memory)
        return Rank1Row(parts, key.upper, key=key)


def _memory_size(row: Rank1Row) -> int:
    return sum(len(part.memory) for part in row.parts.values())
