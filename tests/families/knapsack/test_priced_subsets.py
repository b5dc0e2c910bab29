"""Subset-row cuts in the knapsack kernel, against brute force; and bins counted in a fine unit."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from dwdsl.core.arrays import Sparse, ints
from dwdsl.core.budget import Budget
from dwdsl.pricing.knapsack.pricer import KnapsackPricer
from dwdsl.pricing.protocol import Request, Restrictions, RyanFosterPair, SubsetCuts
from models import bin_packing, gap
from tests.solved import annotated, by_highs, satisfies, without


def pricer_of(seed):
    instance = bin_packing.generate(10, capacity=45, seed=seed)
    m = annotated(bin_packing, replace(instance, capacity=70))
    return without(m, node_limit=0)._solved.run.space.pricers[0]


@pytest.mark.parametrize("seed", range(6))
def test_the_kernel_finds_the_cheapest_point(seed):
    pricer, rng = pricer_of(seed), np.random.default_rng(seed)
    mip, items = pricer._mip, pricer.knapsack.items
    size = mip.num_variables
    points = np.array(list(itertools.product((0.0, 1.0), repeat=size)))
    points = points[[mip.contains(x) for x in points]]
    for _ in range(40):
        numerators = rng.integers(1, 3, (size, 5)) * (rng.random((size, 5)) < 0.35)
        unit = 10.0 ** rng.integers(-2, 4)
        cuts = SubsetCuts(
            Sparse.from_dense(numerators), rng.integers(2, 4, 5), unit * rng.random(5)
        )
        cost = unit * (rng.random(size) - 0.8)
        lower, upper = 1.0 * (rng.random(size) < 0.04), 1.0 * (rng.random(size) > 0.08)
        allowed, pairs = ((points >= lower) & (points <= upper)).all(axis=1), []
        for together in rng.random(rng.integers(4)) < 0.5:
            i, j = rng.choice(items, 2, replace=False)
            pairs.append(RyanFosterPair(ints([i]), ints([j]), bool(together)))
            allowed &= (
                points[:, i] == points[:, j] if together else points[:, i] * points[:, j] == 0
            )
        values = points @ cost + np.floor(points @ numerators / cuts.denominators) @ cuts.penalties
        least = values[allowed].min(initial=math.inf)
        restrictions = Restrictions(lower, upper, tuple(pairs))
        assert pricer.takes_subsets(restrictions)
        for threshold in (math.inf, -unit):
            request = Request(cost, restrictions, threshold, max_columns=3, subsets=cuts)
            priced = pricer.price(request, Budget())
            assert priced.bound == pytest.approx(min(least, threshold), abs=1e-9 * unit)
            assert bool(priced.columns) == (least < threshold)
            for column in priced.columns:
                assert (points[allowed] == column.dense(size)).all(axis=1).any()
            for best in priced.columns[:1]:
                assert cost[best.index] @ best.value + cuts.charge(best) == pytest.approx(least)


def test_a_search_that_runs_out_of_steps_proves_nothing():
    pricer = pricer_of(0)
    size = pricer._mip.num_variables
    cuts = SubsetCuts(Sparse.from_dense(np.ones((size, 1))), ints([2]), np.array([1.5]))
    request = Request(-np.ones(size), pricer.unrestricted, subsets=cuts, max_work=1)
    assert pricer.price(request, Budget()).bound == -math.inf


def test_the_cuts_change_no_answer(monkeypatch):
    asked, price = [], KnapsackPricer.price
    monkeypatch.setattr(
        KnapsackPricer, "price", lambda *x: (asked.append(x[1].subsets is not None), price(*x))[1]
    )
    models = [(gap, gap.generate(3, 18, kind="d", seed=seed)) for seed in range(6)]
    models += [(bin_packing, bin_packing.generate_triplets(15, seed=seed)) for seed in range(3)]
    for off in (("priced_subsets",), ()):
        for module, instance in models:
            result = without(m := annotated(module, instance), "enumeration", "diving", *off)
            assert result.objective == pytest.approx(by_highs(m)) and satisfies(m)
        assert any(asked) != bool(off)


@pytest.mark.parametrize("cost", [1, 0.003, 7e5])
def test_bins_are_counted_right_at_any_cost(cost):
    m = annotated(bin_packing, bin_packing.generate_triplets(30, seed=1))
    m.bins.set_value(cost * m.bins.expr)
    result = without(m)
    assert (result.objective, result.bound) == pytest.approx((10 * cost,) * 2) and satisfies(m)
