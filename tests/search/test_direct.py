"""HiGHS on the compact model, beside the search."""

import itertools
import math
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from unittest import mock

import pyomo.environ as pyo
import pytest

import dwdsl
from dwdsl.core import highs_process
from dwdsl.core.budget import Budget, LimitReached
from dwdsl.core.highs_process import HighsProcess
from dwdsl.search.direct.compact_model import CompactModel
from dwdsl.search.direct.race import Race
from dwdsl.search.direct.shares import Shares
from dwdsl.search.tree import Tree
from models import cutting_stock, cvrp, gap, lot_sizing
from tests import block_angular
from tests.solved import annotated, by_highs, eager_highs, optimum, satisfies

WAYS = [{"threads": t, "repeatable": r} for t in (1, 2) for r in (True, False)]


def lots(items=4, periods=8):
    return annotated(lot_sizing, lot_sizing.generate(items, periods, seed=1))


def endless():
    """Market split rows across two blocks: neither side ends, and any choice is a solution."""
    m, numbers = pyo.ConcreteModel(), (i * i * 37 % 101 for i in itertools.count(3))
    m.K, m.rows = pyo.RangeSet(2), pyo.ConstraintList()
    m.x = pyo.Var(range(25), m.K, domain=pyo.Binary)
    m.miss = pyo.Var(range(6), (-1, 1), domain=pyo.NonNegativeReals)
    for i in range(6):
        weights = list(itertools.islice(numbers, 50))
        total = sum(w * x for w, x in zip(weights, m.x.values()))
        m.rows.add(total + m.miss[i, 1] - m.miss[i, -1] == sum(weights) // 2 + 0.5 * (i == 0))
    m.few = pyo.Constraint(m.K, rule=lambda m, k: sum(m.x[:, k]) <= 20)
    m.cost = pyo.Objective(expr=sum(m.miss.values()))
    dwdsl.annotate(m, blocks={k: [m.few[k]] for k in m.K})
    return m


@pytest.fixture
def started(monkeypatch):
    """The direct side's processes. None of them, and none of their threads, may be left."""
    made, init = [], HighsProcess.__init__

    def recorded(self, *arguments):
        init(self, *arguments)
        made.append(self)

    monkeypatch.setattr(HighsProcess, "__init__", recorded)
    yield made
    assert all(each._process.poll() is not None for each in made)
    assert not [thread for thread in threading.enumerate() if thread.name == "dwdsl-direct"]


@pytest.fixture
def awaited(monkeypatch):
    """The search waits for a HiGHS that runs free, so that no test depends on their speeds."""
    let_run = Race._let_run

    def waiting(self, meanwhile):
        let_run(self, meanwhile)
        while self._runs_free and not self._process.has_passed(math.inf, 1.0):
            pass

    monkeypatch.setattr(Race, "_let_run", waiting)


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_highs_ends_a_solve_that_suits_it(way, started, awaited):
    m = lots(6, 10)
    with eager_highs(1e4):
        result = dwdsl.solve(m, **way)
    assert (result.status, result.solved_by, len(started)) == ("optimal", "direct", 1)
    assert result.objective == optimum(m) and satisfies(m)
    assert -math.inf < result.root_bound <= result.bound
    assert sum(column.cost for column in result.columns) == pytest.approx(result.objective)
    assert by_highs(result.master_model()) == pytest.approx(result.objective)


def test_without_it_the_result_is_the_decompositions_own(started):
    with eager_highs():
        result, relaxed = dwdsl.solve(m := lots(), direct=False), dwdsl.solve(lots(), relax=True)
    assert result.objective == optimum(m) and not started
    assert result.solved_by == relaxed.solved_by == "decomposition"


def test_an_easy_routing_model_starts_no_process(started):
    result = dwdsl.solve(annotated(cvrp, cvrp.generate(9, capacity=55, seed=3)))
    assert result.solved_by == "decomposition" and not started


def test_one_mip_block_goes_to_highs_at_once():
    m = lot_sizing.build(lot_sizing.generate(3, 6))
    dwdsl.annotate(m, blocks={"all": list(m.component_objects(pyo.Constraint))})
    result = dwdsl.solve(m)
    assert (result.solved_by, result.stats.iterations) == ("direct", 0)
    assert result.objective == optimum(m) and len(result.columns) == 1


@pytest.mark.filterwarnings("ignore::dwdsl.DwdslWarning")
@pytest.mark.parametrize("repeatable", [True, False])
def test_but_the_search_goes_on_if_its_integers_are_unbounded(repeatable):
    """Pugh's strip has no integer point. Drawn out along a ray, it keeps HiGHS for ever."""
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(3), domain=pyo.NonNegativeIntegers)
    u, v = m.z[0] - 2 * m.z[2], m.z[1] - 3 * m.z[2]
    m.one = pyo.Constraint(expr=(27, 11 * u + 13 * v, 45))
    m.two = pyo.Constraint(expr=(-10, 7 * u - 9 * v, 4))
    m.cost = pyo.Objective(expr=sum(m.z.values()))
    dwdsl.annotate(m, blocks={"all": [m.one, m.two]})
    assert dwdsl.solve(m, time_limit=120, repeatable=repeatable).status == "infeasible"


@pytest.mark.parametrize("first", range(0, 24, 8))
def test_random_models_have_the_same_answers_with_it(first, monkeypatch):
    monkeypatch.setenv("DWDSL_DIRECT", "eager")
    sides = {block_angular.compare(seed).solved_by for seed in range(first, first + 8)}
    assert "direct" in sides


def test_copies_are_written_out_if_they_have_a_limit(started):
    instance, values = cutting_stock.generate(4, max_demand=3), []
    for most in (None, 10**6, 12):
        m = cutting_stock.build(instance)
        dwdsl.annotate(m, blocks={"roll": [m.capacity]}, copies=(0, most))
        with eager_highs(1e4):
            result = dwdsl.solve(m, pricer="mip", repeatable=True)
        assert len(started) == (most == 12)
        values += [result.objective, sum(column.weight for column in result.columns if column.cost)]
    assert result.solved_by == "direct"
    assert values == [optimum(cutting_stock.build_expanded(instance))] * 6


def test_two_stages_report_on_highs_solution():
    m = lots()
    with eager_highs(1e4):
        result = dwdsl.solve(m, two_stage=dwdsl.TwoStage([m.y], start=[]))
    assert result.solved_by == "direct" and result.objective == optimum(m)
    assert all(y in result.two_stage.active for y in m.y.values() if y.value)


def test_it_refutes_what_branching_would_take_long_over():
    m = lots(6, 10)
    m.odd = pyo.Var(bounds=(0.2, 0.8))
    m.never = pyo.Constraint(expr=sum(m.y.values()) + m.odd == 40)
    result = dwdsl.solve(m, pricer="mip")
    assert (result.status, result.solved_by, result.bound) == ("infeasible", "direct", math.inf)
    assert "infeasible" in result.message


@pytest.mark.parametrize("share", [1, 8])
def test_a_repeatable_solve_is_the_same_however_it_is_spread(share, started):
    def trace(threads):
        m, seen = lots(5, 11), []
        with eager_highs(share):
            result = dwdsl.solve(
                m, threads=threads, callback=lambda now: seen.append(now.objective)
            )
        counts = result.stats.nodes, result.stats.iterations, result.stats.columns
        values = [x.value for x in m.y.values()]
        return result.bound, result.solved_by, counts, set(seen) - {None}, values

    assert trace(1) == trace(2) == trace(3) and len(started) == 3


def test_a_kernel_that_does_not_return_gives_way_in_a_repeatable_solve(started, monkeypatch):
    """Jobs on two machines, by their start times: a knapsack with very many conflicts."""
    m, length = pyo.ConcreteModel(), [3 + j * j % 7 for j in range(20)]
    starts = [(j, t) for j in range(20) for t in range(64 - length[j])]
    m.K = pyo.RangeSet(2)
    m.x = pyo.Var(starts, m.K, domain=pyo.Binary)
    m.once = pyo.Constraint(range(20), rule=lambda m, j: sum(m.x[j, :, :]) == 1)
    running = [[(j, s) for j, s in starts if s <= t < s + length[j]] for t in range(62)]
    m.busy = pyo.Constraint(
        m.K, range(62), rule=lambda m, k, t: sum(m.x[j, s, k] for j, s in running[t]) <= 1
    )
    m.cost = pyo.Objective(expr=sum(max(t - j, 0) * m.x[j, t, k] for j, t, k in m.x))
    dwdsl.annotate(m, over=m.K)
    check_after, cut_at = Budget.check_after, []

    def watched(budget, seconds):
        try:
            check_after(budget, seconds)
        except LimitReached:
            cut_at.append(seconds)
            raise

    monkeypatch.setattr(Budget, "check_after", watched)
    monkeypatch.setattr(Race, "long_call", 0.05)
    with eager_highs(1e4), mock.patch.object(Shares, "special_head_start", 0.2):
        results = [dwdsl.solve(m, threads=threads, pricer="knapsack") for threads in (1, 2)]
    assert [(each.solved_by, each.objective) for each in results] == [("direct", optimum(m))] * 2
    assert cut_at[0] == cut_at[1] > 0.05 and len(started) == 2


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_a_crash_costs_only_time(way, started, awaited, monkeypatch):
    allow = HighsProcess.allow

    def fatal(self, clock):
        self._process.kill()
        allow(self, clock)

    monkeypatch.setattr(HighsProcess, "allow", fatal)
    with eager_highs():
        result = dwdsl.solve(m := lots(), **way)
    assert result.objective == optimum(m) and result.solved_by == "decomposition"
    assert "crashed" in result.message and len(started) == 1


def test_so_does_a_process_that_cannot_start(monkeypatch):
    monkeypatch.setattr("sys.executable", os.devnull)
    with eager_highs():
        result = dwdsl.solve(m := lots())
    assert result.objective == optimum(m) and "could not be started" in result.message


def test_what_python_prints_as_it_starts_is_skipped(monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('Loading settings', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with eager_highs(1e4):
        assert dwdsl.solve(lots(6, 10)).solved_by == "direct"


def test_a_limit_that_comes_before_a_proof_is_read_is_a_limit(monkeypatch):
    def long_step(tree, _):
        budget = tree._incumbent._budget
        while not budget.spent():
            time.sleep(0.01)
        budget._deadline = 0
        monkeypatch.setattr(CompactModel, "checked", lambda *_: budget.check())  # as an LP would
        budget.check()

    monkeypatch.setattr(Tree, "step", long_step)
    with eager_highs():
        assert dwdsl.solve(lots(6, 10), threads=2, time_limit=120).status == "time_limit"


# The first program adopts orphans, as a container's first process does. The second dies between two
# of HiGHS's turns.
ADOPTER = """
import ctypes, os, signal, subprocess, sys
ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)
orphan = int(subprocess.run([sys.executable, "-c", sys.argv[1]], stdout=subprocess.PIPE).stdout)
signal.signal(signal.SIGALRM, lambda *_: os.kill(orphan, signal.SIGKILL))
signal.alarm(30)
sys.exit(os.waitstatus_to_exitcode(os.waitpid(orphan, 0)[1]))
"""
DYING = """
import os, dwdsl
from tests.search.test_direct import HighsProcess, endless
run_for = HighsProcess.run_for
def die(self, seconds):
    seconds = run_for(self, seconds)
    if self.clock:
        print(self.pid, flush=True)
        os._exit(1)
    return seconds
HighsProcess.run_for = die
dwdsl.solve(endless(), threads=1, time_limit=120)
"""


@pytest.mark.skipif(
    sys.platform != "linux", reason="only Linux tells a process of its parent's end"
)
def test_highs_does_not_outlive_a_program_that_dies_while_holding_it():
    command = [sys.executable, "-c", ADOPTER, DYING]
    assert subprocess.run(command, cwd=Path(__file__).parents[2]).returncode == 0


def lying(monkeypatch, **changes):
    """Every report of HiGHS gets these fields."""
    report = highs_process.Report
    monkeypatch.setattr(highs_process, "Report", lambda *true: report(*true)._replace(**changes))


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("bound", [math.inf, 1e12])
def test_a_bound_that_a_solution_refutes_is_dropped(way, bound, awaited, monkeypatch):
    m = lots()
    dwdsl.solve(m, direct=False, rel_gap=0.5)
    lying(monkeypatch, bound=bound, x=None)
    with eager_highs():
        result = dwdsl.solve(m, warm_start=True, **way)
    assert result.objective == optimum(m) and "refuted" in result.message


def test_a_solution_that_misses_a_row_is_dropped(monkeypatch):
    m = lots()
    size = sum(1 for _ in m.component_data_objects(pyo.Var))
    lying(monkeypatch, bound=-math.inf, x=highs_process.np.zeros(size))
    with eager_highs():
        result = dwdsl.solve(m)
    assert result.objective == optimum(m) and satisfies(m)


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_a_time_limit_ends_both_sides(way, started, monkeypatch):
    """The time is up once both sides are under way, however slow the machine is."""
    budget = Budget(600)
    monkeypatch.setattr("dwdsl.api.Budget", lambda *_: budget)

    def run_out(now):
        if started and now.objective is not None:
            budget._deadline = 0

    with eager_highs(1):
        result = dwdsl.solve(m := endless(), time_limit=600, callback=run_out, **way)
    assert (result.status, result.solved_by, len(started)) == ("time_limit", None, 1)
    assert result.bound <= result.objective and satisfies(m)


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_so_does_ctrl_c(way, started, request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))

    def interrupt(_):
        if started:
            signal.raise_signal(signal.SIGINT)

    with eager_highs(1):
        assert dwdsl.solve(endless(), callback=interrupt, **way).status == "interrupted"


def test_and_an_error_in_the_callback(started):
    with eager_highs(1), pytest.raises(ZeroDivisionError):
        dwdsl.solve(endless(), callback=lambda _: 1 / (not started) < 0)


def test_highs_gives_way_at_the_memory_limit(started, monkeypatch):
    monkeypatch.setattr("dwdsl.core.budget._resident_bytes", lambda pid=None: 2**30 * bool(pid))
    with eager_highs():
        result = dwdsl.solve(m := lots(), memory_limit=500)
    assert result.objective == optimum(m) and "out of memory" in result.message


@pytest.mark.parametrize("nodes", [0, 1, 3])
def test_the_node_limit_holds_for_highs_too(nodes, started):
    with eager_highs(1e4):
        result = dwdsl.solve(endless(), node_limit=nodes)
    assert (result.status, result.stats.nodes, len(started)) == ("node_limit", nodes, nodes > 0)


def test_a_model_too_large_for_highs_has_no_direct_side(started, monkeypatch):
    monkeypatch.setattr(Race, "most_entries", 10)
    with eager_highs():
        assert dwdsl.solve(lots()).solved_by == "decomposition" and not started


def test_the_log_and_the_page_show_both_bounds(capsys, tmp_path):
    m = annotated(gap, gap.generate(4, 20, kind="d", seed=1), maximize=True)
    with eager_highs(1e4):
        result = dwdsl.solve(m, pricer="mip", tee=True)
    log = capsys.readouterr().out
    assert any(line.split()[-2:] == ["search", "HiGHS"] for line in log.splitlines())
    assert f"{result.bound:g} by HiGHS on the compact model, which ended the solve" in log
    result.write_html(page := tmp_path / "solve.html")
    assert "bound of HiGHS" in page.read_text()


@pytest.mark.parametrize("name", ["direct", "repeatable"])
def test_the_options_are_checked(name):
    with pytest.raises(TypeError, match=name):
        dwdsl.solve(lots(), **{name: "no"})
