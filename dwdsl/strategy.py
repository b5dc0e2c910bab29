"""The one place that names the kinds of block and the families of plug-ins."""

from __future__ import annotations

from dataclasses import dataclass

from dwdsl.families.diagram.kind import DiagramKind
from dwdsl.families.diagram.plugins import diagram_plugins
from dwdsl.families.flow import FlowKind
from dwdsl.families.knapsack.kind import KnapsackKind, WideKnapsackKind
from dwdsl.families.knapsack.plugins import knapsack_plugins
from dwdsl.families.routing.kind import PathKind
from dwdsl.families.routing.plugins import routing_plugins
from dwdsl.pricing.custom import CustomKind
from dwdsl.pricing.mip.general_kinds import LpKind, MipKind
from dwdsl.reformulation.recognition import KindTable
from dwdsl.search.branching.branching_rules import general_rules
from dwdsl.search.heuristics.scheduling import general_heuristics
from dwdsl.search.plugins import Context, Family, Plugins


def general_plugins(context: Context) -> Plugins:
    return Plugins([], general_rules(context), general_heuristics(context))


@dataclass(frozen=True)
class Strategy:
    """Both are in order of priority."""

    kinds: KindTable
    families: tuple[Family, ...]


STANDARD = Strategy(
    KindTable(
        (LpKind(), KnapsackKind(), PathKind()),
        MipKind(),
        CustomKind,
        (FlowKind(), WideKnapsackKind(), DiagramKind()),
    ),
    (knapsack_plugins, routing_plugins, diagram_plugins, general_plugins),
)
