"""Compiles rows into a reduced decision diagram (Bergman, Cire, van Hoeve and Hooker).

From the top, a node is a state: the partial sums of the rows that are open. A row that can no
longer be violated has the sum NaN, so that it tells no states apart. From the bottom, nodes with
the same arcs are merged, and a node whose only arc sets its layer to zero is skipped (Minato).
"""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from dwdsl.kernels.diagram.polytopes cimport Polytopes
from dwdsl.kernels.memory cimport Arena, fit
from dwdsl.kernels.points cimport mixed

import numpy as np

from dwdsl.core.budget import LimitReached

cdef double STEPS_PER_POLL = 4e6
cdef double STEPS_PER_ARC = 12  # besides one for each open row; a step is about a nanosecond


class TooLarge(Exception):
    """Its arguments are the open rows, and their sums in some of the last states."""


cdef struct Arc:
    int32_t head, choice


cdef struct Slot:
    # A row that is open in the layer.
    int64_t row, source  # its place in the states above, or -1 if it opens here
    double low, high  # a sum outside these cannot be mended
    double safe_low, safe_high  # and one within these cannot be spoilt


@cython.final
cdef class Compiler:
    """Layer `i` has the variables `order[first[i]:first[i + 1]]`, or else is stage `stage[i]`."""

    cdef Arena arena
    cdef Polytopes polytopes
    cdef object budget
    cdef const int64_t[::1] start, index, order, first, stage
    cdef const double[::1] value, lower, upper, row_lower, row_upper
    cdef uint8_t[::1] mixed_rows  # those of stages, whose sums stay exact until then
    cdef int64_t[::1] last_layer, place, touched, stamp, layer_start
    cdef double[::1] least, most  # what the layers below can add to each row
    cdef double[::1] layer_least, layer_most, base, sums
    cdef int64_t num_touched, num_slots, width, old_width  # a state has the first `width` slots
    cdef Slot* slots
    cdef Slot* old_slots
    cdef int states, old_states, table, arcs, arc_start  # buffers
    cdef int64_t num_states, table_size, num_arcs, num_nodes
    cdef list choices  # the variable, value, polytope and layer of each
    cdef double work, most_work, next_poll

    def __init__(self, columns, mip, order, first, stage, Polytopes polytopes):
        self.start, self.index, self.value = columns.start, columns.index, columns.value
        self.lower, self.upper = mip.lower, mip.upper
        self.row_lower, self.row_upper = mip.row_lower, mip.row_upper
        self.order, self.first, self.stage, self.polytopes = order, first, stage, polytopes
        count = columns.width
        self.last_layer, self.place, self.touched, self.stamp = np.full((4, count + 1), -1)
        vectors = np.zeros((6, count + 1))
        self.least, self.most, self.layer_least, self.layer_most, self.base, self.sums = vectors
        self.mixed_rows = np.zeros(count + 1, np.uint8)
        self.layer_start = np.zeros(len(stage) + 2, np.int64)
        self.arena, self.choices = Arena(), []
        self.slots = <Slot*>self.arena.take(count, sizeof(Slot))
        self.old_slots = <Slot*>self.arena.take(count, sizeof(Slot))
        self.states, self.old_states = self.arena.new_buffer(), self.arena.new_buffer()
        self.table, self.arcs = self.arena.new_buffer(), self.arena.new_buffer()
        self.arc_start = self.arena.new_buffer()

    def run(self, double most_work, budget):
        """The arcs' starts, heads and choices; the nodes' layers; the choices. None if empty.

        The sink is node 0, the root is the last, and every arc leads to a lower node.
        """
        cdef int64_t layer, i, row, count = self.stage.shape[0]
        self.most_work, self.budget = most_work, budget
        for layer in range(count):
            self.touch(layer, layer)
            for i in range(self.num_touched):
                row = self.touched[i]
                self.least[row] += self.layer_least[row]
                self.most[row] += self.layer_most[row]
                self.last_layer[row] = layer
                self.mixed_rows[row] |= self.stage[layer] >= 0
        self.num_states = self.layer_start[1] = 1
        for layer in range(count):
            self.open_rows(layer)
            self.expand(layer)
            if not self.num_states:
                return None
            self.layer_start[layer + 2] = self.layer_start[layer + 1] + self.num_states
        return self.reduced()

    cdef void touch(self, int64_t layer, int64_t stamp) noexcept:
        """List the layer's rows, with the least and the most that it adds to each."""
        cdef int64_t i, j, e, row, stage = self.stage[layer]
        cdef double one, other
        self.num_touched = 0
        if stage >= 0:
            for i in range(self.polytopes.row_start[stage], self.polytopes.row_start[stage + 1]):
                self.list_row(self.polytopes.rows[i], stamp, 0)
        for i in range(self.first[layer], self.first[layer + 1]):
            j = self.order[i]
            for e in range(self.start[j], self.start[j + 1]):
                row = self.index[e]
                one, other = self.value[e] * self.lower[j], self.value[e] * self.upper[j]
                if self.stamp[row] != stamp:
                    self.list_row(row, stamp, one)
                self.layer_least[row] = min(self.layer_least[row], one, other)
                self.layer_most[row] = max(self.layer_most[row], one, other)

    cdef inline void list_row(self, int64_t row, int64_t stamp, double amount) noexcept:
        self.stamp[row], self.touched[self.num_touched] = stamp, row
        self.layer_least[row] = self.layer_most[row] = amount
        self.num_touched += 1

    cdef void open_rows(self, int64_t layer) noexcept:
        """Give a slot to each row that is open in the layer. Those that close in it come last."""
        cdef int64_t i, row
        cdef int closes
        self.touch(layer, self.stage.shape[0] + layer)
        for i in range(self.num_touched):
            row = self.touched[i]
            closes = self.last_layer[row] == layer
            self.least[row] = 0 if closes else self.least[row] - self.layer_least[row]
            self.most[row] = 0 if closes else self.most[row] - self.layer_most[row]
        self.slots, self.old_slots = self.old_slots, self.slots
        self.old_width, self.num_slots = self.width, 0
        for closes in range(2):
            self.width = self.num_slots
            for i in range(self.old_width):
                if (self.last_layer[self.old_slots[i].row] == layer) == closes:
                    self.add_slot(self.old_slots[i].row, i)
            for i in range(self.num_touched):
                row = self.touched[i]
                if self.place[row] < 0 and (self.last_layer[row] == layer) == closes:
                    self.add_slot(row, -1)

    cdef void add_slot(self, int64_t row, int64_t source) noexcept:
        cdef double low = self.row_lower[row], high = self.row_upper[row]
        cdef double least = self.least[row], most = self.most[row]
        self.place[row] = self.num_slots
        self.slots[self.num_slots] = (
            Slot(row, source, -INFINITY, INFINITY, INFINITY, -INFINITY)
            if self.mixed_rows[row]
            else Slot(row, source, low - most, high - least, low - least, high - most)
        )
        self.num_slots += 1

    cdef int expand(self, int64_t layer) except -1:
        """The arcs out of each of the layer's nodes, and the states below."""
        cdef int64_t node, i, count = self.num_states, first_choice = len(self.choices) // 4
        cdef const double* state
        cdef int64_t* arc_start = <int64_t*>fit(
            self.arena, self.arc_start, (self.num_nodes + count + 1) * 8
        )
        cdef dict patterns = {}
        self.states, self.old_states = self.old_states, self.states
        self.num_states = 0
        self.clear_table(count)
        if self.stage[layer] >= 0:
            self.polytopes.load(self.stage[layer])
        else:
            self.list_choices(layer)
        for node in range(count):
            arc_start[self.num_nodes + node] = self.num_arcs
            state = <double*>self.arena.blocks[self.old_states] + node * self.old_width
            for i in range(self.num_slots):
                self.base[i] = state[self.slots[i].source] if self.slots[i].source >= 0 else 0
            if self.stage[layer] >= 0:
                self.try_stage(layer, patterns)
            else:
                self.try_choices(layer, first_choice)
            self.work += self.num_slots
            if self.work + self.polytopes.work > self.next_poll:
                self.poll(count)
        self.num_nodes += count
        arc_start[self.num_nodes] = self.num_arcs
        return 0

    cdef int poll(self, int64_t count) except -1:
        cdef double work = self.work + self.polytopes.work
        self.next_poll = min(work + STEPS_PER_POLL, self.most_work)
        self.budget.check()
        if 8 * STEPS_PER_POLL > self.budget.bytes_left and work > STEPS_PER_POLL:
            raise LimitReached("memory_limit")
        if work > self.most_work:
            count = min(count, 2000)
            states = (<char*>self.arena.blocks[self.old_states])[: 8 * count * self.old_width]
            rows = [self.old_slots[i].row for i in range(self.old_width)]
            raise TooLarge(rows, np.frombuffer(states).reshape(count, self.old_width))
        return 0

    cdef int list_choices(self, int64_t layer) except -1:
        """The first sets the whole layer to zero, whether or not its bounds allow that."""
        cdef int64_t i, j, value
        self.choices += [-1, 0, -1, layer]
        for i in range(self.first[layer], self.first[layer + 1]):
            j = self.order[i]
            for value in range(<int64_t>self.lower[j], <int64_t>self.upper[j] + 1):
                if value:
                    self.choices += [j, value, -1, layer]
                    self.work += 50
        return 0

    cdef int try_choices(self, int64_t layer, int64_t choice) except -1:
        cdef int64_t i, e, value, place, j = self.order[self.first[layer]]
        cdef double total
        cdef double* sums = &self.sums[0]
        if self.lower[j] <= 0 <= self.upper[j]:
            memcpy(sums, &self.base[0], self.num_slots * 8)
            self.add_arc(layer, choice)
        for i in range(self.first[layer], self.first[layer + 1]):
            j = self.order[i]
            for value in range(<int64_t>self.lower[j], <int64_t>self.upper[j] + 1):
                if not value:
                    continue
                choice += 1
                for e in range(self.start[j], self.start[j + 1]):
                    place = self.place[self.index[e]]
                    total = self.base[place] + value * self.value[e]
                    self.work += 1
                    if total < self.slots[place].low or total > self.slots[place].high:
                        break
                else:
                    memcpy(sums, &self.base[0], self.num_slots * 8)
                    for e in range(self.start[j], self.start[j + 1]):
                        sums[self.place[self.index[e]]] += value * self.value[e]
                    self.add_arc(layer, choice)
        return 0

    cdef int try_stage(self, int64_t layer, dict patterns) except -1:
        """One arc, whose choice is the polytope that the integer parts of the rows leave."""
        cdef int64_t i, polytope
        cdef double* sums = &self.sums[0]
        for i in range(self.num_touched):
            sums[i] = self.base[self.place[self.touched[i]]]
        pattern = PyBytes_FromStringAndSize(<char*>sums, 8 * self.num_touched)
        self.work += 50
        if (choice := patterns.get(pattern)) is None:
            polytope = self.polytopes.add(sums)
            choice = patterns[pattern] = len(self.choices) // 4 if polytope >= 0 else -1
            self.choices += [-1, 0, polytope, layer] if polytope >= 0 else []
        if choice >= 0:
            memcpy(sums, &self.base[0], self.num_slots * 8)
            self.add_arc(layer, choice)
        return 0

    cdef int add_arc(self, int64_t layer, int64_t choice) except -1:
        """To the state in `sums`, unless it violates a row."""
        cdef double* sums = &self.sums[0]
        cdef const Slot* slots = self.slots
        cdef int64_t i
        cdef bint fails = False
        for i in range(self.num_slots):
            fails |= (sums[i] < slots[i].low) | (sums[i] > slots[i].high)
            if (sums[i] >= slots[i].safe_low) & (sums[i] <= slots[i].safe_high):
                sums[i] = NAN
        self.work += 2 * self.num_slots + STEPS_PER_ARC
        if fails:
            return 0
        cdef int64_t head = self.layer_start[layer + 1] + self.find_state(sums)
        cdef Arc* arcs = <Arc*>fit(self.arena, self.arcs, (self.num_arcs + 1) * sizeof(Arc))
        arcs[self.num_arcs] = Arc(head, choice)
        self.num_arcs += 1
        return 0

    cdef int clear_table(self, int64_t count) except -1:
        self.table_size = 16
        while self.table_size < 4 * count:
            self.table_size *= 2
        memset(fit(self.arena, self.table, 4 * self.table_size), 255, 4 * self.table_size)
        return 0

    cdef int64_t find_state(self, const double* sums) except -1:
        cdef int64_t i, size = 8 * self.width
        cdef char* states = <char*>fit(self.arena, self.states, (self.num_states + 1) * size)
        cdef int32_t* entry
        if 2 * self.num_states >= self.table_size:
            self.clear_table(2 * self.num_states)
            for i in range(self.num_states):
                self.look_up(states, states + i * size)[0] = i
        entry = self.look_up(states, <char*>sums)
        if entry[0] < 0:
            memcpy(states + self.num_states * size, sums, size)
            entry[0] = self.num_states
            self.num_states += 1
        return entry[0]

    cdef int32_t* look_up(self, const char* states, const char* state) noexcept:
        cdef int32_t* table = <int32_t*>self.arena.blocks[self.table]
        cdef int64_t size = 8 * self.width, at = hashed(state, self.width) & (self.table_size - 1)
        while table[at] >= 0 and memcmp(states + table[at] * size, state, size):
            at = (at + 1) & (self.table_size - 1)
        return &table[at]

    cdef object reduced(self):
        cdef int64_t layer, node, e, at, end, length, count = 1, depth = self.stage.shape[0]
        cdef const int64_t* old_start = <int64_t*>self.arena.blocks[self.arc_start]
        cdef const Arc* old = <Arc*>self.arena.blocks[self.arcs]
        cdef Arc* arcs = <Arc*>self.arena.take(self.num_arcs, sizeof(Arc))
        cdef int32_t* table
        choices = np.array(self.choices, np.int64).reshape(-1, 4)
        cdef const int64_t[:, ::1] choice = choices
        start_array, layer_array = np.zeros((2, self.num_nodes + 2), np.int64)
        cdef int64_t[::1] start = start_array, node_layer = layer_array
        cdef int64_t[::1] merged = np.zeros(self.num_nodes + 1, np.int64)  # -1 for a dead end
        node_layer[0] = depth
        for layer in range(depth - 1, -1, -1):
            self.clear_table(self.layer_start[layer + 1] - self.layer_start[layer])
            table = <int32_t*>self.arena.blocks[self.table]
            for node in range(self.layer_start[layer], self.layer_start[layer + 1]):
                end = start[count]
                for e in range(old_start[node], old_start[node + 1]):
                    if merged[old[e].head] >= 0:
                        arcs[end] = Arc(merged[old[e].head], old[e].choice)
                        end += 1
                length, merged[node] = end - start[count], -1
                if length == 0:
                    continue
                e = arcs[end - 1].choice
                if length == 1 and layer and choice[e, 0] < 0 and choice[e, 2] < 0:
                    merged[node] = arcs[end - 1].head
                    continue
                at = hashed(<char*>&arcs[start[count]], length) & (self.table_size - 1)
                while table[at] >= 0 and (
                    start[table[at] + 1] - start[table[at]] != length
                    or memcmp(&arcs[start[table[at]]], &arcs[start[count]], length * sizeof(Arc))
                ):
                    at = (at + 1) & (self.table_size - 1)
                if table[at] < 0:
                    table[at], node_layer[count], start[count + 1] = count, layer, end
                    count += 1
                merged[node] = table[at]
        if merged[0] < 0:
            return None
        pairs = np.frombuffer((<char*>arcs)[: start[count] * sizeof(Arc)], np.int32).reshape(-1, 2)
        return start_array[: count + 1].copy(), pairs, layer_array[:count].copy(), choices


cdef inline uint64_t hashed(const char* words, int64_t count) noexcept:
    cdef uint64_t key = 0, word
    cdef int64_t i
    for i in range(count):
        memcpy(&word, words + 8 * i, 8)
        key += mixed((word ^ (word >> 32)) + i * 0x632BE59BD9B4E019ULL)
    return mixed(key) >> 1
