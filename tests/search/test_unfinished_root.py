"""What the decomposition alone has to show before its root is finished, with MIP blocks."""

import itertools
import math
from functools import partial

import pyomo.environ as pyo
import pytest

from dwdsl.colgen.rationing import Rationing
from dwdsl.core.budget import Budget
from dwdsl.pricing.mip.pricer import MipPricer
from models import lot_sizing, rostering, unit_commitment
from tests import solved
from tests.solved import annotated, by_highs, satisfies

without = partial(solved.without, pricer="mip")

MODELS = {
    "lots": lambda: annotated(lot_sizing, lot_sizing.generate(4, 6, seed=2)),
    "nurses": lambda: annotated(rostering, rostering.generate(3, 1, seed=1)),
    "units": lambda: annotated(unit_commitment, unit_commitment.generate(3, 4, seed=1)),
}


def compact_lp(m):
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    return by_highs(m)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("off", [(), ("rationing",), ("lp_start",), ("root_heuristics",)], ids=str)
def test_no_speed_up_changes_the_answer(name, off):
    m = MODELS[name]()
    assert without(m, *off).objective == pytest.approx(by_highs(m))


@pytest.mark.parametrize("name", MODELS)
def test_pricing_that_is_cut_short_at_every_turn_gives_the_same_bound(name, monkeypatch):
    m = MODELS[name]()
    expected = without(m, "rationing", "lp_start", relax=True).objective
    monkeypatch.setattr(Rationing, "first_patience", 1.0)
    monkeypatch.setattr(Rationing, "window_limits", (1, 1))
    monkeypatch.setattr("dwdsl.pricing.mip.pricer.is_small", lambda _: False)
    assert without(m, relax=True).objective == pytest.approx(expected)


@pytest.mark.parametrize("name", MODELS)
def test_the_first_bound_is_the_compact_lps_and_all_later_ones_hold(name, monkeypatch):
    m, price, calls, last = MODELS[name](), MipPricer.price, itertools.count(), [math.inf]
    best, floor = by_highs(m), compact_lp(MODELS[name]())

    def counted(self, request, budget):
        if next(calls) >= last[0]:
            budget.stop("time_limit")
        return price(self, request, budget)

    monkeypatch.setattr(MipPricer, "price", counted)
    for last[0] in (0, 1, 2, 4, 7, 11, 20):
        calls = itertools.count()
        result = without(m, threads=1)
        assert floor - 1e-5 * abs(floor) <= result.bound <= best + 1e-6


def test_a_solution_comes_before_the_root_ends():
    m, rounds = annotated(lot_sizing, lot_sizing.generate(8, 15, seed=1)), []

    def stop(progress):
        rounds.append(progress.iterations)
        return progress.objective is not None

    result = without(m, callback=stop)
    assert result.status == "interrupted" and satisfies(m) and rounds[-1] <= 3


def test_noise_in_the_dual_of_a_row_with_slacks_costs_no_bound():
    m = MODELS["nurses"]()
    generation = without(m, relax=True)._solved.run.generation
    master, duals = generation.master, generation.loop.optimum.duals
    rows = slice(master.space.num_rows)
    for noise in (1e-8, -1e-8):
        values = duals.values.copy()
        values[rows] += noise
        reduced = master.duals(values).reduced(master.cost)
        assert (reduced[: master.space.num_own] >= 0).all()


def test_a_large_compact_lp_has_the_same_bound_by_the_interior_point_method(monkeypatch):
    monkeypatch.setattr("dwdsl.colgen.lp_start._PIVOTS", 1)
    result = without(MODELS["units"](), callback=lambda now: now.bound > 1e3)
    assert result.bound >= (1 - 1e-5) * compact_lp(MODELS["units"]())
    assert result.bound <= by_highs(MODELS["units"]()) + 1e-6


def test_a_round_that_is_cut_short_still_raises_the_bound(monkeypatch):
    """The limit comes after all blocks but one, in the first round."""
    m, price, calls = MODELS["lots"](), MipPricer.price, itertools.count()
    best, floor = by_highs(m), compact_lp(MODELS["lots"]())

    def counted(self, request, budget: Budget):
        if next(calls) == 3:
            budget.stop("time_limit")
        return price(self, request, budget)

    monkeypatch.setattr(MipPricer, "price", counted)
    result = without(m, "root_heuristics", threads=1)
    assert result.status == "time_limit" and floor + 1 < result.bound <= best
