"""The two kinds of block that need no structure: any LP, and any MIP."""

from __future__ import annotations

from dwdsl.core.budget import Budget
from dwdsl.core.settings import Settings
from dwdsl.pricing.mip.lp_pricer import LpPricer
from dwdsl.pricing.mip.pricer import MipPricer
from dwdsl.reformulation.block_kind import BlockKind, Effort
from dwdsl.reformulation.decomposition import BlockClass
from dwdsl.structure.block import Block, Declined


class LpKind(BlockKind):
    name, effort = "lp", Effort.LP

    @staticmethod
    def recognise(block: Block, budget: Budget) -> Declined | None:
        if block.mip.integer.any():
            name = block.names.variable(int(block.mip.integer.argmax()))
            return Declined(f"variable {name} is integer")
        return None

    def is_makeshift(self, structure: None) -> bool:
        return True

    def describe(self, block: Block, structure: None) -> str:
        return "All of the block's variables are continuous."

    def make_pricer(self, block_class: BlockClass, settings: Settings) -> LpPricer:
        return LpPricer(block_class.block.mip)


class MipKind(BlockKind):
    name, effort = "mip", Effort.MIP

    def is_makeshift(self, structure: None) -> bool:
        return True

    def describe(self, block: Block, structure: None) -> str:
        return "The MIP pricer was asked for."

    def make_pricer(self, block_class: BlockClass, settings: Settings) -> MipPricer:
        return MipPricer(block_class.block.mip)
