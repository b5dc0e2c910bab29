from dwdsl.core.arrays import Floats, Ints
from dwdsl.kernels.block_kernel import BlockKernel
from dwdsl.kernels.knapsack.cases import Cases

class Kernel(BlockKernel):
    remembers: bool
    def __init__(
        self, block: Cases, integral: bool, first_steps: float, most_cells: float, use_cliques: bool
    ) -> None: ...
    def restrict(self, lower: Floats, upper: Floats, together: Ints, apart: Ints) -> None: ...
