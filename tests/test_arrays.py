"""The compiled sparse operations against dense numpy."""

import networkx
import numpy as np
import pytest

from dwdsl.core import arrays
from dwdsl.core.arrays import Sparse, components
from dwdsl.kernels.sparse import contained, extremes
from dwdsl.structure.paths.groups import product

seeds = pytest.mark.parametrize("seed", range(10))


def drawn(rng, height, width, density):
    return rng.integers(-3, 4, (height, width)) * (rng.random((height, width)) < density)


@seeds
def test_counts_and_activities_are_those_of_the_dense_matrix(seed):
    rng = np.random.default_rng(seed)
    dense = drawn(rng, seed, 7, 0.5)
    matrix, chosen = Sparse.from_dense(dense), rng.random(7) < 0.5
    lower, upper = np.sort(rng.integers(-5, 5, (2, 7)), axis=0)
    least, most = matrix.activity(lower, upper)
    assert np.array_equal(least, np.minimum(dense * lower, dense * upper).sum(axis=1))
    assert np.array_equal(most, np.maximum(dense * lower, dense * upper).sum(axis=1))
    assert np.array_equal(matrix.count(matrix.value > 0), (dense > 0).sum(axis=1))
    assert np.array_equal(matrix.count_columns(chosen), (dense[:, chosen] != 0).sum(axis=1))
    assert np.array_equal(matrix.take_entries(matrix.value > 0).dense(), np.maximum(dense, 0))


@seeds
def test_entries_give_sorted_rows_in_whatever_order_they_come(seed):
    rng = np.random.default_rng(seed)
    rows, columns, values = rng.integers(0, 5, (3, 30))
    dense = np.zeros((5, 5))
    np.add.at(dense, (rows, columns), values)
    for order in (np.arange(30), np.argsort(columns)):
        matrix = Sparse.from_entries(rows[order], columns[order], values[order], (5, 5))
        assert np.array_equal(matrix.dense(), dense)
        assert np.array_equal(matrix.index, np.nonzero(dense)[1])


@seeds
def test_a_row_is_contained_in_those_that_have_all_its_columns(seed):
    rng = np.random.default_rng(seed)
    small, large = drawn(rng, 8, 6, 0.3) != 0, drawn(rng, 5, 6, 0.8) != 0
    expected = (small[:, None] <= large).all(axis=2) & small.any(axis=1)[:, None]
    found = contained(Sparse.from_dense(small), Sparse.from_dense(large))
    assert np.array_equal(found, np.nonzero(expected))


@seeds
def test_extremes_treat_infinity_and_nan_as_numpy_does(seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(-1, 8, 20)
    values = rng.choice([-np.inf, -2, -1, 0, 1, 2, np.inf, np.nan], 20)
    for pick in (np.minimum, np.maximum):
        found, expected = np.zeros((2, 8))
        extremes(groups, values, found, pick is np.maximum)
        with np.errstate(invalid="ignore"):
            pick.at(expected, groups, values)
        assert np.array_equal(found, expected, equal_nan=True)


@seeds
def test_a_component_goes_by_its_lowest_node(seed):
    one, other = np.random.default_rng(seed).integers(0, 30, (2, 4 * seed))
    graph = networkx.empty_graph(30)
    graph.add_edges_from(zip(one.tolist(), other.tolist()))
    expected = [min(networkx.node_connected_component(graph, node)) for node in range(30)]
    assert components(one, other, 30).tolist() == expected


@pytest.mark.parametrize("seed", range(5))
def test_long_rows_in_any_order_are_sorted_and_multiplied_as_dense_ones(seed):
    rng = np.random.default_rng(seed)
    rows, columns, values = rng.integers(0, [[4], [60], [5]], (3, 700)) - [[0], [0], [2]]
    dense = np.zeros((5, 60))
    np.add.at(dense, (rows, columns), values)
    other = rng.integers(-1, 2, (60, 30))
    matrix = Sparse.from_entries(rows, columns, values, dense.shape)
    multiplied = product(matrix, Sparse.from_dense(other))
    for ours, theirs in ((matrix, dense), (multiplied, dense @ other)):
        assert (ours.index == np.nonzero(theirs)[1]).all() and (ours.dense() == theirs).all()


@pytest.mark.parametrize("rows", [[1, 2, 3], [0, 2, 1, 3], [3, 4, 5], [-1, 0, 1], [1, 1, 3], []])
def test_a_large_matrix_gives_the_same_rows(rows, monkeypatch):
    monkeypatch.setattr(arrays, "_MANY_ENTRIES", 0)
    dense = np.random.default_rng(0).integers(0, 3, (6, 5))
    assert (Sparse.from_dense(dense).take_rows(rows).dense() == dense[rows]).all()
    with pytest.raises(IndexError):
        Sparse.from_dense(dense).take_rows([4, 5, 6])
