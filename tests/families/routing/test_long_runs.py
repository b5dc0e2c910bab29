"""The local search that goes on beside the solve."""

import pytest

from dwdsl.families.routing.heuristic import RouteHeuristic
from dwdsl.families.routing.long_runs import LongRuns
from models import cvrp
from tests.solved import as_if_hard, satisfies, without

OTHERS = ("diving", "restricted_master", "capacity_cuts", "rank1_cuts")


def model():
    return cvrp.build_two_index(cvrp.generate(30, seed=3))


def test_they_improve_on_poor_first_routes_and_change_no_answer(monkeypatch):
    monkeypatch.setattr(RouteHeuristic, "steps", 0.01)
    with as_if_hard():
        monkeypatch.setattr(LongRuns, "steps", 1000)
        first = without(model(), *OTHERS, "long_runs", node_limit=1).objective
        better = without(m := model(), *OTHERS, node_limit=1).objective
        optimum = without(model(), "long_runs").objective
        assert without(model()).objective == pytest.approx(optimum)
        monkeypatch.undo()
    assert satisfies(m) and optimum <= better < first
