import numpy as np
from numpy.typing import NDArray

from dwdsl.core.arrays import Floats, Ints
from dwdsl.kernels.block_kernel import BlockKernel
from dwdsl.kernels.knapsack.cases import Cases

class WideKernel(BlockKernel):
    def __init__(
        self,
        block: Cases,
        weights: Floats,
        capacity: Floats,
        slack: Floats,
        share_row: Ints,
        is_endless: NDArray[np.uint8],
    ) -> None: ...
    def restrict(self, lower: Floats, upper: Floats, together: Ints, apart: Ints) -> None: ...
