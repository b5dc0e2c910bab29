from dwdsl.core.arrays import Floats, Ints, Sparse
from dwdsl.core.budget import Budget
from dwdsl.kernels.knapsack.single_knapsack import Kernel

class CutSearch:
    def __init__(
        self, kernel: Kernel, numerators: Sparse, denominators: Ints, penalties: Floats
    ) -> None: ...
    def price(
        self, cost: Floats, threshold: float, steps: float, budget: Budget
    ) -> tuple[float, tuple[Ints, Ints, Floats]]: ...
