"""Each model under its own annotation: dwdsl picks the expected pricer, and agrees with HiGHS."""

import pytest

import dwdsl
from models import (
    berth_allocation,
    bin_packing,
    bin_packing_conflicts,
    coloring,
    cutting_stock,
    cvrp,
    facility_location,
    gap,
    lot_sizing,
    multicommodity,
    p_median,
    pose_estimation,
    profitable_tour,
    rcsp,
    rostering,
    shared_location,
    six_nodes,
    split_delivery,
    time_indexed,
    unit_commitment,
    vector_packing,
    vrptw,
)
from tests.solved import annotated, optimum, with_annotation

CASES = [
    (vrptw.build, vrptw, vrptw.generate(5, 3), "labeling"),
    (vrptw.build_two_index, vrptw, vrptw.generate(6, 3), "labeling"),
    (cvrp.build, cvrp, cvrp.generate(5, capacity=50), "labeling"),
    (cvrp.build_two_index, cvrp, cvrp.generate(6, capacity=50), "labeling"),
    (split_delivery.build, split_delivery, split_delivery.generate(3, scenario="B"), "labeling"),
    (berth_allocation.build, berth_allocation, berth_allocation.generate(5, 2, 3), "labeling"),
    (rcsp.build, rcsp, rcsp.generate(12), "labeling"),
    (profitable_tour.build, profitable_tour, profitable_tour.generate(6), "labeling"),
    (six_nodes.build, six_nodes, six_nodes.PAPER, "labeling"),
    (gap.build, gap, gap.generate(3, 12), "knapsack"),
    (bin_packing.build, bin_packing, bin_packing.generate(8), "knapsack"),
    (
        bin_packing_conflicts.build,
        bin_packing_conflicts,
        bin_packing_conflicts.generate(8),
        "knapsack",
    ),
    (
        cutting_stock.build_expanded,
        cutting_stock,
        cutting_stock.generate(3, max_demand=4),
        "knapsack",
    ),
    (coloring.build, coloring, coloring.generate(8), "knapsack"),
    (facility_location.build, facility_location, facility_location.generate(3, 8), "knapsack"),
    (p_median.build, p_median, p_median.generate(8, 2), "knapsack"),
    (lot_sizing.build, lot_sizing, lot_sizing.generate(2, 4), "diagram"),
    (pose_estimation.build, pose_estimation, pose_estimation.generate(2, parts=3), "diagram"),
    (rostering.build, rostering, rostering.generate(2, 1), "diagram"),
    (unit_commitment.build, unit_commitment, unit_commitment.generate(2, 4), "diagram"),
    (time_indexed.build, time_indexed, time_indexed.generate(5, 2, 4), "diagram"),
    (vector_packing.build, vector_packing, vector_packing.generate(8), "knapsack"),
    (shared_location.build, shared_location, shared_location.generate(3, 6), "knapsack"),
    (multicommodity.build, multicommodity, multicommodity.generate(6, 3), "labeling"),
]


@pytest.mark.parametrize(
    "build, module, instance, pricer",
    CASES,
    ids=[f"{module.__name__}.{build.__name__}" for build, module, _, _ in CASES],
)
def test_the_annotated_model_has_the_optimum_of_the_compact_one(build, module, instance, pricer):
    model = with_annotation(module, build(instance))
    result = dwdsl.solve(model)
    assert (result.status, result.objective) == ("optimal", optimum(build(instance)))
    assert {block.pricer for block in result.reformulation.blocks} == {pricer}


def test_one_roll_with_copies_is_the_expanded_model():
    instance = cutting_stock.generate(4, max_demand=5)
    model = annotated(cutting_stock, instance)
    assert dwdsl.solve(model).objective == optimum(cutting_stock.build_expanded(instance))
