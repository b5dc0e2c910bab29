"""Rostering and unit commitment: their rules on cases small enough to check, and their files."""

import json
from dataclasses import replace
from itertools import groupby, pairwise, permutations, product

import pytest

from models import rostering, time_indexed, unit_commitment
from models.tokens import FormatError
from tests.solved import by_highs, optimum

UNIT = unit_commitment.Unit(
    *(10, 50, 40, 40, 50, 50, 1, 1),
    startups=((1, 5), (3, 70)),
    curve=((10, 100), (30, 140), (50, 220)),
    for_periods=9,
)
RECORD = {
    "must_run": 0,
    "power_output_minimum": 10,
    "power_output_maximum": 50,
    "ramp_up_limit": 40,
    "ramp_down_limit": 40,
    "ramp_startup_limit": 50,
    "ramp_shutdown_limit": 50,
    "time_up_minimum": 1,
    "time_down_minimum": 1,
    "power_output_t0": 0,
    "unit_on_t0": 0,
    "time_up_t0": 0,
    "time_down_t0": 9,
    "startup": [{"lag": lag, "cost": cost} for lag, cost in UNIT.startups],
    "piecewise_production": [{"mw": output, "cost": cost} for output, cost in UNIT.curve],
}
NEVER = float("inf")


@pytest.mark.parametrize(
    "demand, reserve, changes, cost",
    [
        ((10, 40), 0, {}, 70 + 100 + 180),
        ((10, 0, 0, 10), 0, {}, 70 + 5 + 200),
        ((10, 0, 0, 0, 10), 0, {}, 70 + 70 + 200),
        ((0, 10, 10), 0, {"for_periods": 1}, 5 + 200),
        ((0, 10, 10), 0, {"for_periods": 2}, 70 + 200),
        ((10, 10), 0, {"was_on": True, "at_output": 10}, 200),
        ((10, 0), 0, {"least_up": 2}, NEVER),
        ((10, 0, 10), 0, {"least_down": 2}, NEVER),
        ((10, 10), 0, {"least_down": 2, "for_periods": 1}, NEVER),
        ((10, 0), 0, {"must_run": True}, NEVER),
        ((10, 40), 0, {"ramp_up": 29}, NEVER),
        ((40, 10), 0, {"ramp_down": 29}, NEVER),
        ((40, 40), 0, {"startup_limit": 39}, NEVER),
        ((40, 0), 0, {"shutdown_limit": 39}, NEVER),
        ((0, 0), 0, {"shutdown_limit": 39, "was_on": True, "at_output": 40}, NEVER),
        ((40, 40), 10, {}, 70 + 360),
        ((40, 40), 11, {}, NEVER),
    ],
)
def test_one_unit_that_must_follow_the_demand(demand, reserve, changes, cost):
    instance = unit_commitment.Instance(
        demand, (reserve,) * len(demand), (replace(UNIT, **changes),)
    )
    assert by_highs(unit_commitment.build(instance)) == pytest.approx(cost)


def saved(tmp_path, record=RECORD, **changes):
    wind = {"power_output_minimum": [0, 1], "power_output_maximum": [10, 10]}
    data = {"time_periods": 2, "demand": [10, 40], "reserves": [0, 3]}
    data |= {"thermal_generators": {"G": record}, "renewable_generators": {"W": wind}}
    (path := tmp_path / "day.json").write_text(json.dumps(data | changes))
    return path


def test_a_file_of_units_is_read_and_wind_is_free(tmp_path):
    instance = unit_commitment.read(saved(tmp_path))
    assert instance == unit_commitment.Instance((10, 40), (0, 3), (UNIT,), ((0, 1),), ((10, 10),))
    assert optimum(unit_commitment.build(instance)) == 70 + 140


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"demand": [1]}, "demand has 1 values for 2 periods"),
        ({"reserves": [0, NEVER]}, "each value of reserves must be a number"),
        ({"thermal_generators": []}, "thermal_generators must be an object"),
        ({"record": {}}, "generator G: unit_on_t0 is missing"),
        ({"record": RECORD | {"time_up_minimum": 1.5}}, "time_up_minimum must be a whole number"),
    ],
)
def test_a_wrong_file_of_units_is_refused(changes, message, tmp_path):
    with pytest.raises(FormatError, match=message):
        unit_commitment.read(saved(tmp_path, **changes))


def roster_cost(instance, plan):
    """Of one employee's shift on each day, with None for a day off."""
    (rules,) = instance.staff
    runs = [(on, len(list(run))) for on, run in groupby(s is not None for s in plan)]
    minutes = sum(instance.minutes[s] for s in plan if s is not None)
    allowed = (
        rules.least_minutes <= minutes <= rules.most_minutes
        and all(plan.count(s) <= most for s, most in enumerate(rules.most_shifts))
        and all(plan[d] is None for d in rules.days_off)
        and all(s is None or t not in instance.barred[s] for s, t in pairwise(plan))
        and all(n <= rules.longest_run for on, n in runs if on)
        and all(n >= (rules.shortest_run if on else rules.shortest_rest) for on, n in runs[1:-1])
        and (plan[5:] != (None, None)) <= rules.most_weekends
    )
    cost = sum(weight for _, d, s, weight in instance.on_requests if plan[d] != s)
    cost += sum(weight for _, d, s, weight in instance.off_requests if plan[d] == s)
    for d, s, people, under, over in instance.cover:
        cost += max(under * (people - (plan[d] == s)), over * ((plan[d] == s) - people))
    return cost if allowed else NEVER


@pytest.mark.parametrize("seed", range(6))
def test_a_week_of_one_employee_against_all_plans(seed):
    week = rostering.generate(1, 1, 2, seed=seed)
    rules = replace(week.staff[0], longest_run=2 + seed % 3, most_weekends=seed % 2)
    cover = tuple((d, s, (d * seed + s) % 3 % 2, 9 + d, 1) for d, s, *_ in week.cover)
    week = replace(week, staff=(rules,), cover=cover)
    best = min(roster_cost(week, plan) for plan in product((None, 0, 1), repeat=7))
    assert optimum(rostering.build(week)) == best


def test_the_public_files(data):
    assert optimum(rostering.build(rostering.read(data / "rostering/Instance1.txt"))) == 607
    largest = rostering.read(data / "rostering/Instance24.txt")
    assert (len(largest.staff), largest.days, len(largest.minutes)) == (150, 364, 32)
    grid = unit_commitment.read(data / "uc/rts_gmlc_2020-01-27.json")
    assert (len(grid.units), len(grid.demand)) == (73, 48)


def test_the_name_of_a_file_of_jobs_gives_its_machines(tmp_path):
    for name in ("wt2-3m-1.txt", "jobs.txt"):
        (tmp_path / name).write_text("2\n4 5\n1 2\n0 7\n")
    expected = time_indexed.Instance(3, (4, 5), (1, 2), (0, 7))
    assert time_indexed.read(tmp_path / "wt2-3m-1.txt") == expected
    assert time_indexed.read(tmp_path / "jobs.txt", machines=3) == expected
    with pytest.raises(FormatError, match="pass machines="):
        time_indexed.read(tmp_path / "jobs.txt")


@pytest.mark.parametrize("seed", range(3))
def test_start_times_give_the_least_tardiness_of_all_orders(seed):
    jobs = time_indexed.generate(6, 2, 5, seed=seed)

    def tardiness(order):
        free, total = [0, 0], 0
        for j in order:
            end = free[0] + jobs.processing[j]
            free, total = sorted([end, free[1]]), total + jobs.weight[j] * max(0, end - jobs.due[j])
        return total

    assert min(map(tardiness, permutations(range(6)))) == optimum(time_indexed.build(jobs))
