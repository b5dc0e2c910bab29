"""The two-index relaxation of like vehicles whose costs are the same both ways.

    min  sum_e c_e x_e
    s.t. x(edges at i) = 2                        for each customer i
         lower <= x(edges that leave S) / 2 <= upper      for some sets S of customers

The second sum is the number of times that routes enter S. Capacity cuts, the size of the fleet and
branching decisions all have this form, and blossoms nearly. The LP holds only the edges that
pricing has brought in.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, floats, ints, least, sums
from dwdsl.core.budget import Budget
from dwdsl.core.highs import Status
from dwdsl.core.numerics.proofs import least_product
from dwdsl.errors import NumericalError
from dwdsl.families.routing.blossoms import MOST_TEETH, violated_blossoms
from dwdsl.families.routing.customers import Customers
from dwdsl.master.simplex import DenseSimplex
from dwdsl.structure.paths.groups import marked, positions

_NEIGHBOURS = 5  # of a customer, in the first LP
_NEW_EDGES = 100  # at a time
_PENALTY = 100  # of the artificial, in costs of serving each customer alone by the dearest edge


@dataclass(frozen=True, eq=False)
class Edges:
    """The depot's number follows the customers'. A route of one customer uses its edge twice."""

    size: int  # the customers
    one: Ints
    other: Ints
    cost: Floats
    most: Floats

    @staticmethod
    def of(customers: Customers) -> Edges | None:
        """None unless each solution of the model is a set of tours on them, which cost no more."""
        space, n, network = customers.space, len(customers), customers.space.network(0)
        if network is None or space.num_classes > 1 or space.cost[: space.num_own].any():
            return None
        is_plain = not (len(network.followers) or network.checks) and network.num_nodes == n + 2
        if not (is_plain and (customers.required & customers.once).all() and customers.flows):
            return None
        pairs = customers.at[0][network.tail] * (n + 1) + customers.at[0][network.head]
        cost = least(pairs, network.arc_points.dot(space.cost[space.part(0)]), (n + 1) ** 2)
        cost = cost.reshape(n + 1, n + 1)
        exists = np.isfinite(cost)
        if cost[n, n] < 0 or (exists != exists.T).any() or not exists[n, :n].all():
            return None
        # A charge for leaving the depot is no true asymmetry: node potentials move half of it back.
        potential = np.append(cost[n, :n] - cost[:n, n], 0) / 2
        cost = cost + potential[:, None] - potential
        if not np.allclose(cost, cost.T, rtol=1e-6, atol=tolerances.ZERO):
            return None
        one, other = np.nonzero(np.triu(exists, 1))
        return Edges(n, one, other, np.minimum(cost, cost.T)[one, other], 1.0 + (other == n))

    def nearest(self) -> Ints:
        table = np.full((self.size + 1, self.size + 1), math.inf)
        table[self.one, self.other] = table[self.other, self.one] = self.cost
        rank = np.argsort(np.argsort(table, axis=1, kind="stable"), axis=1)
        is_near = np.minimum(rank, rank.T)[self.one, self.other] < _NEIGHBOURS
        return np.flatnonzero(is_near | (self.other == self.size))


class EdgeLp:
    """Its first column is an artificial that meets all rows, so it is never infeasible."""

    def __init__(self, edges: Edges) -> None:
        self.edges, n = edges, edges.size
        self.sets: Bools = np.zeros((0, n + 1), bool)
        self.teeth = np.full((0, MOST_TEETH), -1)  # of a blossom: edges that count negatively
        self.limits = np.zeros((2, 0))  # on the entries into each
        self.is_cut: Bools = np.zeros(0, bool)  # such a row may go once it is idle
        self.value = self.bound = -math.inf  # of the LP; what its duals prove
        self.duals, self.flow = floats([]), np.zeros((0, 0))
        self.pivots = 0  # since they were last collected
        self._useful, self._held = np.arange(len(edges.cost)), ints([])  # edges; those in the LP
        self._reduced = edges.cost  # of the useful ones
        self._lp = DenseSimplex()
        self._lp.add_rows(np.full(n, 2.0), np.full(n, 2.0), Sparse.empty(n, 0))
        penalty = floats([_PENALTY * n * (np.abs(edges.cost).max() + 1)])
        twos = Sparse.from_dense(np.full((1, n), 2.0))
        self._lp.add_columns(penalty, floats([0]), floats([math.inf]), twos)
        self._hold(edges.nearest())

    def copy(self) -> EdgeLp:
        twin = copy.copy(self)
        twin._lp, twin.pivots = self._lp.copy(), 0
        return twin

    def shrink(self) -> None:
        """To save memory. From now on it serves only to make copies."""
        self._lp.drop_inverse()
        self.flow = np.zeros((0, 0))

    def _entries(self, sets: Bools, teeth: Ints, chosen: Ints) -> Floats:
        """Rows by the chosen edges."""
        entries = floats(sets[:, self.edges.one[chosen]] ^ sets[:, self.edges.other[chosen]])
        place = positions(chosen, len(self.edges.cost) + 1)[teeth]
        entries[np.nonzero(place >= 0)[0], place[place >= 0]] = -1
        return entries

    def _hold(self, new: Ints) -> None:
        edges, ends = self.edges, np.arange(self.edges.size)[:, None]
        degrees = (edges.one[new] == ends) | (edges.other[new] == ends)
        entries = Sparse.from_dense(
            np.vstack((degrees, self._entries(self.sets, self.teeth, new))).T
        )
        self._lp.add_columns(edges.cost[new], np.zeros(len(new)), edges.most[new], entries)
        self._held = np.append(self._held, new)

    def add(
        self, sets: Bools, lower: Floats, upper: Floats, are_cuts: bool, teeth: Ints | None = None
    ) -> None:
        """Rows on these sets, which are over the customers alone."""
        sets = np.column_stack((sets, np.zeros(len(sets), bool)))
        teeth = np.full((len(sets), MOST_TEETH), -1) if teeth is None else teeth
        artificial, entries = 2 * np.clip(1, lower, upper), self._entries(sets, teeth, self._held)
        rows = Sparse.from_dense(np.column_stack((artificial, entries)))
        self._lp.add_rows(2 * lower, 2 * upper, rows)
        self.sets, self.teeth = np.vstack((self.sets, sets)), np.vstack((self.teeth, teeth))
        self.limits = np.hstack((self.limits, [lower, upper]))
        self.is_cut = np.append(self.is_cut, np.full(len(sets), are_cuts))

    def blossoms(self) -> tuple[Bools, Floats, Ints]:
        """After a solve: violated ones, as `add` takes their sets, lower limits and teeth."""
        edges, x = self.edges, self.flow[self.edges.one[self._held], self.edges.other[self._held]]
        used, x = self._held[x > tolerances.ZERO], x[x > tolerances.ZERO]
        handles, bites = violated_blossoms(edges.one[used], edges.other[used], x, edges.size)
        teeth, (row, edge) = np.full((len(bites), MOST_TEETH), -1), np.nonzero(bites)
        teeth[row, np.cumsum(bites, axis=1)[row, edge] - 1] = used[edge]
        return handles, (1 - bites.sum(axis=1)) / 2, teeth

    def drop_idle_cuts(self) -> None:
        """After a solve."""
        kept = ~(self.is_cut & self._lp.slack_rows()[self.edges.size :])
        rows = self.edges.size + np.flatnonzero(~kept)
        self._lp.delete_rows(rows)
        self.sets, self.teeth, self.limits = self.sets[kept], self.teeth[kept], self.limits[:, kept]
        self.is_cut, self.duals = self.is_cut[kept], np.delete(self.duals, rows)

    def fix(self, cutoff: float) -> None:
        """After a solve: forget the edges that no solution below the cutoff has."""
        kept = self._reduced < cutoff - self.bound
        self._useful, self._reduced = self._useful[kept], self._reduced[kept]
        # The dearer ones leave the LP too, until pricing brings them back.
        near = self._useful[self._reduced < (cutoff - self.bound) / 2]
        stays = marked(near, len(self.edges.cost))[self._held]
        self._lp.delete_columns(1 + np.flatnonzero(~stays))
        self._held = self._held[stays]

    def solve(self, cutoff: float, budget: Budget) -> None:
        """Over all useful edges, unless the bound reaches the cutoff first."""
        edges = self.edges
        while True:
            answer = self._lp.solve(budget)
            if answer.status is not Status.OPTIMAL:
                raise NumericalError("the LP over the edges has no optimum")
            self.pivots += answer.work
            self.value = answer.objective
            self._price(answer.duals)
            improving = np.flatnonzero(self._reduced < -tolerances.REDUCED_COST)
            improving = improving[~marked(self._held, len(edges.cost))[self._useful[improving]]]
            if self.bound >= cutoff or not len(improving):
                break
            best = np.argsort(self._reduced[improving], kind="stable")[:_NEW_EDGES]
            self._hold(self._useful[improving[best]])
        self.flow = np.zeros((edges.size + 1, edges.size + 1))
        self.flow[edges.one[self._held], edges.other[self._held]] = answer.x[1:]
        self.flow += self.flow.T

    def _price(self, duals: Floats) -> None:
        """The reduced costs of the useful edges, and the Lagrangian bound."""
        edges, n, (lower, upper) = self.edges, self.edges.size, self.limits
        prices = np.where(np.isinf(np.where(duals[n:] > 0, lower, upper)), 0, duals[n:])
        inside = floats(self.sets[prices != 0])
        shared = (inside.T * prices[prices != 0]) @ inside
        paid = np.append(duals[:n], 0) + shared.diagonal()
        one, other = edges.one[self._useful], edges.other[self._useful]
        self._reduced = edges.cost[self._useful] - paid[one] - paid[other] + 2 * shared[one, other]
        row, place = np.nonzero(self.teeth >= 0)
        self._reduced += sums(self.teeth[row, place], 2 * prices[row], len(edges.cost))[
            self._useful
        ]
        gains = np.minimum(self._reduced, 0) * edges.most[self._useful]
        terms = np.concatenate((2 * duals[:n], 2 * least_product(prices, lower, upper), gains))
        size = np.abs(terms).sum() + n * np.abs(prices).sum()
        self.bound = float(terms.sum() - tolerances.SAFETY * tolerances.ROUNDING * size)
        self.duals = np.append(duals[:n], prices)

    def inflows(self, sets: Bools) -> Floats:
        outside = np.column_stack((~sets, np.ones(len(sets), bool)))
        return floats(((sets @ self.flow[:-1]) * outside).sum(axis=1) / 2)

    def probe(self, sets: Bools, inflows: Floats, pivots: int, budget: Budget) -> Floats:
        """For each set, the value after so many pivots with its inflow rounded down, and up."""
        trial, count, first = self.copy(), len(sets), self._lp.num_rows
        trial.add(sets, np.full(count, -math.inf), np.full(count, math.inf), False)
        rows, none = np.repeat(first + np.arange(count), 2), np.full(count, math.inf)
        lower = np.column_stack((-none, 2 * np.ceil(inflows))).ravel()
        upper = np.column_stack((2 * np.floor(inflows), none)).ravel()
        budget.check()
        values, work = trial._lp.probe_rows(rows, lower, upper, pivots)
        self.pivots += work
        return values.reshape(count, 2)

    def tours(self) -> list[Ints] | None:
        """The routes from the depot, if the flow is whole and they visit every customer."""
        n, whole = self.edges.size, np.round(self.flow)
        if np.abs(self.flow - whole).max() > tolerances.INTEGRALITY:
            return None
        tours = []
        while whole[n].any():
            stops = [n]
            while len(stops) == 1 or stops[-1] != n:
                here, onward = stops[-1], int(np.argmax(whole[stops[-1]]))
                if not whole[here, onward]:
                    return None
                whole[[here, onward], [onward, here]] -= 1
                stops.append(onward)
            tours.append(ints(stops[1:-1]))
        return tours if sum(map(len, tours)) == n else None
