"""The search on edges beside ours, against a dynamic program over the sets of customers."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

from dwdsl.errors import NumericalError
from dwdsl.families.routing.branch_and_cut import BranchAndCut
from dwdsl.families.routing.edge_lp import EdgeLp
from dwdsl.families.routing.heuristic import RouteHeuristic
from models import cvrp
from tests.solved import annotated, by_highs, satisfies, without


@cache
def by_routes(instance):
    """The least cost with no route, with one, and so on."""
    c, n = np.array(instance.distance), len(instance.customers)
    sets = np.arange(1 << n)
    members = sets[:, None] >> np.arange(n) & 1
    path = np.full((1 << n, n), math.inf)
    path[1 << np.arange(n), np.arange(n)] = c[0, 1:]
    for s in sets[1:]:
        out = np.flatnonzero(members[s] == 0)
        path[s | 1 << out, out] = (path[s, :, None] + c[1:, 1 + out]).min(axis=0)
    fits = members @ instance.demand[1:] <= instance.capacity
    tour = np.where(fits, (path + c[1:, 0]).min(axis=1), math.inf)
    least, found = np.where(sets == 0, 0, math.inf), [math.inf]
    for _ in range(instance.vehicles + 1):
        before, least = least, np.full(1 << n, math.inf)
        for s in np.flatnonzero(np.isfinite(tour)):
            rest = sets[sets & s == 0]
            least[rest | s] = np.minimum(least[rest | s], before[rest] + tour[s])
        found.append(least[-1])
    return found


def instance_of(seed, unit=1, charge=0):
    instance = cvrp.generate(11, capacity=70, seed=seed)
    distance = unit * np.array(instance.distance, float)
    distance[0] += unit * charge
    return replace(instance, distance=tuple(map(tuple, distance.tolist())))


@pytest.fixture(autouse=True)
def nodes(monkeypatch):
    """It goes first, from poor solutions. Gives the bound of each of its nodes."""
    seen, settle = [], BranchAndCut._settle
    monkeypatch.setattr(BranchAndCut, "_settle", lambda *x: (seen.append(x[1].bound), settle(*x)))
    monkeypatch.setattr(BranchAndCut, "fewest_stops", 1)
    monkeypatch.setattr(BranchAndCut, "head_start", 1e12)
    monkeypatch.setattr(RouteHeuristic, "steps", 0.01)
    return seen


@pytest.mark.parametrize(("unit", "charge"), [(1, 0), (0.0137, 0), (2.9e4, 0), (1, 75)])
def test_it_proves_the_optimum_by_itself(unit, charge, nodes):
    sizes = []
    for seed in range(6):
        instance = instance_of(seed, unit, charge)
        costs = by_routes(instance)
        for fleet, best in (("at_most", min(costs[:-1])), ("exact", costs[-2])):
            del nodes[:]
            result = without(m := cvrp.build_two_index(instance, fleet=fleet))
            assert (result.objective, result.bound) == pytest.approx((best, best)) and satisfies(m)
            assert result.stats.iterations <= 1 and nodes
            sizes.append(len(nodes))
    assert max(sizes) > 10


@pytest.mark.parametrize("seed", range(4))
def test_it_changes_no_answer_whatever_its_share(seed, nodes, monkeypatch):
    instance = instance_of(seed)
    best = min(by_routes(instance)[:-1])
    assert without(annotated(cvrp, instance), "branch_and_cut").objective == best and not nodes
    monkeypatch.setattr(BranchAndCut, "head_start", 0)
    for even_stops in (2, 100):
        monkeypatch.setattr(BranchAndCut, "even_stops", even_stops)
        assert without(annotated(cvrp, instance)).objective == best and nodes


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("gap", [0.02, 0.1])
def test_its_bound_holds_under_a_gap(seed, gap):
    result = without(cvrp.build_two_index(instance := instance_of(seed)), rel_gap=gap)
    assert result.bound <= min(by_routes(instance)[:-1]) <= result.objective


@pytest.mark.parametrize("seed", range(3))
def test_a_row_that_it_does_not_know_is_still_met(seed, nodes):
    m = cvrp.build_two_index(cvrp.generate(8, capacity=70, seed=seed))
    plain = without(m).objective
    used = [(i, j) for i, j in m.A if m.x[i, j].value > 0.5]
    m.differ = pyo.Constraint(expr=sum(m.x[i, j] + m.x[j, i] for i, j in used) <= len(used) - 3)
    del nodes[:]
    assert without(m).objective == pytest.approx(by_highs(m)) and satisfies(m) and nodes
    assert m.distance() > plain


def test_costs_that_differ_by_direction_are_left_to_our_tree(nodes):
    instance = instance_of(0)
    distance = np.array(instance.distance) + 9 * np.triu(np.ones((12, 12)), 3)
    instance = replace(instance, distance=tuple(map(tuple, distance.tolist())))
    assert without(cvrp.build_two_index(instance)).objective == min(by_routes(instance)[:-1])
    assert not nodes


def test_a_node_that_fails_is_not_taken_for_closed(nodes, monkeypatch):
    solve, failures = EdgeLp.solve, []

    def failing(lp, *arguments):
        if len(nodes) == 1 and not failures:
            failures.append(lp)
            raise NumericalError("a test")
        solve(lp, *arguments)

    monkeypatch.setattr(EdgeLp, "solve", failing)
    for seed in range(6):
        del nodes[:], failures[:]
        result = without(cvrp.build_two_index(instance := instance_of(seed)))
        assert result.objective == min(by_routes(instance)[:-1]) and len(nodes) == 1
