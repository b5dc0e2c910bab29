"""Cluster branching (Silva, Uchoa and Subramanian, 2024): on the flow into and between clusters.

Within a cluster, a barred edge has many others to take its place, so the bound hardly moves. The
few long edges between clusters decide much more.
"""

from __future__ import annotations

import numpy as np

from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, components, least
from dwdsl.families.routing.customers import Customers

# An edge of the minimum spanning tree joins a cluster unless it is longer than the mean by so many
# standard deviations. Each gives one clustering.
_SPREADS = (0.5, 1.5)
_MOST_CUSTOMERS = 400


def cluster_flows(customers: Customers) -> tuple[Sparse, Sparse]:
    """Sums of flow variables: into each cluster, and between each two, the depot being one."""
    n, flows, size = len(customers), customers.flows, customers.space.size
    if flows is None or not 2 < n <= _MOST_CUSTOMERS:
        return Sparse.empty(0, size), Sparse.empty(0, size)
    cost = least(
        flows.tail * (n + 1) + flows.head, customers.space.cost[flows.variable], (n + 1) ** 2
    )
    cost = cost.reshape(n + 1, n + 1)[:n, :n]
    parent, length = _spanning_tree(np.minimum(cost, cost.T))
    known, entering, between = np.append(length[np.isfinite(length)], 0), [], []
    for spread in _SPREADS:
        joins = np.flatnonzero(length <= known.mean() + spread * known.std())
        cluster = components(joins, parent[joins], n + 1)
        tail, head, is_wide = cluster[flows.tail], cluster[flows.head], np.bincount(cluster) > 1
        pair = np.minimum(tail, head) * (n + 1) + np.maximum(tail, head)
        crosses = tail != head
        entering.append(_sums(flows.variable, head, crosses & is_wide[head], size))
        between.append(_sums(flows.variable, pair, crosses & (is_wide[tail] | is_wide[head]), size))
    return _distinct(Sparse.stack(entering)), _distinct(Sparse.stack(between))


def _spanning_tree(cost: Floats) -> tuple[Ints, Floats]:
    """By Prim's method: each node's parent, and the cost to it. A root's is infinite."""
    count = len(cost)
    parent, length, is_left = (
        np.zeros(count, np.int64),
        np.full(count, np.inf),
        np.ones(count, bool),
    )
    for _ in range(count):
        left = np.flatnonzero(is_left)
        node = left[np.argmin(length[left])]
        is_left[node] = False
        closer = is_left & (cost[node] < length)
        parent[closer], length[closer] = node, cost[node, closer]
    return parent, length


def _sums(variables: Ints, keys: Ints, chosen: Bools, size: int) -> Sparse:
    distinct, row = np.unique(keys[chosen], return_inverse=True)
    return Sparse.from_entries(row, variables[chosen], np.ones(len(row)), (len(distinct), size))


def _distinct(rows: Sparse) -> Sparse:
    return rows.take_rows(list({rows.row(i)[0].tobytes(): i for i in range(rows.height)}.values()))
