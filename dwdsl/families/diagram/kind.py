"""Blocks whose rows are local in some order, and so compile into a decision diagram."""

from __future__ import annotations

from dwdsl.core.settings import Settings
from dwdsl.pricing.diagram import DiagramPricer
from dwdsl.pricing.kernel_pricer import KernelKind
from dwdsl.reformulation.decomposition import BlockClass
from dwdsl.structure.block import Block
from dwdsl.structure.diagram import find_diagram
from dwdsl.structure.diagram.diagram import Diagram


class DiagramKind(KernelKind):
    name, near_miss = "diagram", "not compiled into a diagram"
    has_long_columns = True
    recognise = staticmethod(find_diagram)

    def describe(self, block: Block, structure: Diagram) -> str:
        said = "The block's rows are local in some order, so they are compiled into a diagram."
        if structure.has_state:
            return f"{said} One continuous state runs through it."
        return f"{said} Its wide rows are resources." if len(structure.resource_rows) else said

    def make_pricer(self, block_class: BlockClass, settings: Settings) -> DiagramPricer:
        return DiagramPricer(block_class.block.mip, block_class.structure)
