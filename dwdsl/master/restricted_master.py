"""The restricted master LP, kept warm from round to round and from node to node."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, floats, ints, sums
from dwdsl.core.budget import Budget
from dwdsl.core.highs import Answer, Highs, Status
from dwdsl.core.mip import Mip
from dwdsl.core.numerics.proofs import FAR
from dwdsl.core.numerics.ranges import is_tame
from dwdsl.master.added_rows import Row
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Domain
from dwdsl.master.master_rows import Duals, MasterRows
from dwdsl.master.parallel_slacks import ParallelSlacks
from dwdsl.master.simplex import DenseSimplex
from dwdsl.master.space import VariableSpace
from dwdsl.pricing.block_model import RecessionCone

# What a round costs besides its pivots, in pivots.
_CALL = 40
# Beyond these rows, a sparse factorisation beats an explicit inverse.
_DENSE_ROWS = 700


@dataclass(frozen=True, eq=False)
class Solution:
    """A point of the master, with the copies that a dive has taken."""

    objective: float
    own: Floats  # the master's own variables
    columns: Columns  # those in use
    weights: Floats

    @cached_property
    def sums(self) -> Floats:
        """Every variable of the VariableSpace, summed over the copies."""
        total = self.columns.total(self.weights)
        total[: len(self.own)] = self.own
        return total

    def copies(self, num_classes: int) -> Floats:
        return sums(self.columns.owner, self.weights * ~self.columns.ray, num_classes)


@dataclass(frozen=True, eq=False)
class Optimum:
    """An optimum of the restricted master, good until its columns change."""

    objective: float
    duals: Duals
    own: Floats
    artificial: Floats
    weights: Floats

    @property
    def is_feasible(self) -> bool:
        return not (self.artificial > tolerances.ZERO).any()


@dataclass(frozen=True, eq=False)
class Saved:
    """A solved master, from whose basis a child needs far fewer pivots than from another node's."""

    lp: DenseSimplex
    domain: Domain
    added: tuple[Row, ...]
    columns: Columns
    leading: Floats
    num_soft: int


class RestrictedMaster:
    """Its LP columns are the master's own variables, the artificials, then the generated columns.

    There is an artificial that adds to each of the user's rows, one that takes from it, one that
    adds to each convexity row, and a single one that meets all added rows. So the LP is never
    infeasible while they are open, and their costs are a box around the duals. Once a penalised box
    is asked for, each of the user's rows has a second, soft pair before these.
    """

    def __init__(self, space: VariableSpace, dense: bool = True, merges: bool = True) -> None:
        self.space, self._parallel = space, ParallelSlacks(space, merges)
        self.domain = Domain.whole(space)
        self.rows = MasterRows(space)
        self.columns = Columns.of(space)
        self.serials = ints([])  # a number for each column, ascending and never used again
        self.cuts: tuple[Row, ...] = ()
        self.cost = space.cost
        self.work = 0  # in pivots
        self.lower, self.upper = self.rows.lower, self.rows.upper  # less what a dive has taken
        self._keys: set[Hashable] = set()
        self._saved: Saved | None = None  # the last; only that one keeps its basis inverse
        self._held = np.zeros(space.num_own, bool)
        self._is_open_ended = (space.upper - space.lower)[: space.num_own].max(initial=0) > FAR
        self._dense, self._num_added = dense and is_tame(space.matrix), 0
        self._lp = self.new_lp(self.rows.size)
        self._lp.add_rows(self.lower, self.upper, Sparse.empty(self.rows.size, 0))
        self._num_soft, own = 0, slice(space.num_own)
        hard = np.zeros((3, 2 * space.num_rows + space.num_classes + 1))
        self._load(np.hstack(([space.cost[own], space.lower[own], space.upper[own]], hard)))
        self._set_limits(self.domain)

    def _load(self, leading: Floats) -> None:
        """Give an LP with no columns the leading ones, and then the generated ones."""
        self._leading, self._artificials = leading, np.arange(self.space.num_own, leading.shape[1])
        kept = np.append(self._parallel.kept, self._artificials)
        self._first = len(kept)
        self._lp.add_columns(*leading.take(kept, axis=1), self.leading_entries().take_rows(kept))
        if self._parallel.dropped:
            self._set_own_bounds(self.domain)
        if len(self.columns):
            self._add_to_lp(self.columns)

    def _add_to_lp(self, columns: Columns) -> None:
        cost, zero = columns.points.dot(self.cost), np.zeros(len(columns))
        self._lp.add_columns(cost, zero, zero + math.inf, self.rows.entries(columns))

    def new_lp(self, rows: int) -> Any:
        """An empty LP of the kind that suits so many rows."""
        return DenseSimplex() if self._dense and rows <= _DENSE_ROWS else Highs()

    def leading_entries(self) -> Sparse:
        """The *leading* columns, which are the own variables and the artificials, by the rows."""
        space, rows = self.space, self.rows
        users, added = np.arange(space.num_rows), np.arange(rows.first_added, rows.size)
        pairs = 2 if self._num_soft else 1
        targets = np.append(np.tile(users, 2 * pairs), np.arange(len(users), rows.first_added))
        signs = np.append(np.repeat([-1.0, 1.0] * pairs, len(users)), np.ones(space.num_classes))
        count = len(targets)
        artificials = Sparse.from_entries(
            np.append(np.arange(count), np.full(len(added), count)),
            np.append(targets, added),
            np.append(signs, np.clip(0.0, rows.lower[added], rows.upper[added])),
            (count + 1, rows.size),
        )
        own = space.matrix.transposed.take_rows(np.arange(space.num_own))
        return Sparse.stack((replace(own, width=rows.size), artificials))

    def leading_terms(self) -> Floats:
        """Their costs, lower bounds and upper bounds."""
        return self._leading

    def _set_costs(self, artificials: Ints, cost: Floats) -> None:
        self._leading[0, artificials] = cost
        self._lp.set_costs(artificials - self._parallel.dropped, cost)

    def _set_bounds(self, artificials: Ints, lower: Floats, upper: Floats) -> None:
        self._leading[1:, artificials] = lower, upper
        self._lp.set_bounds(artificials - self._parallel.dropped, lower, upper)

    def enter(self, domain: Domain, cuts: Sequence[Row] = ()) -> None:
        """Move to another node, keeping the columns that it admits."""
        if domain is not self.domain:
            self.remove(~domain.admits(self.columns))
            self._set_own_bounds(domain)
        self.domain, self.cuts = domain, tuple(cuts)
        self._set_rows((*domain.rows, *cuts))
        self._set_limits(domain)

    def save(self) -> Saved | None:
        """None if its LP is with HiGHS."""
        if not isinstance(self._lp, DenseSimplex):
            return None
        if self._saved is not None:
            self._saved.lp.drop_inverse()
        state = self.domain, self.rows.added, self.columns, self._leading.copy(), self._num_soft
        self._saved = Saved(self._lp.copy(), *state)
        return self._saved

    def resume(self, saved: Saved) -> None:
        """To be followed by `enter`."""
        self._lp, self.domain, self.columns = saved.lp.copy(), saved.domain, saved.columns
        if saved.added != self.rows.added:
            self.rows = MasterRows(self.space, saved.added)
        self._leading, self._num_soft = saved.leading.copy(), saved.num_soft
        self._artificials = np.arange(self.space.num_own, saved.leading.shape[1])
        self._first = len(self._parallel.kept) + len(self._artificials)
        self._keys = set(self.columns.keys())
        self.serials = self._num_added + np.arange(len(self.columns))
        self._num_added += len(self.columns)

    def _set_own_bounds(self, domain: Domain) -> None:
        own, parallel = slice(self.space.num_own), self._parallel
        lower = domain.lower[own]
        upper = np.where(self._held & (lower == 0), 0.0, domain.upper[own])
        self._leading[1:, own] = lower, upper
        columns = np.arange(len(parallel.kept))
        self._lp.set_bounds(columns, parallel.total(lower), parallel.total(upper))

    def hold(self, own: Bools) -> None:
        """Keep these of its own variables at zero in the LP. The domain still allows them."""
        self._held = own.copy()
        self._set_own_bounds(self.domain)

    def _set_rows(self, wanted: tuple[Row, ...]) -> None:
        present, needed = set(self.rows.added), set(wanted)
        if present == needed:
            return
        numbered = enumerate(self.rows.added, self.rows.first_added)
        self._lp.delete_rows([i for i, row in numbered if row not in needed])
        kept = tuple(row for row in self.rows.added if row in needed)
        new = tuple(row for row in wanted if row not in present)
        self._append_rows(new)
        self.rows = MasterRows(self.space, kept + new)

    def _append_rows(self, new: tuple[Row, ...]) -> None:
        if not new:
            return
        rows = MasterRows(self.space, new)
        added = slice(rows.first_added, None)
        lower, upper = rows.lower[added], rows.upper[added]
        entries = rows.entries(self.columns).take_columns(np.arange(rows.size)[added])
        dense = np.zeros((len(new), self._first + len(self.columns)))
        dense[:, self._first - 1] = np.clip(0.0, lower, upper)
        dense[:, self._first :] = entries.dense().T
        self._lp.add_rows(lower, upper, Sparse.from_dense(dense))

    def _set_limits(self, domain: Domain) -> None:
        rows = self.rows
        used = rows.entries(domain.taken).combine(domain.taken_weights) if len(domain.taken) else 0
        self.lower, self.upper = rows.lower - used, rows.upper - used
        self.lower[rows.convexity], self.upper[rows.convexity] = domain.least, domain.most
        self._lp.set_row_bounds(np.arange(rows.size), self.lower, self.upper)

    def add(self, columns: Columns) -> int:
        """Add those that are not there yet, and say how many."""
        fresh = np.zeros(len(columns), bool)
        for i, key in enumerate(columns.keys()):
            if key not in self._keys:
                self._keys.add(key)
                fresh[i] = True
        count = int(fresh.sum())
        if count:
            columns = columns if fresh.all() else columns[fresh]
            self._add_to_lp(columns)
            self.columns += columns
            self.serials = np.append(self.serials, self._num_added + np.arange(count))
            self._num_added += count
        return count

    def remove(self, chosen: Bools) -> None:
        if chosen.any():
            self._lp.delete_columns(self._first + np.flatnonzero(chosen))
            self._keys.difference_update(self.columns[chosen].keys())
            self.columns, self.serials = self.columns[~chosen], self.serials[~chosen]

    def open_artificials(self, lowest: Floats, highest: Floats, penalty: float) -> None:
        """Keep the duals of the user's rows between these values, and the rest below a penalty."""
        space = self.space
        # A row with one limit already has a dual of one sign.
        takes = np.isfinite(space.row_upper) | (lowest > 0)
        adds = np.isfinite(space.row_lower) | (highest < 0)
        needed = np.concatenate((takes, adds, self.domain.least > 0, [True]))
        cost = np.concatenate((-lowest, highest, np.full(space.num_classes + 1, penalty)))
        soft, hard = self._artificials[: self._num_soft], self._artificials[self._num_soft :]
        self._set_costs(hard, cost)
        self._set_bounds(hard, 0 * cost, np.where(needed, math.inf, 0))
        if len(soft):
            self._set_bounds(soft, np.zeros(len(soft)), np.zeros(len(soft)))

    def penalise(self, lowest: Floats, highest: Floats, limit: Floats) -> None:
        """Charge each dual `limit` a unit outside these values, until `open_artificials`."""
        if not self._num_soft:
            self._num_soft = 2 * self.space.num_rows
            self._lp.delete_columns(np.arange(self._first + len(self.columns)))
            self._load(np.insert(self._leading, np.full(self._num_soft, self.space.num_own), 0, 1))
        soft = self._artificials[: self._num_soft]
        self._set_costs(soft, np.concatenate((-lowest, highest)))
        self._set_bounds(soft, np.zeros(len(soft)), np.tile(limit, 2))

    def close_artificials(self, allowance: Floats) -> None:
        """After phase one. Each may keep the trace that it had there, at no cost."""
        zero = np.zeros(len(self._artificials))
        self._set_costs(self._artificials, zero)
        self._set_bounds(self._artificials, zero, np.maximum(allowance, 0))

    def set_cost(self, cost: Floats) -> None:
        """Phase one runs with no cost."""
        self.cost, own, kept = cost, slice(self.space.num_own), self._parallel.kept
        self._leading[0, own] = cost[own]
        self._lp.set_costs(np.arange(len(kept)), cost[kept])
        self._lp.set_costs(self._generated(), self.columns.points.dot(cost))

    @property
    def in_phase_one(self) -> bool:
        return self.cost is not self.space.cost

    def _generated(self) -> np.ndarray:
        return np.arange(self._first, self._first + len(self.columns))

    def solve(self, budget: Budget) -> Optimum | Status:
        answer = self._lp.solve(budget)
        if self._leaks(answer):
            self._lp.forget_basis()
            answer = self._lp.solve(budget)
        self.charge(answer.work)
        if answer.status is not Status.OPTIMAL:
            return answer.status
        return Optimum(
            answer.objective + self.taken_cost,
            self.duals(answer.duals),
            self._own_values(answer),
            answer.x[self._artificials - self._parallel.dropped],
            answer.x[self._first :],
        )

    def _own_values(self, answer: Answer) -> Floats:
        totals = answer.x[: len(self._parallel.kept)]
        return self._parallel.spread(totals, *self._leading[1:, : self.space.num_own])

    def _leaks(self, answer: Answer) -> bool:
        """Whether a fixed big-M is in the basis, a hair off its value. Cold, it never enters."""
        own = self.space.num_own
        if isinstance(self._lp, DenseSimplex) or answer.status is not Status.OPTIMAL or not own:
            return False
        _, lower, upper = self._leading[:, :own]
        is_off = (lower == upper) & (self._own_values(answer) != lower)
        return bool((self.space.big_ms[:own] & is_off).any())

    def has_ray(self, budget: Budget) -> bool:
        """Whether the cost truly falls for ever over these columns, with no artificial."""
        own, count = np.arange(self.space.num_own), len(self.columns)
        cost, lower, upper = self._leading[:, own]
        cost = np.append(cost, self.columns.points.dot(self.cost))
        lower, upper = np.append(lower, np.zeros(count)), np.append(upper, np.full(count, math.inf))
        entries = Sparse.stack(
            (self.leading_entries().take_rows(own), self.rows.entries(self.columns))
        )
        integer = np.zeros(len(cost), bool)
        lp = Mip(cost, lower, upper, integer, entries.transposed, self.lower, self.upper)
        return RecessionCone(lp).descend(cost, lower, upper, budget)[0] is not None

    def charge(self, pivots: int) -> None:
        """Count the work of one call of an LP."""
        self.work += pivots + _CALL

    def duals(self, values: Floats) -> Duals:
        """The LP's duals, cleared of noise."""
        # A dual of the wrong sign, however small, would make the Lagrangian bound infinite.
        values = np.where(np.isfinite(self.lower), values, np.minimum(values, 0))
        values = np.where(np.isfinite(self.upper), values, np.maximum(values, 0))
        if self._is_open_ended:  # so would the noise in a dual that should be zero
            sizes = np.abs(values)
            sizes[: self.space.num_rows] *= self.domain.row_scale
            values[sizes < 10 * tolerances.ROUNDING * max(sizes.max(initial=0), 1)] = 0
            self._keep_within_slacks(values)
        return Duals(self.rows, values)

    def _keep_within_slacks(self, values: Floats) -> None:
        """An own variable with one row and no bound limits that row's dual. Noise may pass it."""
        slacks, rows, entries = self.space.slacks
        cost, lower, upper = self._leading[:, slacks]
        for is_open, sign in ((upper > FAR, 1), (lower < -FAR, -1)):
            for limit, is_limited in (
                (np.minimum, sign * entries > 0),
                (np.maximum, sign * entries < 0),
            ):
                chosen = is_open & is_limited
                limit.at(values, rows[chosen], cost[chosen] / entries[chosen])

    @property
    def taken_cost(self) -> float:
        domain = self.domain
        if not len(domain.taken):
            return 0.0
        return float(domain.taken.points.dot(self.cost) @ domain.taken_weights)

    def solution(self, optimum: Optimum) -> Solution:
        used = optimum.weights > tolerances.ZERO
        return Solution(
            optimum.objective,
            optimum.own,
            self.columns[np.flatnonzero(used)] + self.domain.taken,
            np.concatenate((optimum.weights[used], self.domain.taken_weights)),
        )

    def probe(self, child: Domain, budget: Budget, iterations: int) -> float:
        """The child's value over the present columns: a score for strong branching, not a bound."""
        lp, domain, basis = self._lp, self.domain, self._lp.basis()
        barred = self._generated()[~child.admits(self.columns)]
        zero, rows = floats(0 * barred), child.rows[len(domain.rows) :]
        convexity = np.arange(self.rows.size)[self.rows.convexity]
        lp.set_bounds(barred, zero, zero)
        lp.set_row_bounds(convexity, child.least, child.most)
        self._set_own_bounds(child)
        self._append_rows(rows)
        answer = lp.solve(budget, iterations)
        lp.delete_rows(self.rows.size + np.arange(len(rows)))
        self._set_own_bounds(domain)
        lp.set_row_bounds(convexity, domain.least, domain.most)
        lp.set_bounds(barred, zero, zero + math.inf)
        lp.set_basis(basis)
        self.charge(answer.work)
        return math.inf if answer.status is Status.INFEASIBLE else answer.objective
