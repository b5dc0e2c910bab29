"""Times that tie several routes, as synchronised visits, a makespan or an odd row do.

No route can price those alone, so the times stay in the master with all their rows. Each route also
gets a copy of them, of no cost, with just the rows that it must satisfy by itself. The copies keep
the routes within their windows, and their values are not used.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dwdsl.compact.partition import MASTER
from dwdsl.core.arrays import Bools, Ints
from dwdsl.core.mip import Mip
from dwdsl.reformulation.layout import LEFT_OUT, Layout, family_names, with_rows
from dwdsl.reformulation.members import orders
from dwdsl.reformulation.routes.route_graph import Graph
from dwdsl.reformulation.row_queries import with_only_rows
from dwdsl.reformulation.shared_potentials import Move
from dwdsl.structure.equalities import upper_limits
from dwdsl.structure.paths.groups import marked, winners

# Moves a layout's potentials into the blocks, but for some, and gives each variable's node.
Moves = Callable[[Layout, Bools], tuple[Move, Ints]]

_TRIES = 3


@dataclass(frozen=True, eq=False)
class Ties:
    layout: Layout  # before any potential has moved
    times: Bools
    rows: Ints  # all that hold them

    @staticmethod
    def of(layout: Layout, potentials: Bools, stuck: Bools) -> Ties:
        """The times are those potentials that rows connect to the stuck ones."""
        mip, partition = layout.mip, layout.partition
        shared = potentials & (partition.variable_block == MASTER) & (mip.lower < mip.upper)
        rows = np.flatnonzero(partition.row_block != LEFT_OUT)
        matrix = mip.matrix.take_rows(rows)
        label = matrix.take_entries(shared[matrix.index]).column_components()
        times = shared & np.isin(label, label[stuck[: len(label)]])
        return Ties(layout, times, rows[matrix.count_columns(times) > 0])

    def moved(self, graph: Graph, moves: Moves) -> tuple[Move, Ints] | None:
        """The copies move with as many rows as they can. An order may be that of a pair."""
        own = with_only_rows(self.layout.mip, self.rows)
        ties, held = self._ties(own, graph), own.matrix.count_columns(self.times)
        unswitched = (held > 1) & (held == own.matrix.lengths)
        is_order = orders(own, self.times) & (own.row_lower < own.row_upper)
        gone = ties | unswitched & ~is_order
        for _ in range(_TRIES):
            move, node = moves(*self._without(gone, own))
            if not move.obstacle:
                if not move.chained or self._has_lost_variables(move.layout, own):
                    return None
                return replace(move, layout=self._restored(move.layout)), node
            more = unswitched if (unswitched & ~gone).any() else np.isin(self.rows, move.faulty)
            if not (more & ~gone).any():
                break
            gone |= more
        return None

    def _ties(self, own: Mip, graph: Graph) -> Bools:
        """The rows of a penalty, of the master's other variables, or of an arc at another stop."""
        matrix, partition = own.matrix, self.layout.partition
        sides = upper_limits(matrix, own.row_lower, own.row_upper)[0]
        up, down = (marked(sides.index[s * sides.value > 0], sides.width) for s in (1, -1))
        slacks = self.times & (own.cost != 0) & (up != down)
        outside = (partition.variable_block < 0) & ~self.times & (own.lower < own.upper)
        ties = (matrix.count_columns(slacks | outside) > 0) | partition.pinned[self.rows]
        times = matrix.take_entries(self.times[matrix.index])
        arcs = matrix.take_entries(np.isin(matrix.index, np.flatnonzero(graph.is_arc)))
        arcs = arcs.take_rows(times.entry_rows)
        time, ends = times.index[arcs.entry_rows], 1 + np.array(graph.ends)[:, arcs.index]
        home = winners(np.tile(time, 2), ends.ravel(), np.ones(ends.size), matrix.width)
        ties[times.entry_rows[arcs.entry_rows[(ends != home[time]).all(axis=0)]]] = True
        return ties

    def _without(self, gone: Bools, own: Mip) -> tuple[Layout, Bools]:
        """The layout without these rows and the times' costs, and the times that have no row."""
        mip, partition = self.layout.mip, self.layout.partition
        row_block = partition.row_block.copy()
        row_block[self.rows[gone]] = LEFT_OUT
        layout = replace(
            self.layout,
            mip=replace(mip, cost=np.where(self.times, 0, mip.cost)),
            partition=replace(partition, row_block=row_block),
        )
        left = own.matrix.take_rows(np.flatnonzero(~gone)).index
        return layout, self.times & ~marked(left, len(self.times))

    def _has_lost_variables(self, moved: Layout, own: Mip) -> bool:
        """Whether the times' rows hold a flow that is now only the sum of its copies."""
        was, now = (
            each.partition.variable_block[own.matrix.index] for each in (self.layout, moved)
        )
        return bool(((now == LEFT_OUT) & (was != LEFT_OUT)).any())

    def _restored(self, moved: Layout) -> Layout:
        """With the times, their costs and all their rows in the master again."""
        times, was, mip = np.flatnonzero(self.times), self.layout.mip, moved.mip
        cost, lower, upper = (each.copy() for each in (mip.cost, mip.lower, mip.upper))
        cost[times], lower[times], upper[times] = (
            was.cost[times],
            was.lower[times],
            was.upper[times],
        )
        own = with_only_rows(was, self.rows)
        own = replace(own, matrix=replace(own.matrix, width=mip.num_variables))
        named = family_names(moved.problem.variable_families, moved.variables[times])
        said = (
            f"The values of {named} tie routes together, so they and their rows stay in the master."
        )
        moved = replace(
            moved,
            mip=replace(mip, cost=cost, lower=lower, upper=upper),
            rewritings=(*self.layout.rewritings, said),
        )
        return with_rows(moved, own, self.layout.rows[self.rows], np.full(len(self.rows), MASTER))
