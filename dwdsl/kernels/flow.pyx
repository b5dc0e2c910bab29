"""One commodity's cheapest flow where no capacity binds: Dijkstra's tree of shortest paths."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint8_t

from dwdsl.kernels.block_kernel cimport BlockKernel, poll_if_due
from dwdsl.kernels.heap cimport Waiting, heap_pop, heap_push
from dwdsl.kernels.points cimport Points

import numpy as np

from dwdsl.core import tolerances

cdef double ROUNDING = tolerances.ROUNDING


@cython.final
cdef class FlowKernel(BlockKernel):
    """`flow` is a `structure.flow.Flow`."""

    cdef const int64_t[::1] start, tail, head, variable, base_index
    cdef const double[::1] per_unit, demand, base, own_lower, own_upper
    cdef int64_t source, num_nodes, num_sinks
    cdef double total
    cdef uint8_t* is_open
    cdef double* length
    cdef double* potential
    cdef double* distance
    cdef double* load
    cdef int64_t* entering
    cdef int64_t* settled
    cdef Waiting* heap

    def __init__(self, flow, mip):
        BlockKernel.__init__(self, mip.num_variables)
        self.start, self.tail, self.head = flow.start, flow.tail, flow.head
        self.variable, self.per_unit, self.demand = flow.variable, flow.per_unit, flow.demand
        self.base, self.base_index = flow.base, np.flatnonzero(flow.base)
        self.own_lower, self.own_upper = mip.lower, mip.upper
        self.source, self.num_nodes = flow.source, len(flow.demand)
        self.num_sinks, self.total = np.count_nonzero(flow.demand), flow.demand.sum()
        cdef int64_t arcs = len(flow.head), nodes = self.num_nodes
        self.is_open = <uint8_t*>self.arena.take(arcs, 1)
        self.length = <double*>self.arena.take(arcs, 8)
        self.potential = <double*>self.arena.take(nodes, 8)
        self.distance = <double*>self.arena.take(nodes, 8)
        self.load = <double*>self.arena.take(nodes, 8)
        self.entering = <int64_t*>self.arena.take(nodes, 8)
        self.settled = <int64_t*>self.arena.take(nodes, 8)
        self.heap = <Waiting*>self.arena.take(arcs + 1, sizeof(Waiting))

    def restrict(self, const double[::1] lower, const double[::1] upper):
        """False unless each arc is closed, or has room for all of the flow and needs none."""
        cdef int64_t a, j
        if lower.shape[0] != self.num_variables or upper.shape[0] != self.num_variables:
            raise ValueError("the bounds are not those of this block")
        for j in range(self.num_variables):
            if not lower[j] <= self.base[j] <= upper[j]:
                return False
        for a in range(self.head.shape[0]):
            j = self.variable[a]
            self.is_open[a] = upper[j] > 0
            if 0 < upper[j] < min(self.own_upper[j], self.total * self.per_unit[a]):
                return False
        return True

    cdef double minimise(
        self, const double* cost, double threshold, bint exact, bint tight, Points out, int64_t at
    ) except? -1 nogil:
        cdef int64_t a, i, j, node, count
        cdef double value = 0
        cdef bint any_negative = False
        for a in range(self.head.shape[0]):
            self.length[a] = INFINITY
            if self.is_open[a]:
                self.length[a] = cost[self.variable[a]] * self.per_unit[a]
            any_negative |= self.length[a] < 0
        if any_negative and not self.shift_lengths():
            return -INFINITY
        if (count := self.grow_tree()) < 0:
            return INFINITY
        for i in range(self.base_index.shape[0]):
            j = self.base_index[i]
            value += cost[j] * self.base[j]
            out.push(at + j, self.base[j])
        for i in range(count - 1, 0, -1):
            node = self.settled[i]
            if self.load[node] > 0:
                a = self.entering[node]
                self.load[self.tail[a]] += self.load[node]
                value += cost[self.variable[a]] * self.per_unit[a] * self.load[node]
                out.push(at + self.variable[a], self.per_unit[a] * self.load[node])
        if value < threshold:
            out.finish(value)
        else:
            out.truncate(out.count)
        return value

    cdef bint shift_lengths(self) except -1 nogil:
        """By Bellman and Ford's potentials, so that none is negative. False if a cycle is."""
        cdef int64_t a, node
        cdef double reach
        cdef bint moved = True
        for node in range(self.num_nodes):
            self.potential[node] = 0
        for node in range(self.num_nodes + 1):
            moved = False
            for a in range(self.head.shape[0]):
                reach = self.potential[self.tail[a]] + self.length[a]
                if reach + ROUNDING * fabs(reach) < self.potential[self.head[a]]:
                    self.potential[self.head[a]], moved = reach, True
            self.work += self.head.shape[0]
            poll_if_due(self)
            if not moved:
                break
        for a in range(self.head.shape[0]):
            reach = self.potential[self.tail[a]] - self.potential[self.head[a]]
            self.length[a] = max(self.length[a] + reach, 0.0)
        return not moved

    cdef int64_t grow_tree(self) noexcept nogil:
        """Until it holds all sinks. Returns the number of its nodes, or -1 if it cannot."""
        cdef int64_t a, node, count = 0, waiting = 1, missing = self.num_sinks
        cdef Waiting top
        for node in range(self.num_nodes):
            self.distance[node] = INFINITY
        self.distance[self.source], self.heap[0] = 0, Waiting(0, self.source)
        while waiting and missing:
            top = heap_pop(self.heap, waiting)
            waiting -= 1
            if top.key > self.distance[top.item]:
                continue
            self.settled[count], self.load[top.item] = top.item, self.demand[top.item]
            count += 1
            missing -= self.demand[top.item] > 0
            for a in range(self.start[top.item], self.start[top.item + 1]):
                node = self.head[a]
                if top.key + self.length[a] < self.distance[node]:
                    self.distance[node], self.entering[node] = top.key + self.length[a], a
                    heap_push(self.heap, waiting, Waiting(self.distance[node], node))
                    waiting += 1
        self.work += 0.5 * self.head.shape[0] + 20 * count
        return -1 if missing else count
