"""A decision diagram in words: its size, its order, its resources and its state."""

from __future__ import annotations

import math

import numpy as np

from dwdsl.compact.problem import Problem
from dwdsl.reformulation.decomposition import BlockClass
from dwdsl.report.notation import number
from dwdsl.structure.diagram.diagram import Diagram

_FIRST, _LAST = 5, 2  # variables that stand for an order


def facts(problem: Problem, each: BlockClass, diagram: Diagram) -> list[tuple[str, str]]:
    """Each with its label. The resources come last, since they may be many."""
    name, widths = each.block.names.variable, np.bincount(diagram.layer)[:-1]
    order = diagram.order.tolist()
    names = [name(j) for j in order[: _FIRST + _LAST + 1]]
    if len(order) > len(names):
        names[_FIRST:] = ["...", *(name(j) for j in order[-_LAST:])]
    size = f"{diagram.num_nodes:,} nodes and {diagram.num_arcs:,} arcs"
    layers = f"{len(widths):,} layers" if len(widths) != 1 else "1 layer"
    found = [("diagram", f"{size} in {layers}, at most {widths.max(initial=1):,} wide")]
    found.append(("order", ", ".join(names)))
    if diagram.has_state:
        held = problem.variable_families.count(each.variables[0, diagram.state_variables])
        stages = len(diagram.state_variables) + 1
        found.append(("state", f"{'/'.join(f for f, _ in held[:3])}, through {stages:,} stages"))
    return found + [("resource", _resource(each, row)) for row in diagram.resource_rows.tolist()]


def _resource(each: BlockClass, row: int) -> str:
    low, high = each.block.mip.row_lower[row], each.block.mip.row_upper[row]
    limits = f"exactly {number(low)}" if low == high else f"from {number(low)} to {number(high)}"
    if math.isinf(low) or math.isinf(high):
        limits = f"at most {number(high)}" if math.isinf(low) else f"at least {number(low)}"
    return f"{each.block.names.row(row)}, {limits}"


def layers(each: BlockClass, diagram: Diagram, most: int) -> list[tuple[str, str, str]]:
    """For the first few: their numbers, what their arcs decide, and their nodes."""
    choices, vertices = diagram.choices, diagram.polytopes.vertices
    first, lines = vertices.start[diagram.polytopes.vertex_start], []
    for layer, width in enumerate(np.bincount(diagram.layer)[:-1][:most].tolist()):
        variables = np.flatnonzero(diagram.variable_layer == layer).tolist()
        for polytope in choices.polytope[(choices.layer == layer) & (choices.polytope >= 0)]:
            variables += vertices.index[first[polytope] : first[polytope + 1]].tolist()
        names = [each.block.names.variable(j) for j in sorted(set(variables))]
        said = ", ".join(names if len(names) <= _FIRST else [*names[: _FIRST - 1], "..."])
        lines.append((str(layer + 1), said, f"{width:,}"))
    return lines
