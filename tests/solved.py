"""Short ways to solve the example models, with dwdsl and with HiGHS."""

import math
import os
from contextlib import contextmanager, nullcontext
from unittest import mock

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.solvers.highs import Highs

import dwdsl
from dwdsl.api import solve_with
from dwdsl.colgen.generation import ColumnGeneration
from dwdsl.colgen.stabilization import stabilization_plan
from dwdsl.core.settings import Settings
from dwdsl.families.routing.branch_and_cut import BranchAndCut
from dwdsl.families.routing.heuristic import RouteHeuristic
from dwdsl.families.routing.long_runs import LongRuns
from dwdsl.options import Options
from dwdsl.search.direct.race import Race
from dwdsl.search.direct.shares import Shares
from dwdsl.search.tentative import TentativeBounds


def with_annotation(module, m):
    dwdsl.annotate(m, **module.annotation(m))
    return m


def annotated(module, instance, **options):
    return with_annotation(module, module.build(instance, **options))


def without(m, *speed_ups, **options):
    """By the decomposition alone, unless `direct` is asked for."""
    settings = Settings(**dict.fromkeys(speed_ups, False))
    return solve_with(m, Options(**{"direct": False} | options), settings)


@contextmanager
def eager_highs(share=60.0):
    """The direct side then starts within milliseconds, and so meets small models too."""
    shares = dict.fromkeys(("leading", "level", "trailing", "hopeless"), share)
    with (
        mock.patch.multiple(Shares, general_head_start=0, special_head_start=0, **shares),
        mock.patch.object(Race, "turn", 0.002),
    ):
        yield


@contextmanager
def as_if_hard():
    """The methods that wait for a large or a slow solve then meet small models too."""
    with (
        mock.patch.multiple(stabilization_plan, _MANY_CUSTOMERS=1, _SOME_CUSTOMERS=1),
        mock.patch.multiple(TentativeBounds, delay=0, patience=0),
        mock.patch.multiple(LongRuns, delay=0, steps=50),
        mock.patch.multiple(ColumnGeneration, rough_work=-1),
        mock.patch.multiple(RouteHeuristic, longer_from=50),
    ):
        yield


def swept(m, *speed_ups, **options):
    """For the random sweeps. DWDSL_DIRECT sets the direct side: "off", "usual" or "eager"."""
    side, is_hard = os.environ.get("DWDSL_DIRECT", "off"), os.environ.get("DWDSL_HARD")
    on_edges = mock.patch.multiple(BranchAndCut, fewest_stops=1, even_stops=2, head_start=100)
    with (
        eager_highs() if side == "eager" else nullcontext(),
        as_if_hard() if is_hard else nullcontext(),
        on_edges if is_hard == "edges" else nullcontext(),
    ):
        return without(m, *speed_ups, direct=side != "off", **options)


def spy(monkeypatch, owner, name):
    """The arguments and the result of each call."""
    calls, method = [], getattr(owner, name)

    def watched(*arguments):
        calls.append((*arguments, method(*arguments)))
        return calls[-1][-1]

    monkeypatch.setattr(owner, name, watched)
    return calls


def value(result):
    """The optimum, or the infinite bound of an infeasible model."""
    assert result.status in ("optimal", "infeasible")
    return result.bound if result.objective is None else result.objective


def by_highs(m, load=False, **solver_options):
    """The optimum, or +inf if the model is infeasible. `load` leaves the solution in the model."""
    options = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    result = Highs().solve(m, rel_gap=0, solver_options=solver_options, **options)
    assert result.termination_condition.name in ("convergenceCriteriaSatisfied", "provenInfeasible")
    if result.incumbent_objective is None:
        return math.inf
    if load:
        result.solution_loader.load_vars()
    return result.incumbent_objective


def optimum(m):
    """HiGHS's optimum, to compare with."""
    return pytest.approx(by_highs(m), abs=1e-4)


def meets(rows, slack=1e-6):
    return all(min(row.lslack(), row.uslack()) >= -slack for row in rows)


def satisfies(m, slack=1e-6):
    """Whether the values in the model meet all its rows, bounds and domains."""
    for x in m.component_data_objects(pyo.Var):
        low, high = x.lb if x.has_lb() else -math.inf, x.ub if x.has_ub() else math.inf
        if not low - 1e-6 <= x.value <= high + 1e-6 or (x.is_integer() and x.value % 1):
            return False
    return meets(m.component_data_objects(pyo.Constraint, active=True), slack)
