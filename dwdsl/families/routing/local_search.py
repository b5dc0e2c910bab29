"""A primal heuristic for routing: ruin and recreate, which needs no master."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dwdsl.core.arrays import Floats, Ints, floats, ints, starts
from dwdsl.core.budget import Budget
from dwdsl.core.highs import Highs
from dwdsl.families.routing.customers import ABSENT, Customers
from dwdsl.families.routing.places import NOTHING
from dwdsl.families.routing.tables import Tables
from dwdsl.kernels.routing.ruin_and_recreate import Annealing
from dwdsl.kernels.work_meter import Meter
from dwdsl.master.columns import Columns
from dwdsl.master.restricted_master import Solution
from dwdsl.pricing.protocol import Column

# The first and the last temperature of a run, in costs of a short arc.
_HOT, _COLD = 2.5, 0.07
_TRUST = 0.4  # the power of an arc's flow that counts: even a little is a good sign
_MOST_GUIDED = 420  # places


@dataclass(frozen=True, eq=False)
class Routes:
    best: Solution | None  # of all runs so far, with whole weights; it may break other master rows
    others: Columns  # distinct routes of good solutions, those of the better ones first
    work: int  # of this run, in the labeling kernel's steps


class LocalSearch:
    """Respects the blocks, the customers' rows and the fleet's size, and no other row."""

    def __init__(self, customers: Customers, tables: Tables) -> None:
        self._customers, self._space, self._tables = customers, customers.space, tables
        self._annealing = Annealing(tables)

    @staticmethod
    def of(customers: Customers) -> LocalSearch | None:
        tables = Tables.of(customers)
        return None if tables is None else LocalSearch(customers, tables)

    def twin(self) -> LocalSearch:
        """One with routes of its own."""
        return LocalSearch(self._customers, self._tables)

    def guided(self, flow: Floats, pull: float) -> LocalSearch | None:
        """One to which an arc costs up to `pull` short arcs more, the less of this flow it has.

        None where that is not worth a copy of the tables, or would lose what checks have taught.
        """
        tables, size = self._tables, len(self._customers) + 1
        if tables.is_checked or size > _MOST_GUIDED or tables.cost.shape[1] != size:
            return None
        if self._is_reversible:
            flow = flow + flow.T
        extra = pull * tables.scale * (1 - np.clip(flow, 0, 1) ** _TRUST)
        return LocalSearch(self._customers, replace(tables, cost=tables.cost + extra))

    @cached_property
    def _is_reversible(self) -> bool:
        exists, inner = np.isfinite(self._tables.cost), self._tables.cost[:, :-1, :-1]
        has_reverses = bool((exists == exists.swapaxes(1, 2)).all())
        return has_reverses and np.allclose(inner, inner.swapaxes(1, 2))

    def run(
        self,
        start: Columns | None,
        steps: int,
        rng: np.random.Generator,
        budget: Budget,
        heat: float = 1.0,
        max_others: int = 1000,
        most_routes: float = math.inf,
        part: tuple[float, float] = (0, 1),
    ) -> Routes:
        """Anneal for `steps` rounds of ruin and recreate, from `start` or else from the last run.

        Where the routes of `start` overlap, the earlier keeps the customer. A `heat` below 1
        lowers the first temperature, and so stays nearer to the start. A run may be just a `part`
        of the way from that temperature to the last.
        """
        annealing, meter, scale = self._annealing, Meter(), self._tables.scale
        meter.start(budget, math.inf)
        self._tables.most[0] = most_routes
        stops = None if start is None else self._stops(start)
        annealing.restart(stops, partial(self._passes, budget))
        hot, seed = max(heat * _HOT, _COLD), int(rng.integers(2**63))
        first, last = (scale * hot * (_COLD / hot) ** share for share in part)
        annealing.anneal(steps, first, last, seed, meter)
        others = [each for each in annealing.good_routes(max_others) if self._passes(budget, *each)]
        return Routes(self.best(budget), self._columns(others), meter.work)

    def adopt(self, routes: list[tuple[int, Ints]], budget: Budget) -> Solution | None:
        """Go on from these, each a class and its customers. Gives the best so far."""
        self._tables.most[0] = math.inf
        self._annealing.restart(routes, partial(self._passes, budget))
        return self.best(budget)

    def best(self, budget: Budget) -> Solution | None:
        """The best so far, also after a run that the budget has cut short."""
        if self._annealing.best_cost == math.inf:
            return None
        space, tables, routes = self._space, self._tables, self._annealing.best_solution()
        idle = tables.copies - np.bincount(
            ints([k for k, _ in routes]), minlength=space.num_classes
        )
        filled = np.flatnonzero((idle > 0) & (tables.arc[:, -1, -1] != ABSENT)).tolist()
        routes += [(k, ints([])) for k in filled if self._passes(budget, k, [])]
        columns = self._columns(routes)
        weights = floats([1 if len(stops) else idle[k] for k, stops in routes])
        total = columns.total(weights)
        if (own := self._own_values(total, budget)) is None:
            return None
        total[: space.num_own] = own
        return Solution(float(space.cost @ total), own, columns, weights)

    def _own_values(self, total: Floats, budget: Budget) -> Floats | None:
        """The best values of the master's own variables beside these routes."""
        master = self._space.decomposition.master
        if not master.num_variables:
            return floats([])
        used = self._space.matrix.dot(total)
        rest = replace(master, row_lower=master.row_lower - used, row_upper=master.row_upper - used)
        answer = Highs(rest).solve(budget)
        return answer.x if math.isfinite(answer.bound) else None

    def _passes(self, budget: Budget, k: int, stops: Sequence[int] | Ints) -> bool:
        """Whether a route passes its check. If not, the kernel learns what to avoid."""
        if (checks := self._customers.networks[k].checks) is None:
            return True
        places = ints([-1, *stops, -1])
        path, numbers = (
            each[k, places[:-1], places[1:]] for each in (self._tables.places.arc, self._tables.arc)
        )
        if (part := checks.failure(path[path >= 0], budget)) is not None:
            self._annealing.forbidden.add(part + (numbers - path).max())
        return part is None

    def _stops(self, columns: Columns) -> list[tuple[int, Ints]]:
        customers, routes = self._customers, []
        for k, column in zip(columns.owner.tolist(), columns.items):
            if column.path is not None:
                places = customers.at[k][customers.networks[k].head[column.path]]
                routes.append((k, self._with_stand_ins(k, column.path, places)))
        return routes

    def _with_stand_ins(self, k: int, path: Ints, heads: Ints) -> Ints:
        """The customers at these heads of its arcs, each followed by a stand-in if need be."""
        places, count, stops = self._tables.places, len(self._customers), []
        for customer, onward in zip(heads[:-1].tolist(), path[1:].tolist()):
            if customer < count:
                others = count + np.flatnonzero(places.customer[count:] == customer)
                stops += [customer, *others[(places.arc[k, others] == onward).any(axis=1)]]
        return ints(stops)

    def _columns(self, routes: list[tuple[int, Ints]]) -> Columns:
        depot, columns = ints([len(self._tables.places)]), dict[int, Column]()
        for k, network in self._customers.networks.items():
            mine = [i for i, (owner, _) in enumerate(routes) if owner == k]
            places = np.concatenate([depot, *(x for i in mine for x in (routes[i][1], depot))])
            arcs = self._tables.places.arc[k, places[:-1], places[1:]]
            start = starts(arcs != NOTHING)[starts([len(routes[i][1]) + 1 for i in mine])]
            arcs = arcs[arcs != NOTHING]
            points = network.points(start, arcs)
            for row, i in enumerate(mine):
                columns[i] = Column(*points.row(row), path=arcs[start[row] : start[row + 1]])
        ordered = [columns[i] for i in range(len(routes))]
        return Columns.of(self._space, [k for k, _ in routes], ordered)
