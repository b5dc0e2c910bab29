"""Walks over the variables and rows of a block, from which the order of a diagram is chosen."""

cimport cython
from libc.math cimport fabs, hypot, sqrt
from libc.stdint cimport int64_t, uint8_t

import numpy as np

cdef double CONVERGED = 1e-3  # the residual of an eigenvector, as a share of its eigenvalue


@cython.final
cdef class Hypergraph:
    """The variables, joined by the rows that have a weight."""

    cdef const int64_t[::1] row_start, row_index, column_start, column_index
    cdef const double[::1] weight
    cdef int64_t[::1] level, via, came_from, reached, rows, seen, row_seen
    cdef int64_t count, num_rows, stamp  # of the last search
    cdef double[::1] degree, image, gradient, direction, its_image

    def __init__(self, matrix, weight):
        self.row_start, self.row_index, self.weight = matrix.start, matrix.index, weight
        self.column_start, self.column_index = matrix.transposed.start, matrix.transposed.index
        self.level, self.via, self.reached, self.seen = np.zeros((4, matrix.width), np.int64)
        self.rows, self.came_from, self.row_seen = np.zeros((3, matrix.height), np.int64)
        vectors = np.zeros((5, matrix.width))
        self.degree, self.image, self.gradient, self.direction, self.its_image = vectors

    cdef int64_t search(self, int64_t start) noexcept:
        """Breadth first, over the component of a variable. Returns the farthest one."""
        cdef int64_t i = 0, v, e, r, k, w
        self.stamp += 1
        self.reached[0], self.seen[start], self.level[start] = start, self.stamp, 0
        self.count, self.num_rows = 1, 0
        while i < self.count:
            v = self.reached[i]
            i += 1
            for e in range(self.column_start[v], self.column_start[v + 1]):
                r = self.column_index[e]
                if self.weight[r] == 0 or self.row_seen[r] == self.stamp:
                    continue
                self.row_seen[r], self.came_from[r], self.rows[self.num_rows] = self.stamp, v, r
                self.num_rows += 1
                for k in range(self.row_start[r], self.row_start[r + 1]):
                    w = self.row_index[k]
                    if self.seen[w] != self.stamp:
                        self.seen[w], self.level[w], self.via[w] = self.stamp, self.level[v] + 1, r
                        self.reached[self.count] = w
                        self.count += 1
        return self.reached[self.count - 1]

    def path(self, int64_t start, int64_t end):
        """A shortest one: a variable, a row, a variable and so on. Rows count after variables."""
        self.search(end)
        nodes = [start]
        while start != end:
            row = self.via[start]
            start = self.came_from[row]
            nodes += [self.level.shape[0] + row, start]
        return nodes

    def smooth(self, double[::1] x, bint from_an_end, int64_t steps, budget):
        """Move `x` towards each component's Fiedler vector. Returns the variables' components.

        The start is `x`, or the distance from one end of the component.
        """
        cdef int64_t v, i, count = 0
        components = np.full(x.shape[0], -1)
        cdef int64_t[::1] component = components
        for v in range(x.shape[0]):
            if component[v] >= 0:
                continue
            i = self.search(v)
            if from_an_end:
                self.search(self.search(i))
            for i in range(self.count):
                component[self.reached[i]] = count
                if from_an_end:  # with a trace of the old values, to break symmetries
                    x[self.reached[i]] = self.level[self.reached[i]] + 1e-3 * x[self.reached[i]]
            if self.count > 1:
                self.descend(&x[0], steps, budget)
            count += 1
        return components

    cdef int descend(self, double* x, int64_t steps, budget) except -1:
        """Conjugate gradients on the Rayleigh quotient of the component that was last searched."""
        cdef double* image = &self.image[0]
        cdef double* gradient = &self.gradient[0]
        cdef double* direction = &self.direction[0]
        cdef double* its_image = &self.its_image[0]
        cdef double value, norm, last = 0, scale, coupling, other, along, across
        cdef int64_t i, v, e, _step
        for i in range(self.count):
            v = self.reached[i]
            self.degree[v], direction[v], gradient[v] = 0, 0, 1
            for e in range(self.column_start[v], self.column_start[v + 1]):
                self.degree[v] += self.weight[self.column_index[e]]
        self.combine(x, 1, gradient, -self.product(x, gradient) / self.product(gradient, gradient))
        if not (norm := self.product(x, x)) > 0:
            return 0
        self.combine(x, 1 / sqrt(norm), x, 0)
        self.laplacian(x, image)
        for _step in range(steps):
            if self.row_index.shape[0] > 100_000:
                budget.check()
            value = self.product(x, image)
            self.combine(gradient, 0, image, 1)
            self.combine(gradient, 1, x, -value)
            norm = self.product(gradient, gradient)
            if norm <= (CONVERGED * value) ** 2:
                break
            self.combine(direction, norm / last if last else 0, gradient, -1)
            self.combine(direction, 1, x, -self.product(x, direction))
            last, scale = norm, sqrt(self.product(direction, direction))
            self.laplacian(direction, its_image)
            # The best vector in the plane of the two is that of a 2 by 2 eigenproblem.
            coupling = self.product(direction, image) / scale
            other = self.product(direction, its_image) / (scale * scale)
            along = (other - value) / 2 + hypot((other - value) / 2, coupling)
            if not (norm := hypot(along, coupling)) > 0:
                break
            along, across = along / norm, -coupling / (norm * scale)
            self.combine(x, along, direction, across)
            self.combine(image, along, its_image, across)
        return 0

    cdef void laplacian(self, const double* x, double* image) noexcept:
        """Each variable's value less the weighted mean of its rows' means."""
        cdef int64_t i, r, k
        cdef double mean
        cdef const int64_t* index = &self.row_index[0]
        for i in range(self.count):
            image[self.reached[i]] = 0
        for i in range(self.num_rows):
            r, mean = self.rows[i], 0
            for k in range(self.row_start[r], self.row_start[r + 1]):
                mean += x[index[k]]
            mean *= self.weight[r] / (self.row_start[r + 1] - self.row_start[r])
            for k in range(self.row_start[r], self.row_start[r + 1]):
                image[index[k]] += mean
        for i in range(self.count):
            k = self.reached[i]
            image[k] = x[k] - image[k] / self.degree[k]

    cdef double product(self, const double* one, const double* other) noexcept:
        cdef double total = 0
        cdef int64_t i, v
        for i in range(self.count):
            v = self.reached[i]
            total += self.degree[v] * one[v] * other[v]
        return total

    cdef void combine(self, double* target, double own, const double* other, double by) noexcept:
        cdef int64_t i, v
        for i in range(self.count):
            v = self.reached[i]
            target[v] = own * target[v] + by * other[v]


def clique_starts(columns, const int64_t[::1] order, const uint8_t[::1] binary, room_arrays):
    """Cut the order into runs of binaries of which a row allows one; any other variable is alone.

    `room_arrays` has each row's room above its least activity, and below its greatest.
    """
    cdef const int64_t[::1] start = columns.start, index = columns.index
    cdef const double[::1] value = columns.value
    cdef const double[:, ::1] room = room_arrays
    # For each side of each row: its first and last such variable, and how many of the run it has.
    cdef int64_t[::1] first, last, run, held
    first, last, run, held = np.full((4, 2 * columns.width), -1)
    cdef int64_t i, e, side, begin = 0, sweep
    cdef bint fits, fits_a_new_row, one_has_ended = False
    starts = []
    for sweep in range(2):
        for i in range(order.shape[0]):
            fits = fits_a_new_row = False
            for e in range(start[order[i]], start[order[i] + 1]):
                side = 2 * index[e] + (value[e] < 0)
                if not (binary[order[i]] and 2 * fabs(value[e]) > room[side & 1, index[e]]):
                    continue
                if sweep == 0:
                    first[side], last[side] = i if first[side] < 0 else first[side], i
                elif run[side] == begin and held[side] == i - begin:
                    fits, fits_a_new_row = True, fits_a_new_row or first[side] == begin
            if sweep == 0:
                continue
            # Sliding rows would let a run go on for many periods, and multiply the arcs.
            if not (fits_a_new_row if one_has_ended else fits):
                starts.append(i)
                begin, one_has_ended = i, False
            for e in range(start[order[i]], start[order[i] + 1]):
                side = 2 * index[e] + (value[e] < 0)
                if binary[order[i]] and 2 * fabs(value[e]) > room[side & 1, index[e]]:
                    held[side] = held[side] + 1 if run[side] == begin else 1
                    run[side] = begin
                    one_has_ended |= last[side] == i and held[side] == i + 1 - begin
    return np.array([*starts, order.shape[0]], np.int64)
