"""A knapsack with several capacities, continuous shares and paid overflows.

A depth-first search takes whole items, and keeps a list of those that still fit. Its bound is
Dantzig's on a weighted sum of the capacities (Glover's surrogate). A share has one row, so each
packing is filled up with shares greedily. An overflow is first bought in full, and what is not
needed of it is given back like a share.
"""

cimport cython
from libc.math cimport INFINITY, fabs, floor
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from dwdsl.kernels.block_kernel cimport BlockKernel, poll_if_due
from dwdsl.kernels.knapsack.cases cimport Case, Cases
from dwdsl.kernels.knapsack.conflict_knapsack cimport has_bit
from dwdsl.kernels.points cimport Points

from dwdsl.core import tolerances

cdef double TIE = tolerances.PROFIT_TIE, ROUNDING = tolerances.ROUNDING
cdef double FIRST_STEPS = 3e3  # of a search, before the surrogate is tuned
cdef double CHEAP_STEPS = 1e5  # for a request that need not be exact, and for each further column
cdef double MOST_STEPS = 3e8  # a harder problem is better left to HiGHS
cdef int TUNINGS = 12

cdef enum:
    WHOLE = -2  # in place of a share's row; -1 is for a share that has none


cdef struct Item:
    double profit, weight, ratio, most  # the weight is the surrogate's
    int32_t name, row


@cython.final
cdef class WideKernel(BlockKernel):
    cdef Cases block
    cdef const double[:, ::1] own_weights  # variables by rows
    cdef const double[::1] capacity, slack
    cdef const int64_t[::1] share_row
    cdef const uint8_t[::1] is_endless  # an overflow that is only limited by what can be needed
    cdef int64_t height
    cdef bint can_list

    # The case that is loaded.
    cdef const Case* case
    cdef double base_cost
    cdef Item* items
    cdef int64_t size
    cdef bint has_shares
    cdef double* weights  # by name, with those of merged variables added up
    cdef double* multipliers
    cdef double* spare
    cdef uint8_t* struck

    # The search has a room, and a list of the items that fit, for each depth.
    cdef double* rooms
    cdef int32_t* lists
    cdef double* counts  # by name
    cdef double* best_counts
    cdef double value, floor, tie, stop, threshold
    cdef int64_t max_points  # -1 unless points are being listed

    def __init__(self, Cases block, weights, capacity, slack, share_row, is_endless):
        BlockKernel.__init__(self, block.size)
        self.block, self.own_weights, self.capacity, self.slack = block, weights, capacity, slack
        self.share_row, self.is_endless, self.height = share_row, is_endless, len(capacity)
        cdef int64_t size = block.size, depth = (share_row == WHOLE).sum() + 2
        self.can_list = (share_row == WHOLE).all()
        self.items = <Item*>self.arena.take(size, sizeof(Item))
        self.weights = <double*>self.arena.take(size * self.height, 8)
        self.multipliers = <double*>self.arena.take(self.height, 8)
        self.spare = <double*>self.arena.take(2 * self.height, 8)
        self.struck = <uint8_t*>self.arena.take(size, 1)
        self.rooms = <double*>self.arena.take(depth * self.height, 8)
        self.lists = <int32_t*>self.arena.take(depth * size, 4)
        self.counts = <double*>self.arena.take(size, 8)
        self.best_counts = <double*>self.arena.take(size, 8)

    def restrict(self, lower, upper, together, apart):
        cdef int64_t j, r
        self.block.restrict(lower, upper, together, apart)
        memset(self.weights, 0, 8 * self.block.size * self.height)
        for j in range(self.block.size):
            for r in range(self.height):
                self.weights[self.block.leader[j] * self.height + r] += fabs(self.own_weights[j, r])

    cdef double minimise(
        self, const double* cost, double threshold, bint exact, bint tight, Points out, int64_t at
    ) except? -1 nogil:
        cdef double bound = INFINITY, best = threshold, profit
        cdef int64_t count = out.count
        cdef int k
        if self.has_ray(cost):
            return -INFINITY
        for k in range(self.block.count):
            if not self.load(&self.block.cases[k], cost, False, False):
                continue
            profit = self.solve(self.base_cost - best, MOST_STEPS if exact else CHEAP_STEPS)
            if exact and self.work > self.stop:
                out.truncate(count)
                return -INFINITY
            bound = min(bound, best if profit == self.base_cost - best else self.base_cost - profit)
            if self.base_cost - self.value < best:
                best = self.base_cost - self.value
                out.truncate(count)
                self.write(self.best_counts, best, out, at)
        return bound

    cdef int diversify(
        self, const double* cost, double threshold, int64_t max_columns, Points out
    ) except -1 nogil:
        """Points that share no whole item, since those serve a packing master best."""
        cdef int64_t i, seen = 0
        cdef bint is_new
        memset(self.struck, 0, self.block.size)
        while seen < out.count < max_columns:
            is_new = False
            for i in range(out.start[seen], out.start[seen + 1]):
                self.struck[out.entries[i].index] = True
            seen += 1
            if self.load(&self.block.cases[self.block.count - 1], cost, False, True):
                self.solve(self.base_cost - threshold, CHEAP_STEPS)
                for i in range(self.size if self.base_cost - self.value < threshold else 0):
                    if self.items[i].row == WHOLE:
                        is_new |= self.best_counts[self.items[i].name] > 0
            if is_new:
                self.write(self.best_counts, self.base_cost - self.value, out, 0)
        return 0

    cdef int bound_variables(
        self, const double* cost, double threshold, int care, double* used, double* unused
    ) except -1 nogil:
        cdef int64_t j, r, name
        cdef double least, rest, profit
        cdef const Case* case
        cdef int k
        if self.has_ray(cost):
            return BlockKernel.bound_variables(self, cost, threshold, care, used, unused)
        for j in range(self.block.size):
            used[j] = unused[j] = INFINITY
        for k in range(self.block.count):
            if not self.load(case := &self.block.cases[k], cost, False, False):
                continue
            least = self.base_cost - self.solve(self.base_cost - threshold, 10 * CHEAP_STEPS)
            for j in range(self.block.size):
                if case.lower[j] <= 0 <= case.upper[j]:
                    unused[j] = min(unused[j], least)
                if case.lower[j] == 0 and case.upper[j] > 0 and self.share_row[j] == WHOLE:
                    name = self.block.leader[j]
                    rest = self.surrogate(self.rooms)
                    rest -= self.surrogate(self.weights + name * self.height)
                    profit = self.profit_of(cost, name)
                    profit += self.dantzig(self.lists, self.size, 0, rest)
                    for r in range(self.height):
                        if self.weights[name * self.height + r] > self.rooms[r] + self.slack[r]:
                            profit = -INFINITY
                    used[j] = min(used[j], max(least, self.base_cost - profit))
                elif case.lower[j] != 0 or case.upper[j] != 0:
                    used[j] = min(used[j], least)
        return 0

    cdef int enumerate(
        self, const double* cost, double threshold, int64_t max_points, double steps
    ) except -1 nogil:
        cdef int k
        for k in range(self.block.count if self.can_list else 0):
            if self.load(&self.block.cases[k], cost, True, False):
                self.tune()
                self.max_points, self.threshold, self.stop = max_points, threshold, steps
                self.floor = self.base_cost - threshold
                self.tie = -100 * ROUNDING * (fabs(self.base_cost) + fabs(threshold))
                self.search(0, self.size, 0)
                if self.work > self.stop:
                    return 0
        return self.can_list

    cdef bint has_ray(self, const double* cost) noexcept nogil:
        cdef int64_t j
        for j in range(self.block.size):
            if self.is_endless[j] and cost[j] < 0:
                return True
        return False

    cdef inline bint is_overflow(self, int64_t j) noexcept nogil:
        return self.share_row[j] >= 0 and self.own_weights[j, self.share_row[j]] < 0

    cdef inline double profit_of(self, const double* cost, int64_t name) noexcept nogil:
        cdef double profit = cost[name] if self.is_overflow(name) else -cost[name]
        while (name := self.block.next_member[name]) >= 0:
            profit -= cost[name]
        return profit

    cdef bint load(
        self, const Case* case, const double* cost, bint everything, bint strikes
    ) noexcept nogil:
        """The items that fit and have a profit, or all that fit. False if the case has no point."""
        cdef int64_t i, j, r
        cdef double amount
        cdef Item item
        self.case, self.base_cost, self.size, self.has_shares = case, 0, 0, False
        for r in range(self.height):
            self.rooms[r] = self.capacity[r]
        for j in range(self.block.size):
            if (amount := case.upper[j] if self.is_overflow(j) else case.lower[j]) != 0:
                self.base_cost += amount * cost[j]
                for r in range(self.height):
                    self.rooms[r] -= amount * self.own_weights[j, r]
        for r in range(self.height):
            if self.rooms[r] < -self.slack[r]:
                return False
            self.multipliers[r] = 1 / max(self.rooms[r], 1e-9)
        for i in range(case.num_items):
            item.name = j = case.items[i]
            item.profit, item.row = self.profit_of(cost, j), self.share_row[j]
            if not (everything or item.profit > 0):
                continue
            if strikes and self.struck[j] and item.row == WHOLE:
                continue
            item.most = self.fitting(&item, case.upper[j] - case.lower[j], self.rooms)
            if item.most > 0:
                self.items[self.size] = item
                self.has_shares |= item.row != WHOLE
                self.size += 1
        self.work += self.block.size
        self.sort()
        return True

    cdef double fitting(self, const Item* item, double most, const double* room) noexcept nogil:
        cdef const double* weights = self.weights + item.name * self.height
        cdef int64_t r
        for r in range(self.height):
            if item.row != WHOLE and most * weights[r] > max(room[r], 0.0):
                most = max(room[r], 0.0) / weights[r]
            elif item.row == WHOLE and most * weights[r] > room[r] + self.slack[r] and weights[r]:
                most = floor((room[r] + self.slack[r]) / weights[r])
        return most

    cdef inline double surrogate(self, const double* amounts) noexcept nogil:
        cdef double total = 0
        cdef int64_t r
        for r in range(self.height):
            total += self.multipliers[r] * max(amounts[r], 0.0)
        return total

    cdef void sort(self) noexcept nogil:
        cdef int64_t i
        cdef Item* item
        for i in range(self.size):
            item, self.lists[i] = &self.items[i], i
            item.weight = self.surrogate(self.weights + item.name * self.height)
            item.ratio = item.profit / item.weight if item.weight > 0 else INFINITY
            item.ratio = item.ratio if item.profit > 0 else 0
        shell_sort(self.items, self.size, (self.size + 8) // 9)
        self.work += (8 + self.height) * self.size

    cdef void tune(self) noexcept nogil:
        """Give more weight to the capacities that the surrogate's LP solution exceeds."""
        cdef double* load = self.spare
        cdef double* kept = self.spare + self.height
        cdef double left, share, bound, best = INFINITY
        cdef int64_t i, r, turn
        for turn in range(TUNINGS if self.height > 1 else 0):
            left = self.surrogate(self.rooms)
            if (bound := self.dantzig(self.lists, self.size, 0, left)) < best:
                best = bound
                memcpy(kept, self.multipliers, 8 * self.height)
            memset(load, 0, 8 * self.height)
            for i in range(self.size):
                if self.items[i].weight > 0 and self.items[i].profit > 0:
                    share = min(self.items[i].most, max(left, 0.0) / self.items[i].weight)
                    left -= share * self.items[i].weight
                    for r in range(self.height):
                        load[r] += share * self.weights[self.items[i].name * self.height + r]
            for r in range(self.height):
                share = min(load[r] / max(self.rooms[r], 1e-9), 2.0) - 1
                self.multipliers[r] *= 1 + share * 2.5 / (3 + turn)
            if turn == TUNINGS - 1:
                memcpy(self.multipliers, kept, 8 * self.height)
            self.sort()

    cdef double solve(self, double wanted, double steps) except? -1 nogil:
        """Look for the best packing with more profit than wanted, and return a bound."""
        cdef double bound = self.dantzig(self.lists, self.size, 0, self.surrogate(self.rooms))
        self.value, self.floor, self.max_points = -INFINITY, wanted, -1
        self.tie, self.stop = TIE * min(bound, 1.0) + ROUNDING * bound, self.work + FIRST_STEPS
        self.search(0, self.size, 0)
        if self.work > self.stop:
            self.tune()
            self.stop = self.work + steps
            self.search(0, self.size, 0)
            bound = min(bound, self.dantzig(self.lists, self.size, 0, self.surrogate(self.rooms)))
        bound = max(bound, self.value)
        return bound if self.work > self.stop else min(bound, self.floor)

    cdef double dantzig(
        self, const int32_t* fits, int64_t count, int64_t first, double room
    ) noexcept nogil:
        """Over the shares of the list, and its whole items from `first` on."""
        cdef double profit = 0
        cdef const Item* item
        cdef int64_t k
        room = max(room, 0.0)
        for k in range(0 if self.has_shares else first, count):
            item = &self.items[fits[k]]
            self.work += 0.5
            if item.profit <= 0:
                break
            if k >= first or item.row != WHOLE:
                if item.weight * item.most > room:
                    return profit + room * item.ratio
                room -= item.weight * item.most
                profit += item.profit * item.most
        return profit

    cdef int search(self, int64_t depth, int64_t count, double profit) except -1 nogil:
        """The packing in `counts`, and all that add items of this depth's list."""
        cdef int64_t k, i, r, kept, height = self.height
        cdef const int32_t* fits = self.lists + depth * self.block.size
        cdef int32_t* below = self.lists + (depth + 1) * self.block.size
        cdef const double* room = self.rooms + depth * height
        cdef double* less = self.rooms + (depth + 1) * height
        cdef const double* weights
        cdef const Item* item
        cdef const Item* other
        cdef const uint64_t* conflicts = NULL
        cdef double copies, gain, left = self.surrogate(room)
        cdef bint is_open
        self.record(fits, count, room, profit)
        poll_if_due(self)
        for k in range(count):
            item = &self.items[fits[k]]
            if item.row != WHOLE:
                continue
            gain = self.dantzig(fits, count, k, left) if item.profit > 0 else item.profit
            if profit + gain <= self.floor + self.tie or self.work > self.stop:
                break
            if self.block.conflicts != NULL:
                conflicts = self.block.conflicts + item.name * self.block.words
            copies = self.fitting(item, item.most, room) if item.most > 1 else 1
            while copies > 0 and self.work <= self.stop:
                weights, kept = self.weights + item.name * height, 0
                for r in range(height):
                    less[r] = room[r] - copies * weights[r]
                    self.spare[r] = less[r] + self.slack[r]
                for i in range(0 if self.has_shares else k + 1, count):
                    other = &self.items[fits[i]]
                    weights, is_open = self.weights + other.name * height, i > k
                    for r in range(height):
                        is_open &= weights[r] <= self.spare[r]
                    if conflicts != NULL:
                        is_open &= not has_bit(conflicts, other.name)
                    below[kept] = fits[i]
                    kept += is_open | (other.row != WHOLE)
                self.work += 5 + (0.3 + 0.2 * height) * (count - k)
                self.counts[item.name] = copies
                self.search(depth + 1, kept, profit + copies * item.profit)
                self.counts[item.name] = 0
                copies -= 1
        return 0

    cdef int record(
        self, const int32_t* fits, int64_t count, const double* room, double profit
    ) except -1 nogil:
        """Fill the packing up with shares, and keep it if it is good enough."""
        cdef int64_t k
        cdef const Item* item
        cdef double* left = self.spare
        if self.has_shares:
            memcpy(left, room, 8 * self.height)
            for k in range(count):
                if (item := &self.items[fits[k]]).row != WHOLE:
                    self.counts[item.name] = self.fitting(item, item.most, left)
                    profit += item.profit * self.counts[item.name]
                    if item.row >= 0:
                        left[item.row] -= (
                            self.counts[item.name]
                            * self.weights[item.name * self.height + item.row]
                        )
            self.work += count * (1 + self.height)
        if self.max_points >= 0:
            if self.base_cost - profit < self.threshold:
                self.write(self.counts, self.base_cost - profit, self.own_points, 0)
                self.stop = -1 if self.own_points.count > self.max_points else self.stop
        elif profit > self.floor:
            self.value = self.floor = profit
            memcpy(self.best_counts, self.counts, 8 * self.block.size)
            self.work += 0.1 * self.block.size
        for k in range(count if self.has_shares else 0):
            if self.items[fits[k]].row != WHOLE:
                self.counts[self.items[fits[k]].name] = 0
        return 0

    cdef int write(self, const double* counts, double cost, Points out, int64_t at) except -1 nogil:
        cdef int64_t j
        cdef double count, value
        for j in range(self.block.size):
            count = counts[self.block.leader[j]]
            value = self.case.lower[j] + count
            if self.is_overflow(j):
                value = self.case.upper[j] - count
            if value != 0:
                out.push(at + j, min(max(value, self.case.lower[j]), self.case.upper[j]))
        self.work += 0.5 * self.block.size
        return out.finish(cost)


ctypedef Item Sorted
include "../shell_sort.pxi"


cdef inline bint comes_first(const Item* a, const Item* b) noexcept nogil:
    return a.ratio > b.ratio or (a.ratio == b.ratio and a.profit > b.profit)
