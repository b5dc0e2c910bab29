"""Packings that conflicts limit more than weight does: maximum-weight independent sets.

The bound covers each item's profit by weighted cliques, and the search branches only on the items
that a cover within the incumbent's value leaves over (Held, Cook and Sewell).
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from dwdsl.kernels.block_kernel cimport poll_if_due
from dwdsl.kernels.knapsack.conflict_knapsack cimport (
    Item, Packer, clear_bit, has_bit, lowest_bit, may_gain, next_bit, set_bit
)

cdef int64_t DEEPEST = 2048  # the search recurses, and a thread's stack can be small


cdef inline int64_t first_of(const uint64_t* bits, int64_t words) noexcept nogil:
    cdef int64_t w
    for w in range(words):
        if bits[w]:
            return 64 * w + lowest_bit(bits[w])
    return -1


cdef double cover(
    Packer packer, const uint64_t* allowed, double most, uint64_t* left_over
) noexcept nogil:
    """Cover the allowed items by cliques of total weight at most `most`, and return that total."""
    cdef int64_t words = packer.words, size = packer.size, i, j, w, count
    cdef uint64_t* uncovered = packer.sets
    cdef uint64_t* common = packer.sets + words
    cdef double* residual = packer.scratch
    cdef int64_t* clique = <int64_t*>(packer.scratch + size)
    cdef double total = 0, weight
    cdef uint64_t word
    for w in range(words):
        word = uncovered[w] = allowed[w]
        left_over[w] = 0
        while word:
            i = 64 * w + lowest_bit(word)
            residual[i] = packer.items[i].profit
            word &= word - 1
    for i in range(size - 1, -1, -1):
        while has_bit(uncovered, i):
            if total + residual[i] > most:
                clear_bit(uncovered, i)
                set_bit(left_over, i)
                break
            weight = residual[i]
            clique[0] = j = i
            count = 1
            for w in range(words):
                common[w] = uncovered[w] & packer.adjacent[i * words + w]
            j = first_of(common, words)
            while j >= 0:
                clique[count] = j
                count += 1
                for w in range(words):
                    common[w] &= packer.adjacent[j * words + w]
                j = first_of(common, words)
            total += weight
            for j in range(count):
                residual[clique[j]] -= weight
                if residual[clique[j]] <= 0:
                    clear_bit(uncovered, clique[j])
            packer.work += count * (1 + words)
    packer.work += 0.25 * size
    return total


cdef double cover_bound(Packer packer) noexcept nogil:
    """A bound on the profit, or +inf if this module cannot solve the problem."""
    cdef int64_t i
    if not packer.conflicts or packer.size > DEEPEST:
        return INFINITY
    for i in range(packer.size):
        if packer.items[i].copies > 1:
            return INFINITY
    cdef uint64_t* allowed = packer.sets + 2 * packer.words
    packer.open_items(allowed)
    return packer.gain + cover(packer, allowed, INFINITY, allowed + packer.words)


cdef int search_sets(Packer packer, double steps) except -1 nogil:
    """Branch-and-bound on clique covers. Returns 1 if it is complete, 0 if the steps ran out."""
    cdef uint64_t* allowed = packer.sets + 2 * packer.words
    packer.open_items(allowed)
    return branch(packer, allowed, packer.sure, packer.gain, packer.room, packer.work + steps)


cdef int branch(
    Packer packer, uint64_t* allowed, int64_t depth, double profit, double room, double stop
) except -1 nogil:
    cdef int64_t words = packer.words, size = packer.size, i, w
    cdef uint64_t* left_over = allowed + words
    cdef uint64_t* child = allowed + 2 * words
    cdef const Item* item
    if profit > packer.floor + packer.tie:
        packer.record(depth, profit)
    if packer.work > stop:
        return 0
    poll_if_due(packer)
    if packer.room > 0 or packer.items[size - 1].weight > 0:
        i = next_bit(allowed, 0, size)
        while i < size:
            if packer.items[i].weight > room:
                clear_bit(allowed, i)
            i = next_bit(allowed, i + 1, size)
        i = next_bit(allowed, 0, size)
        if not may_gain(packer, i, allowed, room, packer.floor + packer.tie - profit):
            return 1
    cover(packer, allowed, packer.floor + packer.tie - profit, left_over)
    i = next_bit(left_over, 0, size)
    while i < size:
        item = &packer.items[i]
        clear_bit(allowed, i)
        for w in range(words):
            child[w] = allowed[w] & ~packer.adjacent[i * words + w]
        packer.stack[depth].item = i
        packer.stack[depth].count = 1
        if not branch(packer, child, depth + 1, profit + item.profit, room - item.weight, stop):
            return 0
        i = next_bit(left_over, i + 1, size)
    return 1


cdef int tabu_search(Packer packer, int64_t moves) except -1 nogil:
    """A move takes an item and drops those in conflict with it, which then stay out a while."""
    cdef int64_t words = packer.words, size = packer.size, move, i, j, chosen
    cdef uint64_t* inside = packer.sets
    cdef const uint64_t* neighbours
    cdef const Item* items = packer.items
    cdef double* gain = packer.scratch  # what taking each item would add to the profit
    cdef double* load = packer.scratch + size  # and to the weight
    cdef double* free_from = packer.scratch + 2 * size  # the first move that may take it
    cdef double profit = packer.gain, room = packer.room, best
    cdef uint64_t random = 1
    memset(inside, 0, words * 8)
    for i in range(size):
        gain[i], load[i] = items[i].profit, items[i].weight
        free_from[i] = 0 if items[i].copies > 0 else INFINITY
    for move in range(moves):
        chosen, best = -1, -INFINITY
        for i in range(size):
            if gain[i] > best and free_from[i] <= move and load[i] <= room:
                chosen, best = i, gain[i]
        packer.work += size
        poll_if_due(packer)
        if chosen < 0:
            continue
        profit += best
        room -= load[chosen]
        neighbours = packer.adjacent + chosen * words
        j = next_bit(inside, 0, size)
        while j < size:
            if has_bit(neighbours, j):
                clear_bit(inside, j)
                tell_neighbours(packer, j, 1.0, gain, load)
                random = random * 6364136223846793005ULL + 1442695040888963407ULL
                free_from[j] = move + 4 + <int64_t>((random >> 33) % 10)
            j = next_bit(inside, j + 1, size)
        set_bit(inside, chosen)
        free_from[chosen] = INFINITY
        tell_neighbours(packer, chosen, -1.0, gain, load)
        if profit > packer.floor + packer.tie:
            profit = record_set(packer, inside)
    return 0


cdef inline void tell_neighbours(
    Packer packer, int64_t i, double sign, double* gain, double* load
) noexcept nogil:
    cdef double profit = sign * packer.items[i].profit, weight = sign * packer.items[i].weight
    cdef int64_t w, j
    cdef uint64_t word
    for w in range(packer.words):
        word = packer.adjacent[i * packer.words + w]
        while word:
            j = 64 * w + lowest_bit(word)
            gain[j] += profit
            load[j] += weight
            word &= word - 1


cdef double record_set(Packer packer, const uint64_t* inside) except? -1 nogil:
    """Save the set if it fits and improves. Its sums are made afresh, as running ones drift."""
    cdef int64_t depth = packer.sure, i = next_bit(inside, 0, packer.size)
    cdef double profit = packer.gain, room = packer.room
    while i < packer.size:
        packer.stack[depth].item = i
        packer.stack[depth].count = 1
        depth += 1
        profit += packer.items[i].profit
        room -= packer.items[i].weight
        i = next_bit(inside, i + 1, packer.size)
    if room >= 0 and profit > packer.floor + packer.tie:
        packer.record(depth, profit)
    return profit
