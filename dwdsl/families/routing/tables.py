"""A routing problem as the dense tables that the local search reads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints, floats, starts, sums
from dwdsl.families.routing.customers import ABSENT, Customers
from dwdsl.families.routing.demands import Usage, usages
from dwdsl.families.routing.fleet import fleet_limits
from dwdsl.families.routing.places import Places
from dwdsl.pricing.labeling.feeding import feed_table
from dwdsl.structure.network import CONSUMPTION, Network

_MAX_CUSTOMERS = 1000  # the tables grow with its square
_MAX_STEPS = 4_000_000  # of 24 bytes each
_NO_ARC = (0.0, np.inf, -np.inf)  # a step with an empty window
_NOTHING = (0.0, -np.inf, np.inf)
_SHORT_ARCS, _VIAS = 5, 8  # a customer's nearest that set the scale of costs, and that detours try


@dataclass(frozen=True, eq=False)
class Tables:
    """In the kernels, each of the `places` but the depot counts as a customer."""

    places: Places
    arc: Ints  # as in `places`, with the arcs of all classes numbered in one range
    cost: Floats  # likewise; infinite where there is no arc
    steps: Floats  # likewise, then by resources: the consumption, the lower and the upper limit
    rates: Floats  # likewise, then by terms: a resource, a kink, and the cost of a unit past that
    share: Floats  # classes by customers by resources; a route's add up to 1 at most
    copies: Floats  # the number to which each class is filled up with empty paths
    fleet: Floats  # rows by classes: what a route adds to each limit on the fleet
    fewest: Floats
    most: Floats  # the first is for the local search to set
    required: Bools
    partner: Ints  # the other customer of each one's pair, or ABSENT
    is_delivery: Bools
    penalty: Floats  # the least for leaving out a required customer
    near: Ints  # for each customer, all customers from the nearest on
    orders: Floats  # keys by which to insert customers; a random number below 1 is added
    scale: float  # the cost of a short arc
    is_checked: bool
    feeds: tuple[Ints, Floats]  # by those arcs, as the labeling kernel has them
    connectors: NDArray[np.int32]  # see `Places.connectors`
    twins: Ints

    @staticmethod
    def of(customers: Customers) -> Tables | None:
        space, n = customers.space, len(customers)
        networks = list(customers.networks.values())
        width = max(1, *(len(network.resources) for network in networks))
        if n > _MAX_CUSTOMERS or len(networks) * n * n * width > _MAX_STEPS:
            return None
        if len(networks) < space.num_classes or not all(map(_is_plain, networks)):
            return None
        if (partner := customers.partner) is None:
            return None
        prices, copies, used = _prices(customers), space.least.copy(), list[Usage]()
        arc_costs = [each.arc_points.dot(prices[space.part(k)]) for k, each in enumerate(networks)]
        places = Places.of(customers, arc_costs)
        arc, shape, own, n = places.arc, places.arc.shape, places.customer, len(places)
        is_real, cost = np.arange(n) == own, np.full(shape, np.inf)
        steps, share = np.empty((*shape, width, 3)), np.zeros((len(networks), n, width))
        depth = max(np.bincount(each.followers.arc, minlength=1).max() for each in networks)
        rates, usual = np.zeros((*shape, depth, 3)), np.zeros(shape)
        for k, network in enumerate(networks):
            cost[k] = np.append(arc_costs[k], [0, np.inf])[arc[k]]
            steps[k] = _steps(network, width)[arc[k]]
            if depth:
                rates[k], usual[k] = (
                    x[arc[k]] for x in _rates(network, prices[space.part(k)], depth)
                )
            if cost[k, n, n] < 0 and space.most[k] < np.inf:
                copies[k] = space.most[k]
            if copies[k] == space.most[k] and arc[k, n, n] != ABSENT:
                cost[k, n] -= cost[k, n, n]  # a route takes the place of an empty path
            for r, usage in enumerate(usages(customers, k, own[is_real])):
                share[k, is_real, r] = usage.shares()
                used.append(usage)
        if (arc[:, n, :n] == ABSENT).all() or (arc[:, :n, n] == ABSENT).all():
            return None
        real = np.flatnonzero(np.append(is_real, True))
        distance = _distances((cost + usual).min(axis=0)[real][:, real])
        nearest = np.sort(distance[:-1], axis=1)[:, 1 : 1 + _SHORT_ARCS]
        offsets = starts([each.num_arcs for each in networks])
        scale = float(nearest.mean() or distance.mean() or 1.0)
        size = share.max(axis=0)
        scarcest = np.argmax(size.sum(axis=0))
        size = size[:, scarcest] / max(size.mean(axis=0)[scarcest], tolerances.ZERO)
        return Tables(
            places,
            np.where(arc >= 0, arc + offsets[:-1, None, None], arc),
            cost,
            steps,
            rates,
            share,
            copies,
            *fleet_limits(customers, arc[:, n, n] != ABSENT),
            customers.required[own] & is_real,
            partner[own],
            customers.is_delivery[own],
            scale * (1 + 2 * size),
            np.argsort(distance[own][:, own] - np.eye(n), axis=1, kind="stable"),
            _orders(size[is_real], distance[-1, :-1], used)[:, own].copy(),
            scale,
            any(each.checks for each in networks),
            _feeds(networks, offsets),
            *places.connectors(cost.min(axis=0)),
        )


def _is_plain(network: Network) -> bool:
    """Whether a path that repeats no node respects all visit sets."""
    sets = network.visit_sets
    first = sets.index[sets.start[:-1][sets.entry_rows]]
    heads, tails = (
        sums(sets.entry_rows, ends[sets.index] != ends[first], sets.height)
        for ends in (network.head, network.tail)
    )
    return not (heads * tails).any()


def _prices(customers: Customers) -> Floats:
    """The costs, with that of a slack in a customer's row (a prize, say) moved to its visits."""
    space = customers.space
    columns, duals = space.matrix.transposed, np.zeros(space.num_rows)
    for j in np.flatnonzero(columns.lengths[: space.num_own] == 1).tolist():
        (i,), (value,) = columns.row(j)
        if customers.of_row[i] != ABSENT and space.cost[j]:
            duals[i] = space.cost[j] / value
    return space.cost - space.matrix.combine(duals)


def _steps(network: Network, width: int) -> Floats:
    """Arcs by resources, and last a step that does nothing and one that nothing passes."""
    steps = np.zeros((network.num_arcs + 2, width, 3))
    for r, each in enumerate(network.steps()):
        steps[:-2, r] = each
    steps[-2], steps[-1] = _NOTHING, _NO_ARC
    return steps


def _feeds(networks: list[Network], offsets: Ints) -> tuple[Ints, Floats]:
    tables = [
        feed_table(each.feeds, _steps(each, len(each.resources)).swapaxes(0, 1))
        for each in networks
    ]
    arcs = np.concatenate([offset + each.feeds.arc for offset, each in zip(offsets, networks)])
    spare = np.zeros((1, tables[0].shape[1]))  # so that there is a first row to point to
    return starts(np.bincount(arcs, minlength=offsets[-1])), np.concatenate((*tables, spare))


def _rates(network: Network, prices: Floats, depth: int) -> tuple[Floats, Floats]:
    """Arcs by terms, and what each arc's own consumption may cost. The last row is for no arc."""
    terms, count = network.followers, network.num_arcs + 1
    by_arc, rate = terms.by_arc(count), terms.slope * prices[terms.variable]
    table = np.zeros((count, depth, 3))
    place = np.arange(len(terms)) - by_arc.start[by_arc.entry_rows]
    table[by_arc.entry_rows, place] = np.column_stack((terms.resource, terms.kink, rate))[
        by_arc.index
    ]
    consumption = _steps(network, len(network.resources))[terms.arc, terms.resource, CONSUMPTION]
    return table, sums(terms.arc, rate * np.abs(consumption), count)


def _distances(cost: Floats) -> Floats:
    """Symmetric and finite. Places with no arc between them are as far as a short detour."""
    cost = cost - np.minimum(cost.min(axis=0), 0)  # prizes on the way in
    cost = cost - np.minimum(cost.min(axis=1, keepdims=True), 0)
    direct = np.minimum(cost, cost.T)
    np.fill_diagonal(direct, 0)
    detour, places = direct.copy(), np.arange(len(direct))
    for via in np.argsort(direct, axis=1, kind="stable")[:, 1 : 1 + _VIAS].T:
        np.minimum(detour, direct[places, via][:, None] + direct[via], out=detour)
    distance = np.where(np.isfinite(direct), direct, np.minimum(detour, detour.T))
    return np.minimum(distance, distance[np.isfinite(distance)].max())


def _orders(size: Floats, from_depot: Floats, used: list[Usage]) -> Floats:
    """Insertion orders: random, large, far and near first as 4 : 4 : 2 : 1, then by any windows."""
    keys = [0 * size] * 4 + [-size] * 4 + [-from_depot] * 2 + [from_depot]
    for usage in used[:4]:
        early, late = usage.earliest, usage.latest
        if (
            np.isfinite(early).all()
            and np.isfinite(late).all()
            and np.ptp(late) > np.ptp(early) / 2
        ):
            keys += [late - early, early, -late]
    return floats([np.unique(key, return_inverse=True)[1] for key in keys])
