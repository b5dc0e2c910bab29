"""The resources of a diagram, and their Lagrangian relaxation (Handler and Zang).

The best multipliers are the duals of a tiny LP that mixes paths so that the resources hold on
average. It is solved by column generation, one pivot for each shortest path. Its basis does not
depend on the costs, so each call starts from the last one's.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from dwdsl.kernels.block_kernel cimport poll_if_due
from dwdsl.kernels.diagram.paths cimport Arc, PathKernel
from dwdsl.kernels.memory cimport Arena

import numpy as np

from dwdsl.core import tolerances

cdef double ROUNDING = tolerances.ROUNDING
cdef double DEAREST = 20  # a multiplier's limit, in the largest costs for the largest amount
cdef double SMALLEST_PIVOT = 1e-9, CLOSE = 1e-12
cdef int64_t FRESH_START = 2000  # pivots, after which the inverse may have drifted


cdef class RelaxedKernel(PathKernel):
    def __init__(self, diagram, mip):
        PathKernel.__init__(self, diagram, mip)
        self.penalised = <double*>self.arena.take(self.num_choices, 8)
        self.path = <int32_t*>self.arena.take(self.depth, 4)
        self.best = <int32_t*>self.arena.take(self.depth, 4)

    cdef int set_resources(self, const double[:, ::1] rows, low, high) except -1:
        """Each is a row over the variables. Those that no path can violate are left out."""
        cdef int64_t r, i, c, total = rows.shape[0], root = self.num_nodes - 1
        cdef double largest
        self.count, self.best_length, self.pivots, self.size = 0, -1, FRESH_START, 1
        if not (total and self.num_nodes):
            return 0
        allocate(self, total)
        cdef double[:, ::1] least, most
        least, most = np.empty((2, total, self.num_nodes))
        live = []
        for r in range(total):
            shortest(self, &rows[r, 0], 1, least[r])
            shortest(self, &rows[r, 0], -1, most[r])
            if least[r, root] < low[r] or most[r, root] > high[r]:
                live.append(r)
        self.count = len(live)
        for i, r in enumerate(live):
            largest = 0
            for c in range(self.num_choices):
                if self.variable[c] >= 0:
                    self.amounts[c * self.count + i] = rows[r, self.variable[c]] * self.value[c]
                    largest = max(largest, fabs(self.amounts[c * self.count + i]))
            for c in range(self.num_nodes):
                self.least[c * self.count + i] = least[r, c]
                self.most[c * self.count + i] = most[r, c]
            self.noise[i] = ROUNDING * largest * self.depth
            self.low[i] = low[r] if least[r, root] < low[r] else -INFINITY
            self.high[i] = high[r] if most[r, root] > high[r] else INFINITY
            for sign, limit in ((1, self.high[i]), (-1, -self.low[i])):
                if limit < INFINITY:
                    self.sides[self.size] = Side(i, sign, limit, largest or 1)
                    self.size += 1
        return 0

    cdef bint offer(self, const int32_t* path, int64_t length) noexcept nogil:
        """Measure a path, and keep it if it is the best. Returns whether it is feasible."""
        cdef int64_t i, r
        cdef double cost = cost_of(self, path, length)
        cdef bint feasible = True
        for r in range(self.count):
            self.use[r] = 0
        for i in range(length):
            for r in range(self.count):
                self.use[r] += self.amounts[path[i] * self.count + r]
        for r in range(self.count):
            if not self.low[r] <= self.use[r] <= self.high[r]:
                self.violated[r], feasible = True, False
        if feasible and cost < self.best_cost:
            memcpy(self.best, path, 4 * length)
            self.best_length, self.best_cost = length, cost
        self.work += 0.3 * length * self.count
        return feasible

    cdef double penalise(self) noexcept nogil:
        """Price the choices and look ahead under the multipliers. Returns the constant term."""
        cdef int64_t r, i, c
        cdef double constant = self.base_cost, multiplier
        memcpy(self.penalised, self.choice_cost, 8 * self.num_choices)
        for r in range(self.count):
            if (multiplier := self.multipliers[r]) != 0:
                constant -= multiplier * (self.high[r] if multiplier > 0 else self.low[r])
                for i in range(self.num_open):
                    c = self.open_choices[i]
                    self.penalised[c] += multiplier * self.amounts[c * self.count + r]
                self.work += 0.3 * self.num_open
        self.look_ahead(self.penalised)
        return constant

    cdef double relax(self, double limit, int64_t passes) except? -1 nogil:
        """The best bound of so many passes. Below `limit`, its multipliers and costs are left."""
        cdef int64_t i, length
        cdef double value, scale = 0, bound = -INFINITY
        cdef bint is_best = True
        self.best_cost = INFINITY
        if self.best_length >= 0:
            self.best_cost = cost_of(self, self.best, self.best_length)
        for i in range(self.num_open if self.count else 0):
            scale = max(scale, fabs(self.choice_cost[self.open_choices[i]]))
        scale = scale or 1
        for i in range(self.count):
            self.violated[i], self.multipliers[i] = False, 0
        if self.count and self.pivots < FRESH_START:
            reprice_basis(self, scale)
        for _ in range(passes):
            if self.count and self.pivots < FRESH_START:
                set_multipliers(self, scale)
            value = self.penalise()
            value += self.ahead[self.num_nodes - 1]
            length = self.trace(self.penalised, self.path)
            self.offer(self.path, length)
            if not self.count:
                return self.best_cost
            if is_best := value > bound:
                bound = value
                memcpy(self.kept, self.multipliers, 8 * self.count)
            if bound >= min(limit, self.best_cost - CLOSE * scale):
                break
            if self.pivots >= FRESH_START:
                start_basis(self, length, scale)
            elif not enter_path(self, length, scale):
                break
            poll_if_due(self)
        if not is_best:
            memcpy(self.multipliers, self.kept, 8 * self.count)
            self.penalise()
        return self.best_cost if bound >= self.best_cost - CLOSE * scale else bound


cdef int allocate(RelaxedKernel self, int64_t count) except -1:
    cdef int64_t size = 2 * count + 1
    cdef Arena store = Arena()
    self.store = store
    self.amounts = <double*>store.take(self.num_choices * count, 8)
    self.least = <double*>store.take(self.num_nodes * count, 8)
    self.most = <double*>store.take(self.num_nodes * count, 8)
    self.low, self.high = <double*>store.take(count, 8), <double*>store.take(count, 8)
    self.use, self.kept = <double*>store.take(count, 8), <double*>store.take(count, 8)
    self.multipliers, self.noise = <double*>store.take(count, 8), <double*>store.take(count, 8)
    self.violated = <unsigned char*>store.take(count, 1)
    self.sides = <Side*>store.take(size, sizeof(Side))
    self.inverse = <double*>store.take(size * size, 8)
    self.weights, self.basic_cost = <double*>store.take(size, 8), <double*>store.take(size, 8)
    self.duals, self.column = <double*>store.take(size, 8), <double*>store.take(size, 8)
    self.basic = <int64_t*>store.take(size, 8)
    self.basic_paths = <int32_t*>store.take(size * self.depth, 4)
    return 0


cdef int shortest(RelaxedKernel self, const double* row, double sign, double[::1] rest) except -1:
    """The least that the rest of a path uses of a row, or for a sign of -1 the most."""
    cdef int64_t i, c
    for i in range(self.num_open):
        c = self.open_choices[i]
        self.penalised[c] = sign * row[max(self.variable[c], 0)] * self.value[c]
    self.look_ahead(self.penalised)
    for i in range(self.num_nodes):
        rest[i] = sign * self.ahead[i]
    return 0


cdef double cost_of(RelaxedKernel self, const int32_t* path, int64_t length) noexcept nogil:
    cdef double cost = self.base_cost
    cdef int64_t i
    for i in range(length):
        cost += self.choice_cost[path[i]]
    self.work += 0.5 * length
    return cost


cdef inline double entry(RelaxedKernel self, int64_t i) noexcept nogil:
    """Of the measured path in row `i`. A row is in units of its largest amount."""
    cdef const Side* side = &self.sides[i]
    return (side.sign * self.use[side.resource] - side.limit) / side.largest if i else 1


cdef void start_basis(RelaxedKernel self, int64_t length, double scale) noexcept nogil:
    """The measured path, with a slack or an excess for each side."""
    cdef int64_t i, size = self.size
    cdef double sign
    memset(self.inverse, 0, 8 * size * size)
    memcpy(self.basic_paths, self.path, 4 * length)
    self.basic[0], self.inverse[0], self.weights[0], self.pivots = length, 1, 1, 0
    for i in range(1, size):
        sign = 1 if entry(self, i) <= 0 else -1
        self.basic[i] = -1 - 2 * i - (sign < 0)
        self.inverse[i * size + i] = sign
        self.inverse[i * size] = self.weights[i] = -sign * entry(self, i)
    reprice_basis(self, scale)


cdef void reprice_basis(RelaxedKernel self, double scale) noexcept nogil:
    cdef int64_t i
    for i in range(self.size):
        if self.basic[i] >= 0:
            self.basic_cost[i] = cost_of(self, self.basic_paths + i * self.depth, self.basic[i])
        else:
            self.basic_cost[i] = 0 if self.basic[i] & 1 else DEAREST * scale


cdef void set_multipliers(RelaxedKernel self, double scale) noexcept nogil:
    """Let slacks and excesses enter until the duals are within their limits."""
    cdef int64_t i, k, worst, size = self.size
    cdef double gain, most, price
    for _ in range(4 * size):
        memset(self.duals, 0, 8 * size)
        for i in range(size):
            if self.basic_cost[i] != 0:
                for k in range(size):
                    self.duals[k] += self.basic_cost[i] * self.inverse[i * size + k]
        worst, most = 0, 1e3 * CLOSE * scale
        for i in range(1, size):
            if (gain := max(self.duals[i], -self.duals[i] - DEAREST * scale)) > most:
                worst, most = i, gain
        if not worst:
            break
        gain = 1 if self.duals[worst] > 0 else -1
        for i in range(size):
            self.column[i] = gain * self.inverse[i * size + worst]
        if pivot(self, -1 - 2 * worst - (gain < 0), 0 if gain > 0 else DEAREST * scale) < 0:
            break
    memset(self.multipliers, 0, 8 * self.count)
    for i in range(1, size):
        if (price := min(-self.duals[i], DEAREST * scale)) > CLOSE * scale:
            price *= self.sides[i].sign / self.sides[i].largest
            self.multipliers[self.sides[i].resource] += price


cdef bint enter_path(RelaxedKernel self, int64_t length, double scale) noexcept nogil:
    """The measured one, if its reduced cost is negative."""
    cdef int64_t i, k, size = self.size
    cdef double amount, cost = cost_of(self, self.path, length), reduced = cost
    memset(self.column, 0, 8 * size)
    for k in range(size):
        amount = entry(self, k)
        reduced -= self.duals[k] * amount
        for i in range(size):
            self.column[i] += amount * self.inverse[i * size + k]
    if reduced >= -CLOSE * (scale + fabs(cost)) or (i := pivot(self, length, cost)) < 0:
        return False
    memcpy(self.basic_paths + i * self.depth, self.path, 4 * length)
    return True


cdef int64_t pivot(RelaxedKernel self, int64_t what, double cost) noexcept nogil:
    """Bring in the loaded column. Returns its place in the basis, or -1."""
    cdef int64_t i, k, r = -1, size = self.size
    cdef double ratio, step = INFINITY
    cdef const double* column = self.column
    for i in range(size):
        if column[i] > SMALLEST_PIVOT:
            ratio = (max(self.weights[i], 0.0) + CLOSE) / column[i]
            if ratio < step:
                r, step = i, ratio
    if r < 0:
        return r
    for k in range(size):
        self.inverse[r * size + k] /= column[r]
    for i in range(size):
        if i != r and column[i] != 0:
            for k in range(size):
                self.inverse[i * size + k] -= column[i] * self.inverse[r * size + k]
        self.weights[i] = self.inverse[i * size]  # the right-hand side is 1 in row 0, and else 0
    self.basic[r], self.basic_cost[r] = what, cost
    self.pivots += 1
    self.work += 0.5 * size * size
    return r
