from dataclasses import replace

import numpy as np
import pytest

from dwdsl.core.arrays import Sparse, floats, ints, starts
from dwdsl.core.budget import Budget, LimitReached
from dwdsl.core.highs import Highs
from dwdsl.pricing.batch import Batch
from dwdsl.pricing.knapsack.pricer import KnapsackPricer
from dwdsl.pricing.protocol import Request, Restrictions, RyanFosterPair
from dwdsl.structure.knapsack import Knapsack, find_knapsack
from tests.pricing.small_blocks import (
    INF,
    accuracy,
    all_points,
    allowed,
    as_block,
    check_least,
    make_mip,
    random_cost,
    random_knapsack_block,
    random_restrictions,
)


def batch_of(mips, first=0, warm=True):
    pricers = [KnapsackPricer(mip, find_knapsack(as_block(mip), Budget())) for mip in mips]
    offsets = first + starts([mip.num_variables for mip in mips])
    return Batch(pricers, offsets, warm=warm), offsets


def random_blocks(rng):
    mips = [random_knapsack_block(rng) for _ in range(4)]
    return [mip for mip in mips if isinstance(find_knapsack(as_block(mip), Budget()), Knapsack)]


def embedded(points, k, offsets, size):
    wide = np.zeros((len(points), size))
    wide[:, offsets[k] : offsets[k + 1]] = points
    return wide


@pytest.mark.parametrize("warm", [True, False])
def test_one_call_prices_every_class(warm, seeds=range(12)):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        mips = random_blocks(rng)
        batch, offsets = batch_of(mips, first=2, warm=warm)
        size = offsets[-1] + 1
        everything = [all_points(mip) for mip in mips]
        for call in range(9):
            if call % 3 == 0:
                restrictions = [random_restrictions(rng, mip) for mip in mips]
                assert batch.restrict(restrictions)
                cost = random_cost(rng, size)
            cost = cost + 0.1 * rng.normal(size=size)
            thresholds = rng.choice([INF, 0.05, -2.5], len(mips))
            minima, _, best = batch.price(cost, thresholds, Budget())
            used, unused = batch.least_costs(cost, Budget())
            for k, x in enumerate(best.dense()):
                own = slice(offsets[k], offsets[k + 1])
                points = allowed(everything[k], restrictions[k])
                least, slack = (points @ cost[own]).min(initial=INF), accuracy(cost)
                assert min(least, thresholds[k]) - slack <= minima[k] <= least + slack
                if minima[k] < thresholds[k]:
                    assert (embedded(points, k, offsets, size) == x).all(axis=1).any()
                    assert cost @ x == pytest.approx(least, abs=slack)
                else:
                    assert not x.any()
                request = Request(cost[own], restrictions[k])
                check_least(used[own], request, points, points != 0)
                check_least(unused[own], request, points, points == 0)
                assert min(used[own].min(), unused[own].min()) >= least - slack


def test_the_volume_algorithm_nears_the_lp_over_all_points(seeds=range(25)):
    shortfalls = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        mips = random_blocks(rng)
        batch, offsets = batch_of(mips, first=1)
        size = offsets[-1]
        points = [embedded(all_points(mip), k, offsets, size) for k, mip in enumerate(mips)]
        copies = floats([[(1, 1), (0, 2), (1, 3)][rng.integers(3)] for _ in mips])
        inside = sum(own.mean(axis=0) for own in points)
        matrix = rng.integers(-1, 3, (4, size)) * rng.choice([1, 100], (4, 1))
        middle, spread = matrix @ inside, np.abs(matrix).max(axis=1)
        low, high = middle - [0, INF, 0, 0.5] * spread, middle + [0, 0, INF, 0.5] * spread
        master = make_mip(np.full(size, -1), np.full(size, 2), list(zip(low, matrix, high)))
        master = replace(master, cost=rng.normal(size=size))

        columns = np.vstack([np.eye(1, size), *points])
        owner = np.repeat(np.arange(-1, len(mips)), [1, *map(len, points)])
        rows = list(zip(low, matrix @ columns.T, high))
        rows += [(copies[k, 0], owner == k, copies[k, 1]) for k in range(len(mips))]
        lp = make_mip(np.where(owner < 0, -1, 0), np.where(owner < 0, 2, INF), rows, integer=False)
        optimum = Highs(replace(lp, cost=columns @ master.cost)).solve(Budget()).objective

        ascent = batch.volume(master, copies, Budget())
        reduced = master.cost - ascent.duals @ matrix
        least = floats([(own @ reduced).min() for own in points])
        limits = np.where(ascent.duals > 0, low, np.where(ascent.duals < 0, high, 0))
        lagrangian = ascent.duals @ limits + min(-reduced[0], 2 * reduced[0])
        lagrangian += (copies * least[:, None]).min(axis=1).sum()
        assert ascent.bound == pytest.approx(lagrangian, abs=1e-7)
        assert ascent.bound <= optimum + 1e-7
        activity = matrix @ ascent.average
        miss = (np.maximum(low - activity, activity - high) / spread).max()
        shortfalls.append((optimum - ascent.bound, miss))
        found = list(zip(ascent.classes, map(tuple, ascent.columns.dense())))
        assert len(set(found)) == len(found) > 0
        assert all((points[k] == x).all(axis=1).any() for k, x in found)
    assert (np.median(shortfalls, axis=0) < [1e-3, 0.05]).all()


def two_machines(capacity):
    """Three jobs of size 2 to share between them."""
    block = make_mip([0] * 3, [1] * 3, [(-INF, [2, 2, 2], capacity)])
    master = make_mip([0] * 6, [1] * 6, [(1, row, 1) for row in np.tile(np.eye(3), 2)])
    return batch_of([block, block])[0], replace(master, cost=floats([1, 2, 3, 5, 5, 5]))


def test_an_ascent_ends_at_the_upper_bound_and_resumes_from_its_duals():
    batch, master = two_machines(capacity=4)
    early = batch.volume(master, [(1, 1)] * 2, Budget(), upper_bound=7)
    assert early.bound >= 7 and early.steps < 500
    again = batch.volume(master, [(1, 1)] * 2, Budget(), duals=early.duals, steps=0)
    assert again.bound == pytest.approx(early.bound)
    assert batch.volume(master, [(1, 1)] * 2, Budget()).bound == pytest.approx(8, abs=1e-3)


def test_an_infeasible_master_passes_any_upper_bound():
    batch, master = two_machines(capacity=3)
    assert batch.volume(master, [(1, 1)] * 2, Budget(), upper_bound=100).bound >= 100
    full, free = Restrictions(np.ones(3), np.ones(3)), Restrictions(np.zeros(3), np.ones(3))
    batch.restrict([full, free])
    assert batch.volume(master, [(1, 1)] * 2, Budget()).bound == INF


def test_what_the_batch_cannot_do_is_refused():
    batch, master = two_machines(capacity=4)
    with pytest.raises(ValueError, match="finite"):
        batch.volume(master, [(0, INF)] * 2, Budget())
    with pytest.raises(LimitReached):
        batch.volume(master, [(1, 1)] * 2, Budget(0))
    sets = Restrictions(np.zeros(3), np.ones(3), (RyanFosterPair(ints([0, 1]), ints([2]), True),))
    assert not batch.restrict([sets, sets])
    with pytest.raises(ValueError, match="restrictions"):
        batch.price(master.cost, np.zeros(2), Budget())


def test_the_published_master_bound_of_holmberg_p56(data):
    numbers = floats((data / "sscflp/holmberg/p56").read_bytes().replace(b"\0", b" ").split())
    m, n = ints(numbers[:2])
    sites, demand, serving = np.split(numbers[2 : 2 + 2 * m + n + m * n], [2 * m, 2 * m + n])
    bounds = np.zeros(n + 1), np.ones(n + 1)
    blocks = [make_mip(*bounds, [(-INF, [*demand, -size], 0)]) for size in sites[::2]]
    cost = np.column_stack((serving.reshape(m, n), sites[1::2])).ravel()
    master = replace(
        make_mip(0 * cost, 0 * cost + 1),
        cost=cost,
        matrix=Sparse.from_dense(np.tile(np.eye(n, n + 1), m)),
        row_lower=np.ones(n),
        row_upper=np.ones(n),
    )
    assert 20970 < batch_of(blocks)[0].volume(master, [(1, 1)] * m, Budget()).bound < 20972.15
