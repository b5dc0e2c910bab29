"""What the search gets where blocks are paths, and above all where they visit customers."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from dwdsl.core.arrays import Ints
from dwdsl.families.routing.branch_and_cut import BranchAndCut
from dwdsl.families.routing.capacity_cuts import CapacityCuts
from dwdsl.families.routing.clusters import cluster_flows
from dwdsl.families.routing.customers import Customers
from dwdsl.families.routing.fleet import DearFleet, departures
from dwdsl.families.routing.heuristic import RouteHeuristic
from dwdsl.families.routing.local_search import LocalSearch
from dwdsl.families.routing.long_runs import LongRuns
from dwdsl.families.routing.rank1_cuts import Rank1Cuts
from dwdsl.master.domain import Domain
from dwdsl.master.restricted_master import Solution
from dwdsl.master.space import VariableSpace
from dwdsl.search.branching.branching_rules import OnSums, on_sum, sole_objective
from dwdsl.search.integrality import fractional
from dwdsl.search.plugins import (
    BranchingRule,
    Candidate,
    Context,
    Plugins,
    PrimalHeuristic,
    Separator,
)


def routing_plugins(context: Context) -> Plugins:
    """Branching is on openings, the number of routes, and then edges and sets of customers."""
    settings, space = context.settings, context.space
    rules: list[BranchingRule] = [OnSums.each(space, _openings(space))]
    rules.append(OnSums.of(space, departures(space)))
    if (customers := Customers.of(space)) is None:
        return Plugins(branching_rules=rules)
    separators: list[Separator] = [CapacityCuts(customers)] if settings.capacity_cuts else []
    pricing = context.generation.pricing if settings.node_memories else None
    separators += [Rank1Cuts(customers, pricing)] if settings.rank1_cuts else []
    search = LocalSearch.of(customers) if settings.local_search else None
    fleet = DearFleet(space) if settings.fleet_first else None
    heuristics: list[PrimalHeuristic] = []
    if search:
        heuristics.append(short := RouteHeuristic(context, customers, search, fleet))
        heuristics += [LongRuns(context, customers, search, short)] if settings.long_runs else []
        heuristics += [BranchAndCut(context, customers, short)] if settings.branch_and_cut else []
    urgent = [fleet.branch] if fleet else []
    rules.append(OnEdgesAndSets(customers, settings.cluster_branching))
    return Plugins(separators, rules, heuristics, customers.by_visits, urgent)


def _openings(space: VariableSpace) -> Ints:
    """The master's integers with a fixed charge, such as those that open a depot."""
    charged = np.flatnonzero(space.integer & (space.owner < 0) & (space.cost > 0))
    return np.setdiff1d(charged, sole_objective(space)) if space.on_path.any() else charged[:0]


class OnEdgesAndSets:
    """Branches on the flow along an edge, into a set of customers, or between two clusters.

    An edge is both arcs between two customers: barring just one would leave the reverse route.
    """

    most_edges, most_sets, most_clusters, most_links = 40, 8, 20, 20  # candidates

    def __init__(self, customers: Customers, by_clusters: bool) -> None:
        self._customers, self._by_clusters = customers, by_clusters

    @cached_property
    def _sums(self) -> list[OnSums]:
        """Most solves end at the root, and never need these."""
        clusters = cluster_flows(self._customers) if self._by_clusters else ()
        return [OnSums(each) for each in (self._customers.edges, *clusters)]

    @cached_property
    def _sets(self) -> CapacityCuts:
        return CapacityCuts(self._customers, two_path=False)

    def __call__(self, domain: Domain, solution: Solution) -> list[Candidate]:
        limits = self.most_edges, self.most_clusters, self.most_links
        found = [c for rule, most in zip(self._sums, limits) for c in rule(domain, solution)[:most]]
        for entering in self._sets.tight_entries(solution, self.most_sets):
            if fractional(flow := solution.sums[entering].sum()):
                children = partial(on_sum, domain, entering, flow)
                found.append(Candidate(entering.tobytes(), flow, children))
        return found
