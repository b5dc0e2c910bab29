"""A knapsack block under branching decisions.

A set-up variable, such as "this bin is used", splits the block into two cases: off and on. Each
case is a plain knapsack over what the lower bounds leave of the capacity.
"""

from libc.math cimport floor
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from dwdsl.kernels.knapsack.conflict_knapsack cimport has_bit, next_bit, set_bit
from dwdsl.kernels.memory cimport Arena

import numpy as np


cdef class Cases:
    """The cases of one block. The arrays are indexed by its variables.

    A variable takes weight, and excludes those in conflict with it, once it is above its value in
    `off`. The `tied` ones stay at their lower bounds unless the set-up variable is on.
    """

    def __init__(
        self, off, lowest, highest, weights, double capacity, int64_t setup, tied, cliques
    ):
        self.off, self.lowest, self.highest, self.weights = off, lowest, highest, weights
        self.capacity, self.setup, self.tied = capacity, setup, tied.view(np.uint8)
        self.clique_start, self.clique_index = cliques.start, cliques.index
        self.size = len(off)
        self.words = (self.size + 63) // 64
        self.arena = Arena()
        self.weight = <double*>self.arena.take(self.size, 8)
        self.next_member = <int64_t*>self.arena.take(self.size, 8)
        self.leader = <int64_t*>self.arena.take(self.size, 8)
        for k in range(2):
            self.cases[k].lower = <double*>self.arena.take(self.size, 8)
            self.cases[k].upper = <double*>self.arena.take(self.size, 8)
            self.cases[k].nonzero = <int64_t*>self.arena.take(self.size, 8)
            self.cases[k].items = <int64_t*>self.arena.take(self.size, 8)

    cdef int restrict(
        self,
        const double[::1] lower,
        const double[::1] upper,
        const int64_t[::1] together,
        const int64_t[::1] apart,
    ) except -1:
        """Build the cases under these bounds and Ryan-Foster decisions.

        `together` and `apart` list pairs of binaries. A variable apart from itself is zero.
        """
        cdef int64_t j, k
        if lower.shape[0] != self.size or upper.shape[0] != self.size:
            raise ValueError("the bounds are not those of this block")
        self.count = 0
        self.conflicts = NULL
        if self.clique_index.shape[0] or apart.shape[0]:
            copy_conflicts(self)
        for k in range(0, apart.shape[0], 2):
            connect(self.conflicts, self.words, apart[k], apart[k + 1])
        for j in range(self.size):
            self.leader[j], self.next_member[j], self.weight[j] = j, -1, self.weights[j]
        self.merged = together.shape[0] > 0
        for k in range(0, together.shape[0], 2):
            merge(self, self.leader[together[k]], self.leader[together[k + 1]])
        if self.setup >= 0:
            self.count += build_case(self, &self.cases[0], lower, upper, False)
        self.count += build_case(self, &self.cases[self.count], lower, upper, True)
        return 0


cdef inline void connect(uint64_t* graph, int64_t words, int64_t a, int64_t b) noexcept:
    set_bit(graph + a * words, b)
    set_bit(graph + b * words, a)


cdef int copy_conflicts(Cases cases) except -1:
    cdef int64_t words = cases.words, k, a, b
    cdef uint64_t* graph
    if cases.own_conflicts == NULL:
        cases.conflict_memory = <uint64_t*>cases.arena.take(cases.size * words, 8)
        graph = <uint64_t*>cases.arena.take(cases.size * words, 8)
        for k in range(cases.clique_start.shape[0] - 1):
            for a in range(cases.clique_start[k], cases.clique_start[k + 1]):
                for b in range(cases.clique_start[k], a):
                    connect(graph, words, cases.clique_index[a], cases.clique_index[b])
        cases.own_conflicts = graph
    cases.conflicts = cases.conflict_memory
    memcpy(cases.conflicts, cases.own_conflicts, cases.size * words * 8)
    return 0


cdef void merge(Cases cases, int64_t head, int64_t other) noexcept:
    """Make one item of two: it has the weight and the conflicts of both."""
    cdef int64_t j = other, last = other
    if head == other:
        return
    while j >= 0:
        cases.leader[j] = head
        last, j = j, cases.next_member[j]
    cases.next_member[last] = cases.next_member[head]
    cases.next_member[head] = other
    cases.weight[head] += cases.weight[other]
    if cases.conflicts != NULL:
        for j in range(cases.size):
            if has_bit(cases.conflicts + other * cases.words, j):
                connect(cases.conflicts, cases.words, head, cases.leader[j])


cdef bint build_case(
    Cases cases, Case* case, const double[::1] lower, const double[::1] upper, bint set_up
) noexcept:
    """Fill `case`, with the set-up off or on. False if it has no feasible point."""
    cdef int64_t size = cases.size, j, i
    cdef double* low = case.lower
    cdef double* high = case.upper
    cdef const uint64_t* row
    for j in range(size):
        low[j] = max(lower[j], cases.lowest[j])
        high[j] = min(upper[j], cases.highest[j])
        if cases.tied[j] and not set_up:
            high[j] = min(high[j], cases.lowest[j])
    if cases.setup >= 0:
        low[cases.setup] = max(low[cases.setup], cases.lowest[cases.setup] + set_up)
        high[cases.setup] = min(high[cases.setup], cases.lowest[cases.setup] + set_up)
    if cases.merged:
        for j in range(size):
            i = cases.leader[j]
            low[i], high[i] = max(low[i], low[j]), min(high[i], high[j])

    # Turning a variable off turns none on, so one pass settles the conflicts.
    case.room = cases.capacity
    for j in range(size):
        if cases.leader[j] != j:
            continue
        case.room -= cases.weight[j] * (low[j] - cases.off[j])
        if cases.conflicts != NULL:
            row = cases.conflicts + j * cases.words
            if has_bit(row, j):
                high[j] = min(high[j], cases.off[j])
            i = next_bit(row, 0, size) if low[j] > cases.off[j] else size
            while i < size:
                high[i] = min(high[i], cases.off[i])
                i = next_bit(row, i + 1, size)
    if case.room < 0:
        return False

    case.num_items = case.num_nonzero = 0
    for j in range(size):
        if cases.leader[j] != j:
            continue
        if low[j] > high[j]:
            return False
        if cases.weight[j] * (high[j] - low[j]) > case.room:
            high[j] = low[j] + floor(case.room / cases.weight[j])
        if high[j] > low[j]:
            case.items[case.num_items] = j
            case.num_items += 1
    for j in range(size):
        low[j], high[j] = low[cases.leader[j]], high[cases.leader[j]]
        if low[j] != 0:
            case.nonzero[case.num_nonzero] = j
            case.num_nonzero += 1
    return True
