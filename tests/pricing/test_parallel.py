import multiprocessing
import os
import random
import subprocess
import sys
import threading
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import dwdsl
from benchmarks.parallel import build as plants
from dwdsl.core.budget import Budget, LimitReached
from dwdsl.pricing.mip.pricer import MipPricer
from dwdsl.pricing.parallel import remote, threads, worker
from dwdsl.pricing.pricers import Pricers
from dwdsl.pricing.protocol import Request, Restrictions
from models import bin_packing, gap, lot_sizing
from tests import block_angular
from tests.solved import annotated


def mixed_blocks():
    return annotated(lot_sizing, lot_sizing.generate(3, 4))


def outcome(m, **options):
    """All of a result but its times."""
    result = dwdsl.solve(m, **{"threads": 1, "relax": True, "pricer": "mip"} | options)
    stats, x = result.stats, result._solved.x
    counts = stats.nodes, stats.iterations, stats.columns
    return (result.status, result.objective, result.bound, counts, x.tolist()), result.message


@pytest.fixture(scope="module")
def model():
    return mixed_blocks()


@pytest.fixture(scope="module")
def expected(model):
    return outcome(model)[0]


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """On a busy machine, workers can be slow to start."""
    monkeypatch.setattr(remote, "_PATIENCE", 120.0)


@pytest.fixture
def pricing_threads(monkeypatch):
    names, taking = set(), Pricers.taking

    def watched(*arguments):
        names.add(threading.current_thread().name)
        return taking(*arguments)

    monkeypatch.setattr(Pricers, "taking", watched)
    return names


def test_threads_give_the_same(model, expected, pricing_threads, monkeypatch):
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 0.0)
    before = threading.active_count()
    assert outcome(model, threads=2) == (expected, "")
    assert len(pricing_threads) == 3 and threading.active_count() == before


def test_cheap_pricers_stay_on_one_thread(pricing_threads):
    m = gap.build(gap.generate(3, 12))
    dwdsl.annotate(m, over=m.K)
    assert dwdsl.solve(m, threads=2).status == "optimal"
    assert pricing_threads == {threading.current_thread().name}


class Inline(Executor):
    """Prices at once, as one of several workers that each hold their own blocks."""

    def __init__(self, workers=3):
        self.held, self.rng, self.blocks, self.jobs = (
            [{} for _ in range(workers)],
            random.Random(0),
            0,
            0,
        )

    def submit(self, function, orders):
        ((_, mip),) = orders
        self.blocks, self.jobs = self.blocks + (mip is not None), self.jobs + 1
        future, own = Future(), worker._solves
        worker._solves = self.rng.choice(self.held)
        try:
            future.set_result(function(orders))
        finally:
            worker._solves = own
        return future


def test_a_worker_gets_a_block_once(model, expected):
    executor = Inline(1)
    assert outcome(model, executor=executor) == (expected, "")
    assert executor.blocks == 3 < executor.jobs / 3


@pytest.mark.parametrize("seed", range(10))
def test_an_answer_does_not_depend_on_the_worker_or_the_thread(seed, monkeypatch):
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 0.0)
    monkeypatch.setitem(MipPricer.__init__.__kwdefaults__, "max_listed", 0)
    m, found = block_angular.build(block_angular.draw(seed)), set()
    for options in ({"threads": 1}, {"threads": 2}, {"executor": Inline()}):
        with warnings.catch_warnings(action="ignore"):
            result = dwdsl.solve(m, pricer="mip", node_limit=10, **options)
        stats = result.stats
        found.add((result.status, result.objective, result.bound, stats.iterations, stats.columns))
    assert len(found) == 1


def test_a_process_pool_gives_the_same_even_if_it_breaks(model, expected):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert outcome(model, executor=pool) == (expected, "")
        crash = once(lambda: pool.submit(os._exit, 1).exception())
        found, message = outcome(model, executor=pool, callback=crash)
        assert found == expected and "BrokenProcessPool" in message


def once(function, *arguments):
    calls = []

    def callback(progress):
        if not calls:
            calls.append(function(*arguments))

    return callback


def test_branching_decisions_travel():
    m = annotated(bin_packing, bin_packing.generate_triplets(9))
    other = gap.build(gap.generate(3, 10, kind="d", seed=2))
    dwdsl.annotate(other, over=other.K)
    for model in (m, other):
        alone = outcome(model, relax=False, pricer="mip")
        assert outcome(model, relax=False, pricer="mip", executor=Inline()) == alone
    assert alone[0][3][0] > 1  # nodes


class Failing(Executor):
    def submit(self, *_):
        future = Future()
        future.set_exception(ModuleNotFoundError("No module named 'dwdsl'"))
        return future


class Silent(Executor):
    def submit(self, *_):
        return Future()


def test_an_executor_that_is_no_help_costs_only_time(model, expected, monkeypatch):
    # With the direct side on, the status would depend on how fast HiGHS is.
    waiting = dwdsl.solve(model, executor=Silent(), time_limit=0.3, direct=False, pricer="mip")
    assert waiting.status == "time_limit"
    monkeypatch.setattr(remote, "_PATIENCE", 0.1)
    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    for executor, said in (
        (Failing(), "No module"),
        (Silent(), "no job in time"),
        (closed, "shutdown"),
    ):
        found, message = outcome(model, executor=executor)
        assert found == expected and said in message


def test_a_worker_keeps_to_the_time_limit():
    block = dwdsl.reformulate(plants(2, 21))._decomposition.classes[0].block.mip
    request = Request(block.cost, Restrictions(block.lower, block.upper))
    with pytest.raises(LimitReached):
        worker.price([(worker.Order.of("late", 0, block, request, Budget(0)), block)])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_pool_may_fork_after_highs_has_started_its_threads():
    code = """
import multiprocessing, highspy, dwdsl
from concurrent.futures import ProcessPoolExecutor
from benchmarks.parallel import build
dwdsl.pricing.parallel.remote._PATIENCE = 120.0
highs = highspy.Highs()
highs.setOptionValue("output_flag", False)
highs.setOptionValue("threads", 2)
highs.maximize(highs.addIntegral(ub=3))
with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    result = dwdsl.solve(build(2, 21), relax=True, pricer="mip", executor=pool)
print(result.status, result.message)
"""
    root = Path(__file__).parents[2]
    said = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=root, timeout=200)
    assert said.strip() == "optimal"


def test_dask_gives_the_same_even_if_it_loses_a_worker(model, expected):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        client.run(worker.receive, "so that no job waits for an import", {})
        assert outcome(model, executor=client) == (expected, "")
        held = client.run(lambda: [sorted(blocks) for blocks in worker._solves.values()])
        assert [solves[-1] for solves in held.values()] == [[0, 1, 2]] * 2

        victim = cluster.workers[0]
        process = victim.process.process
        stop = once(lambda: client.sync(process.kill))
        assert outcome(model, executor=client, callback=stop) == (expected, "")
        assert not process.is_alive()
    found, message = outcome(model, executor=client)
    assert found == expected and "The executor failed" in message


@pytest.mark.parametrize(("seconds", "count"), [([0.002] * 12, 2), ([3.0] * 4, 4), ([], 0)])
def test_short_jobs_share_a_dask_task(seconds, count):
    dask = remote._Dask(SimpleNamespace(nthreads=lambda: {"one": 1, "other": 1}))
    dask.window()
    tasks = dask.tasks(seconds)
    assert sorted(i for task in tasks for i in task) == list(range(len(seconds)))
    assert len(tasks) == count


def test_wrong_options(model, monkeypatch):
    with pytest.raises(ValueError, match="threads must be 1 or more"):
        dwdsl.solve(model, threads=0)
    with pytest.raises(TypeError, match="threads must be an integer"):
        dwdsl.solve(model, threads=1.5)
    monkeypatch.setattr(remote, "find_spec", lambda name: None)
    with pytest.raises(TypeError, match=r"pip install 'dwdsl\[dask\]'"):
        dwdsl.solve(model, executor="dask")
