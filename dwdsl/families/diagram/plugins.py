"""What the search gets where blocks are diagrams."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from dwdsl.core.arrays import Bools, Floats, Ints
from dwdsl.families.diagram.assignments import OnAssignments
from dwdsl.families.diagram.dive import leading_variables
from dwdsl.families.diagram.reoptimisation import Reoptimisation
from dwdsl.families.diagram.sequencing import Sequencing
from dwdsl.master.space import VariableSpace
from dwdsl.search.branching.branching_rules import OnSums
from dwdsl.search.plugins import BranchingRule, Context, Plugins, PrimalHeuristic
from dwdsl.structure.diagram.diagram import Diagram


def diagram_plugins(context: Context) -> Plugins:
    space, settings = context.space, context.settings
    if not any(isinstance(each.structure, Diagram) for each in space.classes):
        return Plugins()
    times = _times(space)
    heuristics: list[PrimalHeuristic] = []
    if Sequencing.suits(space):
        heuristics += [Sequencing(context)] if settings.local_search else []
    elif settings.reoptimisation and Reoptimisation.suits(space):
        heuristics.append(Reoptimisation(context, times))
    rules: list[BranchingRule] = [OnAssignments(space, times)] if settings.sos_branching else []
    leading = leading_variables(space)
    rules += [OnSums.of(space, _alike(space, leading))] if settings.count_branching else []
    return Plugins([], [*rules, OnSums.each(space, np.flatnonzero(leading))], heuristics)


def _alike(space: VariableSpace, chosen: Bools) -> list[Ints]:
    """One variable in all blocks that differ in costs alone, as power plants of one type do.

    Where one of them is barred another takes its place, so their number is branched on first.
    """
    twins: dict[int, list[int]] = defaultdict(list)
    for k, each in enumerate(space.classes):
        if isinstance(each.structure, Diagram):
            twins[id(each.structure)].append(k)
    return [
        space.offsets[classes] + j
        for classes in twins.values()
        if len(classes) > 2
        for j in np.flatnonzero(chosen[space.part(classes[0])])
    ]


def _times(space: VariableSpace) -> Floats:
    """How far along its diagram each integer variable is, from 0 to 1; 0 outside the diagrams."""
    times = np.zeros(space.size)
    for k, each in enumerate(space.classes):
        if isinstance(diagram := each.structure, Diagram):
            times[space.part(k)] = np.maximum(diagram.variable_layer, 0) / diagram.layer[0]
    return times
