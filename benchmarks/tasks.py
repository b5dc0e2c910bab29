"""What one run does, inside a worker process. Reading and building are never timed as solving."""

import dataclasses
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

import dwdsl
from benchmarks import export, kernel, peers
from benchmarks.cases import Case
from benchmarks.drivers import Record
from benchmarks.runs import Run


def perform(run: Run) -> Record:
    if run.task == "price":
        problem = kernel.Pricing.of(run.case.instance(), **run.case.build_options)
        if run.is_ours:
            return problem.checked(kernel.price(problem, run.limit))
        with tempfile.TemporaryDirectory() as scratch:
            return problem.checked(_ask_peer(run, dataclasses.asdict(problem), Path(scratch)))
    if run.task == "reformulate":
        return _reformulate(run.case)
    if not run.is_ours:
        return _solve_by_peer(run)
    return _solve_files(run) if run.case.family == "dec" else _solve(run)


def _options(run: Run) -> dict[str, Any]:
    options = {"threads": 1, "time_limit": run.limit, "relax": run.task == "relax"}
    return options | {"rel_gap": run.case.gap} | run.options


def _solve(run: Run) -> Record:
    model = run.case.annotated(two_index=run.solver != "dwdsl-3index")
    start, cpu_start = time.perf_counter(), time.process_time()
    result = dwdsl.solve(model, **_options(run))
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    blocks = result.reformulation.blocks if result.reformulation else []
    return {
        "status": str(result.status),
        "solved_by": result.solved_by,
        "objective": result.objective,
        "bound": result.bound,
        "root_bound": result.root_bound,
        "nodes": result.stats.nodes,
        "iterations": result.stats.iterations,
        "columns": result.stats.columns,
        "pricers": sorted({str(block.pricer) for block in blocks}),
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
        "megabytes": _peak_megabytes(),
    }


def _solve_files(run: Run) -> Record:
    """Through the command line, which reports the seconds of its solve without the reading."""
    model = Path(run.case.arguments["path"])
    blocks = next(f for f in map(model.with_suffix, (".dec", ".blk", ".block")) if f.is_file())
    command = [sys.executable, "-m", "dwdsl", "solve", str(model), "--dec", str(blocks), "--json"]
    for name, value in _options(run).items():
        flag = "--" + name.replace("_", "-")
        if name == "direct":
            flag, value = "--no-direct", not value
        command += [flag] if value is True else [] if value is False else [flag, str(value)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=1.2 * run.limit + 30)
    if not ended.stdout.strip():
        return {
            "status": "crash",
            "message": f"exit code {ended.returncode}: {ended.stderr[-300:]}",
        }
    answer = json.loads(ended.stdout)
    kept = ("status", "solved_by", "objective", "bound", "root_bound", "nodes", "seconds")
    return {key: answer[key] for key in kept}


def _solve_by_peer(run: Run) -> Record:
    case = run.case
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if run.solver in ("vrpsolvereasy", "pyvrp"):
            return _ask_peer(run, dataclasses.asdict(case.instance()), scratch)
        if run.solver == "released":
            return _ask_peer(run, {"case": dataclasses.asdict(case)}, scratch)
        if run.suite in (
            "variants",
            "blocks",
            "families",
        ):  # the peers get the very model that dwdsl does
            case.build(two_index=True).write(mps := str(scratch / "model.mps"))
            return _ask_peer(run, {"model": mps}, scratch)
        if case.family == "dec":
            lp = Path(case.arguments["path"])
        else:
            lp = scratch / "model.lp"
            build = getattr(case.module, "build_expanded", None)  # peers know nothing of copies
            export.write(
                build(case.instance()) if build else case.build(), lp, scratch / "model.dec"
            )
        return _ask_peer(run, {"model": str(lp), "blocks": str(lp.with_suffix(".dec"))}, scratch)


def _ask_peer(run: Run, job: dict[str, Any], scratch: Path) -> Record:
    return peers.run(
        run.solver, run.peers, job | {"limit": run.limit, "gap": run.case.gap}, scratch
    )


def _reformulate(case: Case) -> Record:
    begun = time.perf_counter()
    model = case.annotated(two_index=case.group == "two-index")
    start, built_megabytes = time.perf_counter(), _peak_megabytes()
    pricers = sorted({str(block.pricer) for block in dwdsl.reformulate(model).blocks})
    seconds, megabytes = time.perf_counter() - start, _peak_megabytes()
    rows = model.component_data_objects(pyo.Constraint)
    return {
        "status": "done",
        "pricers": pricers,
        "nonzeros": sum(1 for row in rows for _ in identify_variables(row.body)),
        "build_seconds": start - begun,
        "seconds": seconds,
        "megabytes": megabytes,
        "added_megabytes": megabytes - built_megabytes,
    }


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
