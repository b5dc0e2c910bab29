"""Berth allocation solved by the plain method, in two stages, and by HiGHS on the compact model.

The exit code is 1 if one solver's solution is beyond another's bound.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dwdsl
from benchmarks import drivers
from benchmarks.drivers import Record
from benchmarks.tables import short, table
from models import berth_allocation

SIZES = ("10x3", "20x5", "30x8", "40x10", "50x13")


def _highs(model: Any, limit: float) -> Record:
    """In a process of its own, where it can be given one thread."""
    with tempfile.TemporaryDirectory() as folder:
        lp, job, answer = (Path(folder, name) for name in ("model.lp", "job.json", "answer.json"))
        model.write(str(lp))
        job.write_text(json.dumps({"model": str(lp), "limit": limit, "gap": 0.0}))
        command = [sys.executable, "-I", drivers.__file__, "highs", str(job), str(answer)]
        try:
            subprocess.run(command, check=True, capture_output=True, timeout=1.2 * limit + 15)
        except subprocess.TimeoutExpired:
            return {"status": "time_limit", "objective": None, "bound": math.inf, "seconds": limit}
        record: Record = json.loads(answer.read_text())
    return record if math.isfinite(record["objective"]) else record | {"objective": None}


def _records(model: Any, limit: float) -> dict[str, Record]:
    """The reformulation is made once, and its time counts in both of our runs."""
    dwdsl.annotate(model, **berth_allocation.annotation(model))
    first = dwdsl.solve(model, node_limit=0, direct=False)
    records = {}
    two_stage = dwdsl.TwoStage(berth_allocation.deferred(model))
    for name, option in (("plain", None), ("two-stage", two_stage)):
        left = max(limit - first.stats.seconds, 0)
        result = dwdsl.solve(first.reformulation, time_limit=left, two_stage=option, direct=False)
        records[name] = {
            "status": result.status,
            "objective": result.objective,
            "bound": result.bound,
            "seconds": first.stats.seconds + result.stats.seconds,
            "columns": result.stats.columns,
        }
        if result.two_stage is not None:
            records[name]["active"] = len(result.two_stage.active) / len(model.y)
    return records | {"HiGHS": _highs(model, limit)}


def _cells(record: Record) -> list[str]:
    objective, bound = record["objective"], record["bound"]
    return [
        f"{bound:.1f}" if math.isfinite(bound) else "-",
        "-" if objective is None else f"{objective:.0f}",
        short(record["seconds"]) if record["status"] == "optimal" else record["status"],
        str(record.get("columns", "")),
        f"{record['active']:.0%}" if "active" in record else "",
    ]


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.berths", description=__doc__)
    add = parser.add_argument
    add("--sizes", nargs="+", default=SIZES, metavar="SHIPSxBERTHS", help=" ".join(SIZES))
    add("--profiles", nargs="+", type=int, default=[10, 20, 30], help="of a ship: 10 20 30")
    add("--time-limit", type=float, default=60.0, metavar="S", help="for each run (default: 60)")
    add("--seed", type=int, default=0, help="of the instances")
    args = parser.parse_args(argv)
    lines, wrong = [], False
    for size in args.sizes:
        ships, _, berths = size.partition("x")
        if not (ships.isdigit() and berths.isdigit()):
            parser.error(f"a size is written as 20x5, not {size!r}")
        for profiles in args.profiles:
            instance = berth_allocation.generate(int(ships), int(berths), profiles, seed=args.seed)
            records = _records(berth_allocation.build(instance), args.time_limit)
            print(size, profiles, records, file=sys.stderr)
            lines += [[ships, berths, str(profiles), n, *_cells(r)] for n, r in records.items()]
            best = max(record["objective"] or 0 for record in records.values())
            wrong |= best > min(record["bound"] for record in records.values()) + 1e-4
    header = ["ships", "berths", "profiles", "solver", "bound", "solution", "seconds", "columns"]
    print(f"Each run has {args.time_limit:g} seconds. The value is maximised.\n")
    print(table([*header, "active profiles"], lines))
    if wrong:
        print("\n**WRONG** a solution is beyond a bound")
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
