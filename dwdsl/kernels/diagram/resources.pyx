"""The shortest path of a diagram within its resources, by A* under the Lagrangian bounds.

A label follows only the resources that have a multiplier, or that some path has violated. If the
best path breaks another, that one is followed too (Righini and Salani's decremental relaxation).
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from dwdsl.kernels.block_kernel cimport BlockKernel, poll_if_due
from dwdsl.kernels.diagram.multipliers cimport RelaxedKernel
from dwdsl.kernels.diagram.paths cimport Arc
from dwdsl.kernels.heap cimport Waiting, heap_pop, heap_push
from dwdsl.kernels.memory cimport fit
from dwdsl.kernels.points cimport Points, mixed_with

cdef int64_t PASSES = 60  # of the relaxation
cdef int64_t NARROW = 4, WIDENING = 8  # a cheap try extends so many labels at each node
cdef double MOST_STEPS = 3e7  # of a search; a harder problem is better left to HiGHS
cdef double TIE = 1e-13  # the share of the costs by which a deeper label goes first

cdef enum:
    CHAINS = 8  # of labels at each node, by their two-sided resources


cdef struct Label:
    double cost
    int32_t node, parent, choice, next  # a node of -1 marks a dominated label


@cython.final
cdef class ResourceKernel(RelaxedKernel):
    cdef object resources
    cdef int labels, uses, heap, chains, followed  # buffers
    cdef int64_t num_labels, num_waiting, num_followed
    cdef double constant, limit, tie

    def __init__(self, diagram, mip):
        RelaxedKernel.__init__(self, diagram, mip)
        self.labels, self.uses = self.arena.new_buffer(), self.arena.new_buffer()
        self.heap, self.chains = self.arena.new_buffer(), self.arena.new_buffer()
        self.followed = self.arena.new_buffer()

    def restrict(self, const double[::1] lower, const double[::1] upper, resources):
        """`resources` are dense rows with their lower and upper limits."""
        if resources is self.resources and self.has_bounds(lower, upper):
            return True
        self.resources = None
        if not self.cut_down(lower, upper):
            return False
        self.set_resources(resources[0], resources[1], resources[2])
        self.resources = resources
        return True

    cdef double minimise(
        self, const double* cost, double threshold, bint exact, bint tight, Points out, int64_t at
    ) except? -1 nogil:
        cdef int64_t width = 1 << 30 if exact else NARROW
        cdef double proven, stop = self.work + MOST_STEPS
        if not self.num_nodes:
            return INFINITY
        if not self.load_costs(cost):
            return -INFINITY
        cdef double bound = self.relax(threshold, PASSES)
        while bound < min(threshold, self.best_cost):
            proven = self.search(threshold, width, stop)
            if self.work > stop:
                return -INFINITY
            bound = max(bound, proven)
            # Any caller needs one point, if there is one.
            if exact or min(threshold, self.best_cost) < INFINITY:
                break
            width *= WIDENING
        if self.best_cost < threshold:
            self.write(self.best, self.best_length, self.best_cost, out, at)
        return min(bound, self.best_cost)

    cdef int write(
        self, const int32_t* path, int64_t length, double cost, Points out, int64_t at
    ) except -1 nogil:
        cdef int64_t i
        self.push_base(out, at)
        for i in range(length):
            self.push_choice(path[i], out, at)
        self.work += 4 * length
        return out.finish(cost)

    cdef double search(self, double threshold, int64_t width, double stop) except? -1 nogil:
        """Offer the best path that it finds, and return a bound."""
        cdef int64_t r, label, length
        cdef double bound
        cdef const Label* labels
        cdef int64_t* followed = <int64_t*>fit(self.arena, self.followed, 8 * self.count)
        while True:
            self.num_followed, self.constant = 0, self.base_cost
            for r in range(self.count):
                if self.violated[r] or self.multipliers[r] != 0:
                    followed[self.num_followed] = r
                    self.num_followed += 1
                if self.multipliers[r] != 0:
                    bound = self.high[r] if self.multipliers[r] > 0 else self.low[r]
                    self.constant -= self.multipliers[r] * bound
            self.tie = TIE * (fabs(self.constant) + fabs(self.ahead[self.num_nodes - 1]) + 1)
            self.limit = bound = min(threshold, self.best_cost)
            if (label := self.first_at_sink(width, stop, &bound)) < 0:
                return bound
            labels, length = <Label*>self.arena.blocks[self.labels], 0
            while label:
                self.path[length], label = labels[label].choice, labels[label].parent
                length += 1
            r = num_marked(self)
            if self.offer(self.path, length):
                return min(bound, self.best_cost)
            if num_marked(self) == r:  # only rounding can tell the two sums of a resource apart
                self.work = max(self.work, stop + 1)
                return -INFINITY

    cdef int64_t first_at_sink(self, int64_t width, double stop, double* bound) except -2 nogil:
        """Its label, or -1. A label that is dropped for lack of width lowers the bound."""
        cdef int64_t e, node, size = 4 * self.num_nodes
        cdef int32_t* extended = <int32_t*>fit(self.arena, self.chains, (1 + CHAINS) * size)
        cdef Waiting top
        memset(extended, 0, size)
        memset(extended + self.num_nodes, 255, CHAINS * size)
        self.work += 0.5 * self.num_nodes
        self.num_labels = self.num_waiting = 0
        self.extend(-1, Arc(self.num_nodes - 1, -1))
        while self.num_waiting and self.work <= stop:
            top = heap_pop(<Waiting*>self.arena.blocks[self.heap], self.num_waiting)
            self.num_waiting -= 1
            node = (<Label*>self.arena.blocks[self.labels])[top.item].node
            if node == 0:
                return top.item
            if node < 0:
                continue
            if extended[node] == width:
                bound[0] = min(bound[0], top.key)
                continue
            extended[node] += 1
            for e in range(self.start[node], self.start[node + 1]):
                self.extend(top.item, self.arcs[e])
            self.work += 15
            poll_if_due(self)
        return -1

    cdef int extend(self, int64_t parent, Arc arc) except -1 nogil:
        cdef int64_t i, r, new = self.num_labels, count = self.num_followed, node = arc.head
        cdef Label* labels = <Label*>fit(self.arena, self.labels, (new + 1) * sizeof(Label))
        cdef double* uses = <double*>fit(self.arena, self.uses, (new + 1) * count * 8)
        cdef double* use = uses + new * count
        cdef const int64_t* followed = <int64_t*>self.arena.blocks[self.followed]
        cdef double amount, least, most, noise
        cdef double cost = labels[parent].cost + self.choice_cost[arc.choice] if new else 0
        cdef double bound = self.constant + cost + self.ahead[node]
        cdef uint64_t key = 0
        self.work += 2 + count
        for i in range(count):
            r = followed[i]
            amount = 0
            if new:
                amount = uses[parent * count + i] + self.amounts[arc.choice * self.count + r]
            least, most = self.least[node * self.count + r], self.most[node * self.count + r]
            noise = self.noise[r]
            if amount + least > self.high[r] + noise or amount + most < self.low[r] - noise:
                return 0
            # Labels that can no longer violate a resource get the same amount of it.
            if amount + most <= self.high[r] and amount + least >= self.low[r]:
                if self.high[r] < INFINITY and self.multipliers[r] >= 0:
                    amount = self.high[r] - most
                else:
                    amount = self.low[r] - least
            use[i] = amount
            bound += self.multipliers[r] * amount
            if self.high[r] - self.low[r] < INFINITY:
                key = mixed_with(key, amount)
        if bound >= self.limit - self.tie:
            return 0
        cdef int32_t* chain = <int32_t*>self.arena.blocks[self.chains] + self.num_nodes
        chain += CHAINS * node + (key >> 40) % CHAINS
        if self.is_dominated(chain, cost, use):
            return 0
        labels[new] = Label(cost, node, parent, arc.choice, chain[0])
        chain[0] = new
        self.num_labels += 1
        if new & 0xFFFF == 0xFFFF:
            self.reserve(new * (8.0 * count + sizeof(Label)))
        bound -= self.tie * self.node_layer[node] / self.depth
        heap_push(
            <Waiting*>fit(self.arena, self.heap, (self.num_waiting + 1) * sizeof(Waiting)),
            self.num_waiting,
            Waiting(bound, new),
        )
        self.num_waiting += 1
        self.work += 8
        return 0

    cdef bint is_dominated(self, int32_t* link, double cost, const double* use) noexcept nogil:
        """By a label of this chain. Those that it dominates itself leave the chain."""
        cdef Label* labels = <Label*>self.arena.blocks[self.labels]
        cdef const int64_t* followed = <int64_t*>self.arena.blocks[self.followed]
        cdef const double* other
        cdef Label* rival
        cdef int64_t i, r
        cdef bint better, worse
        while link[0] >= 0:
            rival = &labels[link[0]]
            other = <double*>self.arena.blocks[self.uses] + link[0] * self.num_followed
            better, worse = cost < rival.cost - 0.01 * self.tie, cost > rival.cost
            for i in range(self.num_followed):
                if use[i] != other[i]:
                    r = followed[i]
                    if self.high[r] < INFINITY:
                        better, worse = better or use[i] < other[i], worse or use[i] > other[i]
                    if self.low[r] > -INFINITY:
                        better, worse = better or use[i] > other[i], worse or use[i] < other[i]
                    if better and worse:
                        break
            self.work += 2
            if not better:
                return True
            if worse:
                link = &rival.next
            else:
                rival.node, link[0] = -1, rival.next
        return False

    cdef int bound_variables(
        self, const double* cost, double threshold, int care, double* used, double* unused
    ) except -1 nogil:
        if not (self.count and self.load_costs(cost)):
            return RelaxedKernel.bound_variables(self, cost, threshold, care, used, unused)
        self.relax(INFINITY, PASSES)
        return self.join(self.penalised, self.penalise(), used, unused)

    cdef int enumerate(
        self, const double* cost, double threshold, int64_t max_points, double steps
    ) except -1 nogil:
        """Depth first. With continuous variables a path is many points, so there is no list."""
        cdef int64_t r, node, depth = 0, count = self.count, width = count + 2
        cdef Arc arc
        cdef bint fits
        if self.vertex_start.shape[0] > 1 or not self.num_nodes:
            return not self.num_nodes
        self.load_costs(cost)
        self.relax(INFINITY, PASSES)
        # For each depth: the use of each resource, the penalised cost and the true one.
        cdef double* above = <double*>fit(self.arena, self.uses, 8 * (self.depth + 1) * width)
        cdef int32_t* left = <int32_t*>fit(self.arena, self.chains, 8 * (self.depth + 1))
        cdef double* below
        memset(above, 0, 8 * width)
        above[count], above[count + 1] = self.penalise(), self.base_cost
        left[0], left[1] = self.start[self.num_nodes - 1], self.start[self.num_nodes]
        # Rounding in the penalised costs must not decide on a point.
        cdef double limit = threshold + 100 * TIE * (fabs(above[count]) + fabs(threshold))
        while depth >= 0 and self.work <= steps and self.own_points.count <= max_points:
            if left[2 * depth] == left[2 * depth + 1]:
                depth, above = depth - 1, above - width
                continue
            arc, below = self.arcs[left[2 * depth]], above + width
            left[2 * depth] += 1
            node, below[count] = arc.head, above[count] + self.penalised[arc.choice]
            fits = below[count] + self.ahead[node] < limit
            for r in range(count if fits else 0):
                below[r] = above[r] + self.amounts[arc.choice * count + r]
                fits &= below[r] + self.least[node * count + r] <= self.high[r]
                fits &= below[r] + self.most[node * count + r] >= self.low[r]
            self.work += 2
            if not fits:
                continue
            self.path[depth] = arc.choice
            below[count + 1] = above[count + 1] + self.choice_cost[arc.choice]
            if node:
                depth, above = depth + 1, below
                left[2 * depth], left[2 * depth + 1] = self.start[node], self.start[node + 1]
            elif below[count + 1] < threshold:
                self.write(self.path, depth + 1, below[count + 1], self.own_points, 0)
            poll_if_due(self)
        return depth < 0


cdef int64_t num_marked(ResourceKernel self) noexcept nogil:
    cdef int64_t r, count = 0
    for r in range(self.count):
        count += self.violated[r] != 0 or self.multipliers[r] != 0
    return count
