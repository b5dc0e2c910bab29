"""The labeling pricer: heuristic passes, ng-paths, and elementary paths when they are asked for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace

import numpy as np

from dwdsl._labeling import Search
from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, floats, ints, starts
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip
from dwdsl.core.settings import LabelingSettings
from dwdsl.kernels.labeling.walks import Walk
from dwdsl.kernels.work_meter import OutOfWork
from dwdsl.pricing.labeling.cut_tables import CutTables
from dwdsl.pricing.labeling.harvest import Harvest
from dwdsl.pricing.labeling.listing import list_paths
from dwdsl.pricing.labeling.memories import Memories
from dwdsl.pricing.labeling.passes import Passes, WholeRun
from dwdsl.pricing.labeling.prepared import Prepared
from dwdsl.pricing.labeling.runs import LabelingTask, Runner
from dwdsl.pricing.labeling.subgraph import BucketArcs, Subgraph
from dwdsl.pricing.protocol import Column, Paths, Priced, Rank1Cut, Request, Restrictions
from dwdsl.structure.network import CONSUMPTION, LOWER, UPPER, Network

_MOST_NODES_BY_ARC = 250  # memories on arcs grow with the cube of the nodes
_BYTES_KEPT = 1 << 27  # larger arenas are freed after the call


class LabelingPricer:
    def __init__(
        self,
        mip: Mip,
        network: Network,
        settings: LabelingSettings | None = None,
        spare: Bools | None = None,
    ) -> None:
        """A visit to a `spare` node is not expected to pay."""
        self.mip, self.network = mip, network
        self.spare = spare = np.zeros(network.num_nodes, bool) if spare is None else spare
        self.settings = settings or LabelingSettings()
        self.work = self.labels = 0  # of the last call
        self._prepared = prepared = Prepared(network)
        self._runner = Runner(prepared, self.settings, spare)
        self._cuts = CutTables(prepared)
        self._subgraphs: list[Subgraph] = []
        self._eliminated: tuple[Request, Search, WholeRun] | None = None  # in the last call

        # A node's ng-neighbours are the cheapest, or if all cost the same, by a resource.
        lengths = network.arc_points.dot(mip.cost)
        if len(np.unique(lengths[prepared.inner[network.tail] & prepared.inner[network.head]])) < 2:
            timed = prepared.followed[0] if prepared.has_rates else prepared.main
            lengths = prepared.steps[timed, :, CONSUMPTION]
        size = 0 if prepared.stray_cycles else self.settings.neighbours
        by_arc = self.settings.arc_memories and network.num_nodes <= _MOST_NODES_BY_ARC
        # Where feeds keep labels apart anyway, a few more sets to remember cost little.
        self._whole_memory = None
        if len(network.feeds) and prepared.inner.sum() - spare.sum() <= 2 * size:
            self._whole_memory = Memories.nearest(prepared.visits, lengths, 2 * size, by_arc, spare)
        memories = Memories.nearest(prepared.visits, lengths, size, by_arc, spare)
        self._passes = Passes(self._runner, memories)

    def accepts(self, request: Request) -> bool:
        """Paths give only the settled variables, and times and loads only at their least.

        Beside stray cycles, none may pay or be needed.
        """
        restrictions, points = request.restrictions, self.network.arc_points
        raised, lowered = restrictions.lower > self.mip.lower, restrictions.upper < self.mip.upper
        involved = (request.cost != 0) | raised | lowered
        for pair in restrictions.pairs:
            involved[pair.first] = involved[pair.second] = True
        if (involved & ~self.network.settled).any():
            return False
        if (checks := self.network.checks) and (
            checks.weight(request.cost) is None or (raised | lowered)[checks.dear].any()
        ):
            return False
        terms = self.network.followers
        gains = terms.slope * request.cost[terms.variable] < 0
        if (gains | (raised | lowered)[terms.variable]).any():
            return False
        return not self._prepared.stray_cycles or not (
            raised.any()
            or restrictions.pairs
            or request.cuts
            or lowered[points.index[points.value < 0]].any()
            or (points.dot(request.cost) < 0).any()
        )

    def price(self, request: Request, budget: Budget) -> Priced:
        elementary = request.elementary or self._prepared.stray_cycles
        with self._call(request, budget) as task:
            harvest = Harvest(self._runner, task, request.max_columns, elementary)
            bound = -math.inf
            try:
                if request.exact:
                    bound = self._passes.exact(task, harvest, elementary)
                elif request.inactive is not None:
                    self._passes.bridge(task, harvest, request.inactive)
                else:
                    bound = self._passes.heuristic(task, harvest, elementary)
            except OutOfWork:
                self._passes.salvage(task, harvest)
            return Priced(harvest.columns(), bound)

    def least_costs(self, request: Request, budget: Budget) -> Floats:
        with self._call(request, budget) as task:
            try:
                return self._by_variable(task, self._passes.whole(task, request).through, request)
            except OutOfWork:
                return np.full(self.mip.num_variables, -np.inf)

    def eliminate(self, request: Request, budget: Budget) -> tuple[Floats, object]:
        with self._call(request, budget) as task:
            search, arcs = self._runner.search, task.subgraph.arcs
            steps = task.subgraph.steps[self._prepared.main]
            self._passes.ration_fixing()
            try:
                through = (whole := self._passes.whole(task, request)).through
                # An elementary path stays within the range of the relaxed ones that dominate it.
                lower = np.maximum(steps[:, LOWER], search.earliest_values(False))
                # Backward values are negated, so this is the latest value past the arc.
                latest = steps[:, CONSUMPTION] - search.earliest_values(True)
            except OutOfWork:
                return np.full(self.mip.num_variables, -np.inf), request.restrictions.bucket_arcs
            if request.exact and not request.elementary:
                self._eliminated = request, search, whole
            upper = np.minimum(steps[:, UPPER], latest)
            if self._prepared.main in self._prepared.feeds.resources:
                upper = steps[:, UPPER]  # a feed can limit the value before an arc, and not past it
            if twins := self._runner.twins(task.subgraph):  # so that they stay alike
                through, lower, upper = (
                    twins.least(through),
                    twins.least(lower),
                    -twins.least(-upper),
                )
            left = (through < task.threshold) & (lower <= upper)
            least = self._by_variable(task, through, request)
            if self._prepared.stray_cycles:
                return least, request.restrictions.bucket_arcs
            return least, BucketArcs(arcs[left], lower[left], upper[left])

    def _by_variable(self, task: LabelingTask, through: Floats, request: Request) -> Floats:
        points, elementary = task.subgraph.points, request.elementary
        through = np.minimum(through, task.threshold)
        least = _least_by_column(points, through)
        if self._prepared.stray_cycles:
            # A point may hold any arc in a cycle beside some path, even one that no path can use.
            every = self.network.arc_points
            in_cycle = _least_by_column(
                every, through.min(initial=np.inf) + every.dot(request.cost)
            )
            cheaper = (in_cycle < least) & (request.restrictions.upper != 0)
            least[cheaper] = -np.inf if elementary else in_cycle[cheaper]
        unknown = ~self.network.settled
        unknown[self.network.followers.variable] = True
        unknown |= self.network.checks.dear if self.network.checks else False
        if elementary:  # terms of both signs may cancel along the cheapest path
            mixed = np.intersect1d(points.index[points.value < 0], points.index[points.value > 0])
            unknown[mixed] = True
        least[unknown] = -np.inf
        return least

    def enumerate(
        self, request: Request, true_cost: Floats, by_visits: bool, max_paths: int, budget: Budget
    ) -> Paths | None:
        if self._prepared.stray_cycles:
            return None  # the paths are not all of the points
        last = self._eliminated
        with self._call(request, budget) as task:
            try:
                if last and last[1] is self._runner.search and _is_same(last[0], request):
                    whole = last[2]  # the kernel still holds its labels
                else:
                    whole = self._passes.whole(task, replace(request, elementary=False, exact=True))
                return list_paths(self._runner, task, whole, true_cost, by_visits, max_paths)
            except OutOfWork:
                return None

    def forbid(self, columns: Sequence[Column], force: bool = False) -> bool:
        paths = [
            column.path for column in columns if column.path is not None and not column.elementary
        ]
        cap = math.inf if force else self.settings.max_neighbours
        memory, whole = self._passes.ng_memory, self._whole_memory
        if (
            whole
            and paths
            and whole.forbids(*flattened([c for c in columns if c.path is not None])).any()
        ):
            memory.include(whole)
            self._whole_memory = None
            if not force:
                return True
        return memory.grow(paths, cap) or whole is not self._whole_memory

    def admits(self, columns: Sequence[Column]) -> Bools:
        paths = flattened(columns)
        return ~self._passes.ng_memory.forbids(*paths) & ~self._runner.checker.finds(*paths)

    def cut_coefficients(
        self, cuts: Sequence[Rank1Cut], columns: Sequence[Column] | Paths
    ) -> Floats:
        if isinstance(columns, Paths):
            walk = Walk(columns.start, columns.arcs, self.network.num_arcs)
        elif any(column.path is None for column in columns):
            raise ValueError("only a column with a path has a coefficient in a rank-1 cut")
        else:
            walk = Walk(*flattened(columns), self.network.num_arcs)
        return self._cuts.coefficients(cuts, walk)

    @contextmanager
    def _call(self, request: Request, budget: Budget) -> Iterator[LabelingTask]:
        subgraph = self._subgraph(request.restrictions)
        cuts = self._cuts.states(subgraph, request.cuts, floats(request.penalties))
        meter = self._runner.search.meter
        self._runner.next_call(request.exact)
        self._eliminated = None
        meter.start(budget, request.max_work)
        try:
            costs = subgraph.points.dot(request.cost)
            yield LabelingTask(subgraph, costs, cuts, request.threshold, request.cost)
        finally:
            self.work, self.labels = meter.work, self._runner.labels
            if meter.allocated > _BYTES_KEPT:
                self._runner.search = Search()

    def _subgraph(self, restrictions: Restrictions) -> Subgraph:
        """Two-stage generation goes back and forth between restrictions, so a few are kept."""
        for subgraph in self._subgraphs:
            if subgraph.restrictions is restrictions:
                return subgraph
        self._subgraphs = [Subgraph(self._prepared, self.mip, restrictions), *self._subgraphs[:2]]
        return self._subgraphs[0]


def _is_same(one: Request, other: Request) -> bool:
    """But for the limit on work. Fixing passes the very same objects."""
    names = (each.name for each in fields(Request) if each.name != "max_work")
    return all(getattr(one, name) is getattr(other, name) for name in names)


def flattened(columns: Sequence[Column]) -> tuple[Ints, Ints]:
    nothing: Ints = ints([])
    paths = [nothing if column.path is None else column.path for column in columns]
    return starts([len(path) for path in paths]), ints(np.concatenate([nothing, *paths]))


def _least_by_column(matrix: Sparse, by_row: Floats) -> Floats:
    least = np.full(matrix.width, np.inf)
    np.minimum.at(least, matrix.index, by_row[matrix.entry_rows])
    return least
