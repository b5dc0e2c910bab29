"""The shortest path of a diagram through which one continuous state runs, such as a stock.

From the sink backwards, each node gets the cost of the rest of the path as a piecewise linear
function of the state. Across a stage, a convex part `f` of the head's function becomes

    g(s) = min {cost(x) + f(s')}  over the points x of the polytope that take state s to s'.

That is convex too. Its corners come from the polytope's vertices, and from the points at which its
edges meet a corner of `f`. A node takes the lower envelope of all these.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy

from dwdsl.kernels.block_kernel cimport poll_if_due
from dwdsl.kernels.diagram.paths cimport Arc, PathKernel
from dwdsl.kernels.diagram.pieces cimport (
    Corner, Piece, add_corner, between, bulge, goes_on, height, lower_envelope, noise, value_at
)
from dwdsl.kernels.memory cimport fit
from dwdsl.kernels.points cimport Entry, Points

import numpy as np

cdef double MOST_STEPS = 1e8  # a function can have exponentially many pieces; then HiGHS takes over
cdef double AGREEMENT = 1e-9  # between the value of the root and the cost of its point


cdef struct Function:
    int64_t first  # in the pool: sorted segments, and then points
    int32_t segments, points
    double offset


cdef struct Move:
    # The best way across a stage: a mix of two corners of its polytope's slice.
    double value, state, share
    Corner one, other


@cython.final
cdef class StateKernel(PathKernel):
    cdef const double[:, ::1] states  # for each vertex, the one that enters and that leaves
    cdef const int64_t[::1] edge_start
    cdef const int64_t[:, ::1] edges
    cdef const uint8_t[::1] carries  # by choice
    cdef double near, sliver
    cdef Function* functions
    cdef Points last  # the last answer, which bounds the next
    cdef int pool, lists, merged, spots, hull  # buffers
    cdef int64_t pool_size, num_spots

    # The lists of segments that wait to be merged, as in a merge sort.
    cdef int64_t ends[64]
    cdef int64_t num_lists, num_pushed

    def __init__(self, diagram, mip):
        PathKernel.__init__(self, diagram, mip)
        shapes = diagram.polytopes
        self.states, self.edge_start, self.edges = shapes.states, shapes.edge_start, shapes.edges
        self.carries = diagram.choices.carries.view(np.uint8)
        self.near, self.sliver = shapes.resolution, shapes.resolution / 8
        self.functions = <Function*>self.arena.take(len(diagram.layer), sizeof(Function))
        self.pool, self.lists = self.arena.new_buffer(), self.arena.new_buffer()
        self.merged, self.spots = self.arena.new_buffer(), self.arena.new_buffer()
        self.hull, self.last = self.arena.new_buffer(), Points()

    def restrict(self, const double[::1] lower, const double[::1] upper):
        if self.has_bounds(lower, upper):
            return True
        self.last.truncate(0)
        return self.cut_down(lower, upper)

    cdef double minimise(
        self, const double* cost, double threshold, bint exact, bint tight, Points out, int64_t at
    ) except? -1 nogil:
        cdef int64_t i, node, root = self.num_nodes - 1
        cdef double size, value, limit = INFINITY, stop = self.work + MOST_STEPS
        if not self.num_nodes:
            return INFINITY
        if not self.load_costs(cost):
            return -INFINITY
        if self.last.count:
            limit = self.last_cost(cost, &size)
            limit += 100 * AGREEMENT * size
        limit = limit if tight else min(limit, threshold)
        # Without the state the costs are lower bounds, which rule out most arcs.
        self.look_behind(self.choice_cost)
        (<Piece*>fit(self.arena, self.pool, sizeof(Piece)))[0] = Piece(0, 0, 0, 0)
        self.functions[0], self.pool_size, self.ahead[0] = Function(0, 0, 1, 0), 1, 0
        for node in range(1, self.num_nodes):
            self.solve_node(node, limit - self.base_cost - self.behind[node])
            poll_if_due(self)
            if self.work > stop:
                return -INFINITY
        value = self.base_cost + self.value_of(root, 0)
        if value >= min(limit, threshold):
            # The last point is below the limit, so the functions must not have lost it.
            return min(value, limit) if value < limit or limit >= threshold else -INFINITY
        self.last.truncate(0)
        if not self.follow():
            return -INFINITY
        limit = self.last_cost(cost, &size)
        if fabs(limit - value) > AGREEMENT * size:
            self.last.truncate(0)
            return -INFINITY
        if limit < threshold:
            for i in range(self.last.length):
                out.push(at + self.last.entries[i].index, self.last.entries[i].value)
            out.finish(limit)
        return min(value, limit)

    cdef double last_cost(self, const double* cost, double* size) noexcept nogil:
        cdef double term, total = 0
        cdef int64_t i
        size[0] = 1
        for i in range(self.last.length):
            term = cost[self.last.entries[i].index] * self.last.entries[i].value
            total, size[0] = total + term, size[0] + fabs(term)
        return total

    cdef inline const Piece* pieces_of(self, int64_t node) noexcept nogil:
        return <Piece*>self.arena.blocks[self.pool] + self.functions[node].first

    cdef double value_of(self, int64_t node, double state) noexcept nogil:
        cdef const Function* f = &self.functions[node]
        cdef int64_t count = f.segments + f.points
        return f.offset + value_at(self.pieces_of(node), count, state, 2 * self.near)

    cdef int solve_node(self, int64_t node, double limit) except -1 nogil:
        """Its function, without the parts above the limit."""
        cdef int64_t e, count = 0
        cdef Arc arc, only
        for e in range(self.start[node], self.start[node + 1]):
            if self.is_useful(self.arcs[e], limit):
                only, count = self.arcs[e], count + 1
        self.work += 2
        self.functions[node], self.ahead[node] = Function(0, 0, 0, 0), INFINITY
        if count == 1 and not self.carries[only.choice]:
            self.functions[node] = self.functions[only.head]
            self.functions[node].offset += self.choice_cost[only.choice]
            self.ahead[node] = self.ahead[only.head] + self.choice_cost[only.choice]
        elif count:
            self.num_lists = self.num_pushed = self.num_spots = 0
            for e in range(self.start[node], self.start[node + 1]):
                if not self.is_useful(arc := self.arcs[e], limit):
                    continue
                if self.carries[arc.choice]:
                    self.cross(arc)
                else:
                    self.copy(arc)
            while self.num_lists > 1:
                self.merge()
            self.store(node, limit)
        return 0

    cdef inline bint is_useful(self, Arc arc, double limit) noexcept nogil:
        return self.choice_cost[arc.choice] + self.ahead[arc.head] < limit

    cdef int copy(self, Arc arc) except -1 nogil:
        cdef Function f = self.functions[arc.head]
        cdef const Piece* old = self.pieces_of(arc.head)
        cdef Piece* new = self.new_list(f.segments)
        cdef double offset = f.offset + self.choice_cost[arc.choice]
        cdef int64_t i
        for i in range(f.segments):
            new[i] = Piece(old[i].x0, old[i].x1, old[i].y0 + offset, old[i].y1 + offset)
        for i in range(f.segments, f.segments + f.points):
            self.add_spot(old[i].x0, old[i].y0 + offset)
        return self.push_list(f.segments)

    cdef int cross(self, Arc arc) except -1 nogil:
        """Take each convex part of the head's function across the arc's polytope."""
        cdef Function f = self.functions[arc.head]
        cdef const Piece* old = self.pieces_of(arc.head)
        cdef int64_t first = 0, end
        while first < f.segments + f.points:
            end = first + 1
            while end < f.segments and goes_on(&old[end - 1], &old[end], self.sliver) and (
                bulge(&old[end - 1], &old[end]) <= noise(old[end].y0)
            ):
                end += 1
            self.cross_convex(self.polytope[arc.choice], old + first, end - first, f.offset)
            first = end
        return 0

    cdef int cross_convex(
        self, int64_t polytope, const Piece* part, int64_t length, double offset
    ) except -1 nogil:
        cdef int64_t i, e, a, b, count = 0
        cdef int64_t first = self.vertex_start[polytope], end = self.vertex_start[polytope + 1]
        cdef int64_t first_edge = self.edge_start[polytope]
        cdef int64_t end_edge = self.edge_start[polytope + 1]
        cdef size_t most = end - first + (end_edge - first_edge) * (length + 1)
        cdef Corner* hull = <Corner*>fit(self.arena, self.hull, most * sizeof(Corner))
        cdef const double* states = &self.states[0, 0]
        cdef double x, y, low, high
        cdef Corner new
        new.one = new.other = 0
        new.share = 0
        for a in range(first, end):
            x, i = states[2 * a + 1], 0
            if part[0].x0 - self.near <= x <= part[length - 1].x1 + self.near:
                while i + 1 < length and part[i].x1 < x:
                    i += 1
                new.x, new.y = states[2 * a], self.vertex_cost[a] + height(&part[i], x)
                count = add_corner(hull, count, new, self.sliver)
        for e in range(first_edge, end_edge):
            a, b = self.edges[e, 0], self.edges[e, 1]
            low, high = states[2 * a + 1], states[2 * b + 1]
            for i in range(length + 1):
                x = part[i].x0 if i < length else part[i - 1].x1
                y = part[i].y0 if i < length else part[i - 1].y1
                if x >= high:
                    break
                if x > low:
                    new.x = between(low, states[2 * a], high, states[2 * b], x)
                    new.y = y + between(low, self.vertex_cost[a], high, self.vertex_cost[b], x)
                    count = add_corner(hull, count, new, self.sliver)
        self.work += 10 + 2 * most
        if count and hull[count - 1].x - hull[0].x <= self.near:
            for i in range(count):
                self.add_spot(hull[i].x, hull[i].y + offset)
            return 0
        cdef Piece* pieces = self.new_list(count)
        for i in range(count - 1):
            pieces[i] = Piece(hull[i].x, hull[i + 1].x, hull[i].y + offset, hull[i + 1].y + offset)
        return self.push_list(count - 1)

    cdef int add_spot(self, double x, double y) except -1 nogil:
        """A state that is feasible alone, as an empty final stock is."""
        cdef int64_t i, count = self.num_spots + 1
        cdef Piece* spots = <Piece*>fit(self.arena, self.spots, count * sizeof(Piece))
        self.work += 1 + 0.5 * self.num_spots
        for i in range(self.num_spots):
            if fabs(spots[i].x0 - x) <= self.sliver:
                spots[i].y0 = spots[i].y1 = min(spots[i].y0, y)
                return 0
        spots[self.num_spots] = Piece(x, x, y, y)
        self.num_spots += 1
        return 0

    cdef Piece* new_list(self, int64_t count) except NULL nogil:
        cdef int64_t end = self.ends[self.num_lists]
        return <Piece*>fit(self.arena, self.lists, (end + count) * sizeof(Piece)) + end

    cdef int push_list(self, int64_t count) except -1 nogil:
        if count <= 0:
            return 0
        self.ends[self.num_lists + 1] = self.ends[self.num_lists] + count
        self.num_lists += 1
        self.num_pushed += 1
        count = self.num_pushed
        while count & 1 == 0:
            self.merge()
            count >>= 1
        return 0

    cdef int merge(self) except -1 nogil:
        """The last two lists become one."""
        cdef int64_t* ends = self.ends + self.num_lists - 2
        cdef const Piece* old = <Piece*>self.arena.blocks[self.lists]
        cdef int64_t count = ends[2] - ends[0]
        cdef Piece* new = <Piece*>fit(self.arena, self.merged, (4 * count + 1) * sizeof(Piece))
        self.work += 10 * count
        count = lower_envelope(
            old + ends[0], old + ends[1], old + ends[1], old + ends[2], new, self.sliver
        )
        self.num_lists -= 2
        memcpy(self.new_list(count), new, count * sizeof(Piece))
        ends[1] = ends[0] + count
        self.num_lists += 1
        return 0

    cdef int store(self, int64_t node, double limit) except -1 nogil:
        cdef int64_t i, count = self.ends[self.num_lists]
        cdef size_t size = (self.pool_size + count + self.num_spots) * sizeof(Piece)
        if size >= self.arena.sizes[self.pool]:
            self.reserve(size)
        cdef Piece* out = <Piece*>fit(self.arena, self.pool, size) + self.pool_size
        cdef const Piece* segments = <Piece*>self.arena.blocks[self.lists]
        cdef const Piece* spots = <Piece*>self.arena.blocks[self.spots]
        cdef Function* f = &self.functions[node]
        cdef double least
        f.first = self.pool_size
        for i in range(count):
            if (least := min(segments[i].y0, segments[i].y1)) < limit:
                out[f.segments], self.ahead[node] = segments[i], min(self.ahead[node], least)
                f.segments += 1
        for i in range(self.num_spots):
            least = spots[i].y0
            if least >= limit:
                continue
            if least < value_at(out, f.segments, spots[i].x0, self.sliver) - noise(least):
                out[f.segments + f.points] = spots[i]
                self.ahead[node] = min(self.ahead[node], least)
                f.points += 1
        self.pool_size += f.segments + f.points
        self.work += count * (1 + self.num_spots)
        return 0

    cdef bint follow(self) except -1 nogil:
        """Write the best point to `last`, going forwards. False if the way is lost."""
        cdef int64_t e, node = self.num_nodes - 1
        cdef Move move, best
        cdef Arc arc, chosen
        cdef Entry* entry
        cdef double state = 0
        self.push_base(self.last, 0)
        while node:
            best.value = INFINITY
            for e in range(self.start[node], self.start[node + 1]):
                arc = self.arcs[e]
                if self.carries[arc.choice]:
                    self.best_move(arc, state, &move)
                else:
                    move.state = state
                    move.value = self.choice_cost[arc.choice] + self.value_of(arc.head, state)
                if move.value < best.value:
                    best, chosen = move, arc
            if best.value == INFINITY:
                self.last.truncate(0)
                return False
            if self.carries[chosen.choice]:
                self.push_corner(&best.one, 1 - best.share)
                self.push_corner(&best.other, best.share)
            else:
                self.push_choice(chosen.choice, self.last, 0)
            node, state = chosen.head, best.state
        self.work += 8 * self.last.length
        self.last.finish(0)
        for e in range(self.last.length):  # a mix of vertices may round to just outside
            entry = &self.last.entries[e]
            entry.value = max(entry.value, self.own_lower[entry.index])
            entry.value = min(entry.value, self.own_upper[entry.index])
        return True

    cdef int push_corner(self, const Corner* corner, double share) except -1 nogil:
        self.push_vertex(corner.one, share * (1 - corner.share), self.last, 0)
        return self.push_vertex(corner.other, share * corner.share, self.last, 0)

    cdef int best_move(self, Arc arc, double state, Move* best) except -1 nogil:
        """Slice the polytope at this state. The best next is a corner of that or of the head."""
        cdef int64_t polytope = self.polytope[arc.choice], i, k, a, b, count = 0
        cdef int64_t first = self.vertex_start[polytope], end = self.vertex_start[polytope + 1]
        cdef size_t most = end - first + self.edge_start[polytope + 1] - self.edge_start[polytope]
        cdef Corner* hull = <Corner*>fit(self.arena, self.hull, most * sizeof(Corner))
        cdef const double* states = &self.states[0, 0]
        cdef Function f = self.functions[arc.head]
        cdef const Piece* pieces = self.pieces_of(arc.head)
        cdef double x, y, share, low, high, near = 2 * self.near
        for a in range(first, end):
            if fabs(states[2 * a] - state) <= near:
                x, y = states[2 * a + 1], self.vertex_cost[a]
                count = add_corner(hull, count, Corner(x, y, a, a, 0), self.sliver)
        for i in range(self.edge_start[polytope], self.edge_start[polytope + 1]):
            a, b = self.edges[i, 0], self.edges[i, 1]
            if fabs(states[2 * b] - state) < fabs(states[2 * a] - state):
                a, b = b, a
            low, high = states[2 * a] - state, states[2 * b] - state
            if low * high < 0 and fabs(low) > near:
                share = low / (low - high)
                x = states[2 * a + 1] + share * (states[2 * b + 1] - states[2 * a + 1])
                y = self.vertex_cost[a] + share * (self.vertex_cost[b] - self.vertex_cost[a])
                count = add_corner(hull, count, Corner(x, y, a, b, share), self.sliver)
        best.value = INFINITY
        for i in range(count):
            if (y := hull[i].y + self.value_of(arc.head, hull[i].x)) < best.value:
                best[0] = Move(y, hull[i].x, 0, hull[i], hull[i])
        for k in range(2 * (f.segments + f.points)):
            x = pieces[k // 2].x1 if k & 1 else pieces[k // 2].x0
            for i in range(count - 1):
                if hull[i].x < x < hull[i + 1].x:
                    y = f.offset + height(&pieces[k // 2], x)
                    y += between(hull[i].x, hull[i].y, hull[i + 1].x, hull[i + 1].y, x)
                    if y < best.value:
                        a, b = (i, i + 1) if x - hull[i].x < hull[i + 1].x - x else (i + 1, i)
                        share = (x - hull[a].x) / (hull[b].x - hull[a].x)
                        best[0] = Move(y, x, share, hull[a], hull[b])
        self.work += 10 + 2 * most + (2 + count) * (f.segments + f.points)
        return 0
