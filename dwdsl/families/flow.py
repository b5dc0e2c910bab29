"""Blocks that send one commodity along shortest paths."""

from __future__ import annotations

from typing import Any

import numpy as np

from dwdsl.core.mip import Mip
from dwdsl.core.settings import Settings
from dwdsl.kernels.flow import FlowKernel
from dwdsl.pricing.kernel_pricer import KernelKind, KernelPricer
from dwdsl.pricing.protocol import Restrictions
from dwdsl.reformulation.decomposition import BlockClass
from dwdsl.structure.block import Block
from dwdsl.structure.flow import Flow, find_flow


class FlowPricer(KernelPricer):
    kernel: FlowKernel

    def __init__(self, mip: Mip, flow: Flow) -> None:
        super().__init__(mip)
        self._flow, self.kernel = flow, FlowKernel(flow, mip)

    def __reduce__(self) -> tuple[Any, ...]:
        return FlowPricer, (self._mip, self._flow)

    def _load(self, restrictions: Restrictions) -> bool:
        lower, upper = restrictions.lower, restrictions.upper
        return not restrictions.pairs and self.kernel.restrict(lower, upper)


class FlowKind(KernelKind):
    name = "labeling"
    recognise = staticmethod(find_flow)

    def describe(self, block: Block, structure: Flow) -> str:
        shape = "a shortest path" if np.count_nonzero(structure.demand) == 1 else "shortest paths"
        size = f"{len(structure.rows):,} balance rows and {len(structure.head):,} arcs"
        return f"The block is a flow of {size} that no bound limits, so it is priced as {shape}."

    def make_pricer(self, block_class: BlockClass, settings: Settings) -> FlowPricer:
        return FlowPricer(block_class.block.mip, block_class.structure)
