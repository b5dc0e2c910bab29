"""Lists the elementary paths below a threshold (Baldacci, Christofides and Mingozzi, 2008).

Labels grow forward and remember every visit set. One is kept only if a backward label of a whole
run completes it below the threshold, so nearly every label lies on a path that is listed.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy, memset

import numpy as np

from dwdsl.kernels.labeling.buckets cimport Buckets
from dwdsl._labeling cimport Search
from dwdsl.kernels.labeling.labels cimport (
    Label, Labels, Rate, arrive, charge, cross, label_at, memory_of, opened_by, state_in, values_of
)
from dwdsl.kernels.labeling.open_pairs cimport same_pairs
from dwdsl.kernels.labeling.partners cimport find_partner
from dwdsl.kernels.work_meter cimport Buffer, Word, address, checked, reserve, spend
from dwdsl.kernels.labeling.cut_states cimport handicap


cdef struct Note:  # what enumeration keeps beside each label
    double true_cost  # without duals
    int32_t node  # -1 once the label is dominated
    int32_t next  # in its chain of the hash table


@cython.final
cdef class Enumeration(Labels):
    cdef Note* notes
    cdef int32_t* table  # chains of labels, by node and visit sets
    cdef size_t table_size
    cdef int64_t num_paths
    cdef double tie
    cdef Buffer note_buffer, table_buffer, scratch

    def __dealloc__(self):
        free(self.note_buffer.data)
        free(self.table_buffer.data)
        free(self.scratch.data)

    def run(
        self, Search search, costs, true_costs, true_rates, rules, bint by_visits,
        double threshold, int64_t max_paths, int64_t max_labels,
    ):
        """The starts, arcs and costs of the paths, or None if there are too many.

        `search` has just made a whole run with these costs, on some leading part of the resources,
        and with no lower threshold.
        With `by_visits`, of paths that meet the same visit sets the least in `true_costs` is kept,
        with the table `true_rates` if the rules have rates.
        """
        self.load(search.graph, False, costs, rules)
        self.tie = rules.tie
        cdef const double* true_cost = <double*>address(true_costs, search.graph.num_arcs)
        cdef const Rate* true_rate = NULL
        if self.rates:
            true_rate = <Rate*>address(true_rates, 3 * self.rate_start[search.graph.num_arcs])
        cdef Label* new = <Label*>reserve(self.meter, &self.scratch, self.stride)
        cdef Buckets backward = search.backward
        cdef int32_t arc, node, index = 0
        cdef double limit
        cdef Note note
        self.notes = <Note*>reserve(self.meter, &self.note_buffer, sizeof(Note))
        self.notes[0] = Note(0, self.root, -1)
        with nogil:
            while index < self.count and self.num_paths <= max_paths and self.count <= max_labels:
                node = self.notes[index].node
                if node >= 0:
                    spend(self.meter, 2 * (self.start[node + 1] - self.start[node]))
                    for arc in range(self.start[node], self.start[node + 1]):
                        limit = threshold
                        if not cross(self, label_at(self, index), arc, new):
                            continue
                        if find_partner(backward, self, new, &limit, False) < 0:
                            continue
                        note = Note(self.notes[index].true_cost, self.arcs[arc].head, -1)
                        note.true_cost += true_cost[self.arcs[arc].index]
                        if true_rate:
                            note.true_cost += charge(self, true_rate, self.arcs[arc].index, new)
                        arrive(self, new, note.node)
                        new.parent = index
                        self.store(new, note, by_visits)
                index += 1
        return self.paths() if index == self.count and self.num_paths <= max_paths else None

    cdef int store(self, const Label* label, Note note, bint by_visits) except -1 nogil:
        cdef int32_t* link
        cdef int32_t other
        if by_visits:
            if <size_t>self.count > self.table_size // 2:
                self.rehash()
            link = self.chain(label, note.node)
            while link[0] >= 0:
                other = link[0]
                self.meter.work += 1
                if self.notes[other].node == note.node and not memcmp(
                    memory_of(self, label), memory_of(self, label_at(self, other)), 8 * self.words
                ):
                    if self.beats(label_at(self, other), self.notes[other], label, note):
                        return 0
                    if self.beats(label, note, label_at(self, other), self.notes[other]):
                        self.num_paths -= note.node == self.goal
                        self.notes[other].node = -1
                        link[0] = self.notes[other].next
                        continue
                link = &self.notes[other].next
            link = self.chain(label, note.node)
            note.next, link[0] = link[0], self.count
        memcpy(self.append(), label, self.stride)
        self.notes = <Note*>reserve(self.meter, &self.note_buffer, self.count * sizeof(Note))
        self.notes[self.count - 1] = note
        self.num_paths += note.node == self.goal
        self.meter.work += 8
        return 0

    cdef bint beats(
        self, const Label* one, Note its, const Label* other, Note theirs
    ) noexcept nogil:
        """Whether `one` dominates `other`, which has met the same visit sets."""
        cdef double lead = other.cost - one.cost + self.tie
        cdef int r
        if its.true_cost > theirs.true_cost + self.tie:
            return False
        if its.node == self.goal:
            return True
        if not same_pairs(self.graph, opened_by(self, one), opened_by(self, other)):
            return False
        for r in range(self.resources):
            if values_of(one)[r] > values_of(other)[r] + self.tie:
                return False
        if self.cut_words:
            return handicap(self.cuts, state_in(self, one), state_in(self, other), lead) <= lead
        return lead >= 0

    cdef int32_t* chain(self, const Label* label, int32_t node) noexcept nogil:
        cdef Word key = node
        cdef int w
        for w in range(self.words):
            key = (key * 0x9E3779B97F4A7C15ULL ^ memory_of(self, label)[w]) * 0xBF58476D1CE4E5B9ULL
            key ^= key >> 32
        key *= 0x9E3779B97F4A7C15ULL
        return self.table + checked((key >> 32) & (self.table_size - 1), self.table_size)

    cdef int rehash(self) except -1 nogil:
        cdef int32_t index
        cdef int32_t* link
        self.table_size = max(<size_t>64, 4 * self.table_size)
        self.table = <int32_t*>reserve(self.meter, &self.table_buffer, 4 * self.table_size)
        memset(self.table, 0xFF, 4 * self.table_size)
        for index in range(self.count):
            if self.notes[index].node >= 0:
                link = self.chain(label_at(self, index), self.notes[index].node)
                self.notes[index].next, link[0] = link[0], index
        return 0

    cdef paths(self):
        starts, costs = np.zeros(self.num_paths + 1, np.int64), np.empty(self.num_paths)
        cdef int64_t* start = <int64_t*>address(starts, self.num_paths + 1)
        cdef double* cost = <double*>address(costs, self.num_paths)
        cdef int64_t total = 0, count = 0
        cdef int32_t index
        for index in range(self.count):
            if self.notes[index].node == self.goal:
                total += self.trace(index, NULL)
                cost[checked(count, self.num_paths)] = label_at(self, index).cost
                count += 1
                start[count] = total
        self.meter.allow(8 * total)
        arcs = np.empty(total, np.int64)
        cdef int64_t* path = <int64_t*>address(arcs, total)
        for index in range(self.count):
            if self.notes[index].node == self.goal:
                path += self.trace(index, path, True)
        return starts, arcs, costs
