import numpy as np
from numpy.typing import NDArray

from dwdsl.core.arrays import Floats, Ints, Sparse
from dwdsl.core.budget import Budget

class Hypergraph:
    def __init__(self, matrix: Sparse, weight: Floats) -> None: ...
    def path(self, start: int, end: int) -> list[int]: ...
    def smooth(self, x: Floats, from_an_end: bool, steps: int, budget: Budget) -> Ints: ...

def clique_starts(
    columns: Sparse, order: Ints, binary: NDArray[np.uint8], room_arrays: Floats
) -> Ints: ...
