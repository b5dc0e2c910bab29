"""Diagrams, wide knapsacks and flows against brute force and the MIP pricer.

DWDSL_SEEDS sets how many blocks of each kind are tried.
"""

import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from dwdsl.core.budget import Budget
from dwdsl.families.flow import FlowPricer
from dwdsl.pricing.diagram import DiagramPricer
from dwdsl.pricing.knapsack.wide_pricer import WideKnapsackPricer
from dwdsl.pricing.mip.pricer import MipPricer
from dwdsl.pricing.protocol import Request
from dwdsl.structure.block import Declined
from dwdsl.structure.diagram import find_diagram
from dwdsl.structure.flow import find_flow
from dwdsl.structure.wide_knapsack import find_wide_knapsack
from tests import banded
from tests.pricing.small_blocks import (
    INF,
    all_points,
    allowed,
    as_block,
    random_restrictions,
    unrestricted,
)

SEEDS = [*range(int(os.environ.get("DWDSL_SEEDS", 60))), 135, 433, 776, 839]
DIAGRAM, WIDE = (find_diagram, DiagramPricer), (find_wide_knapsack, WideKnapsackPricer)
CASES = [
    (banded.integers, DIAGRAM),
    (banded.periods, DIAGRAM),
    (banded.stock, DIAGRAM),
    (banded.capacities, DIAGRAM),
    (banded.capacities, WIDE),
    (banded.flow, (find_flow, FlowPricer)),
]
IDS = [f"{kind.__name__}-{way[1].__name__}" for kind, way in CASES]


def pricers(kind, way):
    """Those of the blocks that are recognised, which are nearly all that have a point."""
    declined = Counter()
    for seed in SEEDS:
        mip = banded.block(kind, seed)
        if not isinstance(found := way[0](as_block(mip), Budget()), Declined):
            yield seed, mip, way[1](mip, found)
        elif MipPricer(mip).price(Request(mip.cost, unrestricted(mip)), Budget()).bound < INF:
            assert "no point" not in found.reason, seed
            declined[found.reason] += 1
    assert declined.total() <= 0.1 * len(SEEDS), declined


@pytest.mark.parametrize("kind, way", [CASES[0], CASES[3], CASES[4]], ids=[IDS[0], *IDS[3:5]])
def test_the_points_are_exactly_the_blocks(kind, way):
    for seed, mip, pricer in pricers(kind, way):
        if not mip.integer.all():
            continue
        rng, every = np.random.default_rng(seed), all_points(mip)
        for restrictions in (unrestricted(mip), random_restrictions(rng, mip)):
            points, cost = allowed(every, restrictions), banded.random_cost(rng, mip)
            request = Request(cost, restrictions, rng.choice([INF, 0.25]))
            if not pricer.accepts(request):
                continue
            listed = pricer.list_points(request, 10**6, Budget()).dense()
            wanted = points[points @ cost < request.threshold]
            assert sorted(listed.tolist()) == sorted(wanted.tolist()), seed
            for exact in (False, True):
                asked = replace(request, threshold=INF, elementary=exact)
                both = pricer.least_costs_both_ways(asked, Budget())
                for found, held in zip(both, (points != 0, points == 0)):
                    least = np.where(held, (points @ cost)[:, None], INF).min(0, initial=INF)
                    assert (found <= least + 1e-6).all(), seed
                    assert (
                        not exact or found is both[1] or found == pytest.approx(least, abs=1e-6)
                    ), seed


@pytest.mark.parametrize("kind, way", CASES, ids=IDS)
def test_the_prices_are_the_mip_pricers(kind, way):
    calls = Counter()
    for seed, mip, pricer in pricers(kind, way):
        rng, reference = np.random.default_rng(seed), MipPricer(mip)
        for turn in range(6):
            if turn % 3 == 0:
                restrictions = random_restrictions(rng, mip) if turn else unrestricted(mip)
            cost = banded.random_cost(rng, mip)
            if kind is banded.flow and turn:  # or most would have a negative cycle
                cost = np.where(rng.random(len(cost)) < 0.97, np.abs(cost), cost)
            request = Request(cost, restrictions, max_columns=3)
            if not pricer.accepts(request):
                continue
            least = reference.price(request, Budget()).bound
            margin = 1e-5 * (1 + abs(least)) if np.isfinite(least) else 0
            bound, _ = pricer.kernel.price(request.cost, INF, 1, True, Budget())
            calls[bound > -INF] += bool(np.isfinite(least))
            for threshold in (INF, least + 0.5, least - 0.5) if np.isfinite(least) else (INF,):
                for exact in (False, True):
                    priced = pricer.price(
                        replace(request, threshold=threshold, exact=exact), Budget()
                    )
                    points = [c.dense(mip.num_variables) for c in priced.columns if not c.ray]
                    assert priced.bound <= least + margin, seed
                    assert all(mip.contains(x) and request.cost @ x < threshold for x in points), (
                        seed
                    )
                    assert all(len(allowed(x[None], restrictions)) for x in points), seed
                    if exact and least > -INF:
                        assert priced.bound >= min(least, threshold) - margin, seed
                        assert bool(points) == (least < threshold), seed
                        assert not points or request.cost @ points[0] <= least + margin, seed
            used, unused = pricer.least_costs_both_ways(request, Budget())
            j = rng.integers(mip.num_variables)
            for value, found in ((1, used[j]), (0, unused[j])):
                lower, upper = restrictions.lower.copy(), restrictions.upper.copy()
                lower[j], upper[j] = max(lower[j], value), min(upper[j], value)
                fixed = replace(
                    request, restrictions=replace(restrictions, lower=lower, upper=upper)
                )
                assert found <= reference.price(fixed, Budget()).bound + 10 * margin + 1e-6, seed
    # Only a negative cycle is a reason to leave a block that has an optimum to HiGHS.
    assert calls[False] <= (0.3 if kind is banded.flow else 0) * calls.total()
