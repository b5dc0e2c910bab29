"""Listed points, their cuts and the MIP that finishes a node, against all assignments."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dwdsl
from dwdsl.core.arrays import Sparse
from dwdsl.families.knapsack.rank1_cuts import SubsetRows
from dwdsl.master.added_rows import subset_coefficients
from dwdsl.search.fixing import Fixing
from dwdsl.search.heuristics.sub_mips import EnumeratedMip
from models import facility_location, gap, p_median
from tests.solved import annotated, by_highs, satisfies, spy, value, without

# With poor solutions for longer, lists and cuts have more to get wrong.
HEURISTICS = ("neighbourhood_search", "root_heuristics", "restricted_master")


def solutions(space):
    """Every solution of a small assignment model, as agents by variables."""
    rows = [space.matrix.row(i)[0] for i in range(space.num_rows)]
    chosen = np.array(list(itertools.product(*rows)))
    x = np.zeros((len(chosen), space.size))
    np.put_along_axis(x, chosen, 1, axis=1)
    for k, each in enumerate(space.classes):
        mip = each.block.mip
        x = x[(x[:, space.part(k)] @ mip.matrix.dense().T <= mip.row_upper).all(axis=1)]
    return x[:, None, :] * (space.owner == np.arange(space.num_classes)[:, None])


def test_no_cut_removes_a_solution_and_a_list_loses_no_better_one(monkeypatch):
    lists, rounds = (
        spy(monkeypatch, Fixing, "fix"),
        spy(monkeypatch, SubsetRows, "separate"),
    )
    seen = np.zeros(2)
    for seed in range(25):
        m = annotated(gap, gap.generate(3, 10, kind="d", seed=seed))
        del lists[:], rounds[:]
        result = without(m, *HEURISTICS, "listed_mip", node_limit=1)
        space = result._solved.run.space
        every = solutions(space)
        for cut in (cut for *_, cuts in rounds for cut in cuts):
            points = Sparse.from_dense(every.reshape(-1, space.size))
            sides = subset_coefficients([cut], space.size)(points).reshape(len(every), -1)
            assert (sides.sum(axis=1) <= cut.upper).all()
            seen[0] += 1
        for domain in (domain for *_, domain in lists if domain.enumerated):
            listed = {point.tobytes() for point in domain.enumerated[0].points.dense()}
            for better in every[every.sum(axis=1) @ space.cost < result.objective + 0.5]:
                lost = any(point.tobytes() not in listed for point in better)
                assert not lost or better.sum(axis=0) @ space.cost == result.objective
                seen[1] += not lost
    assert seen.all()


models = st.one_of(
    st.integers(0, 10**6).map(lambda s: (gap, gap.generate(4, 16, kind="d", seed=s))),
    st.integers(0, 10**6).map(lambda s: (p_median, p_median.generate(16, 4, seed=s))),
    st.integers(0, 10**6).map(
        lambda s: (facility_location, facility_location.generate(6, 14, slack=1.3, seed=s))
    ),
)
switches = st.sets(
    st.sampled_from(["listed_mip", "rank1_cuts", "enumeration", "lagrangian_heuristic", "diving"]),
    max_size=3,
)


@given(models, switches, st.booleans())
@settings(max_examples=12)
def test_the_optimum_is_that_of_highs(model, off, two_stage):
    m = annotated(*model)
    result = without(m, *HEURISTICS, *off, two_stage=dwdsl.TwoStage([m.x]) if two_stage else None)
    assert result.objective is None or satisfies(m)
    assert value(result) == pytest.approx(by_highs(m))


def test_highs_finishes_a_node_whose_points_are_listed(monkeypatch):
    monkeypatch.setattr(EnumeratedMip, "most_columns", math.inf)
    finished, nodes = spy(monkeypatch, EnumeratedMip, "_solve_extensive"), np.zeros(2)
    for seed in range(4):
        m = annotated(gap, gap.generate(4, 16, kind="d", seed=seed))
        results = [without(m, *HEURISTICS, "rank1_cuts", *off) for off in ((), ("listed_mip",))]
        assert value(results[0]) == pytest.approx(value(results[1]))
        nodes += [result.stats.nodes for result in results]
    assert finished and nodes[0] < nodes[1]
