"""What the search gets where blocks are knapsacks."""

from __future__ import annotations

import numpy as np

from dwdsl.core.arrays import Ints, ints
from dwdsl.families.knapsack.assignment import Assignment
from dwdsl.families.knapsack.heuristic import LagrangianHeuristic
from dwdsl.families.knapsack.rank1_cuts import SubsetRows
from dwdsl.master.space import VariableSpace
from dwdsl.search.branching.branching_rules import OnSums, sole_objective
from dwdsl.search.plugins import Context, Plugins
from dwdsl.structure.knapsack import Knapsack
from dwdsl.structure.wide_knapsack import WideKnapsack


def knapsack_plugins(context: Context) -> Plugins:
    """Branching is first on the number of set-ups, and then on each."""
    space, settings, setups = context.space, context.settings, _setups(context.space)
    assignment = Assignment.of(space) if settings.lagrangian_heuristic else None
    return Plugins(
        [SubsetRows(context)] if settings.rank1_cuts and not space.on_path.any() else [],
        [OnSums.of(space, [setups]), OnSums.each(space, setups)],
        [LagrangianHeuristic(context, assignment)] if assignment else [],
    )


def _setups(space: VariableSpace) -> Ints:
    found = ints(
        [
            offset + each.structure.setup
            for offset, each in zip(space.offsets, space.classes)
            if isinstance(each.structure, Knapsack | WideKnapsack)
            and each.structure.setup is not None
        ]
    )
    return np.setdiff1d(found[space.integer[found] & space.priced[found]], sole_objective(space))
