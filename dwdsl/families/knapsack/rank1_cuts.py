"""Subset-row cuts (Jepsen, Petersen, Spoorendonk and Pisinger) and other rank-1 cuts on points.

Their duals would spoil a knapsack's dynamic program. They cost nothing once the points are listed.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dwdsl.core.arrays import Sparse, floats, ints
from dwdsl.core.budget import Budget
from dwdsl.master.added_rows import SubsetRow
from dwdsl.master.domain import Domain
from dwdsl.master.restricted_master import Solution
from dwdsl.search.cuts.rank1 import CUTS_PER_ROUND, Key, spread, violated
from dwdsl.search.node import Node
from dwdsl.search.plugins import Context, Separator


class SubsetRows(Separator):
    # A node here is cheap beside a search for cuts on more rows, or a round that gains little.
    most_rows, tailing_off = 3, 0.08
    unlisted = 20  # the cuts of a round that a pricer must then search under

    def __init__(self, context: Context) -> None:
        self._space, self._pricing = context.space, context.generation.pricing
        self._may_price = (
            context.settings.priced_subsets and not context.generation.source.is_partial
        )

    @cached_property
    def _rows(self) -> Sparse:
        rows = self._space.matrix.take_rows(np.flatnonzero(self._space.packing_rows))
        return Sparse(rows.start, rows.index, np.ones(len(rows.index)), rows.width)

    def applies(self, domain: Domain) -> bool:
        return (self._may_price or bool(domain.enumerated)) and self._pricing.takes_subsets(domain)

    def separate(
        self, node: Node, solution: Solution, budget: Budget, max_rows: int
    ) -> list[SubsetRow]:
        is_listed = bool(node.domain.enumerated)
        if not (max_rows and (is_listed or node.depth)):  # a dive may yet close the root
            return []
        visits = ints(solution.columns.points.times(self._rows.transposed).T)
        rows = min(max_rows, self.most_rows)
        keys = violated(visits, np.arange(len(visits)), solution.weights, budget, rows)
        return spread(keys, CUTS_PER_ROUND if is_listed else self.unlisted, self._row)

    def _row(self, key: Key) -> SubsetRow:
        numerators = self._rows.take_rows(key.rows).combine(floats(key.numerators))
        index = np.flatnonzero(numerators)
        return SubsetRow(index, numerators[index], key.denominator, key.upper)
