"""The open nodes, best bound first."""

from __future__ import annotations

import heapq
import itertools
import math

from dwdsl.core.budget import LimitReached
from dwdsl.search.node import Node
from dwdsl.search.node_solver import NodeSolver
from dwdsl.search.plugins import Context
from dwdsl.search.tentative import TentativeBounds


class Tree:
    def __init__(self, solver: NodeSolver, context: Context) -> None:
        self._solver, self._incumbent, self._stats = solver, context.incumbent, context.watch.stats
        self._context, self._tentative = context, TentativeBounds(context)
        self._queue: list[tuple[float, int, int, Node]] = []
        self._order = itertools.count(0, -1)
        self._current: Node | None = None
        self.root, self.size = solver.root, 0  # the nodes that were begun
        self._push(self.root)

    @property
    def num_open(self) -> int:
        return len(self._queue) + (self._current is not None)

    @property
    def bound(self) -> float:
        incumbent = self._incumbent
        waiting = self._queue[0][0] if self._queue else math.inf
        least = waiting if self._current is None else min(waiting, self._current.bound)
        return min(incumbent.value, incumbent.given_up, max(least, self._context.outside_bound))

    def _push(self, node: Node) -> None:
        # Among equal bounds the deepest comes first, then the newest: a flat objective gets a dive.
        heapq.heappush(self._queue, (node.bound, -node.depth, next(self._order), node))

    def step(self, node_limit: float) -> Node:
        """Solve the best open node, and branch on it unless that settles it."""
        node, children = self._queue[0][-1], []
        if self._incumbent.prunes(self._context.outside_bound):
            node.raise_bound(self._context.outside_bound)
        worthwhile = not self._incumbent.prunes(node.bound)
        if worthwhile and self._stats.nodes >= node_limit:
            raise LimitReached("node_limit")
        self._current = heapq.heappop(self._queue)[-1]
        if worthwhile:
            self._stats.nodes += 1
            self.size += 1
            children = self._solver.solve(node)
        for child in children:
            self._push(child)
        if not children:
            self._incumbent.give_up(node.bound)
        self._current = None
        is_plain = self._queue and self._queue[0][-1].ceiling == math.inf
        if is_plain and (below := self._tentative.node(self._queue[0][0])):
            self._split_off(below)
        return node

    def _split_off(self, below: Node) -> None:
        """This node takes all solutions under its ceiling, so the others' bounds rise to that."""
        others, self._queue = [entry[-1] for entry in sorted(self._queue, reverse=True)], []
        for node in others:
            node.raise_bound(self._incumbent.round_up(below.ceiling))
        for node in (*others, below):
            self._push(node)
