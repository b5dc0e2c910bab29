"""Depth-first branch-and-bound on the dense simplex."""

import numpy as np

from libc.math cimport INFINITY, ceil, fabs, floor, fmin
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from dwdsl.kernels.lp.pivoting cimport INFEASIBLE, OPTIMAL, Pivoting

cdef enum:
    DEEPEST = 64  # each level keeps a basis inverse, so a deeper search gives up

cdef double ROUND_UP_FROM = 0.3  # the fraction from which the up branch is searched first


cdef inline void copy(void *kept, void *live, size_t size, bint save) noexcept nogil:
    memcpy(kept if save else live, live if save else kept, size)


cdef class BranchAndBound:
    cdef:
        Pivoting lp
        const int64_t[::1] integers
        # The basis of each node on the way down, for its second child.
        int64_t[:, ::1] basic
        uint8_t[:, ::1] at_upper
        double[:, :, ::1] inverse
        double[:, ::1] gains  # pseudo-costs: the sum and the count, down and then up
    cdef readonly double best
    cdef readonly list solutions  # each better than the last

    def __init__(self, Pivoting lp, integers):
        self.lp, self.integers, self.best, self.solutions = lp, integers, INFINITY, []
        self.basic = np.empty((DEEPEST, lp.m), np.int64)
        self.at_upper = np.empty((DEEPEST, lp.size), np.uint8)
        self.inverse = np.empty((DEEPEST, lp.m, lp.inverse.width))
        self.gains = np.full((lp.size, 4), 1e-6)

    def run(self, int64_t max_pivots):
        """Whether the search came to its end, with every node settled by a checked LP."""
        cdef bint finished
        cdef double value
        self.lp.limit = max_pivots
        with nogil:
            finished = self.search(0, &value)
        return finished

    cdef bint search(self, int depth, double *value) except -1 nogil:
        cdef Py_ssize_t j, side
        cdef double x, lower, upper, child
        cdef bint up
        ending = self.lp.optimise()
        value[0] = INFINITY
        if ending != OPTIMAL or depth == DEEPEST:
            return ending == INFEASIBLE
        value[0] = 0
        for j in range(self.lp.m, self.lp.size):
            value[0] += self.lp.cost[j] * self.lp.x[j]
        if self.is_pruned(value[0]):
            return True
        if (j := self.choose()) < 0:
            self.best = value[0]
            with gil:
                self.solutions.append(self.lp.values[self.lp.m :].copy())
            return True

        x, lower, upper = self.lp.x[j], self.lp.true_lower[j], self.lp.true_upper[j]
        self.copy_basis(depth, True)
        for side in range(2):
            up = (x - floor(x) > ROUND_UP_FROM) != side
            if side:
                self.copy_basis(depth, False)
            self.lp.true_lower[j] = ceil(x) if up else lower
            self.lp.true_upper[j] = upper if up else floor(x)
            if not self.search(depth + 1, &child):
                return False
            if child < INFINITY:
                self.gains[j, 2 * up] += fabs(child - value[0]) / fabs(x - floor(x) - up)
                self.gains[j, 2 * up + 1] += 1
            if self.is_pruned(value[0]):
                break
        self.lp.true_lower[j], self.lp.true_upper[j] = lower, upper
        return True

    cdef void copy_basis(self, int depth, bint save) noexcept nogil:
        cdef Py_ssize_t m = self.lp.m, entries = m * self.lp.inverse.width
        copy(&self.basic[depth, 0], &self.lp.basic[0], m * sizeof(int64_t), save)
        copy(&self.at_upper[depth, 0], &self.lp.at_upper[0], self.lp.size, save)
        copy(&self.inverse[depth, 0, 0], &self.lp.inverse.columns[0, 0], 8 * entries, save)

    cdef inline bint is_pruned(self, double value) noexcept nogil:
        return value + 1e-10 + 1e-14 * fabs(value) >= self.best

    cdef Py_ssize_t choose(self) noexcept nogil:
        """The fractional variable of best pseudo-costs, or one that has none yet."""
        cdef Py_ssize_t k, j, best = -1
        cdef double part, score, highest = -1
        for k in range(self.integers.shape[0]):
            j = self.integers[k]
            part = self.lp.x[j] - floor(self.lp.x[j])
            if fmin(part, 1 - part) > 2 * self.lp.primal_tolerance:
                score = (1e-6 + part * self.gains[j, 0] / self.gains[j, 1]) * (
                    1e-6 + (1 - part) * self.gains[j, 2] / self.gains[j, 3]
                )
                if self.gains[j, 1] + self.gains[j, 3] < 1:
                    score *= 1e30
                if score > highest:
                    best, highest = j, score
        return best
