"""A knapsack of binaries under subset-row cuts, by branch-and-bound (da Silva and Schouery, 2025).

A packing pays a cut's penalty each time that the numerators of its items add up to the denominator.
The dynamic program's table ignores that, and so is a bound. The items of the cuts are decided
first; past them the table is exact again.
"""

cimport cython

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from dwdsl.kernels.block_kernel cimport poll_if_due
from dwdsl.kernels.knapsack.conflict_knapsack cimport Choice, Item, has_bit, look_up
from dwdsl.kernels.knapsack.single_knapsack cimport Kernel, load, write_point

from dwdsl.core import tolerances

cdef double TIE = tolerances.PROFIT_TIE, ROUNDING = tolerances.ROUNDING


@cython.final
cdef class CutSearch:
    """`numerators` is variables by cuts."""

    cdef Kernel kernel
    cdef const int64_t[::1] start, cut, denominator
    cdef const double[::1] numerator, penalty
    cdef int64_t[::1] total  # of each cut's numerators, in the packing on the stack
    cdef double stop

    def __init__(self, Kernel kernel, numerators, denominators, penalties):
        if numerators.height != kernel.num_variables or numerators.width != len(penalties):
            raise ValueError("the cuts are not those of this block")
        self.kernel, self.denominator, self.penalty = kernel, denominators, penalties
        self.start, self.cut, self.numerator = numerators.start, numerators.index, numerators.value
        self.total = np.zeros(len(penalties), np.int64)

    def price(self, const double[::1] cost, double threshold, double steps, budget):
        """The bound, or -inf if the steps ran out; and ever cheaper points below the threshold."""
        cdef Kernel kernel = self.kernel
        cdef double best = threshold
        cdef bint is_complete = True
        cdef int k
        if cost.shape[0] != kernel.num_variables or not np.isfinite(cost).all():
            raise ValueError("the costs are not those of this block")
        kernel.begin(budget)
        kernel.own_points.truncate(0)
        self.stop = steps
        try:
            with nogil:
                for k in range(kernel.block.count):
                    is_complete &= self.search_case(kernel, k, &cost[0], best)
                    if kernel.own_points.count:
                        best = kernel.own_points.cost[kernel.own_points.count - 1]
        finally:
            kernel.drop_table()
        return best if is_complete else -INFINITY, kernel.own_points.arrays()

    cdef int search_case(self, Kernel kernel, int k, const double* cost, double best) except -1 nogil:
        cdef int64_t i, j, first = 0
        cdef double paid = 0
        load(kernel, &kernel.block.cases[k], cost, False)
        kernel.prepare(NULL, 0)
        for i in range(kernel.size):
            if self.is_in_cut(kernel.items[i].name):
                kernel.items[i], kernel.items[first] = kernel.items[first], kernel.items[i]
                first += 1
        kernel.reset(kernel.case.room)
        kernel.tabulate(kernel.most_cells)
        self.total[:] = 0
        for i in range(kernel.case.num_nonzero):
            j = kernel.case.nonzero[i]
            paid += self.count(j, <int64_t>kernel.case.lower[j])
        kernel.floor = kernel.base_cost - best
        kernel.tie = TIE * min(look_up(kernel, 0, kernel.room), 1.0)
        kernel.tie += ROUNDING * look_up(kernel, 0, kernel.room)
        return self.search(kernel, 0, 0, kernel.room, -paid)

    cdef int search(
        self, Kernel kernel, int64_t first, int64_t depth, double room, double profit
    ) except -1 nogil:
        """Among the items from `first` on. 0 if the steps ran out."""
        cdef const Item* item
        cdef int64_t i
        cdef double taken
        cdef int is_complete = 1
        if profit > kernel.floor + kernel.tie:
            kernel.record(depth, profit)
            write_point(kernel, kernel.own_points, 0)
        for i in range(first, kernel.size):
            item = &kernel.items[i]
            kernel.work += 1
            if profit + look_up(kernel, i, room) <= kernel.floor + kernel.tie:
                break
            if item.weight > room or item.copies == 0:
                continue
            taken = profit + item.profit + look_up(kernel, i + 1, room - item.weight)
            if taken <= kernel.floor + kernel.tie or self.conflicts(item.name, depth):
                continue
            kernel.stack[depth] = Choice(i, 1, profit, room)
            taken = profit + item.profit - self.count_item(item.name, 1)
            is_complete = self.search(kernel, i + 1, depth + 1, room - item.weight, taken)
            self.count_item(item.name, -1)
            poll_if_due(kernel)
            if not is_complete or kernel.work > self.stop:
                return 0
        return 1

    cdef bint conflicts(self, int64_t name, int64_t depth) noexcept nogil:
        cdef const uint64_t* row = self.kernel.block.conflicts
        cdef int64_t d
        for d in range(depth if row != NULL else 0):
            if has_bit(
                row + name * self.kernel.block.words,
                self.kernel.items[self.kernel.stack[d].item].name,
            ):
                return True
        return False

    cdef bint is_in_cut(self, int64_t name) noexcept nogil:
        while name >= 0 and self.start[name] == self.start[name + 1]:
            name = self.kernel.block.next_member[name]
        return name >= 0

    cdef double count_item(self, int64_t name, int64_t times) noexcept nogil:
        """For all the variables that branching has merged into it."""
        cdef double due = 0
        while name >= 0:
            due += self.count(name, times)
            name = self.kernel.block.next_member[name]
        return due

    cdef double count(self, int64_t variable, int64_t times) noexcept nogil:
        """Add its numerators, and return the penalties that fall due."""
        cdef int64_t e, c, before
        cdef double due = 0
        for e in range(self.start[variable], self.start[variable + 1]):
            c = self.cut[e]
            before = self.total[c] // self.denominator[c]
            self.total[c] += times * <int64_t>self.numerator[e]
            due += self.penalty[c] * (self.total[c] // self.denominator[c] - before)
        self.kernel.work += 2 * (self.start[variable + 1] - self.start[variable])
        return due
