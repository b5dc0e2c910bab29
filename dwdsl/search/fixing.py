"""Reduced-cost fixing and enumeration: what no better solution can use leaves the subtree.

Let L be the Lagrangian bound at duals pi, and z_k the value of class k. Forcing one copy onto the
point x raises the bound by (c - pi A) x - r_k, where r_k = z_k if the class must have a copy, and
min(z_k, 0) if not. So x is useless from the threshold r_k + cutoff - L on. Fixing the variables
that only such points hold is the elimination of Irnich, Desaulniers, Desrosiers and Hadjar;
listing the paths below the threshold is Baldacci, Christofides and Mingozzi's enumeration.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from dwdsl.colgen.lagrangian import is_noise
from dwdsl.colgen.rounds import Round
from dwdsl.colgen.stopping_rule import Relaxation
from dwdsl.core import tolerances
from dwdsl.core.arrays import Floats, Sparse, ints
from dwdsl.master.domain import Domain
from dwdsl.master.enumerated import Enumerated
from dwdsl.pricing import protocol
from dwdsl.pricing.protocol import Request
from dwdsl.reformulation.block_kind import Effort
from dwdsl.search.plugins import Context


class Fixing:
    most_paths = 100_000  # in the list of one class
    most_points = 30_000  # in the list that other classes share
    steps_per_point = 200  # of the search that lists those
    # Listing paths may take so many pivots, and the work of so many rounds of exact pricing.
    path_pivots, path_rounds = 2000, 5
    share, most_pivots = 0.2, 30_000  # or this share of all work so far, up to so many pivots
    early_share = 0.3  # of these limits

    def __init__(self, context: Context, by_visits: bool) -> None:
        self._pricing, self._incumbent = context.generation.pricing, context.incumbent
        self._settings, self._by_visits = context.settings, by_visits
        self._generation = context.generation
        self.work = 0.0  # of labeling, in pivots
        self._space = space = context.space
        self._fixable = np.where(space.on_path, space.binary, space.integer)
        # Enumeration may keep one path for each set of visits. Ties must break alike at every
        # node, or each could drop the other's optimum.
        noise = np.random.default_rng(0).random(space.size)
        sizes = np.abs(space.cost)
        usual = np.median(sizes[sizes > 0]) if sizes.any() else 0.0
        self._strict_cost = space.cost + tolerances.PRECISION * (sizes + usual) * noise

    def fix(
        self, domain: Domain, relaxation: Relaxation, cutoff: float, enumerates: bool = False
    ) -> Domain:
        """Fix to 0 a variable that no useful point has, and to at least 1 one that all have.

        With `enumerates`, also list the useful points of those classes that have few enough.
        """
        thresholds, round_ = self._thresholds(domain, relaxation, cutoff), relaxation.certificate
        if round_ is None or not np.isfinite(thresholds).any():
            return domain
        space, budget, lists = self._space, self._pricing.budget, list[Enumerated]()
        unused = np.full(space.size, -math.inf)
        if not domain.enumerated and (batch := self._pricing.batch(domain)):
            used, unused = batch.least_costs(round_.reduced, budget)
        else:
            requests = list(self._requests(domain, round_, thresholds))
            domain, used = self._least_costs(domain, round_, thresholds, requests)
            # The same requests, so that labeling can go on from the labels that it has just made.
            lists += self._list_paths(requests, relaxation.is_rough) if enumerates else ()
        limit = np.append(thresholds, math.inf)[space.owner]
        free = self._fixable & (domain.lower == 0) & (domain.upper > 0) & np.isfinite(limit)
        if (useless := free & (used >= limit)).any():
            domain = domain.with_bounds(np.flatnonzero(useless), upper=0)
        if (needed := free & (unused >= limit)).any():
            domain = domain.with_bounds(np.flatnonzero(needed), lower=1)
        if enumerates and not (lists or space.on_path.any()):
            requests = list(self._requests(domain, round_, thresholds))
            if requests and len(requests) == len(domain.subproblems):
                lists += self._list_points(requests)
        return replace(domain, enumerated=(*domain.enumerated, *lists)) if lists else domain

    def _least_costs(
        self, domain: Domain, round_: Round, thresholds: Floats, requests: list[tuple[int, Request]]
    ) -> tuple[Domain, Floats]:
        """For each variable, a bound on the cost of a point that has it.

        The domain comes back without its useless bucket arcs and enumerated points.
        """
        pricing, space = self._pricing, self._space
        least, bucket_arcs, lists = np.full(space.size, -math.inf), dict(domain.bucket_arcs), []
        for k, request in requests:
            pricer, part = pricing.pricers[k], space.part(k)
            if isinstance(pricer, protocol.EliminatesBucketArcs) and self._settings.bucket_arcs:
                least[part], bucket_arcs[k] = pricer.eliminate(request, pricing.budget)
                self.work += pricer.work / protocol.STEPS_PER_PIVOT
            elif isinstance(pricer, protocol.PricesVariables):
                least[part] = pricer.least_costs(request, pricing.budget)
        for points in domain.enumerated:
            lists.append(points[pricing.costs(points, domain, round_) < thresholds[points.owner]])
            least[np.isin(space.owner, points.classes)] = math.inf
            least[lists[-1].points.index] = -math.inf  # a useful point has it
        if bucket_arcs or lists:
            domain = replace(domain, bucket_arcs=bucket_arcs, enumerated=tuple(lists))
        return domain, least

    def _list_paths(self, requests: list[tuple[int, Request]], early: bool) -> Iterator[Enumerated]:
        """One class after another, until one has too many. `early` is while cuts gain much."""
        pricing, space = self._pricing, self._space
        pivots = self.path_pivots + self.path_rounds * pricing.exact_work
        pivots = max(pivots, min(self.share * self._generation.work, self.most_pivots))
        part = self.early_share if early else 1
        for k, request in requests:
            if isinstance(pricer := pricing.pricers[k], protocol.EnumeratesPaths):
                request = replace(request, max_work=protocol.STEPS_PER_PIVOT * part * pivots)
                limits = self._by_visits, int(part * self.most_paths), pricing.budget
                paths = pricer.enumerate(request, self._strict_cost[space.part(k)], *limits)
                if paths is None:
                    return
                yield Enumerated([k], np.full(len(paths), k), space.placed(k, paths.points), paths)

    def _list_points(self, requests: list[tuple[int, Request]]) -> Iterator[Enumerated]:
        """All classes in one list, or none, since no pricer could price its subset-row cuts."""
        pricing, space, parts, owner = self._pricing, self._space, [], list[int]()
        if not all(isinstance(pricing.pricers[k], protocol.EnumeratesPoints) for k, _ in requests):
            return
        for k, request in requests:
            request = replace(request, max_work=self.steps_per_point * self.most_points)
            pricer = cast(protocol.EnumeratesPoints, pricing.pricers[k])
            points = pricer.list_points(
                request, room := self.most_points - len(owner), pricing.budget
            )
            # A call costs a few pivots, and listing 50 points one more.
            pricing.work += 3 + (room if points is None else points.height) / 50
            if points is None:
                return
            parts.append(space.placed(k, points))
            owner += [k] * points.height
        yield Enumerated(range(space.num_classes), ints(owner), Sparse.stack(parts))

    def _thresholds(self, domain: Domain, relaxation: Relaxation, cutoff: float) -> Floats:
        """For each class, the value from which a point is useless; infinite if that is unknown."""
        gap = cutoff - relaxation.certified
        if relaxation.certificate is None or not math.isfinite(gap):
            return np.full(self._space.num_classes, math.inf)
        # Solutions from the cutoff on are discarded, so the final bound may not pass it.
        self._incumbent.give_up(self._incumbent.cutoff)
        value = relaxation.certificate.proven
        # With no copy required and none worth having, the bound counts no copy to replace.
        replaced = np.where(domain.least > 0, value, np.minimum(value, 0))
        unknown = (replaced < 0) & (domain.most == math.inf)
        # Farley's bound holds at shrunken duals, of which the round says nothing for any class.
        unknown |= not is_noise(replaced[unknown], relaxation.certificate.duals).all()
        unknown[list(domain.cells)] = True
        return np.where(unknown, math.inf, replaced + gap)

    def _requests(
        self, domain: Domain, round_: Round, thresholds: Floats
    ) -> Iterator[tuple[int, Request]]:
        """For the classes that are not enumerated, and whose pricers answer quickly."""
        pricing = self._pricing
        for subproblem in domain.subproblems:
            k = subproblem.owner
            is_quick = self._space.classes[k].kind.effort is Effort.KERNEL
            if is_quick and thresholds[k] < math.inf and k not in domain.enumerated_classes:
                request = pricing.request(subproblem, round_.duals, round_.reduced, thresholds[k])
                if pricing.pricers[k].accepts(request):
                    yield k, request
