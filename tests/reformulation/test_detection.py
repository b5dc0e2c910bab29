import highspy
import numpy as np
import pytest

import dwdsl
from dwdsl.compact.problem import Families, Problem
from dwdsl.core.arrays import Sparse, floats, ints
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip, Names
from dwdsl.reformulation.decompose import decompose
from dwdsl.strategy import STANDARD
from models import (
    bin_packing,
    bin_packing_conflicts,
    coloring,
    facility_location,
    gap,
    lot_sizing,
    p_median,
    rcsp,
    vrptw,
)


def anonymous(mip):
    """The matrix alone: the names say nothing."""
    return Problem(mip, Names("x{}".format, "c{}".format), 1, 0.0)


def outline(decomposition):
    blocks = {frozenset(rows) for each in decomposition.classes for rows in each.rows.tolist()}
    return blocks, sorted(each.pricer for each in decomposition.classes)


@pytest.mark.parametrize(
    "module",
    [
        bin_packing,
        bin_packing_conflicts,
        coloring,
        facility_location,
        gap,
        lot_sizing,
        p_median,
        rcsp,
        vrptw,
    ],
)
def test_the_authors_blocks_are_found(module):
    m = module.build(module.generate())
    found = dwdsl.reformulate(m)
    assert "With no annotation, dwdsl chose" in str(found)
    from_matrix = decompose(
        anonymous(found._source.problem.mip), None, "auto", STANDARD.kinds, Budget()
    )
    dwdsl.annotate(m, **module.annotation(m))
    expected = outline(dwdsl.reformulate(m)._decomposition)
    assert outline(found._decomposition) == outline(from_matrix) == expected


def test_the_choice_is_told_and_does_not_depend_on_the_pricer():
    m = gap.build(gap.generate())
    auto, mip = (dwdsl.reformulate(m, pricer=p)._decomposition for p in ("auto", "mip"))
    assert outline(auto)[0] == outline(mip)[0]
    assert "(5 blocks). Second came" in auto.notes[0]


def test_a_matrix_with_no_structure_is_one_block():
    rng = np.random.default_rng(0)
    rows = rng.integers(1, 9, (40, 30)) * (rng.random((40, 30)) < 0.2)
    ones = np.ones(30)
    mip = Mip(
        -ones,
        0 * ones,
        ones,
        ones > 0,
        Sparse.from_dense(rows),
        np.full(40, -np.inf),
        np.full(40, 9.0),
    )
    found = decompose(anonymous(mip), None, "auto", STANDARD.kinds, Budget())
    assert len(found.classes) == 1 and not found.master.num_rows
    assert "no useful structure" in found.notes[0]


@pytest.mark.parametrize(
    "name",
    [
        "N1C1W4_M.BPP",
        "N1C2W2_O.BPP",
        "N1C3W1_A",
        "TEST0055",
        "TEST0059",
        "gap4_2.txt",
        "gap8_4.txt",
        "p1250-2",
        "p1650-2.txt",
        "p2050-1.txt",
    ],
)
def test_gcgs_instances_get_one_block_for_each_capacity_row(data, name):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(data / "dec" / f"{name}.lp"))
    lp = highs.getLp()
    by_column = lp.a_matrix_
    matrix = Sparse(
        ints(by_column.start_), ints(by_column.index_), floats(by_column.value_), lp.num_row_
    )
    integer = np.array([int(kind) for kind in lp.integrality_]) == 1
    columns = map(floats, (lp.col_cost_, lp.col_lower_, lp.col_upper_))
    mip = Mip(*columns, integer, matrix.transposed, floats(lp.row_lower_), floats(lp.row_upper_))
    blocks, pricers = outline(decompose(anonymous(mip), None, "auto", STANDARD.kinds, Budget()))
    assert blocks == {
        frozenset([i]) for i, row in enumerate(lp.row_names_) if "capa" in row.lower()
    }
    assert set(pricers) == {"knapsack"}


def test_families_come_from_names():
    found = Families.from_names(["x[1,2]", "x(1_2)", "x#1#2", "x_1_2", "x12", "cap_;3;", "7", "y"])
    assert found.count(np.arange(8)) == [("x", 5), ("cap", 1), ("7", 1), ("y", 1)]
