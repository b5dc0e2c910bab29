"""The search on diagrams, wide knapsacks and flows, against HiGHS on the compact model."""

import math
from dataclasses import replace
from functools import cache

import pyomo.environ as pyo
import pytest

import dwdsl
from dwdsl.families.diagram.reoptimisation import Reoptimisation
from dwdsl.families.diagram.sequencing import Sequencing
from dwdsl.pricing.kernel_pricer import KernelPricer
from dwdsl.search.heuristics.sub_mips import SubMips
from models import (
    lot_sizing,
    multicommodity,
    rostering,
    shared_location,
    time_indexed,
    unit_commitment,
    vector_packing,
)
from tests.solved import annotated, by_highs, satisfies, without


def windy_plants():
    """Four plants of one type with other costs, and three wind farms that share each hour."""
    m, hours = pyo.ConcreteModel(), range(6)
    m.K = pyo.RangeSet(4)
    m.on, m.start = pyo.Var(m.K, hours, domain=pyo.Binary), pyo.Var(m.K, hours, domain=pyo.Binary)
    m.p = pyo.Var(m.K, hours, bounds=(0, None))
    m.wind = pyo.Var(range(3), hours, bounds=lambda m, f, t: (f % 2, 1 + (f + t) % 3))
    m.own = pyo.ConstraintList()
    for k, t in m.on:
        m.own.add(m.p[k, t] >= 6 * m.on[k, t])
        m.own.add(m.p[k, t] <= 10 * m.on[k, t])
        m.own.add(m.on[k, t] - (m.on[k, t - 1] if t else 0) <= m.start[k, t])
        m.own.add(m.start[k, t] + (m.start[k, t - 1] if t else 0) <= m.on[k, t])
    demand = (15, 27, 19, 35, 22, 13)
    m.demand = pyo.Constraint(
        hours, rule=lambda m, t: sum(m.p[:, t]) + sum(m.wind[:, t]) == demand[t]
    )
    m.cost = pyo.Objective(
        expr=sum((3 + k / 7) * m.p[k, t] + 9 * m.on[k, t] + 20 * m.start[k, t] for k, t in m.on)
    )
    dwdsl.annotate(m, over=m.K, master=[m.demand])
    return m


def twin_plants():
    instance = unit_commitment.generate(6, 6, seed=3)
    return annotated(unit_commitment, replace(instance, units=instance.units[:3] * 2))


MODELS = {
    "nurses": lambda: annotated(rostering, rostering.generate(5, 1, seed=2)),
    "plants": lambda: annotated(unit_commitment, unit_commitment.generate(4, 5, seed=1)),
    "wind": windy_plants,
    "twins": twin_plants,
    "lots": lambda: annotated(lot_sizing, lot_sizing.generate(4, 5, seed=2)),
    "jobs": lambda: annotated(time_indexed, time_indexed.generate(9, 2, 6, seed=3)),
    "bins": lambda: annotated(vector_packing, vector_packing.generate(10)),
    "shares": lambda: annotated(shared_location, shared_location.generate(5, 9)),
    "flows": lambda: annotated(multicommodity, multicommodity.generate(8, 6)),
}
SPEED_UPS = (
    *("bundle", "volume", "batching", "parallel_slacks", "reoptimisation", "local_search"),
    *("sos_branching", "count_branching", "observed_gains", "early_termination"),
    "neighbourhood_search",
)
HEURISTICS = ("reoptimisation", "local_search", "diving", "restricted_master")


@cache
def best(name):
    return pytest.approx(by_highs(MODELS[name]()), abs=1e-4)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("off", [(), *zip(SPEED_UPS), SPEED_UPS, HEURISTICS], ids="+".join)
def test_no_speed_up_changes_the_answer(name, off):
    m = MODELS[name]()
    result = without(m, *off)
    assert (result.status, result.objective) == ("optimal", best(name)) and satisfies(m)


@pytest.mark.parametrize("name", MODELS)
def test_the_bound_is_the_mip_pricers(name):
    ours, theirs = (without(MODELS[name](), relax=True, pricer=p) for p in ("auto", "mip"))
    assert ours.objective == pytest.approx(theirs.objective)
    assert {block.pricer for block in ours.reformulation.blocks}.isdisjoint(("mip", "lp"))


@pytest.mark.parametrize("name", MODELS)
def test_two_stage_generation_gives_the_same_optimum(name):
    m = MODELS[name]()
    two_stage = dwdsl.TwoStage(m.x if hasattr(m, "x") else m.on)
    assert without(m, two_stage=two_stage).objective == best(name)


@pytest.mark.parametrize("name", ["nurses", "plants", "lots", "shares", "flows"])
def test_many_blocks_are_priced_in_one_call(name, monkeypatch):
    expected = without(MODELS[name](), "batching", relax=True).objective
    monkeypatch.delattr(KernelPricer, "price")
    assert without(MODELS[name](), relax=True).objective == pytest.approx(expected)


@pytest.mark.parametrize(
    "name, heuristic", [("nurses", Reoptimisation), ("lots", Reoptimisation), ("jobs", Sequencing)]
)
def test_a_heuristic_alone_finds_a_good_solution_at_the_root(name, heuristic, monkeypatch):
    monkeypatch.setattr("dwdsl.strategy.general_heuristics", lambda _: [])
    made, first = [], heuristic.__init__
    monkeypatch.setattr(heuristic, "__init__", lambda *given: made.append(first(*given)))
    m = MODELS[name]()
    result = without(m, node_limit=1)
    assert made and satisfies(m) and result.objective <= 1.05 * best(name).expected


def test_rins_finds_a_solution_where_plants_have_copies(monkeypatch):
    monkeypatch.setattr("dwdsl.strategy.general_heuristics", lambda context: [SubMips(context)])
    monkeypatch.setattr(SubMips, "delay", 0)
    m = twin_plants()
    result = without(m, "reoptimisation", node_limit=1)
    assert [block.multiplicity for block in result.reformulation.blocks] == [(2, 2)] * 3
    assert satisfies(m) and result.objective <= 1.01 * best("twins").expected
    assert without(m, "reoptimisation", "neighbourhood_search", node_limit=1).objective is None


def test_the_wind_farms_of_an_hour_are_one_column_of_the_master():
    master = without(windy_plants(), relax=True)._solved.run.generation.master
    assert (master.space.num_own, master._parallel.dropped) == (18, 12)


def test_whole_slacks_give_a_whole_optimum():
    result = without(MODELS["nurses"]())
    assert result.objective == result.bound == round(best("nurses").expected)


@pytest.mark.parametrize("name", ["lots", "plants"])
def test_duals_that_run_away_end_as_infeasible(name):
    m = MODELS[name]()
    m.never = pyo.Constraint(expr=sum((m.y if name == "lots" else m.on).values()) <= 1)
    for relax in (False, True):
        result = without(m, relax=relax)
        assert (result.status, result.bound) == ("infeasible", math.inf)


@pytest.mark.parametrize("capacity, least", [(10, 0), (9.9999991, 100)])
def test_an_integer_overflow_is_paid_for_a_capacity_just_below_a_whole_number(capacity, least):
    m = pyo.ConcreteModel()
    m.x, m.extra = pyo.Var(range(2), domain=pyo.Binary), pyo.Var(domain=pyo.NonNegativeIntegers)
    m.fits = pyo.Constraint(expr=4 * m.x[0] + 6 * m.x[1] <= capacity + m.extra)
    m.both = pyo.Constraint(expr=m.x[0] + m.x[1] == 2)
    m.cost = pyo.Objective(expr=100 * m.extra)
    dwdsl.annotate(m, master=[m.both])
    assert without(m).objective == least
