from dwdsl.core.arrays import Floats, Ints
from dwdsl.core.budget import Budget

def timetable(
    arcs_array: Ints, job_of: Ints, variable_cost: Floats, jobs: int
) -> tuple[Ints, Floats, Ints]: ...

class Annealing:
    best_cost: float
    work: int  # the jobs placed in the last run
    def __init__(
        self, step: Ints, cost: Floats, roots: Ints, penalty: float, seed: int
    ) -> None: ...
    def run(
        self, orders: list[list[int]], moves: int, hot: float, cold: float, budget: Budget
    ) -> list[list[int]]: ...
