"""A block as a decision diagram: an acyclic network whose paths are the block's points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dwdsl.core.arrays import Bools, Floats, Ints, Sparse


@dataclass(frozen=True, eq=False)
class Choices:
    """What an arc can decide in its layer. The layer's other variables are then zero."""

    variable: Ints  # an integer one, or -1
    value: Floats
    polytope: Ints  # in which a stage's continuous variables lie, or -1
    carries: Bools  # a state enters or leaves that polytope
    layer: Ints


@dataclass(frozen=True, eq=False)
class StagePolytopes:
    """Polytope `i` has the vertices `vertex_start[i]:vertex_start[i + 1]`, and edges likewise."""

    vertex_start: Ints
    vertices: Sparse  # by the block's variables
    states: Floats  # for each vertex: the state that enters it, and the one that leaves
    edge_start: Ints
    edges: Ints  # pairs of vertices, the one with the lower leaving state first
    rays: Sparse  # of any of them; none moves a state
    resolution: float  # states closer than this count as one


@dataclass(frozen=True, eq=False)
class Diagram:
    """Node 0 is the sink and the last is the root. An arc may skip layers, which are then zero.

    A path is a point of the block if it respects the resources, and if its continuous variables
    lie in its polytopes, so that the state that leaves one enters the next.
    """

    start: Ints  # the arcs out of node `v` are `start[v]:start[v + 1]`
    arcs: NDArray[np.int32]  # the head and the choice of each
    layer: Ints  # of each node
    choices: Choices
    polytopes: StagePolytopes
    variable_layer: Ints  # of each integer variable that can move; else -1
    base: Floats  # the values of the variables that cannot
    order: Ints  # the others, as the layers have them
    state_variables: Ints  # the last one in each state
    resource_rows: Ints  # the block's rows that are too wide to be compiled
    resources: Sparse  # their coefficients, without the base
    resource_lower: Floats
    resource_upper: Floats
    plan: Any  # kept alive, so that blocks with the same pattern of rows find it

    @property
    def num_nodes(self) -> int:
        return len(self.layer)

    @property
    def num_arcs(self) -> int:
        return len(self.arcs)

    @property
    def tails(self) -> Ints:
        return np.repeat(np.arange(self.num_nodes), np.diff(self.start))

    @property
    def has_state(self) -> bool:
        return len(self.state_variables) > 0
