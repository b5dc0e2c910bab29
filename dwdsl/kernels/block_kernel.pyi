from dwdsl.core.arrays import Floats, Ints
from dwdsl.core.budget import Budget

class BlockKernel:
    work: float  # the steps of the last call
    def price(
        self, cost: Floats, threshold: float, max_columns: int, exact: bool, budget: Budget
    ) -> tuple[float, list[tuple[Ints, Floats]]]:
        """A bound, and the indices and values of each column."""

    def least_costs(
        self,
        cost: Floats,
        threshold: float,
        care: int,
        used: Floats,
        unused: Floats,
        budget: Budget,
    ) -> None:
        """`care` is 0 for rough bounds, 1 for those of fine tables, and 2 for exact values."""

    def list_points(
        self, cost: Floats, threshold: float, max_points: int, steps: float, budget: Budget
    ) -> tuple[Ints, Ints, Floats] | None: ...
