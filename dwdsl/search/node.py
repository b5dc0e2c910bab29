"""A node of the tree, with what it takes to start its column generation warm."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from dwdsl.master.added_rows import Row
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Domain
from dwdsl.master.master_rows import Duals
from dwdsl.master.restricted_master import Saved
from dwdsl.master.space import VariableSpace


@dataclass(eq=False)
class Node:
    domain: Domain
    cuts: tuple[Row, ...]
    columns: Columns  # its parent's best; the domain may not admit them all
    duals: Duals | None
    bound: float = -math.inf  # proven, and rounded up
    depth: int = 0
    value: float = -math.inf  # of its LP, or of its parent's until it is solved
    ceiling: float = math.inf  # solutions from this value on belong to another node
    saved: Saved | None = None  # its parent's master

    @staticmethod
    def root(space: VariableSpace) -> Node:
        return Node(Domain.whole(space), (), Columns.of(space), None)

    def raise_bound(self, bound: float) -> None:
        """At its ceiling the node is empty."""
        self.bound = max(self.bound, bound if bound < self.ceiling else math.inf)

    def child(self, domain: Domain) -> Node:
        return replace(self, domain=domain, depth=self.depth + 1)
