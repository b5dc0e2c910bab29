# distutils: depends = dwdsl/kernels/lanes.h dwdsl/kernels/lp/vectors.h
"""Primal and dual simplex on an explicit basis inverse, for a master of a few hundred rows.

The LP is `A x - s = 0` with bounds on `x` and `s`. Variable `i < m` is the logical of row `i`,
and variable `m + j` is column `j`.
"""

cimport cython

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint8_t, uint64_t

from dwdsl.kernels.lp.basis_inverse cimport (
    Term, add_squares, add_terms, exceeding, inner_product, raise_weights
)

from dwdsl.kernels.lp.basis_inverse import lined_zeros

cdef double SMALLEST_PIVOT = 1e-7, NEGLIGIBLE = 1e-12, PERTURBATION = 1e-6
cdef double LEAST_NORM = 1e-6  # so that cancellation leaves none at zero
cdef double STALE_WEIGHT = 1e6  # a Devex weight from which its reference framework is reset
# This many pivots in a row without progress are taken for stalling.
cdef int PATIENCE = 30


@cython.final
cdef class Pivoting:
    """Solves from the basis in `basic`, `at_upper` and `inverse`, and updates those in place.

    The last holds the columns of the inverse, as `BasisInverse` takes them.
    """

    def __init__(self, columns, cost, lower, upper, basic, at_upper, inverse, tolerances):
        self.start, self.index, self.value = columns.start, columns.index, columns.value
        self.cost, self.true_lower, self.true_upper = cost, lower, upper
        self.basic, self.at_upper, self.inverse = basic, at_upper, BasisInverse(inverse)
        self.primal_tolerance, self.dual_tolerance = tolerances
        self.m, self.size = len(basic), len(cost)
        by_variable, by_row = np.zeros((7, self.size)), lined_zeros(6, self.inverse.width)
        self.x, self.lower, self.upper, self.reduced, self.row, self.weight, self.move = by_variable
        self.y, self.column, self.norm, self.residual, self.inverse_row, self.overlap = by_row
        self.values, self.duals = by_variable[0], by_row[0, : self.m]
        self.free = np.flatnonzero((lower == -INFINITY) & (upper == INFINITY))
        self.listed = np.empty(self.size, np.int64)
        self.noise = 88172645463325252
        self.sliced = SlicedColumns(columns)

    def run(self, int64_t limit):
        """OPTIMAL means that the values and the duals were checked against the LP itself."""
        cdef Ending ending
        self.limit = limit
        with nogil:
            ending = self.optimise()
        return ending

    cdef Ending optimise(self) noexcept nogil:
        cdef Ending ending = OPTIMAL
        while ending == OPTIMAL:
            if not (self.compute_values() and self.compute_duals()):
                ending = INACCURATE
            elif not self.is_feasible():
                ending = self.dual()
            elif self.best_column() >= 0:
                ending = self.primal()
            else:
                break
            self.inverse.settle()
        return ending

    cdef bint compute_values(self) noexcept nogil:
        """Put the nonbasic variables at their true bounds, and solve for the others."""
        cdef Py_ssize_t i, j, k, _refinement
        cdef double allowed
        cdef bint accurate
        for j in range(self.size):
            self.lower[j], self.upper[j], self.weight[j] = self.true_lower[j], self.true_upper[j], 1
            if self.upper[j] < INFINITY and (self.at_upper[j] or self.lower[j] == -INFINITY):
                self.x[j], self.move[j] = self.upper[j], -1
            else:
                self.x[j], self.move[j] = self.lower[j] if self.lower[j] > -INFINITY else 0, 1
            if self.lower[j] == self.upper[j]:
                self.move[j] = 0
        for i in range(self.m):
            self.x[self.basic[i]] = self.move[self.basic[i]] = 0
        for _refinement in range(3):
            for i in range(self.m):
                self.residual[i] = self.x[i]
            for j in range(self.m, self.size):
                if self.x[j] != 0:
                    for k in range(self.start[j - self.m], self.start[j - self.m + 1]):
                        self.residual[self.index[k]] -= self.value[k] * self.x[j]
            accurate = True
            for i in range(self.m):
                allowed = 0.1 * self.primal_tolerance * max(1.0, 1e-3 * fabs(self.x[i]))
                accurate &= fabs(self.residual[i]) <= allowed
            if accurate:
                return True
            self.solve_for(&self.residual[0], &self.column[0])
            for i in range(self.m):
                self.x[self.basic[i]] += self.column[i]
        return False

    cdef void solve_for(self, const double *vector, double *product) noexcept nogil:
        """The inverse times a dense vector."""
        cdef Py_ssize_t k, count = 0
        cdef double *value = &self.residual[0]  # the vector may be this one
        for k in range(self.m):
            self.listed[count], value[count] = k, vector[k]
            count += value[count] != 0
        self.inverse.times(&self.listed[0], value, count, product)

    cdef bint compute_duals(self) noexcept nogil:
        cdef Py_ssize_t i, j, _refinement
        cdef bint accurate = False
        for _refinement in range(3):
            accurate = True
            for i in range(self.m):
                j = self.basic[i]
                self.residual[i] = self.cost[j] - self.times(&self.y[0], j)
                accurate &= fabs(self.residual[i]) <= 0.1 * self.dual_tolerance
            if accurate:
                break
            for i in range(self.m):
                self.y[i] += inner_product(&self.inverse.columns[i, 0], &self.residual[0], self.m)
        self.sliced.times(&self.y[0], &self.reduced[0] + self.m)
        for j in range(self.size):
            self.reduced[j] = self.cost[j] - (self.reduced[j] if j >= self.m else -self.y[j])
        return accurate

    cdef inline double times(self, const double *vector, Py_ssize_t j) noexcept nogil:
        """The vector times the column of variable `j`."""
        if j < self.m:
            return -vector[j]
        cdef const int64_t *index = &self.index[0]
        cdef const double *value = &self.value[0]
        cdef Py_ssize_t k = self.start[j - self.m], end = self.start[j - self.m + 1]
        cdef double even = 0, odd = 0  # two sums, so that one addition need not wait for the last
        while k + 1 < end:
            even += value[k] * vector[index[k]]
            odd += value[k + 1] * vector[index[k + 1]]
            k += 2
        return even + odd + (value[k] * vector[index[k]] if k < end else 0)

    cdef void turn_free(self, const double *rate, double direction) noexcept nogil:
        """A free variable can move either way, so let it face the one that gains."""
        cdef Py_ssize_t k, j
        for k in range(self.free.shape[0]):
            j = self.free[k]
            if self.lower[j] == -INFINITY and self.upper[j] == INFINITY:
                self.move[j] *= -1 if direction * self.move[j] * rate[j] < 0 else 1

    cdef inline double jitter(self) noexcept nogil:
        self.noise = self.noise * 6364136223846793005ULL + 1442695040888963407ULL
        return PERTURBATION * (1 + (self.noise >> 40) / 16777216.0)

    cdef bint is_feasible(self) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(self.m):
            j = self.basic[i]
            if max(self.lower[j] - self.x[j], self.x[j] - self.upper[j]) > self.primal_tolerance:
                return False
        return True

    cdef Py_ssize_t best_column(self) noexcept nogil:
        """Devex pricing."""
        cdef Py_ssize_t j, k, best = -1
        cdef double score = 0
        cdef const double *reduced = &self.reduced[0]
        self.turn_free(reduced, -1)
        for k in range(
            exceeding(&self.listed[0], &self.move[0], reduced, -1, self.dual_tolerance, self.size)
        ):
            j = self.listed[k]
            if reduced[j] * reduced[j] > score * self.weight[j]:
                best, score = j, reduced[j] * reduced[j] / self.weight[j]
        return best

    cdef Py_ssize_t worst_row(self) noexcept nogil:
        """Dual steepest edge, whose weights are the squared norms of the inverse's rows."""
        cdef Py_ssize_t i, j, best = -1
        cdef double excess, score = 0
        for i in range(self.m):
            j = self.basic[i]
            excess = max(self.lower[j] - self.x[j], self.x[j] - self.upper[j])
            excess *= excess > self.primal_tolerance
            if excess * excess > score * self.norm[i]:
                best, score = i, excess * excess / self.norm[i]
        return best

    cdef void update_norms(self, Py_ssize_t r) noexcept nogil:
        """Forrest and Goldfarb's formula, before the exchange."""
        cdef Py_ssize_t i
        cdef double ratio, scale = 1 / self.column[r]
        cdef double own = inner_product(&self.inverse_row[0], &self.inverse_row[0], self.m)
        self.solve_for(&self.inverse_row[0], &self.overlap[0])
        for i in range(self.m):
            ratio = scale * self.column[i]
            self.norm[i] = max(self.norm[i] + ratio * (ratio * own - 2 * self.overlap[i]), LEAST_NORM)
        self.norm[r] = scale * scale * own

    cdef void compute_column(self, Py_ssize_t q) noexcept nogil:
        cdef int64_t i, first, own = q
        cdef double minus_one = -1
        cdef double *column = &self.column[0]
        if q < self.m:
            self.inverse.times(&own, &minus_one, 1, column)
        else:
            first = self.start[q - self.m]
            i = self.start[q - self.m + 1] - first
            self.inverse.times(&self.index[0] + first, &self.value[0] + first, i, column)
        for i in range(self.m):
            column[i] *= fabs(column[i]) > NEGLIGIBLE

    cdef void compute_row(self, Py_ssize_t r) noexcept nogil:
        cdef Py_ssize_t i
        self.inverse.row(r, &self.inverse_row[0])
        for i in range(self.m):
            self.row[i] = -self.inverse_row[i]
        self.sliced.times(&self.inverse_row[0], &self.row[0] + self.m)

    cdef void advance(self, Py_ssize_t q, double step) noexcept nogil:
        cdef Py_ssize_t i
        self.x[q] += step
        for i in range(self.m):
            self.x[self.basic[i]] -= step * self.column[i]

    cdef void exchange(self, Py_ssize_t q, Py_ssize_t r, bint to_upper) noexcept nogil:
        """Variable `q` takes the place of the basic variable of row `r`."""
        cdef Py_ssize_t leaving = self.basic[r]
        cdef double step = self.reduced[q] / self.column[r]
        cdef Term change = Term(&self.row[0], -step)
        add_terms(&self.reduced[0], &change, 1, self.size)
        self.reduced[leaving], self.move[q], self.basic[r] = -step, 0, q
        self.at_upper[leaving] = to_upper
        self.x[leaving] = self.upper[leaving] if to_upper else self.lower[leaving]
        if self.true_lower[leaving] < self.true_upper[leaving]:
            self.move[leaving] = -1 if to_upper else 1
        self.inverse.update(r, &self.column[0], &self.inverse_row[0])

    cdef Ending primal(self) noexcept nogil:
        cdef Py_ssize_t i, q, r
        cdef double step, scale
        cdef int stalled = 0
        while (q := self.best_column()) >= 0:
            if self.pivots >= self.limit:
                return STOPPED
            self.pivots += 1
            if stalled >= PATIENCE:
                stalled = 0
                for i in range(self.m):
                    self.lower[self.basic[i]] -= self.jitter()
                    self.upper[self.basic[i]] += self.jitter()
            self.compute_column(q)
            r = self.primal_ratio_test(self.move[q], &step)
            if self.upper[q] - self.lower[q] <= step:
                if self.upper[q] - self.lower[q] == INFINITY:
                    return NO_OPTIMUM
                self.advance(q, self.move[q] * (self.upper[q] - self.lower[q]))
                self.at_upper[q], self.move[q] = self.move[q] > 0, -self.move[q]
                continue
            stalled = stalled + 1 if step <= self.primal_tolerance else 0
            self.advance(q, self.move[q] * step)
            self.compute_row(r)
            scale = self.weight[q] / (self.column[r] * self.column[r])
            if scale > STALE_WEIGHT:
                scale, self.weight[:] = 0, 1
            raise_weights(&self.weight[0], &self.row[0], scale, self.size)
            self.weight[self.basic[r]] = max(scale, 1.0)
            self.exchange(q, r, self.move[q] * self.column[r] < 0)
        return OPTIMAL

    cdef Py_ssize_t primal_ratio_test(self, double direction, double *step) noexcept nogil:
        """Harris's two passes: the largest pivot among those that block at about the same step."""
        cdef Py_ssize_t i, j, best = -1
        cdef double rate, widest = INFINITY, largest = SMALLEST_PIVOT
        for i in range(self.m):
            rate, j = direction * self.column[i], self.basic[i]
            if fabs(rate) > SMALLEST_PIVOT:
                self.residual[i] = self.x[j] - self.lower[j] if rate > 0 else self.upper[j] - self.x[j]
                self.residual[i] = self.residual[i] if self.residual[i] > 0 else 0
                if self.residual[i] + 0.1 * self.primal_tolerance < widest * fabs(rate):
                    widest = (self.residual[i] + 0.1 * self.primal_tolerance) / fabs(rate)
        step[0] = INFINITY
        for i in range(self.m):
            rate = fabs(self.column[i])
            if rate > largest and self.residual[i] <= widest * rate:
                best, largest, step[0] = i, rate, self.residual[i] / rate
        return best

    cdef Ending dual(self) noexcept nogil:
        """The dual simplex. It shifts reduced costs of the wrong sign; the primal one follows it."""
        cdef Py_ssize_t j, q, r, leaving
        cdef int stalled = 0
        cdef bint to_upper
        for j in range(self.size):
            if self.move[j] * self.reduced[j] < -self.dual_tolerance:
                self.reduced[j] = self.move[j] * self.jitter()
        self.norm[:] = 0
        for r in range(self.m):
            add_squares(&self.norm[0], &self.inverse.columns[r, 0], self.m)
        while (r := self.worst_row()) >= 0:
            if self.pivots >= self.limit:
                return STOPPED
            self.pivots += 1
            if stalled >= PATIENCE // 3:
                stalled = 0
                for j in range(self.size):
                    self.reduced[j] += self.move[j] * self.jitter()
            leaving = self.basic[r]
            to_upper = self.x[leaving] > self.upper[leaving]
            self.compute_row(r)
            if (q := self.dual_ratio_test(1 if to_upper else -1)) < 0:
                return INFEASIBLE if self.proves_infeasibility() else NO_OPTIMUM
            self.compute_column(q)
            if fabs(self.column[r]) < SMALLEST_PIVOT:
                return INACCURATE
            stalled = stalled + 1 if fabs(self.reduced[q]) <= self.dual_tolerance else 0
            if self.move[q] * self.reduced[q] < 0:
                self.reduced[q] = 0
            bound = self.upper[leaving] if to_upper else self.lower[leaving]
            self.advance(q, (self.x[leaving] - bound) / self.column[r])
            self.update_norms(r)
            self.exchange(q, r, to_upper)
        return OPTIMAL

    cdef Py_ssize_t dual_ratio_test(self, double direction) noexcept nogil:
        cdef Py_ssize_t j, k, count, best = -1
        cdef double rate, room, widest = INFINITY, largest = 0
        cdef const double *row = &self.row[0]
        self.turn_free(row, direction)
        count = exceeding(&self.listed[0], &self.move[0], row, direction, SMALLEST_PIVOT, self.size)
        for k in range(count):
            j = self.listed[k]
            room = max(self.move[j] * self.reduced[j], 0.0) + 0.5 * self.dual_tolerance
            if room < widest * fabs(row[j]):
                widest = room / fabs(row[j])
        for k in range(count):
            j = self.listed[k]
            rate = fabs(row[j])
            if self.move[j] * self.reduced[j] <= widest * rate and rate > largest:
                best, largest = j, rate
        return best

    cdef bint proves_infeasibility(self) noexcept nogil:
        """Whether the pivot's row of the inverse is a Farkas ray: no point within the bounds meets it."""
        cdef Py_ssize_t j
        cdef double entry, least = 0, most = 0, size = 1
        for j in range(self.size):
            entry = self.times(&self.inverse_row[0], j)
            if fabs(entry) > NEGLIGIBLE:
                least += entry * (self.true_lower[j] if entry > 0 else self.true_upper[j])
                most += entry * (self.true_upper[j] if entry > 0 else self.true_lower[j])
                size += fabs(entry) if j < self.m else 0
        return max(least, -most) > 100 * self.primal_tolerance * size


def append_entries(columns, extra):
    """The arrays of the matrix `[columns extra]`: the master's columns after it gains new rows."""
    cdef const int64_t[::1] start = columns.start, index = columns.index
    cdef const int64_t[::1] extra_start = extra.start, extra_index = extra.index
    cdef const double[::1] value = columns.value, extra_value = extra.value
    cdef Py_ssize_t j, k, end = 0, width = columns.width
    arrays = np.empty(len(index) + len(extra_index), np.int64), np.empty(len(index) + len(extra_index))
    cdef int64_t[::1] new_index = arrays[0]
    cdef double[::1] new_value = arrays[1]
    for j in range(start.shape[0] - 1):
        for k in range(start[j], start[j + 1]):
            new_index[end], new_value[end] = index[k], value[k]
            end += 1
        for k in range(extra_start[j], extra_start[j + 1]):
            new_index[end], new_value[end] = width + extra_index[k], extra_value[k]
            end += 1
    return columns.start + extra.start, *arrays
