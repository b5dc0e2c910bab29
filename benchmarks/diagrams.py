"""What compiling a diagram costs: beside Pyomo's build, by the horizon, and when it is declined.

Each time is the least of three, and all go on in one process.
"""

import argparse
import gc
import random
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import dwdsl
from benchmarks.cases import add_data_argument, annotate, public
from benchmarks.tables import short, table
from dwdsl.core.budget import Budget
from dwdsl.structure.block import Block, Declined
from dwdsl.structure.diagram import find_diagram
from models import lot_sizing, rostering, time_indexed, unit_commitment

_SAMPLE = {
    "rostering": "Instance1 Instance7 Instance12 Instance19",
    "uc": "rts_gmlc_2020-01-27",
    "lotsizing": "F1 G57",
    "pmtwt": "wt40-4m-1",
}
# A model for each horizon, and the usual one.
_HORIZONS: dict[str, tuple[Any, Callable[[int], Any], int]] = {
    "rostering, weeks": (rostering, lambda weeks: rostering.generate(4, weeks, 3), 4),
    "power plants, hours": (unit_commitment, lambda hours: unit_commitment.generate(4, hours), 48),
    "lot sizing, periods": (lot_sizing, lambda periods: lot_sizing.generate(4, periods), 20),
    "one machine, jobs' length": (time_indexed, lambda n: time_indexed.generate(12, 2, n), 10),
}


def _least_time(work: Callable[[], Any]) -> tuple[float, Any]:
    seconds, made = [], None
    for _ in range(3):
        del made  # or the next run would find the diagrams compiled
        gc.collect()
        start = time.perf_counter()
        made = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), made


def _blocks(model: Any) -> list[Block]:
    return [each.block for each in dwdsl.reformulate(model, pricer="mip")._decomposition.classes]


def _compiled(blocks: list[Block]) -> list[Any]:
    return [find_diagram(block, Budget()) for block in blocks]


def beside_pyomo(data: Path) -> str:
    lines = []
    for case in (case for each in _SAMPLE.items() for case in public(data, *each)):
        built, model = _least_time(partial(case.module.build, case.instance()))
        seconds, found = _least_time(partial(_compiled, _blocks(annotate(case.module, model))))
        sizes = f"{len(found)}", f"{max(each.num_nodes for each in found):,}"
        lines.append([case.name, *sizes, short(built), short(seconds), short(seconds / built)])
    return table(["instance", "classes", "most nodes", "Pyomo, s", "compiling, s", "ratio"], lines)


def by_horizon() -> str:
    lines = []
    for name, (module, generate, usual) in _HORIZONS.items():
        figures = []
        for horizon in (usual, 10 * usual):
            blocks = _blocks(annotate(module, module.build(generate(horizon))))
            seconds, nodes = _least_time(partial(_nodes, blocks))
            tracemalloc.start()
            _compiled(blocks)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            entries = sum(len(block.mip.matrix.index) for block in blocks)
            figures.append((entries, nodes, seconds, peak))
        lines.append([f"{name}: {usual}", *(short(b / a) for a, b in zip(*figures))])
    return table(["ten times", "entries", "nodes", "time", "peak of the arrays"], lines)


def _nodes(blocks: list[Block]) -> int:
    return sum(each.num_nodes for each in _compiled(blocks))


def scattered(size: int, length: int) -> pyo.ConcreteModel:
    """One block whose rows join random variables, and so are local in no order."""
    rng, m = random.Random(0), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(size), domain=pyo.Binary), pyo.ConstraintList()
    for _ in range(size):
        terms = [(rng.randint(1, 9), m.x[j]) for j in rng.sample(range(size), length)]
        m.rows.add(sum(a * x for a, x in terms) >= 2 * length)
    m.link = pyo.Constraint(expr=sum(m.x.values()) <= size - 1)
    m.cost = pyo.Objective(expr=sum(rng.randint(1, 9) * x for x in m.x.values()))
    dwdsl.annotate(m, master=[m.link])
    return m


def declined() -> str:
    lines = []
    for size, length in ((100, 5), (1000, 5), (1000, 100), (20_000, 5)):
        seconds, found = _least_time(partial(_compiled, _blocks(scattered(size, length))))
        assert all(isinstance(each, Declined) for each in found)
        lines.append([f"{size:,}", str(length), short(seconds)])
    return table(["variables and rows", "entries in a row", "declined after, s"], lines)


def roots(data: Path) -> str:
    lines = []
    for case in public(data, "lotsizing"):
        solve = partial(dwdsl.solve, case.annotated(), relax=True, direct=False, threads=1)
        seconds, result = _least_time(solve)
        lines.append([case.name, result.status, f"{result.bound:.2f}", short(seconds)])
    return table(["lot sizing", "root", "bound", "seconds"], lines)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.diagrams", description=__doc__)
    add_data_argument(parser)
    data = parser.parse_args().data
    for make in (partial(beside_pyomo, data), by_horizon, declined, partial(roots, data)):
        print(make(), end="\n\n", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
