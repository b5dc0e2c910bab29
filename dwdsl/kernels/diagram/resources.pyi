from dwdsl.core.arrays import Floats
from dwdsl.core.mip import Mip
from dwdsl.kernels.block_kernel import BlockKernel
from dwdsl.structure.diagram.diagram import Diagram

class ResourceKernel(BlockKernel):
    def __init__(self, diagram: Diagram, mip: Mip) -> None: ...
    def restrict(
        self, lower: Floats, upper: Floats, resources: tuple[Floats, Floats, Floats]
    ) -> bool: ...
