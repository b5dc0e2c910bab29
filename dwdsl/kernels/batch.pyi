from dwdsl.core.arrays import Floats, Ints
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip
from dwdsl.kernels.block_kernel import BlockKernel

class Batch:
    work: float  # the steps of all calls so far
    def __init__(self, kernels: list[BlockKernel], offsets: list[int]) -> None: ...
    def price(
        self,
        cost: Floats,
        thresholds: Floats,
        exact: bool,
        bounds: Floats,
        found: Floats,
        budget: Budget,
    ) -> tuple[Ints, Ints, Floats]: ...
    def least_costs(self, cost: Floats, used: Floats, unused: Floats, budget: Budget) -> None: ...

class Volume:
    steps: int
    def __init__(
        self,
        batch: Batch,
        master: Mip,
        outside: Ints,
        metric: Floats,
        fewest: Floats,
        most: Floats,
        box: Floats,
    ) -> None: ...
    def run(
        self,
        duals: Floats,
        average: Floats,
        gap: float,
        cutoff: float,
        steps: int,
        keep: int,
        budget: Budget,
    ) -> tuple[float, tuple[list[int], tuple[Ints, Ints, Floats]]]: ...
