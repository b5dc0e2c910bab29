"""Small models of each kind that the methods know."""

from models import (
    bin_packing,
    bin_packing_conflicts,
    coloring,
    cutting_stock,
    cvrp,
    facility_location,
    gap,
    p_median,
    pose_estimation,
    vrptw,
)
from tests.solved import annotated


def _windows(seed):
    instance = vrptw.generate(6, 3, window=120, horizon=500, seed=seed)
    return annotated(vrptw, instance, partition=seed % 2 == 0, prune=seed % 3 == 0)


def _routes(seed):
    return cvrp.build_two_index(cvrp.generate(8, capacity=50, seed=seed), fleet="free")


KNAPSACKS = {
    "location": lambda s: annotated(
        facility_location, facility_location.generate(4, 10, slack=1.6, seed=s)
    ),
    "median": lambda s: annotated(p_median, p_median.generate(9, 3, seed=s)),
    "assignment": lambda s: annotated(gap, gap.generate(3, 10, kind="d", seed=s)),
    "bins": lambda s: annotated(bin_packing, bin_packing.generate(11, seed=s)),
    "conflicts": lambda s: annotated(
        bin_packing_conflicts, bin_packing_conflicts.generate(10, seed=s)
    ),
    "colours": lambda s: annotated(coloring, coloring.generate(8, seed=s)),
    "rolls": lambda s: annotated(cutting_stock, cutting_stock.generate(6, seed=s)),
}
PATHS = {"routes": _routes, "windows": _windows}
MODELS = KNAPSACKS | PATHS


def poses(seed):
    return annotated(pose_estimation, pose_estimation.generate(2, parts=3, seed=seed))
