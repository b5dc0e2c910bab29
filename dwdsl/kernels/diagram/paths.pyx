"""Shortest paths in a decision diagram: what the kernels with resources and with a state share.

Each arc makes a *choice*: a value for one integer variable, or a polytope for a stage's continuous
ones. A call prices the choices first, and the arcs look their costs up.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcmp, memcpy, memset

from dwdsl.kernels.block_kernel cimport BlockKernel
from dwdsl.kernels.memory cimport Arena
from dwdsl.kernels.points cimport Points

import numpy as np

from dwdsl.core import tolerances

cdef double ROUNDING = tolerances.ROUNDING


cdef class PathKernel(BlockKernel):
    def __init__(self, diagram, mip):
        BlockKernel.__init__(self, mip.num_variables)
        self.own_start, self.own_arcs, self.own_layer = diagram.start, diagram.arcs, diagram.layer
        choices, shapes = diagram.choices, diagram.polytopes
        self.variable, self.value = choices.variable, choices.value
        self.polytope, self.layer = choices.polytope, choices.layer
        self.variable_layer, self.base = diagram.variable_layer, diagram.base
        self.base_index = np.flatnonzero(diagram.base)
        self.own_lower, self.own_upper = mip.lower, mip.upper
        self.is_real = (~mip.integer).view(np.uint8)
        self.vertex_start, vertices, rays = shapes.vertex_start, shapes.vertices, shapes.rays
        self.entry_start, self.entry_index = vertices.start, vertices.index
        self.entry_value = vertices.value
        self.ray_start, self.ray_index, self.ray_value = rays.start, rays.index, rays.value
        self.depth, self.num_choices = diagram.layer[0], len(choices.layer)

        cdef int64_t nodes = len(diagram.layer)
        self.bounds = <double*>self.arena.take(2 * self.num_variables, 8)
        self.start = <int32_t*>self.arena.take(nodes + 1, 4)
        self.node_layer = <int32_t*>self.arena.take(nodes, 4)
        self.arcs = <Arc*>self.arena.take(len(diagram.arcs), sizeof(Arc))
        self.open_choices = <int32_t*>self.arena.take(self.num_choices, 4)
        self.scratch = <int32_t*>self.arena.take(nodes + 2 * self.depth + self.num_choices + 2, 4)
        self.choice_cost = <double*>self.arena.take(self.num_choices, 8)
        self.vertex_cost = <double*>self.arena.take(vertices.height, 8)
        self.behind = <double*>self.arena.take(nodes, 8)
        self.ahead = <double*>self.arena.take(nodes, 8)
        self.num_open = -1

    cdef bint has_bounds(self, const double[::1] lower, const double[::1] upper) noexcept:
        """Whether these are in force already."""
        cdef size_t size = 8 * self.num_variables
        return (
            self.num_open >= 0
            and lower.shape[0] == upper.shape[0] == self.num_variables
            and not memcmp(self.bounds, &lower[0], size)
            and not memcmp(self.bounds + self.num_variables, &upper[0], size)
        )

    cdef bint cut_down(self, const double[::1] lower, const double[::1] upper) except -1:
        """Keep the paths within these bounds. False if they limit a continuous variable."""
        cdef int64_t j, c, nodes = self.own_layer.shape[0]
        cdef int32_t* number = self.scratch
        cdef int32_t* required = number + nodes  # the variables that may not be zero, by layer
        cdef int32_t* before = required + self.depth  # and the layers before it that have any
        cdef int32_t* allowed = before + self.depth + 1
        cdef bint is_empty = False
        if lower.shape[0] != self.num_variables or upper.shape[0] != self.num_variables:
            raise ValueError("the bounds are not those of this block")
        memset(required, 0, 4 * self.depth)
        for j in range(self.num_variables):
            if self.is_real[j]:
                if lower[j] != self.own_lower[j] or upper[j] != self.own_upper[j]:
                    return False
            elif self.variable_layer[j] < 0:
                is_empty |= not lower[j] <= self.base[j] <= upper[j]
            else:
                required[self.variable_layer[j]] += not lower[j] <= 0 <= upper[j]
        before[0] = 0
        for j in range(self.depth):
            before[j + 1] = before[j] + (required[j] > 0)
        for c in range(self.num_choices):
            j = self.variable[c]
            if j < 0:
                allowed[c] = not (is_empty or required[self.layer[c]])
            else:
                allowed[c] = not is_empty and lower[j] <= self.value[c] <= upper[j]
                allowed[c] &= required[self.layer[c]] == (not lower[j] <= 0 <= upper[j])
        memcpy(self.bounds, &lower[0], 8 * self.num_variables)
        memcpy(self.bounds + self.num_variables, &upper[0], 8 * self.num_variables)
        copy_arcs(self, number, before, allowed)
        return True

    cdef bint load_costs(self, const double* cost) noexcept nogil:
        """A polytope costs what its cheapest vertex does. False if one has a ray that gains."""
        cdef int64_t i, c, v, e, polytope
        cdef double total, size
        for i in range(self.ray_start.shape[0] - 1):
            total = size = 0
            for e in range(self.ray_start[i], self.ray_start[i + 1]):
                total += cost[self.ray_index[e]] * self.ray_value[e]
                size += fabs(cost[self.ray_index[e]] * self.ray_value[e])
            if total < -ROUNDING * size:
                return False
        self.base_cost = 0
        for i in range(self.base_index.shape[0]):
            self.base_cost += cost[self.base_index[i]] * self.base[self.base_index[i]]
        for i in range(self.num_open):
            c = self.open_choices[i]
            if self.variable[c] >= 0:
                self.choice_cost[c] = cost[self.variable[c]] * self.value[c]
            elif (polytope := self.polytope[c]) >= 0:
                self.choice_cost[c] = INFINITY
                for v in range(self.vertex_start[polytope], self.vertex_start[polytope + 1]):
                    total = 0
                    for e in range(self.entry_start[v], self.entry_start[v + 1]):
                        total += cost[self.entry_index[e]] * self.entry_value[e]
                    self.vertex_cost[v] = total
                    self.choice_cost[c] = min(self.choice_cost[c], total)
        self.work += 0.5 * (self.num_open + self.entry_index.shape[0])
        return True

    cdef void look_ahead(self, const double* cost) noexcept nogil:
        cdef const Arc* arcs = self.arcs
        cdef const int32_t* start = self.start
        cdef double* ahead = self.ahead
        cdef int64_t node, e
        cdef double least, total
        for node in range(1, self.num_nodes):
            least = INFINITY
            for e in range(start[node], start[node + 1]):
                total = cost[arcs[e].choice] + ahead[arcs[e].head]
                least = total if total < least else least
            ahead[node] = least
        self.work += 0.3 * start[self.num_nodes] + 0.5 * self.num_nodes

    cdef void look_behind(self, const double* cost) noexcept nogil:
        cdef const Arc* arcs = self.arcs
        cdef double* behind = self.behind
        cdef int64_t node, e
        for node in range(self.num_nodes):
            behind[node] = INFINITY
        behind[self.num_nodes - 1] = 0
        for node in range(self.num_nodes - 1, 0, -1):
            for e in range(self.start[node], self.start[node + 1]):
                behind[arcs[e].head] = min(
                    behind[arcs[e].head], behind[node] + cost[arcs[e].choice]
                )
        self.work += 0.4 * self.start[self.num_nodes] + 0.5 * self.num_nodes

    cdef int64_t trace(self, const double* cost, int32_t* path) noexcept nogil:
        """The choices of a shortest path, after `look_ahead`. Returns their number."""
        cdef int64_t node = self.num_nodes - 1, e, length = 0
        while node:
            e = self.start[node]
            while e + 1 < self.start[node + 1] and (
                cost[self.arcs[e].choice] + self.ahead[self.arcs[e].head] > self.ahead[node]
            ):
                e += 1
            path[length], node = self.arcs[e].choice, self.arcs[e].head
            length += 1
        self.work += 3 * length
        return length

    cdef int push_base(self, Points out, int64_t at) except -1 nogil:
        cdef int64_t i
        for i in range(self.base_index.shape[0]):
            out.push(at + self.base_index[i], self.base[self.base_index[i]])
        return 0

    cdef int push_choice(self, int64_t choice, Points out, int64_t at) except -1 nogil:
        cdef int64_t vertex
        if self.variable[choice] >= 0:
            out.push(at + self.variable[choice], self.value[choice])
        elif self.polytope[choice] >= 0:
            vertex = self.vertex_start[self.polytope[choice]]
            while self.vertex_cost[vertex] > self.choice_cost[choice]:
                vertex += 1
            self.push_vertex(vertex, 1, out, at)
        return 0

    cdef int push_vertex(
        self, int64_t vertex, double share, Points out, int64_t at
    ) except -1 nogil:
        cdef int64_t e
        for e in range(self.entry_start[vertex], self.entry_start[vertex + 1] if share else 0):
            out.push(at + self.entry_index[e], share * self.entry_value[e])
        return 0

    cdef int bound_variables(
        self, const double* cost, double threshold, int care, double* used, double* unused
    ) except -1 nogil:
        if not self.load_costs(cost):
            return BlockKernel.bound_variables(self, cost, threshold, care, used, unused)
        return self.join(self.choice_cost, self.base_cost, used, unused)

    cdef int join(
        self, const double* cost, double constant, double* used, double* unused
    ) except -1 nogil:
        """The variables' least costs, from the shortest path through each arc."""
        cdef int64_t node, e, j, c, layer
        cdef double total, least = INFINITY
        cdef double* best
        with gil:
            arena = Arena()
            # By layer: its least cost at zero; that of its cheapest variable; and of the next.
            best = <double*>arena.take(3 * self.depth, 8)
        for j in range(self.num_variables):
            used[j] = INFINITY
        for j in range(3 * self.depth):
            best[j] = INFINITY
        if self.num_nodes:
            self.look_ahead(cost)
            self.look_behind(cost)
            least = constant + self.ahead[self.num_nodes - 1]
        for node in range(1, self.num_nodes):
            for e in range(self.start[node], self.start[node + 1]):
                c, layer = self.arcs[e].choice, self.node_layer[node]
                total = constant + self.behind[node] + cost[c] + self.ahead[self.arcs[e].head]
                if (j := self.variable[c]) >= 0:
                    used[j] = min(used[j], total)
                for layer in range(layer + (j >= 0), self.node_layer[self.arcs[e].head]):
                    best[3 * layer] = min(best[3 * layer], total)
        for j in range(self.num_variables):
            if (layer := self.variable_layer[j]) >= 0:
                best[3 * layer + 2] = min(best[3 * layer + 2], max(best[3 * layer + 1], used[j]))
                best[3 * layer + 1] = min(best[3 * layer + 1], used[j])
        for j in range(self.num_variables):
            if (layer := self.variable_layer[j]) >= 0:
                total = best[3 * layer + 1 + (used[j] == best[3 * layer + 1])]
                unused[j] = min(best[3 * layer], total)
            else:
                used[j] = least if self.is_real[j] or self.base[j] != 0 else INFINITY
                unused[j] = least if self.base[j] == 0 else INFINITY
        self.work += 4 * self.start[self.num_nodes] + self.num_variables
        return 0


cdef inline bint is_open(
    PathKernel self, int64_t node, int64_t e, const int32_t* before, const int32_t* allowed
) noexcept:
    """An arc that skips a layer sets it to zero."""
    cdef int64_t head = self.own_arcs[e, 0]
    return (
        allowed[self.own_arcs[e, 1]]
        and self.scratch[head] >= 0
        and before[self.own_layer[head]] == before[self.own_layer[node] + 1]
    )


cdef void copy_arcs(
    PathKernel self, int32_t* number, const int32_t* before, int32_t* allowed
) noexcept:
    """Those on a path from the root to the sink, with their nodes numbered anew."""
    cdef int64_t node, e, c, end = 0, root = self.own_layer.shape[0] - 1
    number[0] = 1  # -1 for a dead end, 0 for a node that reaches the sink, 1 once it is reached
    for node in range(1, root + 1):
        number[node] = -1
        for e in range(self.own_start[node], self.own_start[node + 1]):
            if is_open(self, node, e, before, allowed):
                number[node] = node == root
                break
    for node in range(root, 0, -1):
        if number[node] < 1:
            number[node] = -1
            continue
        for e in range(self.own_start[node], self.own_start[node + 1]):
            if is_open(self, node, e, before, allowed):
                number[self.own_arcs[e, 0]] = 1
    self.num_nodes = self.num_open = 0
    for node in range(root + 1 if number[root] > 0 else 0):
        if number[node] < 0:
            continue
        number[node], self.node_layer[self.num_nodes] = self.num_nodes, self.own_layer[node]
        for e in range(self.own_start[node], self.own_start[node + 1]):
            if is_open(self, node, e, before, allowed):
                self.arcs[end] = Arc(number[self.own_arcs[e, 0]], self.own_arcs[e, 1])
                allowed[self.arcs[end].choice] = 2
                end += 1
        self.num_nodes += 1
        self.start[self.num_nodes] = end
    for c in range(self.num_choices):
        if allowed[c] == 2:
            self.open_choices[self.num_open] = c
            self.num_open += 1
