"""What a slow solve of routes brings in, forced on models that a simpler search can prove."""

from functools import cache

import numpy as np
import pytest

from dwdsl.colgen.stabilization.rough_solve import RoughSolve
from dwdsl.families.routing import plugins
from dwdsl.families.routing.clusters import cluster_flows
from dwdsl.families.routing.customers import Customers
from dwdsl.families.routing.local_search import LocalSearch
from dwdsl.families.routing.rank1_cuts import Rank1Cuts
from dwdsl.master.restricted_master import RestrictedMaster
from models import cvrp, mixed_fleet, vrptw
from tests.solved import annotated, as_if_hard, by_highs, satisfies, spy, without

# Each switch, and a call that shows it at work.
SPEED_UPS = {
    "rough_solves": (RoughSolve, "run"),
    "saved_bases": (RestrictedMaster, "resume"),
    "cluster_branching": (plugins, "cluster_flows"),
    "guided_search": (LocalSearch, "guided"),
}


def in_units(seed, unit):
    m = cvrp.build_two_index(cvrp.generate(19, capacity=80, seed=seed))
    m.distance.set_value(unit * m.distance.expr)
    return m


MODELS = {
    "capacity": lambda: in_units(1, 1),
    "large costs": lambda: in_units(2, 3.7e5),
    "small costs": lambda: in_units(3, 1.3e-3),
    "windows": lambda: annotated(vrptw, vrptw.generate(14, seed=2)),
    "types": lambda: annotated(mixed_fleet, mixed_fleet.generate(9, 2, seed=1)),
}
# So that there is a tree.
WEAK = ("branch_and_cut", "enumeration", "capacity_cuts")


@cache
def best(name):
    return without(MODELS[name](), *SPEED_UPS, "node_memories", "branch_and_cut").objective


@pytest.mark.parametrize("speed_up", SPEED_UPS)
def test_it_changes_no_answer(speed_up, monkeypatch):
    expected, calls = [*map(best, MODELS)], spy(monkeypatch, *SPEED_UPS[speed_up])
    for off in ((speed_up,), ()):
        for model, optimum in zip(MODELS.values(), expected):
            with as_if_hard():
                result = without(m := model(), *WEAK, "rank1_cuts", *off)
            assert (result.objective, result.bound) == pytest.approx((optimum,) * 2)
            assert satisfies(m)
        assert bool(calls) != bool(off)


@pytest.mark.parametrize("off", [(), ("node_memories",)], ids=str)
def test_rank1_cuts_on_rough_solutions_change_no_answer(off, monkeypatch):
    expected, rounds = [*map(best, MODELS)], spy(monkeypatch, Rank1Cuts, "violated")
    for model, optimum in zip(MODELS.values(), expected):
        with as_if_hard():
            assert without(model(), *WEAK, *off).objective == pytest.approx(optimum)
    assert {memory for *_, memory, cuts in rounds if cuts} == {"arcs" if off else "nodes"}


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_bound_at_the_root_is_below_the_optimum_of_highs(seed, monkeypatch):
    m = cvrp.build_two_index(cvrp.generate(9, capacity=50, seed=seed))
    optimum = by_highs(m)
    runs = spy(monkeypatch, RoughSolve, "run")
    with as_if_hard():
        result = without(m, *WEAK, "fixing", node_limit=1)
    assert all(each.bound * result._solved.run.unit <= optimum + 1e-6 for *_, each in runs if each)
    assert runs or result.status == "optimal"


def test_clusters_are_the_groups_of_near_customers():
    places = [(0, 0), *((100 * (i // 4) + i, 50 + i % 2) for i in range(12))]
    distance = np.linalg.norm(np.array(places)[:, None] - places, axis=2).round()
    instance = cvrp.Instance(12, 5, tuple(map(tuple, distance.tolist())), (0, *[1] * 12))
    space = without(cvrp.build_two_index(instance), node_limit=0)._solved.run.space
    entering, between = cluster_flows(Customers.of(space))
    assert entering.lengths.tolist() == [4 * 9] * 3
    assert sorted(between.lengths.tolist()) == [2 * 4] * 3 + [2 * 4 * 4] * 3
