"""What each technique is worth: whole solves with it alone switched off, or set otherwise.

The exit code is 1 if a run contradicts a published optimum.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks import verdicts
from benchmarks.cases import Case, add_data_argument, public
from benchmarks.tables import short, table
from dwdsl.api import solve_with
from dwdsl.core.settings import LabelingSettings, Settings
from dwdsl.options import Options

Variant = tuple[Settings, int]  # and the threads


def _off(name: str) -> Variant:
    return replace(Settings(), **{name: False}), 1  # type: ignore[arg-type]


def _labeling(**fields: Any) -> Variant:
    return Settings(labeling=LabelingSettings(**fields)), 1


_EVERYWHERE = {
    "no reduced-cost fixing, and so no enumeration": _off("fixing"),
    "no enumeration": _off("enumeration"),
    "no MIP after enumeration": _off("listed_mip"),
    "no rank-1 cuts": _off("rank1_cuts"),
    "no strong branching": _off("strong_branching"),
    "no diving": _off("diving"),
    "HiGHS for the master LP": _off("dense_simplex"),
}
_VARIANTS = {
    "routing": {
        "one bucket a node": _labeling(layers=1),
        "forward labels only": _labeling(bidirectional=False),
        "no use of symmetry": _labeling(symmetry=False),
        "no completion bounds": _labeling(completion_bounds=False),
        "no lazy resources": _labeling(lazy_resources=False),
        "no heuristic pricing": _off("heuristic_pricing"),
        "fixed ng memories": _off("dynamic_ng"),
        "ng memories by node": _labeling(arc_memories=False),
        "no selective rule": _labeling(selective="none"),
        "no capacity or 2-path cuts": _off("capacity_cuts"),
        "no bucket arcs": _off("bucket_arcs"),
        "no local search": _off("local_search"),
        "no dual aids": _off("dual_aids"),
        **_EVERYWHERE,
        "two threads": (Settings(), 2),
    },
    "knapsacks": {
        "no volume algorithm": _off("volume"),
        "a kernel call for each block": _off("batching"),
        "no Lagrangian heuristic": _off("lagrangian_heuristic"),
        **_EVERYWHERE,
    },
}
_VARIANTS["hard"] = _VARIANTS["routing"] | {
    "no rough solves": _off("rough_solves"),
    "no node memories in cuts": _off("node_memories"),
    "no saved bases": _off("saved_bases"),
    "no cluster branching": _off("cluster_branching"),
    "no guided local search": _off("guided_search"),
    "no branch-and-cut on edges": _off("branch_and_cut"),
    "no tentative bounds": _off("tentative_bounds"),
}
_SAMPLES = {
    "hard": {
        "solomon100": "R108 R206 RC207",
        "xml100": "XML100_2141_23 XML100_2343_05 XML100_1175_04",
    },
    "routing": {
        "solomon100": "R101 R105 RC105",
        "solomon50": "R112 RC203 R209",
        "cvrp": "A-n45-k7 E-n51-k5",
    },
    "knapsacks": {
        "gap": "c05100 c10100 e20100",
        "cpmp": "pmedcap07 pmedcap11 pmedcap12",
        "sscflp": "holmberg_p25",
    },
}


def _seconds(case: Case, model: Any, variant: Variant, limit: float) -> float | None:
    """The limit if it is reached, and None for a wrong answer."""
    options = Options(time_limit=limit, threads=variant[1], direct=False, load_solutions=False)
    start = time.perf_counter()
    result = solve_with(model, options, variant[0])
    seconds = time.perf_counter() - start
    record = {"status": result.status, "objective": result.objective, "bound": result.bound}
    if reason := verdicts.wrong(case, record):
        print(f"WRONG on {case.name} under {variant}: {reason}", file=sys.stderr)
        return None
    return min(seconds, limit) if result.status == "optimal" else limit


def _measure(family: str, data: Path, limit: float) -> bool:
    """The default runs between all others, since a machine's speed drifts."""
    cases = [case for name, some in _SAMPLES[family].items() for case in public(data, name, some)]
    variants, usual = _VARIANTS[family], list[float]()
    ratios: dict[str, list[float]] = {name: [] for name in variants}
    stopped = dict.fromkeys(variants, 0)
    for case in cases:
        model, defaults = case.annotated(), []
        for place, (name, variant) in enumerate(variants.items()):
            if place % 4 == 0:
                defaults.append(_seconds(case, model, (Settings(), 1), limit))
            default, seconds = defaults[-1], _seconds(case, model, variant, limit)
            if default is None or seconds is None:
                return False
            ratios[name].append(seconds / default)
            stopped[name] += seconds >= limit
        usual += [seconds for seconds in defaults if seconds is not None]
    lines = [
        [name, *map(short, (geometric_mean(each), min(each), max(each))), str(stopped[name] or "")]
        for name, each in ratios.items()
    ]
    print(f"\n{family}: {', '.join(case.name for case in cases)}.")
    print(f"The default takes {short(geometric_mean(usual))} s; the limit is {limit:g} s.\n")
    print(table(["variant", "time over the default's", "least", "most", "at the limit"], lines))
    return True


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.techniques", description=__doc__)
    add = parser.add_argument
    add_data_argument(parser)
    add("--families", nargs="+", choices=_SAMPLES, default=list(_SAMPLES))
    add("--time-limit", type=float, default=10.0, metavar="S", help="for each run (default: 10)")
    args = parser.parse_args(argv)
    return int(not all(_measure(family, args.data, args.time_limit) for family in args.families))


if __name__ == "__main__":
    sys.exit(main())
