import math
import random

import pyomo.environ as pyo
import pytest

import dwdsl
from tests.numbers import originals, twins

pytestmark = pytest.mark.filterwarnings("ignore::dwdsl.DwdslWarning")


@pytest.mark.parametrize("seed", [*range(-15, 60), 158, 232, 237, 377, 640, 1168])
def test_a_twin_has_the_answer_of_its_original(seed):
    found = twins.verdict(seed)
    assert found["verdict"] == "right", found


def plain_twin(seed):
    """One that differs in its units and its clock alone, and so has the same LP."""
    for attempt in range(100):
        twin = twins.Twin(originals.draw(seed), random.Random(f"{seed} {attempt}"))
        if not any(change.startswith("big-M") for change in twin.changes):
            return twin
    raise AssertionError("every twin has a big-M")


def check_relaxation(seed):
    twin = plain_twin(seed)
    plain = dwdsl.solve(originals.draw(seed).model, relax=True)
    result = dwdsl.solve(twin.model, relax=True, abs_gap=1e-6 * twin.unit)
    assert result.status == plain.status
    least, near = twin.least
    assert twin.sense * result.bound <= least + near
    pricers = [{block.pricer for block in each.reformulation.blocks} for each in (plain, result)]
    closes = any(change.startswith("penalty") for change in twin.changes)
    if math.isfinite(plain.bound) and pricers[0] == pricers[1] and not closes:
        assert result.bound == pytest.approx(twin.unit * plain.bound, abs=near)


@pytest.mark.parametrize("seed", range(100, 119))
def test_the_dantzig_wolfe_bound_does_not_depend_on_the_units(seed):
    check_relaxation(seed)


def check_two_stage(seed):
    twin = twins.draw(seed)
    deferred = [x for x in twin.model.component_data_objects(pyo.Var) if x.bounds == (0, 1)]
    result = twins.check(twin, two_stage=dwdsl.TwoStage(deferred))
    assert result is not None
    if result.objective is not None:
        assert all(x.value == 0 for x in result.two_stage.suboptimal)


@pytest.mark.parametrize("seed", [204, 205, 206, 207, 208, 209, 215, 219])
def test_two_stages_give_the_same_answer(seed):
    check_two_stage(seed)


def check_warm_start(seed):
    twin = twins.draw(seed)
    if twins.check(twin).objective is not None and not twin.original.has_copies:
        assert "was accepted" in twins.check(twin, warm_start=True).message


@pytest.mark.parametrize("seed", range(300, 309))
def test_a_solution_is_accepted_as_a_warm_start(seed):
    check_warm_start(seed)
