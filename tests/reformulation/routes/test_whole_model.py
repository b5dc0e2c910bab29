"""One test for each way in which routes show only in the whole model, and for its near miss."""

import random
from itertools import permutations

import pyomo.environ as pyo
import pytest

import dwdsl
from tests import layered_spellings
from tests.reformulation.routes.fleet import (
    STOPS,
    fleet,
    optimum,
    pricers,
    solved,
    with_capacity,
    with_list,
    with_loads,
)

pytestmark = pytest.mark.filterwarnings("ignore::dwdsl.DwdslWarning")

PLAIN = {"layers": "vehicles", "load": "bounded", "times": "none", "order": "none"}
SHAPES = [
    {"load": "from zero"},
    {"load": "no upper bound"},
    {"load": "row", "order": "free positions"},
    {"times": "capped at the depot"},
    {"times": "narrow windows", "fleet": "opened"},
    {"index": "tuples"},
    {"layers": "types", "fleet": "free"},
    {"layers": "depots", "fleet": "opened", "load": "flow", "return_flow": "zero"},
    {"layers": "depots", "load": "none", "order": "acyclic"},
    {"load": "flow", "rows_of_a_stop": "summed"},
    {"load": "shared flow"},
    {"cover": "skip variable", "rows_of_a_stop": "summed"},
    {"load": "row", "order": "listed"},
    {"layers": "none", "load": "capacity rows"},
]


def said(m):
    return " ".join(str(dwdsl.reformulate(m)).split())


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: ", ".join(shape.values()))
def test_a_shape_gets_labeling_with_and_without_annotation(shape):
    m, annotation, _ = layered_spellings.draw(SHAPES.index(shape), **PLAIN | shape)
    for arguments in ({}, annotation):
        dwdsl.annotate(m, **arguments)
        assert pricers(m) == {"labeling"}
        assert solved(m) == pytest.approx(optimum(m))


def test_narrowed_bounds_are_shown_and_the_solution_meets_the_rows_as_written():
    m = with_loads(fleet(), from_zero=True)
    assert "The bounds of u are narrowed" in said(m)
    assert solved(m) == optimum(m)
    assert all(row.uslack() >= -1e-6 for row in m.grow.values())


def test_bounds_are_not_narrowed_for_a_load_that_earns_a_reward():
    m = with_loads(fleet(), from_zero=True)
    m.cost.expr -= sum(m.u.values())
    assert "narrowed" not in said(m) and solved(m) == optimum(m)


@pytest.mark.parametrize("big_m", [10, 11])
def test_a_big_m_below_the_bounds_is_the_capacity(big_m):
    m = with_loads(fleet(3), big_m=big_m)
    assert pricers(m) == {"labeling"} and solved(m) == optimum(m)


def test_a_stop_that_may_be_visited_twice_keeps_a_layer_whole():
    m = with_loads(fleet())
    m.leave.deactivate()
    dwdsl.annotate(m, over=m.K)
    assert pricers(m) == {"labeling"}
    for i in STOPS:
        m.cover[i].set_value(m.cover[i].body >= 1)
    assert pricers(m) == {"mip"} and solved(m) == optimum(m)


def test_only_a_complete_list_of_subtour_rows_is_dropped():
    m = with_list(with_capacity(fleet()))
    dwdsl.annotate(m, over=m.K)
    assert "The rows of sets rule out every subtour" in said(m)
    exact = solved(m)
    for row in m.sets.values():
        if row.ub == 2:
            row.deactivate()
    assert pricers(m) == {"diagram"} and solved(m) == optimum(m) < exact


def test_a_listed_row_that_says_more_stays_in_the_master():
    m = with_list(with_capacity(fleet()))
    exact = solved(m)
    used = next(row for row in m.sets.values() if row.ub == 1 == round(row()))
    used.set_value(used.body <= 0)
    assert pricers(m) == {"labeling"} and solved(m) == optimum(m) > exact


def location_routing(seed):
    """A depot's stock limits the flows that leave it, and the arcs have no index for the depot."""
    rng, depots, stops = random.Random(seed), ["north", "south"], [1, 2, 3, 4]
    arcs = [(i, j) for i, j in permutations(depots + stops, 2) if i in stops or j in stops]
    demand, size = {i: rng.uniform(200, 900) for i in stops}, {"van": 1300, "lorry": 2500}
    m = pyo.ConcreteModel()
    m.K = pyo.Set(initialize=list(size))
    m.x = pyo.Var(arcs, m.K, domain=pyo.Binary)
    m.f = pyo.Var(arcs, m.K, domain=pyo.NonNegativeReals)
    m.open, m.rows = pyo.Var(depots, domain=pyo.Binary), pyo.ConstraintList()
    length = {a: rng.uniform(10, 60) for a in arcs}
    driving = sum(length[i, j] * size[k] ** 0.3 * m.x[i, j, k] for i, j, k in m.x)
    m.cost = pyo.Objective(expr=driving + 300 * sum(m.open.values()))
    for i, j, k in m.x:
        m.rows.add(m.f[i, j, k] <= size[k] * m.x[i, j, k])
        m.rows.add(m.f[i, j, k] >= demand.get(j, 0) * m.x[i, j, k])
    for i in depots + stops:
        for k in m.K:
            m.rows.add(sum(m.x[i, :, k]) == sum(m.x[:, i, k]))
    for i in stops:
        m.rows.add(sum(m.x[i, :, :]) == 1)
        m.rows.add(sum(m.f[:, i, :]) - sum(m.f[i, :, :]) == demand[i])
    m.stock = pyo.Constraint(depots, rule=lambda m, d: sum(m.f[d, :, :]) <= 1900 * m.open[d])
    return m


@pytest.mark.parametrize("seed", range(3))
def test_flows_that_a_depot_limits_stay_in_the_master_and_leave_the_bound_proven(seed):
    m = location_routing(seed)
    assert pricers(m) == {"labeling"} and "keeps in the master" in said(m)
    result = dwdsl.solve(m, direct=False)
    assert result.objective == pytest.approx(optimum(m)) and "trouble" not in result.message
