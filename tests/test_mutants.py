import os
import random
from itertools import islice

import pyomo.environ as pyo
import pytest

import dwdsl
from tests.mutants import FAMILIES, ROUTES, _check_optimum, check_mutant, check_spelling, original

pytestmark = pytest.mark.filterwarnings("ignore::dwdsl.DwdslWarning")


@pytest.mark.parametrize("seed", [*range(40), 63, 411, 603, 901])
def test_a_spelling_gets_labeling_and_the_optimum_with_and_without_annotation(seed):
    assert check_spelling(seed) == ("labeling", "optimal")


@pytest.mark.parametrize("family", ROUTES)
@pytest.mark.parametrize("seed", sorted(set(range(20)) - {4, 5, 10}))  # slow, or a full vehicle
def test_a_rich_spelling_gets_labeling_and_the_optimum(seed, family):
    assert check_spelling(seed, family) == ("labeling", "optimal")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", [*range(25), 510])
def test_a_rich_mutant_gets_its_own_optimum_and_the_bound_of_the_mip_pricer(seed, family):
    assert check_mutant(seed, family)[1] in ("optimal", "infeasible", "unbounded")


@pytest.mark.parametrize("seed", [428, 625, 771])
def test_a_shared_time_comes_from_the_vehicle_that_visits_its_stop(seed):
    assert check_mutant(seed, "checked")[1] == "optimal"


@pytest.mark.parametrize("seed", [*range(60), 669, 926, 2232, 2632])
def test_a_mutant_gets_its_own_optimum_and_the_bound_of_the_mip_pricer(seed):
    status = check_mutant(seed)[1]
    assert status in ("optimal", "infeasible", "unbounded") or "subtours=False" in status


def with_times_and_flows(count):
    models = (original(seed)[:2] for seed in range(1, 10**6))
    fits = (each for each in models if hasattr(each[0], "t") and hasattr(each[0], "f"))
    return islice(((m, said) for m, said in fits if said.get("subtours", True)), count)


def test_a_row_that_ties_a_time_to_a_flow_keeps_the_optimum():
    rng = random.Random(0)
    for m, annotation in with_times_and_flows(int(os.environ.get("DWDSL_SEEDS", 6))):
        time, flow, arc = (rng.choice(list(each.values())) for each in (m.t, m.f, m.x))
        sign = rng.choice((1, -1))
        m.tie = pyo.Constraint(expr=sign * (2 * flow + rng.randint(0, 1) * arc - time) <= 0)
        dwdsl.annotate(m, **annotation)
        assert _check_optimum(m, dwdsl.reformulate(m), False) in ("optimal", "infeasible")
