"""The number of routes, and whether a charge for each makes up most of the objective."""

from __future__ import annotations

from functools import partial

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints, floats
from dwdsl.families.routing.customers import ABSENT, Customers
from dwdsl.master.domain import Domain
from dwdsl.master.master_rows import Duals, MasterRows
from dwdsl.master.restricted_master import Solution
from dwdsl.master.space import VariableSpace
from dwdsl.search.branching.branching_rules import on_sum
from dwdsl.search.integrality import fractional
from dwdsl.search.node import Node
from dwdsl.search.plugins import Candidate

_USUAL_ARCS = 10  # a depot this many arcs away is only remote


def departures(space: VariableSpace) -> list[Ints]:
    """The variables that count the paths which do something: in all, and for each class."""
    found = []
    for k in range(space.num_classes):
        if (network := space.network(k)) is not None:
            leaving = (network.tail == network.source) & (network.head != network.sink)
            flow = np.unique(network.flow_variable[leaving])
            found.append(space.offsets[k] + flow[flow >= 0])
    return [np.concatenate(found), *found] if len(found) > 1 else found


def fleet_limits(customers: Customers, may_idle: Bools) -> tuple[Floats, Floats, Floats]:
    """All routes together, the multiplicities, and the rows that count departures or returns."""
    space = customers.space
    rows = [np.ones(space.num_classes), *np.eye(space.num_classes)]
    fewest, most = [0.0, *np.where(may_idle, 0, space.least)], [np.inf, *space.most]
    own = space.matrix.take_columns(np.arange(space.num_own)).lengths
    for i in np.flatnonzero((customers.of_row == ABSENT) & (own == 0)).tolist():
        row = floats([_per_route(customers, k, i) for k in customers.networks])
        if row.any() and ((row >= 0).all() or (row <= 0).all()):
            unit = row[np.argmax(np.abs(row))]
            lower, upper = sorted((space.row_lower[i] / unit, space.row_upper[i] / unit))
            rows.append(row / unit)
            fewest.append(lower - tolerances.ZERO)
            most.append(upper + tolerances.ZERO)
    return floats(rows), floats(fewest), floats(most)


def _per_route(customers: Customers, k: int, i: int) -> float:
    """The coefficient in row `i` of every route of class `k`, or NaN if they may differ."""
    network, (arcs, values) = customers.networks[k], customers.coefficients[k].row(i)
    if not len(arcs):
        return 0.0
    first, last = network.tail == network.source, network.head == network.sink
    ends = (np.flatnonzero(first & ~last), np.flatnonzero(last & ~first))
    counts = any(np.array_equal(arcs, each) for each in ends) and (values == values[0]).all()
    return float(values[0]) if counts else np.nan


class DearFleet:
    """Puts the number of routes first, in branching and in the local search.

    With a high charge the LP's gap is a fraction of a vehicle, which no cut closes and which
    leaves nothing to fix.
    """

    def __init__(self, space: VariableSpace) -> None:
        self._departures = departures(space)[0]
        self._charge = min(_charge(space, k) for k in range(space.num_classes))

    def routes(self, solution: Solution) -> float | None:
        """Their number in this solution, if their charges are most of its cost."""
        count = float(solution.sums[self._departures].sum())
        return count if count and 2 * self._charge * count > abs(solution.objective) else None

    def branch(self, domain: Domain, solution: Solution) -> list[Candidate]:
        if (count := self.routes(solution)) is None or not fractional(np.array(count)):
            return []
        return [Candidate(self, count, partial(on_sum, domain, self._departures, count))]

    def lone_route(
        self, root: Node, customers: Customers, best: Solution, rows: MasterRows
    ) -> None:
        """If one route can do all, its charge is a constant, which no customer's dual should bear.

        So the root gets the row that there is a route, and starts from duals that share the rest.
        """
        if self.routes(best) != 1 or not customers.required.any():
            return
        space, duals = customers.space, Duals.zero(rows)
        own = np.flatnonzero(np.append(customers.required, False)[customers.of_row])
        share = abs(best.objective - self._charge) / len(own)
        duals.values[own] = share / space.row_scale[own] * np.sign(space.matrix.dot(best.sums)[own])
        root.domain, root.duals = on_sum(root.domain, self._departures, 0.5)[1], duals


def _charge(space: VariableSpace, k: int) -> float:
    """What leaving and returning cost at least, beyond staying at home and the way."""
    if (network := space.network(k)) is None:
        return 0.0
    cost = network.arc_points.dot(space.cost[space.part(k)])
    first, last = network.tail == network.source, network.head == network.sink
    ends = sum(cost[arcs].min(initial=np.inf) for arcs in (first & ~last, last & ~first))
    usual = max(float(np.median(np.append(cost[~first & ~last], 0))), 0)
    return float(ends - cost[first & last].max(initial=0) - _USUAL_ARCS * usual)
