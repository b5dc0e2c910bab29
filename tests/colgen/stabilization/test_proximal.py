"""The proximal method's steps, bounds and answers, against HiGHS."""

import math
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

from dwdsl.colgen.stabilization.proximal import ProximalStart
from dwdsl.core.arrays import Sparse
from dwdsl.core.budget import Budget
from dwdsl.core.highs import Highs
from dwdsl.core.mip import Mip
from dwdsl.kernels.lp.descent import descend
from models import cvrp, mixed_fleet, multi_depot, vrptw
from tests.solved import annotated, as_if_hard, by_highs, satisfies, without


def in_units(unit):
    m = cvrp.build_two_index(cvrp.generate(8, seed=2))
    m.distance.set_value(unit * m.distance.expr)
    return m


MODELS = {
    "capacity": lambda: in_units(1),
    "large costs": lambda: in_units(3.7e5),
    "small costs": lambda: in_units(1.3e-3),
    "exact fleet": lambda: cvrp.build_two_index(cvrp.generate(8, 4, seed=1), fleet="exact"),
    "windows": lambda: annotated(vrptw, vrptw.generate(7, 3, seed=1)),
    "types": lambda: annotated(mixed_fleet, mixed_fleet.generate(5, 2, seed=1)),
    "depots": lambda: annotated(multi_depot, multi_depot.generate(5, 2, seed=1)),
}


@cache
def best(name):
    return by_highs(MODELS[name]())


@pytest.fixture(autouse=True)
def hard():
    with as_if_hard():
        yield


@pytest.fixture
def bounds(monkeypatch):
    """The bound with which each run of the method has ended."""
    seen, run = [], ProximalStart.run

    def noted(self, result):
        duals = run(self, result)
        seen.append(result.bound)
        return duals

    monkeypatch.setattr(ProximalStart, "run", noted)
    return seen


@pytest.mark.parametrize("seed", range(10))
def test_steps_lead_to_the_optimum_of_an_lp(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-1, 3, (6, 15)) * (rng.random((6, 15)) < 0.5)
    terms = np.array([rng.normal(size=15), -rng.integers(0, 2, 15), rng.integers(1, 4, 15)])
    inside = matrix @ rng.uniform(terms[1], terms[2])
    limits = inside - rng.choice([0, 1, math.inf], 6), inside + rng.choice([0, 1, math.inf], 6)
    lp = Mip(*terms, np.zeros(15, bool), Sparse.from_dense(matrix), *limits)
    x, duals = np.zeros(15), np.zeros(6)
    for _ in range(200):
        duals, _ = descend(lp.matrix.transposed, terms, limits, duals, np.ones(6), x, 50)
    used = matrix.any(axis=0)
    x[~used] = np.where(terms[0] > 0, terms[1], terms[2])[~used]
    assert terms[0] @ x == pytest.approx(Highs(lp).solve(Budget()).objective, abs=1e-4)
    assert lp.contains(x)


@pytest.mark.parametrize("off", [(), ("local_search",), ("proximal_start",)], ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_it_changes_no_answer(name, off, bounds):
    result = without(m := MODELS[name](), *off)
    assert result.objective == pytest.approx(best(name)) and satisfies(m)
    assert all(bound * result._solved.run.unit <= best(name) * (1 + 1e-9) for bound in bounds)
    assert off or "a proximal method" in result.summary()
    assert "proximal_start" not in off or not bounds


@pytest.mark.parametrize("name", MODELS)
def test_it_changes_no_relaxation(name):
    ours, plain = (without(MODELS[name](), *off, relax=True) for off in ((), ("proximal_start",)))
    assert ours.objective == pytest.approx(plain.objective)


@pytest.mark.parametrize("slow", [3000, 0.5], ids=["at once", "by rounds that run out of work"])
def test_its_bound_is_near_the_lps(slow, bounds, monkeypatch):
    monkeypatch.setattr(ProximalStart, "slow", slow)
    m = cvrp.build_two_index(cvrp.generate(30, seed=1))
    result = without(m, "capacity_cuts", "rank1_cuts", "dynamic_ng", node_limit=1)
    assert 0.97 * result.root_bound <= bounds[0] * result._solved.run.unit <= result.root_bound


def test_capacity_cuts_raise_it_before_the_first_lp(bounds):
    for off in (("capacity_cuts",), ()):
        m = cvrp.build_two_index(cvrp.generate_degenerate(15, 2, seed=1), fleet="free")
        without(m, *off, node_limit=1)
    assert bounds[1] > 1.01 * bounds[0] > 0


@pytest.mark.parametrize("relax", [False, True])
def test_duals_that_run_away_end_as_infeasible(relax):
    m = cvrp.build_two_index(cvrp.generate(12, seed=1))
    m.few = pyo.Constraint(expr=sum(m.x[0, j] for j in m.C) <= 1)
    assert without(m, relax=relax).status == "infeasible"
