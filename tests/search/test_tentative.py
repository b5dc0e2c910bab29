"""Searches under a tentative upper bound, against HiGHS on the compact model."""

from functools import cache

import pyomo.environ as pyo
import pytest

from dwdsl.search.tree import Tree
from models import cvrp, gap
from tests.solved import annotated, as_if_hard, by_highs, satisfies, without

# Poor solutions leave a wide gap, and without lists or cuts the tree must close it.
SLOW = ("enumeration", "rank1_cuts", "capacity_cuts", "diving", "local_search")


def assignment(seed, unit=1.0):
    m = annotated(gap, gap.generate(4, 20, kind="d", seed=seed))
    objective = next(m.component_data_objects(pyo.Objective))
    uneven = sum(x * (i % 7) ** 0.5 for i, x in enumerate(m.x.values())) if unit != 1 else 0
    objective.set_value(unit * (objective.expr + uneven))
    return m


MODELS = {
    **{f"whole {seed}": lambda seed=seed: assignment(seed) for seed in range(4)},
    **{f"real {seed}": lambda seed=seed: assignment(seed, 0.37) for seed in range(4)},
    "routes": lambda: cvrp.build_two_index(cvrp.generate(9, capacity=50, seed=3)),
}


@cache
def best(name):
    return by_highs(MODELS[name]())


@pytest.fixture(autouse=True)
def ceilings(monkeypatch):
    seen, split = [], Tree._split_off
    monkeypatch.setattr(Tree, "_split_off", lambda *x: (seen.append(x[1].ceiling), split(*x)))
    with as_if_hard():
        yield seen


def test_neither_a_search_in_vain_nor_one_that_succeeds_changes_the_answer(ceilings):
    holds = set()
    for name, model in MODELS.items():
        for off in (SLOW, SLOW[1:], (*SLOW, "tentative_bounds")):
            del ceilings[:]
            result = without(m := model(), *off)
            assert result.status == "optimal" and satisfies(m)
            assert (result.objective, result.bound) == pytest.approx((best(name),) * 2)
            assert not (ceilings and "tentative_bounds" in off)
            holds |= {each * result._solved.run.unit > best(name) for each in ceilings}
    assert holds == {False, True}


@pytest.mark.parametrize("name", ["whole 0", "whole 2", "real 1", "real 3"])
@pytest.mark.parametrize("limit", [{"node_limit": n} for n in (2, 3, 6)] + [{"rel_gap": 0.004}])
def test_the_bound_holds_wherever_it_stops(name, limit):
    result = without(MODELS[name](), *SLOW, **limit)
    assert result.bound <= best(name) + 1e-6 <= result.objective + 2e-6
