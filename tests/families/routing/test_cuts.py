import itertools

import numpy as np
import pytest

from dwdsl.core.budget import Budget, LimitReached
from dwdsl.families.routing.capacity_cuts import CapacityCuts
from dwdsl.families.routing.customers import Customers
from dwdsl.families.routing.rank1_cuts import Rank1Cuts
from dwdsl.master.master_rows import MasterRows
from models import cvrp, vrptw
from tests.families.routing.fleets import least_total, listed, relaxation, routes, space_of


def check(space, columns, solution, cuts):
    """Each cut is violated, and holds for every integer solution."""
    master_rows = MasterRows(space, tuple(cuts))
    everywhere = master_rows.coefficients(columns)[:, master_rows.first_added :]
    here = (
        solution.weights @ master_rows.coefficients(solution.columns)[:, master_rows.first_added :]
    )
    for cut, coefficients, value in zip(cuts, everywhere.T, here):
        sign, limit = (1, cut.lower) if np.isfinite(cut.lower) else (-1, cut.upper)
        assert sign * value < sign * limit - 0.01
        assert least_total(space, columns, sign * coefficients) >= sign * limit - 1e-9


def fractional_points(space, columns, seed):
    rng = np.random.default_rng(seed)
    lengths = columns.points.lengths
    for cost in (None, rng.random(len(columns)) + (lengths > 0), rng.random(len(columns))):
        if (solution := relaxation(space, columns, cost=cost)) is not None:
            yield solution


def test_no_capacity_cut_removes_a_solution():
    count = 0
    for seed in range(12):
        space, customers, columns = listed(seed)
        separator = CapacityCuts(customers)
        for solution in fractional_points(space, columns, seed):
            cuts = separator.violated(solution, Budget(), 10)
            check(space, columns, solution, cuts)
            count += len(cuts)
    assert count > 5


@pytest.mark.parametrize("memory", ["arcs", "full"])
def test_no_rank1_cut_removes_a_solution(memory):
    sizes = set()
    for seed in range(12):
        space, customers, columns = listed(seed)
        for solution in fractional_points(space, columns, seed):
            cuts = Rank1Cuts(customers).violated(solution, (), Budget(), 8, 5, memory)
            check(space, columns, solution, cuts)
            sizes |= {len(cut.key.rows) for cut in cuts}
    assert sizes == {1, 3, 4, 5}


def test_two_path_cuts_see_what_loads_do_not():
    stronger = 0
    for seed in range(6):
        instance = vrptw.generate(8, 8, capacity=1000, window=70, horizon=160, seed=seed)
        space = space_of(vrptw.build(instance, partition=True, prune=True))
        customers, columns = Customers.of(space), routes(space)
        for solution in fractional_points(space, columns, seed):
            cuts = CapacityCuts(customers).violated(solution, Budget(), 3)
            check(space, columns, solution, cuts)
            stronger += len(cuts) > len(
                CapacityCuts(customers, False).violated(solution, Budget(), 3)
            )
    assert stronger


@pytest.mark.parametrize("seed", range(2))
def test_capacity_cuts_reach_the_bound_of_all_sets(seed):
    instance = cvrp.generate(10, 10, capacity=45, seed=seed)
    space = space_of(cvrp.build_two_index(instance))
    customers, columns, cuts = Customers.of(space), routes(space), []
    separator = CapacityCuts(customers, two_path=False)
    while new := separator.violated(solution := relaxation(space, columns, cuts), Budget(), 5):
        cuts += new
    for size in range(1, 11):
        for members in itertools.combinations(range(10), size):
            needed = -(-sum(instance.demand[i + 1] for i in members) // instance.capacity)
            assert solution.sums[customers.entering(members)].sum() > needed - 0.02


def test_a_cut_found_again_remembers_more():
    again = 0
    for seed in range(6):
        space = space_of(cvrp.build_two_index(cvrp.generate(7, 7, capacity=65, seed=seed)))
        separator, columns, present = Rank1Cuts(Customers.of(space)), routes(space), {}
        cost = 1 + 0.1 * np.random.default_rng(seed).random(len(columns))
        if again:
            break
        for _ in range(8):
            solution = relaxation(space, columns, present.values(), cost)
            for cut in separator.violated(solution, present.values(), Budget(), 5, 3, "arcs"):
                if cut.key in present:
                    assert set(present[cut.key].parts[0].memory) < set(cut.parts[0].memory)
                    again += 1
                present[cut.key] = cut
    assert again


def test_tight_sets_have_a_fractional_inflow():
    count = 0
    for seed in range(12):
        space, customers, columns = listed(seed)
        for solution in fractional_points(space, columns, seed):
            for variables in CapacityCuts(customers).tight_entries(solution, 3):
                assert 0.1 < solution.sums[variables].sum() % 1 < 0.9
                count += 1
    assert count


def test_separation_stops_with_the_budget():
    space, customers, columns = listed(0)
    solution = next(fractional_points(space, columns, 0))
    with pytest.raises(LimitReached):
        CapacityCuts(customers).violated(solution, Budget(0), 5)
