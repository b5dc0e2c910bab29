"""The knapsack problem with conflicts: branch-and-bound, and the tables that bound it.

The search takes items in the order of profit per weight (Horowitz and Sahni) under Dantzig's
bound. A table from dynamic programming ignores conflicts and rounds large weights down, so it is a
bound in every case (Sadykov and Vanderbeck), and in the plain case it leads straight to an optimum.
"""

from libc.math cimport INFINITY, floor, frexp, ldexp
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from dwdsl.kernels.block_kernel cimport BlockKernel, poll_if_due
from dwdsl.kernels.memory cimport allocated


cdef class Packer(BlockKernel):
    """The items, the search stack and the best packing. The .pxd file explains each field."""

    def __init__(self, int64_t size, bint integral):
        BlockKernel.__init__(self, size)
        self.integral = integral
        self.items = <Item*>self.arena.take(size, sizeof(Item))
        self.stack = <Choice*>self.arena.take(size, sizeof(Choice))
        self.packing = <Choice*>self.arena.take(size, sizeof(Choice))
        self.rows = <double**>self.arena.take(size + 1, sizeof(double*))
        self.scratch = <double*>self.arena.take(3 * size, sizeof(double))

    def __dealloc__(self):
        free(self.table)

    cdef int allow_conflicts(self, int64_t size) except -1:
        cdef int64_t words = (size + 63) // 64
        if self.sets == NULL:
            self.adjacent = <uint64_t*>self.arena.take(size * words, 8)
            self.sets = <uint64_t*>self.arena.take(2 * (size + 3) * words, 8)
        return 0

    cdef void prepare(self, const uint64_t* conflicts, int64_t words) noexcept nogil:
        """Sort the items by profit per weight, and build their conflict graph in that order.

        `conflicts` has a bit set of `words` words for each item, in the caller's numbering.
        """
        cdef int64_t i, j
        cdef const uint64_t* row
        shell_sort(self.items, self.size, (self.size + 8) // 9)
        self.work += 8 * self.size
        self.conflicts = False
        if conflicts == NULL:
            return
        self.words = (self.size + 63) // 64
        memset(self.adjacent, 0, self.size * self.words * 8)
        for i in range(self.size):
            row = conflicts + self.items[i].name * words
            if next_bit(row, 0, 64 * words) == 64 * words:
                continue
            self.work += i
            for j in range(i):
                if has_bit(row, self.items[j].name):
                    set_bit(self.adjacent + i * self.words, j)
                    set_bit(self.adjacent + j * self.words, i)
                    self.conflicts = True

    cdef void reset(self, double room) noexcept nogil:
        cdef int64_t i
        for i in range(self.size):
            self.items[i].copies = self.items[i].most if self.items[i].weight <= room else 0
        self.drop_table()
        self.work += self.size
        self.sure = self.length = 0
        self.gain = self.tie = 0
        self.room = room
        self.value = self.floor = -INFINITY
        self.listing = False

    cdef bint is_isolated(self, int64_t i) noexcept nogil:
        if not self.conflicts:
            return True
        return next_bit(self.adjacent + i * self.words, 0, self.size) == self.size

    cdef void take(self, int64_t i) noexcept nogil:
        """Fix all copies of an item that has no conflicts into the packing."""
        cdef Item* item = &self.items[i]
        self.stack[self.sure].item = i
        self.stack[self.sure].count = item.copies
        self.sure += 1
        self.gain += item.profit * item.copies
        self.room = max(self.room - item.weight * item.copies, 0.0)
        item.copies = 0

    cdef void take_free_items(self) noexcept nogil:
        """Fix the items without conflicts that weigh nothing; all of those, if everything fits."""
        cdef int64_t i
        cdef bint all_fit = total_weight(self) <= self.room
        for i in range(self.size):
            if not all_fit and self.items[i].weight > 0:
                break
            if self.items[i].copies > 0 and self.is_isolated(i):
                self.take(i)

    cdef void open_items(self, uint64_t* bits) noexcept nogil:
        cdef int64_t i
        memset(bits, 0, self.words * 8)
        for i in range(self.size):
            if self.items[i].copies > 0:
                set_bit(bits, i)

    cdef int record(self, int64_t depth, double profit) except -1 nogil:
        """Save the packing that is on the stack. A subclass returns 1 to end an enumeration."""
        memcpy(self.packing, self.stack, depth * sizeof(Choice))
        self.length = depth
        self.value = profit
        if not self.listing:
            self.floor = profit
        return 0

    cdef double dantzig(self, double* critical) noexcept nogil:
        """The LP bound without conflicts, and the ratio of the item that it splits."""
        cdef double profit = self.gain, left = self.room
        cdef const Item* item
        cdef int64_t i
        critical[0] = 0
        for i in range(self.size):
            item = &self.items[i]
            if item.weight * item.copies > left:
                critical[0] = item.ratio
                return profit + left * item.ratio
            left -= item.weight * item.copies
            profit += item.profit * item.copies
        return profit

    cdef void reduce(self) noexcept nogil:
        """Reduced-cost fixing of items against Dantzig's bound (Dembo and Hammer)."""
        cdef double critical, reduced
        cdef double gap = max(self.dantzig(&critical) - self.floor, 0.0) + self.tie
        cdef int64_t i
        self.drop_table()
        for i in range(self.size):
            if self.items[i].copies > 0:
                reduced = self.items[i].profit - critical * self.items[i].weight
                if reduced < -gap:
                    self.items[i].copies = 0
                elif reduced > gap and self.is_isolated(i):
                    self.take(i)

    cdef int search(self, double steps) except -1 nogil:
        """Depth-first branch-and-bound. Returns 1 if it is complete, and 0 if the steps ran out."""
        cdef double stop = self.work + steps, profit = self.gain, room = self.room, need, count
        cdef int64_t depth = self.sure, i = 0, first, w, size = self.size, words = self.words
        cdef uint64_t* allowed = self.sets if self.conflicts else NULL
        cdef const Item* items = self.items
        cdef Choice* top
        cdef bint tabled = self.table != NULL, greedy = False, arrived = True, descend
        if allowed != NULL:
            self.open_items(allowed)
        while True:
            if arrived and self.listing and profit > self.floor and self.record(depth, profit):
                return 0
            first = i
            if allowed == NULL:
                while i < size and (items[i].weight > room or items[i].copies == 0):
                    i += 1
            else:
                i = next_bit(allowed, i, size)
                while i < size and items[i].weight > room:
                    i = next_bit(allowed, i + 1, size)
            self.work += 2 + 0.25 * (i - first)

            need = self.floor + self.tie - profit
            if i == size or room * items[i].ratio <= need:
                descend = False
            elif items[i].profit <= 0:
                descend = items[i].profit > need
            elif tabled and look_up(self, i, room) <= need:
                descend = False
            elif tabled and items[i].copies == 1 and (
                items[i].profit + look_up(self, i + 1, room - items[i].weight) <= need
            ):
                i += 1
                greedy = arrived = False
                continue
            else:
                # Taking the very next item leaves Dantzig's bound as it was.
                descend = (greedy and i == first) or may_gain(self, i, allowed, room, need)

            if descend:
                count = items[i].copies
                if count * items[i].weight > room:
                    count = max(floor(room / items[i].weight), 1.0)
                if items[i].profit < 0:
                    count = min(count, floor(need / items[i].profit))
                top = &self.stack[depth]
                top[0] = Choice(i, count, profit, room)
                depth += 1
                if allowed != NULL:
                    for w in range(i >> 6, words):
                        allowed[words + w] = allowed[w] & ~self.adjacent[i * words + w]
                    allowed += words
                greedy = allowed == NULL
            else:
                if need < 0 and not self.listing:
                    self.record(depth, profit)
                if depth == self.sure:
                    return 1
                if self.work > stop:
                    return 0
                top = &self.stack[depth - 1]
                top.count = fewer_copies(self, top)
                greedy = False
                if top.count == 0:
                    depth -= 1
                    if allowed != NULL:
                        allowed -= words
            i = top.item
            profit = top.profit + top.count * items[i].profit
            room = max(top.room - top.count * items[i].weight, 0.0)
            arrived = top.count > 0
            i += 1
            poll_if_due(self)

    cdef double full_cells(self) noexcept nogil:
        """The size of a table that rounds no weight."""
        if not self.integral:
            return INFINITY
        return table_rows(self) * (min(self.room, total_weight(self)) + 1)

    cdef int tabulate(self, double cells) except -1 nogil:
        """Fill the dynamic program's table, rounding weights down until it has about `cells`."""
        cdef int64_t i, height = table_rows(self)
        cdef double reach = min(self.room, total_weight(self))
        cdef double* row
        cdef int exponent
        self.drop_table()
        self.sharp = reach == 0 or self.full_cells() <= cells
        self.scale = 1
        if not self.sharp:
            # A power of two scales the weights without rounding errors.
            frexp(max(cells / height - 1, 1.0) / reach, &exponent)
            self.scale = ldexp(1, exponent - 1)
        self.width = <int64_t>(reach * self.scale) + 1
        self.reserve(8.0 * height * self.width)
        self.table = row = <double*>allocated(malloc(height * self.width * sizeof(double)))
        memset(row, 0, self.width * sizeof(double))
        self.rows[self.size] = row
        for i in range(self.size - 1, -1, -1):
            if self.items[i].copies > 0 and self.items[i].profit > 0:
                add_item(self, row, row + self.width, &self.items[i], self.items[i].copies)
                row += self.width
            self.rows[i] = row
        return 0

    cdef void drop_table(self) noexcept nogil:
        if self.table != NULL:
            free(self.table)
            self.table = NULL

    cdef int bound_items(self, double* taken, double* left) except -1 nogil:
        """For each item, bound the profit of a packing with it (`taken`) and without it (`left`).

        This joins the backward table from `tabulate` with a forward one, built a row at a time.
        """
        cdef double* memory = <double*>allocated(calloc(2 * self.width, sizeof(double)))
        cdef double* before = memory
        cdef double* after = memory + self.width
        cdef const Item* item
        cdef int64_t i
        try:
            for i in range(self.size):
                item = &self.items[i]
                left[item.name] = join(self, before, self.rows[i + 1], self.room)
                if item.copies > 1:
                    add_item(self, before, after, item, item.copies - 1)
                    before, after = after, before
                taken[item.name] = item.profit + join(
                    self, before, self.rows[i + 1], self.room - item.weight
                )
                add_item(self, before, after, item, 1)
                before, after = after, before
        finally:
            free(memory)
        return 0


cdef inline double fewer_copies(Packer packer, const Choice* choice) noexcept nogil:
    """The next count to try. Later items earn less per weight, so a failure rules out the rest."""
    if choice.count == 1:
        return 0
    cdef const Item* item = &packer.items[choice.item]
    cdef double count = choice.count - 1, ratio = 0
    cdef int64_t i = choice.item + 1
    while i < packer.size and packer.items[i].copies == 0:
        i += 1
    if i < packer.size:
        ratio = packer.items[i].ratio
    cdef double rest = (choice.room - count * item.weight) * ratio
    if item.profit > 0 and choice.profit + count * item.profit + rest <= packer.floor + packer.tie:
        return 0
    return count


ctypedef Item Sorted
include "../shell_sort.pxi"


cdef inline bint comes_first(const Item* a, const Item* b) noexcept nogil:
    return a.ratio > b.ratio or (a.ratio == b.ratio and a.profit > b.profit)


cdef double total_weight(Packer packer) noexcept nogil:
    cdef double total = 0
    cdef int64_t i
    for i in range(packer.size):
        total += packer.items[i].weight * packer.items[i].copies
    return total


cdef int64_t table_rows(Packer packer) noexcept nogil:
    cdef int64_t i, count = 1
    for i in range(packer.size):
        count += packer.items[i].copies > 0 and packer.items[i].profit > 0
    return count


cdef int add_item(
    Packer packer, const double* before, double* after, const Item* item, double copies
) except -1 nogil:
    """One step of the dynamic program."""
    cdef int64_t c, width = packer.width, shift
    cdef int64_t weight = <int64_t>min(item.weight * packer.scale, <double>width)
    cdef double profit = item.profit, lot = 2
    memcpy(after, before, weight * sizeof(double))
    for c in range(weight, width):
        after[c] = max(before[c], before[c - weight] + profit)
    packer.work += 0.125 * width
    if copies > 1 and (copies + 1) * weight >= width:  # the room runs out before the copies do
        for c in range(weight, width):
            after[c] = max(after[c], after[c - weight] + profit)
        packer.work += 0.5 * width
    else:
        # Lots of 1, 2, 4 and so on, and the remainder, add up to every count.
        copies -= 1
        while copies > 0:
            lot = min(lot, copies)
            shift = <int64_t>(lot * weight)
            for c in range(width - 1, shift - 1, -1):
                after[c] = max(after[c], after[c - shift] + lot * profit)
            packer.work += 0.5 * width
            copies -= lot
            lot *= 2
    poll_if_due(packer)
    return 0


cdef double join(
    Packer packer, const double* forward, const double* backward, double room
) noexcept nogil:
    """The greatest profit from splitting the room between a forward and a backward table row."""
    cdef int64_t c, total = <int64_t>min(room * packer.scale, <double>(packer.width - 1))
    cdef double even = 0, odd = 0  # two running maxima do not wait for each other
    for c in range(0, total, 2):
        even = max(even, forward[c] + backward[total - c])
        odd = max(odd, forward[c + 1] + backward[total - c - 1])
    packer.work += 0.25 * total
    return max(even, odd, forward[total] + backward[0])
