"""Which instances each suite runs, and on which solvers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from benchmarks.cases import FAMILIES, Case, generated, public

# Tables 14 and 15 of the e-companion to Haghani, Contardo and Yarkony (2021), to one decimal.
_HOLMBERG_56_TO_71 = (
    20972.1, 25819.7, 36564.6, 26973.8, 20534.0, 24454.0, 32287.6, 25084.1,
    20530.0, 24445.0, 31264.2, 24803.1, 20538.0, 24532.0, 32230.1, 25535.1,
)  # fmt: skip
_YANG_1_TO_10 = (
    29835.8, 28582.5, 27946.3, 27670.5, 27586.5, 27855.9, 29450.4, 27754.5, 27476.1, 28988.5,
)  # fmt: skip
_VARIANTS = (
    ("pickup_delivery", "requests", 20),
    ("dial_a_ride", "requests", 12),
    ("electric", "customers", 6),
    ("soft_windows", "customers", 12),
    ("cumulative", "customers", 18),
    ("multi_trip", "customers", 18),
    ("simultaneous", "customers", 11),
    ("time_dependent", "customers", 40),
    ("robust", "customers", 55),
    ("parallel_machines", "jobs", 9),
)


@dataclass(frozen=True)
class Suite:
    """`cases` takes the data folder and the seed of the generated instances."""

    about: str
    cases: Callable[[Path, int], list[Case]]
    solvers: tuple[str, ...]
    also: tuple[str, ...] = ()  # solvers that run only when asked for
    task: str = "solve"
    timed: bool = True  # each run has a fresh process, and runs alone


def _routing(data: Path, seed: int) -> list[Case]:
    def limited(case: Case) -> Case:
        # The k of set X is a lower bound on the routes; elsewhere an optimum has exactly k.
        k = int(case.name.rsplit("-k")[1])
        return case.with_vehicles(math.ceil(1.2 * k) if case.name.startswith("X") else k)

    cvrp = "A-n32-k5 A-n45-k7 A-n60-k9 B-n50-k7 E-n51-k5 P-n55-k7 X-n101-k25"
    large = "C101 C104 C201 R101 R102 R103 R105 R109 R201 RC101 RC102 RC105 RC201 RC205"
    wide = {"capacity": 1000, "window": 160, "horizon": 1000}
    return [
        *map(limited, public(data, "cvrp", cvrp)),
        *public(data, "solomon50", "C204 R104 R108 R112 R202 RC103 RC107 RC203"),
        *public(data, "solomon100", large),
        *(generated(f"cvrp-{n}", "cvrp", customers=n, seed=seed) for n in (35, 45, 55)),
        generated("narrow-50", "vrptw", customers=50, vehicles=25, seed=seed),
        generated("narrow-100", "vrptw", customers=100, vehicles=25, window=20, seed=seed),
        generated("medium-50", "vrptw", customers=50, vehicles=25, window=80, seed=seed),
        generated("medium-75", "vrptw", customers=75, vehicles=25, window=60, seed=seed),
        generated("long-50", "vrptw", "generate", customers=50, vehicles=25, seed=seed, **wide),
    ]


def _compact(data: Path, seed: int) -> list[Case]:
    return [
        *(case.with_vehicles(10) for case in public(data, "solomon25", "C101 R101 R104 RC101")),
        *(case.with_vehicles(15) for case in public(data, "solomon50", "R101 R104 RC101")),
        *public(data, "solomon100", "R101"),
        generated("narrow-15", "vrptw", customers=15, seed=seed),
    ]


def _fleets(data: Path, seed: int) -> list[Case]:
    """With several depots, the instances of up to 100 customers or 150 trips."""
    trips = "n50m2s0 n50m4s0 n100m3s0 n100m4s0 n150m4s0 n150m4s1 n150m4s2 n150m4s3"
    cases = [
        *public(data, "hfvrp"),
        *public(data, "mdvrp", "p01 p02 p03 p04 p06 p12 p13 p14 pr01 pr02 pr07"),
        *public(data, "mdvsp", trips),
        *public(data, "top"),
    ]
    return [replace(case, group=case.family) for case in cases]


def _rich(data: Path, seed: int) -> list[Case]:
    families = ("ropke", "pdptw", "darp", "evrptw", "cumulative", "vrpspd", "multitrip")
    return [replace(case, group=each) for each in families for case in public(data, each)]


def _variants(data: Path, seed: int) -> list[Case]:
    """Each at a size that the better peer finishes in 1 to 60 seconds."""
    cases = []
    for problem, unit, size in _VARIANTS:
        arguments: dict[str, Any] = {unit: size, "seed": seed}
        # CP-SAT's continuous variables are in thousandths, so its optimum is that near.
        cases.append(replace(generated(f"{problem}-{size}", problem, **arguments), tolerance=0.05))
    return cases


def _blocks(data: Path, seed: int) -> list[Case]:
    """Of the machine schedules, every fourth of those that are proven."""
    cases = [
        *public(data, "rostering")[:19],
        *public(data, "vecpack"),
        *[case for case in public(data, "pmtwt") if case.proven][::4],
        *(case for case in public(data, "uc") if case.name.startswith("rts_gmlc")),
    ]
    return [replace(case, group=case.family) for case in cases]


def _families(data: Path, seed: int) -> list[Case]:
    shares = [
        replace(case, family="shares", problem="shared_location", optimum=None)
        for case in public(data, "sscflp", "holmberg_p58 yang_p1")
    ]
    cases = [
        *public(data, "rostering", "Instance4 Instance11"),
        *public(data, "uc", "rts_gmlc_2020-03-05 rts_gmlc_2020-08-12"),
        *public(data, "lotsizing", "F4 G53"),
        *public(data, "pmtwt", "wt40-2m-11 wt40-4m-41"),
        *public(data, "vecpack", "class1_60_5_0 class7_120_3_0"),
        *shares,
        *public(data, "mmcf", "grid4 planar80"),
    ]
    # CP-SAT's continuous variables are in thousandths, so its values are only that near.
    return [replace(case, gap=1e-4, tolerance=0.05) for case in cases]


def _halves(cases: list[Case]) -> list[Case]:
    """Every other instance of a set may serve for tuning, and the rest are reported apart."""
    return [
        replace(case, group=f"{case.family}, {'held out' if i % 2 else 'tuning'}")
        for i, case in enumerate(cases)
    ]


def _hard(data: Path, seed: int) -> list[Case]:
    assignment = "d05100 d10100 d20100 d05200 e10100 e20100 e05200 e10200 e20200 c10200 c20200"
    sets = [public(data, family) for family in ("xml100", "solomon100", "ani")]
    return [case for each in (*sets, public(data, "gap", assignment)) for case in _halves(each)]


def _large(data: Path, seed: int) -> list[Case]:
    return _halves(public(data, "large"))


def _kernel(data: Path, seed: int) -> list[Case]:
    graphs = [
        *public(data, "solomon50", "R101 R103 R104 RC101 RC103"),
        *public(data, "solomon100", "C101 R105"),
        generated("narrow-50", "vrptw", customers=50, seed=seed),
    ]
    return [
        replace(case, name=f"{case.name}-dual{top}", optimum=None, build_options={"max_dual": top})
        for case in graphs
        for top in (20, 40)
    ]


def _packing(data: Path, seed: int) -> list[Case]:
    files = "N1C1W4_M.BPP N1C2W2_O.BPP TEST0055 TEST0059 gap8_4.txt noswot p1650-2.txt p2050-1.txt"
    others = [
        *public(data, "csp", "Falkenauer_u120_00_csp Schwerin1_BPP1_csp Waescher_TEST0022_csp"),
        *public(data, "bppc", "BPPC_1_1_1 BPPC_1_5_5"),
        *public(data, "coloring", "myciel4 queen6_6 huck"),
        *public(data, "lotsizing", "F1 F11"),
    ]
    return [
        *public(data, "gap", "c05100 c10100 c20100 d20100 e10100 e20100"),
        *public(data, "binpack", "Falkenauer_t60_00 Falkenauer_u120_00 Falkenauer_u250_00"),
        *public(data, "cpmp", "pmedcap01 pmedcap11"),
        *public(data, "sscflp", "holmberg_p58 holmberg_p60"),
        *public(data, "dec", files),
        generated("gap-c10x100", "gap", agents=10, jobs=100, seed=seed),
        generated("gap-c20x100", "gap", agents=20, jobs=100, seed=seed),
        generated("gap-d10x50", "gap", agents=10, jobs=50, kind="d", seed=seed),
        generated("uniform-120", "bin_packing", items=120, seed=seed),
        generated("triplets-60", "bin_packing", "generate_triplets", items=60, seed=seed),
        generated("median-50x5", "p_median", points=50, medians=5, seed=seed),
        generated("median-80x10", "p_median", points=80, medians=10, seed=seed),
        generated("location-20x100", "facility_location", sites=20, customers=100, seed=seed),
        *(replace(case, group="other families") for case in others),
    ]


def _optima(data: Path, seed: int) -> list[Case]:
    return [replace(case, group=family) for family in FAMILIES for case in public(data, family)]


def _bounds(data: Path, seed: int) -> list[Case]:
    bounds = {f"holmberg_p{i}": bound for i, bound in enumerate(_HOLMBERG_56_TO_71, start=56)}
    bounds |= {f"yang_p{i}": bound for i, bound in enumerate(_YANG_1_TO_10, start=1)}
    return [
        replace(case, optimum=bounds[case.name], tolerance=0.051, group=case.name.split("_")[0])
        for case in public(data, "sscflp", " ".join(bounds))
    ]


def _reformulation(data: Path, seed: int) -> list[Case]:
    """Pairs of a small and a large model, the second with about ten times the nonzeros."""
    pairs = {
        "three-index": [("vrptw", {"customers": n, "vehicles": 25}) for n in (31, 100)],
        "two-index": [("vrptw", {"customers": n, "vehicles": 25}) for n in (100, 316)],
        "assignment": [("gap", {"agents": m, "jobs": n}) for m, n in ((20, 500), (50, 2000))],
    }
    cases = []
    for group, pair in pairs.items():
        for problem, size in pair:
            name = "-".join([group, *map(str, size.values())])
            options = {"prune": False} if problem == "vrptw" else {}
            case = generated(name, problem, "generate", seed=seed, **size)
            cases.append(replace(case, group=group, build_options=options))
    return cases


SUITES = {
    "routing": Suite(
        "two-index and three-index routing models beside VRPSolverEasy",
        _routing,
        ("dwdsl", "dwdsl-3index", "vrpsolvereasy"),
        also=("released",),
    ),
    "compact": Suite(
        "small three-index routing models beside VRPSolverEasy and HiGHS",
        _compact,
        ("dwdsl-3index", "vrpsolvereasy", "highs"),
        also=("dwdsl", "gcg"),
    ),
    "fleets": Suite(
        "mixed fleets, several depots and team orienteering against the published values",
        _fleets,
        ("dwdsl",),
    ),
    "rich": Suite(
        "pickups and deliveries, batteries and other rich routes against the published values",
        _rich,
        ("dwdsl",),
        also=("dwdsl-3index",),
    ),
    "variants": Suite(
        "generated rich routing models beside HiGHS and CP-SAT",
        _variants,
        ("dwdsl", "highs", "cpsat"),
    ),
    "blocks": Suite(
        "rosters, vector packing, machine schedules and power plants against the published values",
        _blocks,
        ("dwdsl",),
        also=("highs",),
    ),
    "families": Suite(
        "two of each family of diagrams, wide knapsacks and flows, beside three peers",
        _families,
        ("dwdsl", "highs", "scip", "cpsat"),
    ),
    "hard": Suite(
        "hard routing, assignment and packing beside the last release",
        _hard,
        ("dwdsl", "released"),
    ),
    "large": Suite(
        "routing with 200 to 1,000 customers beside PyVRP's solutions",
        _large,
        ("dwdsl", "pyvrp"),
        also=("released",),
    ),
    "kernel": Suite(
        "one elementary pricing problem beside PathWyse",
        _kernel,
        ("dwdsl", "pathwyse"),
        task="price",
    ),
    "packing": Suite(
        "assignment, packing and location beside GCG and HiGHS",
        _packing,
        ("dwdsl", "gcg", "highs"),
        also=("released",),
    ),
    "optima": Suite(
        "every public instance against its published optimum",
        _optima,
        ("dwdsl",),
        also=("dwdsl-3index",),
        timed=False,
    ),
    "bounds": Suite(
        "master bounds of facility location against the published ones",
        _bounds,
        ("dwdsl",),
        task="relax",
    ),
    "reformulation": Suite(
        "time and memory of the reformulation beside those of building the model",
        _reformulation,
        ("dwdsl",),
        task="reformulate",
    ),
}
