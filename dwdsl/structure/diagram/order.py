"""An order of a block's variables in which most rows are local.

The variables are placed on a line by the Fiedler vector of the graph in which the rows join them.
Rows that reach all along the line would fold it, so they are found first, and left out.
"""

from __future__ import annotations

import numpy as np

from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, floats, least, most, sums
from dwdsl.core.budget import Budget
from dwdsl.kernels.diagram.ordering import Hypergraph

# Both passes stop long before a large block's vector has converged. That keeps their time linear,
# and is enough: the first needs any smooth vector, and the second starts from a rough line.
_FIRST_STEPS, _SECOND_STEPS = 30, 80
_SCATTERED = 0.6  # a row's spread from which it is wide, as a share of that of all variables


def line(matrix: Sparse, budget: Budget) -> tuple[Ints, Bools]:
    """The variables along the line, and the rows that place them."""
    count, joins = matrix.width, matrix.lengths > 1
    rough = floats(np.arange(1, count + 1) ** 2 * 2**-0.5 % 1)
    parts = Hypergraph(matrix, floats(joins)).smooth(rough, False, _FIRST_STEPS, budget)
    local = joins & (_spread(matrix, joins, rough) < _SCATTERED)
    # A long row ties each pair of its variables less closely.
    weights, fine = local / np.maximum(matrix.lengths, 1), rough.copy()
    pieces = Hypergraph(matrix, weights).smooth(fine, True, _SECOND_STEPS, budget)
    size = np.bincount(pieces)
    middle = (sums(pieces, rough, len(size)) / size)[pieces]
    agrees = sums(pieces, fine * (rough - middle), len(size)) >= 0
    return np.lexsort((np.where(agrees[pieces], fine, -fine), pieces, middle, parts)), local


def _spread(matrix: Sparse, joins: Bools, x: Floats) -> Floats:
    """For each row, the standard deviation of where the other rows would have its variables."""
    rows, index, height = matrix.entry_rows, matrix.index, matrix.height
    mean = joins * sums(rows, x[index], height) / np.maximum(matrix.lengths, 1)
    others = (sums(index, joins[rows], matrix.width) - 1)[index]
    known = others > 0
    place = known * (sums(index, mean[rows], matrix.width)[index] - mean[rows])
    place /= np.maximum(others, 1)
    count = np.maximum(matrix.count(known), 1)
    variance = sums(rows, place**2, height) / count - (sums(rows, place, height) / count) ** 2
    # The kernel gives each component a weighted sum of squares of 1.
    parts = matrix.take_entries(joins[rows]).column_components()
    total = sums(parts[index], joins[rows], matrix.width)
    return np.sqrt(np.maximum(variance, 0) * most(rows, total[parts[index]], height, 0))


def by_closing_rows(matrix: Sparse, local: Bools, along: Ints) -> Ints:
    """Each variable goes with the first of its rows to end, so that few rows are open at once."""
    position = np.empty(len(along))
    position[along] = np.arange(len(along))
    rows, places = matrix.entry_rows, position[matrix.index]
    mean = sums(rows, places, matrix.height) / np.maximum(matrix.lengths, 1)
    end = np.where(local, most(rows, places, matrix.height) + mean / len(along), np.inf)
    key = least(matrix.index, end[rows], matrix.width)
    return np.lexsort((position, np.where(np.isfinite(key), key, position)))
