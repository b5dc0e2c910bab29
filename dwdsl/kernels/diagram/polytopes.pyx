"""The vertices and edges of a stage's polytope, by Motzkin's double description.

A stage is a few continuous variables. Each value of the integer parts of its rows leaves them a
polytope, whose vertices are found once, so that pricing only compares their costs.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from dwdsl.kernels.memory cimport Arena
from dwdsl.kernels.points cimport Points

import numpy as np

from dwdsl.core import tolerances

cdef extern from "lanes.h" nogil:
    int count_bits(uint64_t word)

cdef double ZERO = tolerances.ZERO, ROUNDING = 10 * tolerances.ROUNDING
MOST_VARIABLES = MOST_DIMENSIONS - 1


class TooManyVertices(Exception):
    """Its argument is the stage."""


class UnboundedState(Exception):
    """Its argument is the stage that the state leaves."""


@cython.final
cdef class Polytopes:
    """`stages` is a `structure.diagram.stages.Stages`, and the bounds are in its sequence."""

    def __init__(self, stages, variables, lower, upper, row_lower, row_upper):
        self.variables, self.variable_start = variables, stages.start
        self.rows, self.row_start, self.out_row = stages.rows, stages.row_start, stages.out_row
        matrix = stages.matrix
        self.start, self.index, self.value = matrix.start, matrix.index, matrix.value
        self.lower, self.upper, self.row_lower, self.row_upper = lower, upper, row_lower, row_upper
        self.arena, self.vertices, self.rays = Arena(), Points(), Points()
        room = MOST_GENERATORS if len(variables) else 0
        self.generators = <Generator*>self.arena.take(room, sizeof(Generator))
        self.states, self.edges, self.vertex_start, self.edge_start = [], [], [0], [0]

    def arrays(self):
        """Of all polytopes, as `structure.diagram.diagram.StagePolytopes` holds them."""
        return (
            np.array(self.vertex_start, np.int64),
            self.vertices.arrays(),
            np.array(self.states, float).reshape(-1, 2),
            np.array(self.edge_start, np.int64),
            np.array(self.edges, np.int64).reshape(-1, 2),
            self.rays.arrays(),
        )

    cdef int load(self, int64_t stage) except -1:
        """The stages come in their order."""
        cdef int64_t i, first = self.variable_start[stage]
        self.stage, self.has_state = stage, stage > 0 and self.out_row[stage - 1] >= 0
        self.size = self.has_state + self.variable_start[stage + 1] - first
        self.low[0], self.high[0] = self.least_out, self.most_out
        for i in range(self.has_state, self.size):
            self.low[i] = self.lower[first + i - self.has_state]
            self.high[i] = self.upper[first + i - self.has_state]
        for i in range(self.size):
            self.sign[i] = 1 if fabs(self.low[i]) <= fabs(self.high[i]) else -1
            self.corner[i] = self.low[i] if self.sign[i] > 0 else self.high[i]
        self.least_out, self.most_out = INFINITY, -INFINITY
        return 0

    cdef int64_t add(self, const double* integer_parts) except -2:
        """The number of the polytope for these parts of the stage's rows, or -1 if it is empty."""
        cdef double form[MOST_DIMENSIONS]
        cdef int64_t i, row, first = self.row_start[self.stage]
        cdef double low, high
        cdef int equalities
        begin_with_orthant(self)
        for equalities in range(1, -1, -1):
            for i in range(self.row_start[self.stage + 1] - first):
                row = self.rows[first + i]
                low, high = self.row_lower[row], self.row_upper[row]
                if (low == high) == equalities:
                    read_row(self, row, form)
                    limit(self, form, low - integer_parts[i], high - integer_parts[i])
        for i in range(self.size):
            memset(form, 0, sizeof(form))
            form[i] = 1
            limit(self, form, self.low[i], self.high[i])
        for i in range(self.count):
            if self.generators[i].is_vertex:
                return keep(self)
        return -1


cdef void begin_with_orthant(Polytopes self) noexcept:
    cdef int64_t i
    cdef uint64_t every = (<uint64_t>2 << self.size) - 1
    self.count = self.bits = self.size + 1
    memset(self.generators, 0, self.count * sizeof(Generator))
    for i in range(self.count):
        self.generators[i].tight = every ^ (<uint64_t>1 << i)
        if i < self.size:
            self.generators[i].z[i] = 1
    self.generators[self.size].is_vertex = True


cdef double read_row(Polytopes self, int64_t row, double* form) noexcept:
    """Its coefficients on the state and the stage's variables. Returns the last of them.

    The state is the part of a row to the left of the stage, over that part's last coefficient.
    """
    cdef int64_t e, first = self.variable_start[self.stage]
    cdef double last = 0
    memset(form, 0, MOST_DIMENSIONS * sizeof(double))
    for e in range(self.start[row], self.start[row + 1]):
        if self.index[e] >= self.variable_start[self.stage + 1]:
            break
        last = self.value[e]
        form[0 if self.index[e] < first else self.index[e] - first + self.has_state] = last
    return last


cdef int limit(Polytopes self, const double* form, double low, double high) except -1:
    if low == high:
        return cut(self, form, 1, high, True)
    if high < INFINITY:
        cut(self, form, 1, high, False)
    if low > -INFINITY:
        cut(self, form, -1, low, False)
    return 0


cdef int cut(Polytopes self, const double* form, double side, double end, bint equal) except -1:
    """Intersect with `side * (form x - end) <= 0`."""
    cdef Generator* generators = self.generators
    cdef Generator* each
    cdef int64_t i, j, k, count = self.count, kept = 0
    cdef double term, size, largest = 0, offset = -end, offset_size = fabs(end)
    cdef bint cuts = False
    for k in range(self.size):
        largest = max(largest, fabs(form[k]))
        offset += form[k] * self.corner[k]
        offset_size += fabs(form[k] * self.corner[k])
    for i in range(count):
        each = &generators[i]
        each.excess, size = offset * each.is_vertex, offset_size * each.is_vertex
        for k in range(self.size):
            term = form[k] * self.sign[k] * each.z[k]
            each.excess += term
            size += fabs(term)
        each.excess *= side
        if fabs(each.excess) <= ROUNDING * size + 0.1 * ZERO * min(largest, 1.0) * each.is_vertex:
            each.excess = 0
        cuts |= each.excess > 0 or (equal and each.excess < 0)
    self.work += count * self.size
    if not cuts:
        return 0
    if self.bits == 64:
        raise TooManyVertices(self.stage)
    for i in range(count):
        for j in range(count if generators[i].excess > 0 else 0):
            if generators[j].excess < 0 and are_adjacent(self, i, j, count):
                if self.count == MOST_GENERATORS:
                    raise TooManyVertices(self.stage)
                join(&generators[i], &generators[j], &generators[self.count], self.size)
                self.count += 1
    for i in range(self.count):
        if generators[i].excess == 0:
            generators[i].tight |= <uint64_t>1 << self.bits
        elif equal or generators[i].excess > 0:
            continue
        generators[kept] = generators[i]
        kept += 1
    self.count = kept
    self.bits += 1
    return 0


cdef bint are_adjacent(Polytopes self, int64_t i, int64_t j, int64_t count) noexcept:
    """They are if no third generator lies on the smallest face that holds both."""
    cdef uint64_t common = self.generators[i].tight & self.generators[j].tight
    cdef int64_t k
    self.work += 1
    if count_bits(common) < self.size - 1:
        return False
    self.work += count
    for k in range(count):
        if self.generators[k].tight & common == common and k != i and k != j:
            return False
    return True


cdef void join(
    const Generator* out, const Generator* inside, Generator* new, int64_t size
) noexcept:
    """Where their edge meets the constraint. The weights are positive, so nothing cancels."""
    cdef double one = -inside.excess, other = out.excess
    cdef double scale = one * out.is_vertex + other * inside.is_vertex, largest = 0
    cdef int64_t k
    for k in range(size):
        new.z[k] = one * out.z[k] + other * inside.z[k]
        largest = max(largest, new.z[k])
    new.is_vertex, new.tight, new.excess = scale > 0, out.tight & inside.tight, 0
    for k in range(size):
        new.z[k] /= scale if new.is_vertex else largest


cdef int64_t keep(Polytopes self) except -1:
    """Store the generators, each vertex with the states that enter and leave it."""
    cdef double form[MOST_DIMENSIONS]
    cdef double states[MOST_GENERATORS][2]
    cdef int64_t number[MOST_GENERATORS]
    cdef int64_t i, j, k, row = self.out_row[self.stage], first = self.variable_start[self.stage]
    cdef double x, size, last = read_row(self, row, form) if row >= 0 else 0
    cdef const Generator* each
    cdef Points points
    for i in range(self.count):
        each = &self.generators[i]
        points = self.vertices if each.is_vertex else self.rays
        number[i] = points.count if each.is_vertex else -1
        states[i][0] = states[i][1] = size = 0
        for k in range(self.size):
            x = self.sign[k] * each.z[k]
            if each.is_vertex:
                x += self.corner[k]
                x = min(max(x, self.low[k]), self.high[k]) if fabs(x) > ROUNDING else 0
            if k < self.has_state:
                states[i][0] = x
            elif x != 0:
                points.push(self.variables[first + k - self.has_state], x)
            if row >= 0:
                states[i][1] += form[k] * x / last
                size += fabs(form[k] * x / last)
        points.finish(0)
        if each.is_vertex:
            self.states += [states[i][0], states[i][1]]
            self.least_out = min(self.least_out, states[i][1])
            self.most_out = max(self.most_out, states[i][1])
            self.widest = max(self.widest, size)
        elif fabs(states[i][1]) > ROUNDING * size:
            raise UnboundedState(self.stage)
    for i in range(self.count if self.has_state or row >= 0 else 0):
        for j in range(i if number[i] >= 0 else 0):
            if number[j] < 0 or (states[i][0] == states[j][0] and states[i][1] == states[j][1]):
                continue
            if are_adjacent(self, i, j, self.count):
                rises = states[i][1] < states[j][1]
                self.edges += [number[i], number[j]] if rises else [number[j], number[i]]
    self.vertex_start.append(self.vertices.count)
    self.edge_start.append(len(self.edges) // 2)
    self.work += 20 * self.count
    return len(self.vertex_start) - 2
