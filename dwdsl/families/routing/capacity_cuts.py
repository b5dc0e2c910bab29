"""Rounded capacity cuts and 2-path cuts: enough paths must enter a set of required customers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints
from dwdsl.core.budget import Budget
from dwdsl.families.routing.customers import Customers
from dwdsl.families.routing.demands import common_shares, usages
from dwdsl.kernels.routing.capacity_separation import Segments, Support
from dwdsl.master.added_rows import LinearRow
from dwdsl.master.restricted_master import Solution
from dwdsl.search.node import Node
from dwdsl.search.plugins import Separator

_VIOLATION = 0.02  # the least that is worth a row
_CUTS_PER_ROUND = 30
_MOST_RESTS = 8  # rounds
_TWO_PATH_SIZE = 20  # customers in a set that is tested for needing two paths
_MAX_CUSTOMERS = 1000  # the tables between customers are dense
_OVERLAP = 0.75  # sets that share more of their union say much the same


class CapacityCuts(Separator):
    """Each entry into a set starts a segment within it, and together these visit all of the set.

    So the inflow is at least the set's demand in vehicle loads, rounded up, and at least 2 if no
    single segment can visit all of it (Kohl and others, 1999).
    """

    def __init__(self, customers: Customers, two_path: bool = True) -> None:
        self._customers = customers
        usable = customers.required & (len(customers) <= _MAX_CUSTOMERS)
        usable &= customers.flows is not None
        self._members = members = np.flatnonzero(usable)
        classes = [usages(customers, k, members) for k in customers.networks if len(members)]
        self._shares = common_shares(classes) if classes else []
        self._segments = [
            [Segments(usage.steps, usage.earliest) for usage in each]
            for each in classes
            if two_path
        ]
        self._may_repeat = ~(customers.once | customers.has_visit_sets)[members]
        self._unservable: dict[bytes, bool] = {}
        self._in_vain = self._rests = 0

    def separate(
        self, node: Node, solution: Solution, budget: Budget, max_rows: int
    ) -> list[LinearRow]:
        """Beside rank-1 cuts, it rests the longer the more searches running were in vain."""
        if max_rows and self._rests:
            self._rests -= 1
            return []
        # Before the first LP the duals move by steps. Those of inflows have the shorter way to go.
        cuts = self.violated(solution, budget, _CUTS_PER_ROUND, by_inflow=node.duals is None)
        self._in_vain = 0 if cuts else self._in_vain + 1
        self._rests = min(self._in_vain // 2, _MOST_RESTS)
        return cuts

    def violated(
        self, solution: Solution, budget: Budget, limit: int, by_inflow: bool = False
    ) -> list[LinearRow]:
        """Up to `limit` violated cuts, the best first."""
        if not len(self._members):
            return []
        sets, needed = self.overloaded(self._support(solution, budget), limit, budget)
        return [self.row(*each, by_inflow) for each in zip(sets, needed.tolist())]

    def overloaded(self, support: Support, limit: int, budget: Budget) -> tuple[Bools, Floats]:
        """The same as sets, and the entries that each needs."""
        searches = self._shares or [np.zeros(len(self._members))]
        found = [support.overloaded(shares, _VIOLATION) for shares in searches]
        sets, inflow = (np.concatenate(part) for part in zip(*found))
        needed = self._loads(sets)
        if self._segments:
            small, small_inflow = support.grown(2 - 5 * _VIOLATION, _TWO_PATH_SIZE)
            cut = self._need_two_paths(small, budget)
            sets, inflow = np.vstack((sets, small[cut])), np.append(inflow, small_inflow[cut])
            needed = np.append(needed, np.maximum(self._loads(small[cut]), 2))
        violation = needed - inflow
        # A small set makes a sparse row.
        score = np.where(violation >= _VIOLATION, violation / sets.sum(axis=1) ** 0.25, 0)
        chosen = list(_diverse(sets, score, limit))
        return sets[chosen], needed[chosen]

    def tight_entries(self, solution: Solution, limit: int) -> list[Ints]:
        """The entering variables of `tight_sets`."""
        if not len(self._members):
            return []
        sets = self.tight_sets(self._support(solution, Budget()), limit)
        return [self._customers.entering(self._members[each]) for each in sets]

    def tight_sets(self, support: Support, limit: int) -> Bools:
        """Those with a small inflow that is far from an integer."""
        sets, inflow = support.grown(3, len(self._members) // 2)
        distance, size = np.abs(inflow - np.round(inflow)), sets.sum(axis=1)
        # Holding a heavy set to one route decides the most. Two customers are just an edge.
        load = sets @ self._shares[0] if self._shares else size / len(self._members)
        score = distance * (1 + np.minimum(load / np.maximum(np.floor(inflow), 1), 1))
        score /= np.maximum(inflow, 1) ** 0.5
        return sets[list(_diverse(sets, np.where((distance > 0.1) & (size > 2), score, 0), limit))]

    def _support(self, solution: Solution, budget: Budget) -> Support:
        x = self._customers.flow(solution.sums)
        assert x is not None
        np.fill_diagonal(x, 0)
        between = x[np.ix_(self._members, self._members)]
        return Support(between + between.T, x.sum(axis=0)[self._members], budget)

    def _loads(self, sets: Bools) -> Floats:
        loads = [np.ceil(sets @ shares - tolerances.ZERO) for shares in self._shares]
        return np.max([np.ones(len(sets)), *loads], axis=0)

    def _need_two_paths(self, sets: Bools, budget: Budget) -> Bools:
        keys = [row.tobytes() for row in np.packbits(sets, axis=1)]
        new = [i for i, key in enumerate(keys) if key not in self._unservable]
        fresh = sets[new]
        proven: Bools = ~(fresh @ self._may_repeat)
        for resources in self._segments:
            undecided = proven & (self._loads(fresh) < 2)
            for segments in resources:
                budget.check()
                undecided[undecided] = ~segments.unservable(fresh[undecided])
            proven &= ~undecided
        self._unservable.update(zip((keys[i] for i in new), proven.tolist()))
        return np.fromiter((self._unservable[key] for key in keys), bool, len(keys))

    def row(self, inside: Bools, needed: float, by_inflow: bool = False) -> LinearRow:
        """Over the arcs within the set, a path that only passes through has no coefficient.

        That form needs exactly one visit to each member. A large set meets most paths either way,
        and has fewer arcs entering it. Both forms are symmetric up to node potentials.
        """
        customers, members = self._customers, self._members[inside]
        is_small = 1 < len(members) <= len(customers) // 2
        if is_small and customers.once[members].all() and not by_inflow:
            within = customers.within(members)
            if len(within) and len(members) >= needed:
                return LinearRow(within, np.ones(len(within)), upper=len(members) - needed)
        entering = customers.entering(members)
        return LinearRow(entering, np.ones(len(entering)), lower=needed)


def _diverse(sets: Bools, score: Floats, limit: int) -> Iterator[int]:
    """The sets with the highest positive scores, passing over those much like a better one."""
    score, size, members = score.copy(), sets.sum(axis=1), sets.astype(np.float32)
    for _ in range(min(limit, len(sets))):
        best = int(np.argmax(score))
        if score[best] <= 0:
            return
        yield best
        common = members @ members[best]
        score[common > _OVERLAP * (size + size[best] - common)] = 0
