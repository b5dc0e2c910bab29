"""One thread against several threads and Dask workers, on a model with many costly MIP blocks.

Each run finds the Dantzig-Wolfe bound. The exit code is 1 if the runs differ in anything but time.
"""

import argparse
import random
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

import dwdsl

# Dask watches itself many times a second in every process, on the cores that the workers need.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "1s",
    "distributed.worker.memory.monitor-interval": "5s",
}


def build(plants: int, projects: int, seed: int = 0) -> pyo.ConcreteModel:
    """Each plant picks projects within five limits of its own, and all share three budgets."""
    rng = random.Random(seed)
    m = pyo.ConcreteModel("plants")
    m.K, m.J = pyo.RangeSet(plants), pyo.RangeSet(projects)
    m.x = pyo.Var(m.K, m.J, domain=pyo.Binary)
    m.limit, m.budget = pyo.ConstraintList(), pyo.ConstraintList()
    value = {key: rng.randint(1, 300) for key in m.x}
    for k in m.K:
        for _ in range(5):
            use = {j: rng.randint(100, 20_000) for j in m.J}
            m.limit.add(sum(use[j] * m.x[k, j] for j in m.J) <= sum(use.values()) // 3)
            value |= {(k, j): value[k, j] + use[j] // 100 for j in m.J}
    for _ in range(3):
        price = {key: rng.randint(1, 100) for key in m.x}
        m.budget.add(sum(price[key] * m.x[key] for key in m.x) <= sum(price.values()) // 4)
    m.value = pyo.Objective(expr=sum(value[key] * m.x[key] for key in m.x), sense=pyo.maximize)
    dwdsl.annotate(m, over=m.K)
    return m


@contextmanager
def _threads(count: int) -> Iterator[dict[str, Any]]:
    yield {"threads": count}


@contextmanager
def _dask(count: int) -> Iterator[dict[str, Any]]:
    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise SystemExit("this needs Dask; install it with: pip install 'dwdsl[dask]'") from None
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    dask.config.set(_QUIET)
    with LocalCluster(n_workers=count, **local) as cluster, Client(cluster) as client:
        client.run(_import_dwdsl)  # a cluster's start is not timed
        yield {"threads": 1, "executor": client}


def _import_dwdsl() -> str:
    import dwdsl

    return dwdsl.__version__


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.parallel", description=__doc__)
    parser.add_argument("--workers", type=int, default=2, help="threads or workers (default: 2)")
    parser.add_argument("--blocks", type=int, default=24, help="default: 24")
    parser.add_argument("--size", type=int, default=28, help="binaries a block (default: 28)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    model = build(args.blocks, args.size, args.seed)
    runs = {
        "1 thread": _threads(1),
        f"{args.workers} threads": _threads(args.workers),
        f"{args.workers} Dask workers": _dask(args.workers),
    }
    print("| run | seconds | speed-up | CPU seconds here | pricing | rounds | bound |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    answers, times = set(), []
    for name, run in runs.items():
        with run as options:
            cpu = time.process_time()
            result = dwdsl.solve(model, relax=True, pricer="mip", **options)
            cpu = time.process_time() - cpu
        stats = result.stats
        times.append(stats.seconds)
        answers.add((result.status, result.bound, stats.iterations, stats.columns, result.message))
        print(
            f"| {name} | {stats.seconds:.1f} | {times[0] / stats.seconds:.2f} | {cpu:.1f} | "
            f"{stats.phases['pricing'] / stats.seconds:.0%} | {stats.iterations} | "
            f"{result.bound:.10g} |",
            flush=True,
        )
    if len(answers) > 1:
        print(f"The runs differ: {answers}", file=sys.stderr)
    return int(len(answers) > 1)


if __name__ == "__main__":
    sys.exit(main())
