"""A master whose duals pay for the square of their distance from the last ones.

It is solved only roughly, by a few passes of coordinate descent, and so can hold many columns.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping

import numpy as np

from dwdsl.core.arrays import Floats, Sparse
from dwdsl.kernels.lp.descent import descend
from dwdsl.master.columns import Columns
from dwdsl.master.master_rows import Duals
from dwdsl.master.restricted_master import RestrictedMaster, Solution

_PASSES = 60  # of a step
_ENTRIES_PER_PIVOT = 25_000
_TRACE = 1e-3  # a weight that a rough solution leaves out
_KEPT_PER_ROW = 10  # columns, once there are twice as many


class ProximalMaster:
    """It has the rows of a restricted master, and begins with its columns."""

    def __init__(
        self,
        master: RestrictedMaster,
        start: Duals | None = None,
        weights: Mapping[Hashable, float] | None = None,
    ) -> None:
        """The first duals, and the first weights by the columns' keys, are zero by default."""
        space, own = master.space, np.arange(master.space.num_own)
        self.master, self.duals = master, start or Duals.zero(master.rows)
        self._columns, self._keys = Columns.of(space), set[Hashable]()
        # By variable, the master's own first: its entries; its cost and bounds; and its value.
        self._entries = master.leading_entries().take_rows(own)
        self._terms = master.leading_terms()[:, own].copy()
        self._x = np.clip(0.0, self._terms[1], self._terms[2])
        self.add(master.columns)
        if weights:
            keys = self._columns.keys()
            self._x[len(own) :] = [weights.get(key, 0.0) for key in keys]
        stops = self._entries.lengths[len(own) :].sum() - len(self._columns)
        self.usual = float(self._terms[0, len(own) :].sum() / max(stops, 1))  # the size of a dual

    @property
    def _scale(self) -> Floats:
        space = self.master.space
        return np.append(space.row_scale, np.ones(self.master.rows.size - space.num_rows))

    @property
    def sizes(self) -> Floats:
        return np.abs(self.duals.values) * self._scale

    def solution(self) -> Solution:
        """It meets the rows only roughly."""
        own, weights = np.split(self._x, [self.master.space.num_own])
        value = float(self._terms[0] @ self._x)
        return Solution(value, own, self._columns[weights > _TRACE], weights[weights > _TRACE])

    def take_rows(self) -> None:
        """After those of the restricted master have changed."""
        master, own = self.master, np.arange(self.master.space.num_own)
        parts = master.leading_entries().take_rows(own), master.rows.entries(self._columns)
        self._entries, self.duals = Sparse.stack(parts), self.duals.on(master.rows)

    def add(self, columns: Columns) -> None:
        columns = columns[~columns.among(self._keys)]
        self._keys.update(columns.keys())
        cost, zero = columns.points.dot(self.master.cost), np.zeros(len(columns))
        self._columns += columns
        self._entries = Sparse.stack((self._entries, self.master.rows.entries(columns)))
        self._terms = np.hstack((self._terms, [cost, zero, zero + math.inf]))
        self._x = np.append(self._x, zero)

    def step(self, stride: float, passes: int = _PASSES) -> None:
        """A row that lacks one unit has its dual raised by about this share."""
        master, sizes = self.master, self.sizes
        mean = sizes[: master.space.num_rows].mean()
        mean = max(mean, 0.2 * self.usual) if mean else 3 * self.usual
        strides = stride * (sizes + mean) / 2 / self._scale**2
        limits, centre = (master.lower, master.upper), self.duals.values
        values, work = descend(self._entries, self._terms, limits, centre, strides, self._x, passes)
        master.charge(work // _ENTRIES_PER_PIVOT)
        self.duals = master.duals(values)
        if len(self._columns) > 2 * _KEPT_PER_ROW * master.rows.size:
            self._keep(_KEPT_PER_ROW)

    def hand_back(self, per_row: int) -> int:
        """The restricted master gets the best columns in place of its own. How many are new?"""
        self._keep(per_row)
        self.master.remove(~self.master.columns.among(self._keys))
        return self.master.add(self._columns)

    def _keep(self, per_row: int) -> None:
        """So many columns stay for each row: those in use, and then the cheapest."""
        own, reduced = self.master.space.num_own, self._terms[0]
        reduced = reduced - self._entries.dot(self.duals.values)
        ranks = np.lexsort((reduced[own:], -self._x[own:]))
        chosen = np.sort(ranks[: per_row * self.master.rows.size])
        self._columns, kept = self._columns[chosen], np.append(np.arange(own), own + chosen)
        self._entries, self._x = self._entries.take_rows(kept), self._x[kept]
        self._terms, self._keys = self._terms[:, kept].copy(), set(self._columns.keys())
