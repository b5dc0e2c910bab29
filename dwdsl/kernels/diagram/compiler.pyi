import numpy as np
from numpy.typing import NDArray

from dwdsl.core.arrays import Ints, Sparse
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip
from dwdsl.kernels.diagram.polytopes import Polytopes

class TooLarge(Exception): ...

class Compiler:
    def __init__(
        self, columns: Sparse, mip: Mip, order: Ints, first: Ints, stage: Ints, polytopes: Polytopes
    ) -> None: ...
    def run(
        self, most_work: float, budget: Budget
    ) -> tuple[Ints, NDArray[np.int32], Ints, Ints] | None: ...
