"""The knapsack kernel: prices one block, by the cheapest method that settles each call.

Inside, a variable's negative cost is its profit, and the cost of a point is that of the lower
bounds minus the profit of a packing. The `floor` is the profit that a packing has to beat.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from dwdsl.kernels.block_kernel cimport EXACT, ROUGH, poll_if_due
from dwdsl.kernels.knapsack.cases cimport Case, Cases
from dwdsl.kernels.knapsack.conflict_knapsack cimport Item, Packer, has_bit, look_up
from dwdsl.kernels.knapsack.stable_sets cimport cover_bound, search_sets, tabu_search
from dwdsl.kernels.points cimport Points

from dwdsl.core import tolerances

cdef double TIE = tolerances.PROFIT_TIE, ROUNDING = tolerances.ROUNDING
cdef double CELLS_PER_STEP = 8  # a table's cells are that much cheaper than a search's steps
cdef double FIRST_CELLS = 2**16  # of the first table, which so stays in the processor's cache
cdef double CHEAP_STEPS = 3e5  # for a request that need not be exact
cdef double EXTRA_STEPS = 3e3  # for each column after the first


@cython.final
cdef class Kernel(Packer):
    def __init__(
        self, Cases block, bint integral, double first_steps, double most_cells, bint use_cliques
    ):
        Packer.__init__(self, block.size, integral)
        self.block = block
        self.first_steps, self.most_cells, self.use_cliques = first_steps, most_cells, use_cliques
        self.taken = <double*>self.arena.take(block.size, sizeof(double))
        self.left = <double*>self.arena.take(block.size, sizeof(double))
        self.last_counts = <double*>self.arena.take(block.size, sizeof(double))
        self.struck = <unsigned char*>self.arena.take(block.size, 1)

    def restrict(self, lower, upper, together, apart):
        if len(apart) or self.block.clique_index.shape[0]:
            self.allow_conflicts(self.block.size)
        self.block.restrict(lower, upper, together, apart)
        memset(self.last_counts, 0, self.block.size * sizeof(double))

    cdef int enumerate(
        self, const double* cost, double threshold, int64_t max_points, double steps
    ) except -1 nogil:
        cdef int k
        self.threshold, self.max_points = threshold, max_points
        try:
            for k in range(self.block.count):
                if not list_case(self, &self.block.cases[k], cost, steps):
                    return 0
            return 1
        finally:
            self.drop_table()

    cdef int diversify(
        self, const double* cost, double threshold, int64_t max_columns, Points out
    ) except -1 nogil:
        return add_columns(self, cost, threshold, max_columns, out)

    cdef int record(self, int64_t depth, double profit) except -1 nogil:
        Packer.record(self, depth, profit)
        if not self.listing or self.base_cost - profit >= self.threshold:
            return 0
        if self.own_points.length + self.block.size > self.own_points.entry_room:
            self.reserve(32.0 * self.own_points.entry_room)
        write_point(self, self.own_points, 0)
        return self.own_points.count > self.max_points

    cdef double minimise(
        self, const double* cost, double threshold, bint exact, bint tight, Points out, int64_t at
    ) except? -1 nogil:
        cdef double bound = INFINITY, best = INFINITY if tight else threshold, total, profit
        cdef int64_t count = out.count
        cdef int k
        cdef bint warm
        for k in range(self.block.count):
            total = load(self, &self.block.cases[k], cost, False)
            warm = self.remembers and k == self.block.count - 1
            if warm and self.base_cost - total < best:
                total = min(total, sift(self))
            if self.base_cost - total >= best:
                bound = min(bound, self.base_cost - total)
                continue
            self.prepare(self.block.conflicts, self.block.words)
            self.reset(self.case.room)
            if warm:
                self.dantzig(&self.last_ratio)
            self.floor = self.base_cost - best
            profit = solve(self, self.base_cost - threshold, INFINITY if exact else CHEAP_STEPS)
            if warm and self.length:
                remember(self)
            if profit == self.base_cost - threshold:  # spare the threshold a rounding error
                bound = min(bound, threshold)
            else:
                bound = min(bound, self.base_cost - profit)
            if self.base_cost - self.value < best:
                best = self.base_cost - self.value
                if best < threshold:
                    out.truncate(count)
                    write_point(self, out, at)
        return min(bound, best)

    cdef int bound_variables(
        self, const double* cost, double threshold, int care, double* used, double* unused
    ) except -1 nogil:
        cdef int64_t j, name
        cdef double least
        cdef const Case* case
        cdef int k
        for j in range(self.block.size):
            used[j] = unused[j] = INFINITY
        for k in range(self.block.count):
            case = &self.block.cases[k]
            load(self, case, cost, False)
            least = self.base_cost - bound_case(self, cost, self.base_cost - threshold, care)
            for j in range(self.block.size):
                name = self.block.leader[j]
                if case.lower[j] == 0 and case.upper[j] > 0:
                    used[j] = min(used[j], self.base_cost - self.taken[name])
                    unused[j] = min(unused[j], self.base_cost - self.left[name])
                    continue
                if case.lower[j] != 0:
                    used[j] = min(used[j], least)
                if case.lower[j] <= 0 <= case.upper[j]:
                    unused[j] = min(unused[j], least)
        return 0


cdef inline double item_profit(Kernel kernel, const double* cost, int64_t name) noexcept nogil:
    cdef double profit = -cost[name]
    while kernel.block.next_member[name] >= 0:
        name = kernel.block.next_member[name]
        profit -= cost[name]
    return profit


cdef double load(
    Kernel kernel, const Case* case, const double* cost, bint everything
) noexcept nogil:
    """Load the case's items that have a profit, or all of them. Returns the sum of the profits."""
    cdef int64_t i, name, size = 0
    cdef double total = 0, base = 0, least = -INFINITY if everything else 0
    cdef Item* items = kernel.items
    cdef Item* item
    for i in range(case.num_nonzero):
        base += cost[case.nonzero[i]] * case.lower[case.nonzero[i]]
    # Each item is written and only the wanted ones are kept, which spares a mispredicted branch.
    if kernel.block.merged:
        for i in range(case.num_items):
            items[size].name = case.items[i]
            items[size].profit = item_profit(kernel, cost, case.items[i])
            size += items[size].profit > least
    else:
        for i in range(case.num_items):
            name = case.items[i]
            items[size].name, items[size].profit = name, -cost[name]
            size += -cost[name] > least
    for i in range(size):
        item = &items[i]
        item.weight = kernel.block.weight[item.name]
        item.most = case.upper[item.name] - case.lower[item.name]
        item.ratio = 0
        if item.profit > 0:
            item.ratio = item.profit / item.weight if item.weight > 0 else INFINITY
            total += item.profit * item.most
    kernel.case, kernel.size, kernel.base_cost = case, size, base
    kernel.work += 0.25 * case.num_items
    return total


cdef double sift(Kernel kernel) noexcept nogil:
    """Reduced-cost fixing against the last call's packing, before sorting. Returns a profit bound.

    Any multiplier of the capacity gives a Lagrangian bound and reduced costs. The critical ratio
    of the last call is a good one, since costs change little between calls.
    """
    cdef Item* items = kernel.items
    cdef double ratio = kernel.last_ratio, bound = ratio * kernel.case.room, known = 0
    cdef int64_t i, size = 0
    for i in range(kernel.size):
        bound += max(items[i].profit - ratio * items[i].weight, 0.0) * items[i].most
        known += items[i].profit * kernel.last_counts[items[i].name]
    cdef double gap = bound - known + 100 * ROUNDING * bound
    for i in range(kernel.size):
        items[size] = items[i]
        size += items[i].profit - ratio * items[i].weight >= -gap
    kernel.size = size
    return bound


cdef void remember(Kernel kernel) noexcept nogil:
    cdef int64_t i
    memset(kernel.last_counts, 0, kernel.block.size * sizeof(double))
    for i in range(kernel.length):
        kernel.last_counts[kernel.items[kernel.packing[i].item].name] = kernel.packing[i].count


cdef int write_point(Kernel kernel, Points out, int64_t offset) except -1 nogil:
    cdef const Case* case = kernel.case
    cdef int64_t i, j
    for i in range(case.num_nonzero):
        out.push(offset + case.nonzero[i], case.lower[case.nonzero[i]])
    for i in range(kernel.length):
        j = kernel.items[kernel.packing[i].item].name
        while j >= 0:
            out.push(offset + j, kernel.packing[i].count)
            j = kernel.block.next_member[j]
    kernel.work += 4 * kernel.length
    return out.finish(kernel.base_cost - kernel.value)


cdef double solve(Kernel kernel, double wanted, double steps) except? -1 nogil:
    """Look for the best packing above the floor, and return a bound on the profit.

    A short search settles most calls. After it only more profit than `wanted` matters, and
    searches take turns with ever finer tables, so that neither costs much more than the other.
    """
    cdef double stop = kernel.work + steps, critical, full, cells, by_cliques, turn, by_table
    kernel.take_free_items()
    cdef double bound = kernel.dantzig(&critical)
    if bound <= kernel.floor:
        return bound
    kernel.tie = TIE * min(bound, 1.0) + ROUNDING * bound
    turn = min(kernel.first_steps, 8 * kernel.size + kernel.full_cells() / (2 * CELLS_PER_STEP))
    if kernel.search(min(turn + 64 * kernel.size * kernel.conflicts, kernel.first_steps, steps)):
        return kernel.floor

    by_cliques = cover_bound(kernel) if kernel.use_cliques else INFINITY
    if by_cliques < bound:
        tabu_search(kernel, <int64_t>min(8.0 * kernel.size, 0.5 * steps / kernel.size))
        kernel.floor = max(kernel.floor, wanted)
        if search_sets(kernel, stop - kernel.work):
            return min(kernel.floor, by_cliques)
        return by_cliques

    cells = min(FIRST_CELLS, kernel.most_cells)
    while kernel.work < stop and bound > kernel.floor + kernel.tie:
        kernel.reduce()
        full = kernel.full_cells()
        if kernel.conflicts or full > min(4 * cells, kernel.most_cells):
            kernel.floor = max(kernel.floor, wanted)
            kernel.reduce()
            full = kernel.full_cells()
        if full <= min(4 * cells, kernel.most_cells):
            cells = full
        if cells > CELLS_PER_STEP * (stop - kernel.work):
            break
        kernel.tabulate(cells)
        by_table = kernel.gain + look_up(kernel, 0, kernel.room)
        bound = min(bound, max(by_table, kernel.floor))
        if kernel.sharp and not kernel.conflicts:
            # The optimum is known, and the search need only trace it.
            kernel.floor = max(kernel.floor, by_table - 1e3 * kernel.tie)
        turn = stop - kernel.work
        if not kernel.sharp and cells < kernel.most_cells:
            turn = min(turn, 4 * cells / CELLS_PER_STEP)
        if kernel.search(turn):
            bound = min(bound, kernel.floor)
        cells = min(8 * cells, kernel.most_cells)
    kernel.drop_table()
    if bound > kernel.floor + kernel.tie:
        return bound
    return max(kernel.value, min(bound, kernel.floor))


cdef int add_columns(
    Kernel kernel, const double* cost, double threshold, int64_t max_columns, Points out
) except -1 nogil:
    """Add columns from short searches among fewer and fewer items.

    The first pass strikes out all the items of each column, since disjoint columns serve a
    packing master best. The second strikes out only the most profitable one.
    """
    cdef const Case* case = &kernel.block.cases[kernel.block.count - 1]
    cdef int64_t i, repeats = 0
    cdef int disjoint
    cdef double steps = max(EXTRA_STEPS, min(1.5 * kernel.work, CHEAP_STEPS))
    cdef double stop = kernel.work + 6 * steps
    load(kernel, case, cost, False)
    kernel.prepare(kernel.block.conflicts, kernel.block.words)
    for disjoint in range(1, -1, -1):
        memset(kernel.struck, 0, kernel.size)
        strike(kernel, out, 0, disjoint)
        while out.count < max_columns and repeats < max_columns:
            kernel.reset(case.room)
            for i in range(kernel.size):
                if kernel.struck[i]:
                    kernel.items[i].copies = 0
            kernel.floor = kernel.base_cost - threshold
            solve(kernel, kernel.floor, steps if kernel.work < stop else EXTRA_STEPS)
            if kernel.length == 0 or kernel.base_cost - kernel.value >= threshold:
                break
            write_point(kernel, out, 0)
            strike(kernel, out, out.count - 1, disjoint)
            for i in range(out.count - 1):
                if out.key[i] == out.key[out.count - 1]:
                    out.truncate(out.count - 1)
                    repeats += 1
                    break
            poll_if_due(kernel)
    return 0


cdef void strike(Kernel kernel, Points points, int64_t k, bint everything) noexcept nogil:
    """Strike out the items of point `k`, or only its most profitable one."""
    cdef double* values = kernel.taken
    cdef int64_t i, name, richest = -1
    for i in range(kernel.size):
        values[kernel.items[i].name] = 0
    for i in range(points.start[k], points.start[k + 1]):
        values[points.entries[i].index] = points.entries[i].value
    for i in range(kernel.size):
        name = kernel.items[i].name
        if values[name] > kernel.case.lower[name]:
            kernel.struck[i] |= everything
            if richest < 0 or kernel.items[i].profit > kernel.items[richest].profit:
                richest = i
    if richest >= 0:
        kernel.struck[richest] = True


cdef double bound_case(Kernel kernel, const double* cost, double wanted, int care) except? -1 nogil:
    """Bound the loaded case's profit with each item (`taken`), without it (`left`), and in all."""
    cdef const Case* case = kernel.case
    cdef int64_t i, name
    cdef double profit, best
    kernel.prepare(kernel.block.conflicts, kernel.block.words)
    kernel.reset(case.room)
    kernel.tabulate(min(kernel.most_cells, FIRST_CELLS if care == ROUGH else 32 * FIRST_CELLS))
    kernel.bound_items(kernel.taken, kernel.left)
    best = look_up(kernel, 0, case.room)
    for i in range(case.num_items):
        name = case.items[i]
        profit = item_profit(kernel, cost, name)
        if profit <= 0:
            kernel.taken[name] = profit + look_up(kernel, 0, case.room - kernel.block.weight[name])
            kernel.left[name] = best
    kernel.drop_table()
    if kernel.sharp and kernel.block.conflicts == NULL:
        return best

    best = min(best, solve(kernel, wanted, CHEAP_STEPS if care == ROUGH else INFINITY))
    cdef unsigned char* in_best = kernel.struck
    memset(in_best, 0, kernel.block.size)
    for i in range(kernel.length):
        in_best[kernel.items[kernel.packing[i].item].name] = True
    for i in range(case.num_items):
        name = case.items[i]
        profit = item_profit(kernel, cost, name)
        kernel.taken[name] = min(kernel.taken[name], best + min(profit, 0.0))
        kernel.left[name] = min(kernel.left[name], best)
        if care != EXACT:
            continue
        if in_best[name] and kernel.left[name] > wanted:
            kernel.left[name] = solve_around(kernel, name, False, wanted)
        elif not in_best[name] and kernel.taken[name] > wanted:
            kernel.taken[name] = profit + solve_around(kernel, name, True, wanted - profit)
    return best


cdef double solve_around(Kernel kernel, int64_t name, bint taken, double wanted) except? -1 nogil:
    """Bound the profit of the rest, beside one copy of an item or without the item."""
    cdef const uint64_t* conflicts = kernel.block.conflicts
    cdef Item* item
    cdef int64_t i
    kernel.reset(max(kernel.case.room - taken * kernel.block.weight[name], 0.0))
    for i in range(kernel.size):
        item = &kernel.items[i]
        if item.name == name:
            item.copies = max(item.copies - 1, 0.0) if taken else 0
        elif taken and conflicts != NULL:
            item.copies *= not has_bit(conflicts + name * kernel.block.words, item.name)
    kernel.floor = wanted
    poll_if_due(kernel)
    return solve(kernel, wanted, INFINITY)


cdef int list_case(
    Kernel kernel, const Case* case, const double* cost, double steps
) except -1 nogil:
    """Enumerate the points below the threshold. 0 if there are too many, or the steps run out."""
    cdef double total = load(kernel, case, cost, True)
    kernel.prepare(kernel.block.conflicts, kernel.block.words)
    kernel.reset(case.room)
    kernel.tabulate(min(kernel.most_cells, 16 * FIRST_CELLS))
    kernel.listing = True
    # A little below, so that the threshold itself decides on the borderline points.
    kernel.floor = kernel.base_cost - kernel.threshold - ROUNDING * total
    return kernel.search(steps - kernel.work)
