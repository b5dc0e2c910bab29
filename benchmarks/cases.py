"""Instances to run, public or generated, with the values that their answers are checked against."""

import argparse
import csv
import importlib
import math
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import dwdsl

DATA_HELP = "the folder of the public instances (default: $DWDSL_DATA, or else ../shared/data)"

# Each family's folder, table of optima and module in models/. Family "dec" is model files.
FAMILIES = {
    "solomon25": ("solomon", "optima_25.csv", "vrptw"),
    "solomon50": ("solomon", "optima_50.csv", "vrptw"),
    "solomon100": ("solomon", "optima.csv", "vrptw"),
    "homberger": ("homberger", "optima.csv", "vrptw"),
    "cvrp": ("cvrp", "optima.csv", "cvrp"),
    "xml100": ("xml100", "optima.csv", "cvrp"),
    "large": ("large", "optima.csv", "vrptw"),
    "hfvrp": ("hfvrp", "optima.csv", "mixed_fleet"),
    "mdvrp": ("mdvrp", "optima.csv", "multi_depot"),
    "mdvsp": ("mdvsp", "optima.csv", "vehicle_scheduling"),
    "top": ("top", "optima.csv", "team_orienteering"),
    "ropke": ("ropke", "optima.csv", "pickup_delivery"),
    "pdptw": ("pdptw", "optima.csv", "pickup_delivery"),
    "cumulative": ("cumulative", "optima.csv", "cumulative"),
    "darp": ("darp", "optima.csv", "dial_a_ride"),
    "evrptw": ("evrptw", "optima.csv", "electric"),
    "vrpspd": ("vrpspd", "optima.csv", "simultaneous"),
    "multitrip": ("multitrip", "optima.csv", "multi_trip"),
    "rcsp": ("rcsp", "optima.csv", "rcsp"),
    "spprclib": ("rcsp", "optima.csv", "profitable_tour"),
    "gap": ("gap", "optima.csv", "gap"),
    "gapmax": ("gap", "optima_max.csv", "gap"),
    "binpack": ("binpack", "optima.csv", "bin_packing"),
    "ani": ("ani", "optima.csv", "bin_packing"),
    "csp": ("binpack", "optima.csv", "cutting_stock"),
    "bppc": ("bppc", "optima.csv", "bin_packing_conflicts"),
    "coloring": ("coloring", "optima.csv", "coloring"),
    "sscflp": ("sscflp", "optima.csv", "facility_location"),
    "cpmp": ("cpmp", "optima.csv", "p_median"),
    "lotsizing": ("lotsizing", "optima.csv", "lot_sizing"),
    "rostering": ("rostering", "optima.csv", "rostering"),
    "uc": ("uc", "optima.csv", "unit_commitment"),
    "pmtwt": ("pmtwt", "optima.csv", "time_indexed"),
    "vecpack": ("vecpack", "optima.csv", "vector_packing"),
    "mmcf": ("mmcf", "optima.csv", "multicommodity"),
    "dec": ("dec", "optima.csv", ""),
}
_SUBFOLDERS = ("spprclib", "csp")  # families that share another's table
# The published values are rounded, but not the distances.
_ROUNDED = ("hfvrp", "mdvrp", "ropke", "darp", "evrptw", "vrpspd")
_VEHICLE_COST = 10_000
_STATION_COPIES = 3  # the published values allow any number of visits to a station
_AMPLE_FLEET = 12  # Ropke's files name the fleet of the optimum, which a user would not know


@dataclass(frozen=True)
class Case:
    """`source` is the module's function that makes the instance, and `arguments` are for it.

    `optimum` is infinite for an infeasible instance; unless `proven`, it is only the best known.
    """

    family: str
    name: str
    problem: str
    source: str
    arguments: dict[str, Any]
    build_options: dict[str, Any] = field(default_factory=dict)
    maximize: bool = False
    optimum: float | None = None
    proven: bool = True
    tolerance: float = 1e-4
    group: str = "public"
    gap: float = 0.0  # the relative one at which every solver may stop

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"models.{self.problem}")

    @property
    def is_routing(self) -> bool:
        return self.problem in ("vrptw", "cvrp")

    def instance(self) -> Any:
        return getattr(self.module, self.source)(**self.arguments)

    def build(self, two_index: bool = False) -> Any:
        if two_index and hasattr(self.module, "build_two_index"):
            options = {k: v for k, v in self.build_options.items() if k != "partition"}
            return self.module.build_two_index(self.instance(), **options)
        return self.module.build(self.instance(), **self.build_options)

    def annotated(self, two_index: bool = True) -> Any:
        return annotate(self.module, self.build(two_index))

    def with_vehicles(self, vehicles: int) -> "Case":
        """The same instance with at most so many vehicles."""
        options = {"fleet": "at_most"} if self.problem == "cvrp" else self.build_options
        arguments = self.arguments | {"vehicles": vehicles}
        return replace(self, arguments=arguments, build_options=options)


def annotate(module: ModuleType, model: Any) -> Any:
    """The model, with the annotation that its module gives it."""
    if annotation := module.annotation(model):
        dwdsl.annotate(model, **annotation)
    return model


def default_data() -> str | None:
    """The folder of the public instances, if the environment names one or the usual one exists."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    return os.environ.get("DWDSL_DATA") or (str(beside) if beside.is_dir() else None)


def add_data_argument(parser: argparse.ArgumentParser) -> None:
    """For the benchmarks that cannot run without the public instances."""

    def folder(text: str) -> Path:
        if not ((path := Path(text).expanduser()) / "solomon").is_dir():
            raise argparse.ArgumentTypeError(f"{text} does not hold the folder solomon")
        return path

    default = default_data()
    parser.add_argument(
        "--data", type=folder, default=default, required=not default, help=DATA_HELP
    )


def generated(name: str, problem: str, source: str = "generate", **arguments: Any) -> Case:
    name = f"{name}-seed{arguments['seed']}"
    options = {"partition": True, "prune": True} if problem == "vrptw" else {}
    return Case("generated", name, problem, source, arguments, options, group="generated")


def _rows(table: Path) -> list[dict[str, str]]:
    with open(table, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def _fleet(folder: Path, name: str) -> int:
    return next(int(r["vehicles"]) for r in _rows(folder / "fleets.csv") if r["instance"] == name)


def public(data: Path, family: str, names: str | None = None) -> list[Case]:
    """All instances of a family, or those in `names`, which are separated by spaces."""
    folder, table, usual = FAMILIES[family]
    if not (data / folder / table).is_file():
        return []
    cases = {}
    for row in _rows(data / folder / table):
        subfolder = row["file"].split("/")[0]
        if subfolder != family and (subfolder in _SUBFOLDERS or family in _SUBFOLDERS):
            continue
        name, is_vrp = row["instance"], row["file"].endswith(".vrp")
        problem = "cvrp" if family == "large" and is_vrp else usual
        arguments: dict[str, Any] = {"path": str(data / folder / row["file"])}
        options: dict[str, Any] = {}
        if family.startswith("solomon"):
            arguments["customers"] = int(family.removeprefix("solomon"))
            name = Path(row["file"]).stem
        if problem == "vrptw":
            options = {"partition": True, "prune": True}
        elif problem == "cvrp":
            options = {"fleet": "free" if name.startswith("X") else "exact"}
        elif problem == "gap":
            options = {"maximize": row["sense"] == "max"}
        elif family == "ropke":
            arguments["vehicles"] = _AMPLE_FLEET
        elif family == "pdptw":  # the published distances are for the least known fleet
            arguments |= {"vehicles": _fleet(data / folder, name), "vehicle_cost": 0}
        optimum = row["optimum"].replace("infeasible", str(math.inf))
        if family == "evrptw":  # fewest vehicles first
            options = {"vehicle_cost": _VEHICLE_COST, "copies": _STATION_COPIES}
            optimum = f"{float(optimum) + _VEHICLE_COST * _fleet(data / folder, name):.2f}"
        cases[name] = Case(
            family,
            f"{name}-{arguments['customers']}" if "customers" in arguments else name,
            problem,
            "read",
            arguments,
            options,
            maximize=row["sense"] == "max",
            optimum=float(optimum) if optimum else None,
            proven=row["proven"] == "yes",
        )
        if family in _ROUNDED and (decimals := optimum.partition(".")[2]):
            cases[name] = replace(cases[name], tolerance=10.0 ** -len(decimals))
    if names is None:
        return list(cases.values())
    if missing := [name for name in names.split() if name not in cases]:
        raise SystemExit(f"{data / folder / table} does not list {', '.join(missing)}")
    return [cases[name] for name in names.split()]
