from dwdsl.core.arrays import Floats
from dwdsl.core.mip import Mip
from dwdsl.kernels.block_kernel import BlockKernel
from dwdsl.structure.flow import Flow

class FlowKernel(BlockKernel):
    def __init__(self, flow: Flow, mip: Mip) -> None: ...
    def restrict(self, lower: Floats, upper: Floats) -> bool: ...
