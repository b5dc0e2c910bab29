"""Quick public instances against their published optima. The `optima` benchmark runs them all."""

import pytest

import dwdsl
from benchmarks.cases import public
from tests.solved import value, with_annotation


@pytest.mark.parametrize(
    ("family", "name", "pricer"),
    [
        ("solomon25", "RC101", "labeling"),
        ("solomon25", "R104", "labeling"),
        ("cvrp", "E-n22-k4", "labeling"),
        ("pdptw", "lr105", "labeling"),
        ("ropke", "AA30", "labeling"),
        ("cumulative", "B-n38-k6", "labeling"),
        ("rcsp", "rcsp1", "labeling"),
        ("rcsp", "rcsp14", "labeling"),
        ("gap", "gap1-0", "mip"),
        ("gapmax", "gap1-0", "mip"),
        ("gap", "c20100", "knapsack"),
        ("binpack", "Falkenauer_t60_00", "knapsack"),
        ("csp", "Schwerin1_BPP1_csp", "knapsack"),
        ("sscflp", "holmberg_p13", "knapsack"),
        ("cpmp", "pmedcap02", "knapsack"),
        ("coloring", "queen5_5", "knapsack"),
        ("rostering", "Instance2", "diagram"),
        ("vecpack", "class1_60_3_0", "knapsack"),
        ("mmcf", "grid1", "labeling"),
    ],
)
def test_the_published_optimum(data, family, name, pricer):
    (case,) = public(data, family, name)
    m = with_annotation(case.module, case.build())
    assert value(dwdsl.solve(m, pricer=pricer)) == pytest.approx(case.optimum)
