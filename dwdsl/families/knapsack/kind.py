"""Blocks that are knapsacks, perhaps with a set-up variable and conflicts between items."""

from __future__ import annotations

from dwdsl.core.settings import Settings
from dwdsl.families.knapsack.exchanges import KnapsackExchange, knapsack_obstacles
from dwdsl.pricing.kernel_pricer import KernelKind
from dwdsl.pricing.knapsack.pricer import KnapsackPricer
from dwdsl.pricing.knapsack.wide_pricer import WideKnapsackPricer
from dwdsl.reformulation.decomposition import BlockClass
from dwdsl.structure.block import Block
from dwdsl.structure.knapsack import Knapsack, find_knapsack
from dwdsl.structure.wide_knapsack import WideKnapsack, find_wide_knapsack

_LARGE_CLIQUE = 8
_MANY_COPIES = 50


class KnapsackKind(KernelKind):
    name, noun, near_miss = "knapsack", "a knapsack", "not quite a knapsack"
    can_drop_items = ignores_costs = True
    recognise = staticmethod(find_knapsack)
    obstacles, make_exchange = staticmethod(knapsack_obstacles), KnapsackExchange

    def is_makeshift(self, structure: Knapsack) -> bool:
        """Large cliques that overlap are as a rule intervals, which a diagram prices far better."""
        cliques = structure.conflicts
        entries = len(cliques.index)
        is_dense = entries >= max(_LARGE_CLIQUE * cliques.height, 2 * cliques.width, 1)
        return structure.row is None and is_dense

    def describe(self, block: Block, structure: Knapsack) -> str:
        return f"The block is {structure.describe(block.names)}."

    def make_pricer(self, block_class: BlockClass, settings: Settings) -> KnapsackPricer:
        return KnapsackPricer(block_class.block.mip, block_class.structure)

    def beats_compact(self, block_class: BlockClass) -> bool:
        """The compact model has every packing once for each order of the copies."""
        return block_class.multiplicity[1] >= _MANY_COPIES

    def has_ordered_duals(self, block_class: BlockClass) -> bool:
        knapsack = block_class.structure
        return not (block_class.block.mip.cost[knapsack.items].any() or knapsack.conflicts.height)


class WideKnapsackKind(KernelKind):
    name = "knapsack"
    recognise = staticmethod(find_wide_knapsack)

    def describe(self, block: Block, structure: WideKnapsack) -> str:
        return f"The block is {structure.describe(block.names)}."

    def make_pricer(self, block_class: BlockClass, settings: Settings) -> WideKnapsackPricer:
        return WideKnapsackPricer(block_class.block.mip, block_class.structure)
