from libc.stdint cimport int64_t, uint64_t

from dwdsl.kernels.block_kernel cimport BlockKernel

cdef extern from *:
    """
    #ifdef _MSC_VER
    #include <intrin.h>
    static int lowest_bit(unsigned __int64 word) {
        unsigned long i;
        _BitScanForward64(&i, word);
        return i;
    }
    #else
    #define lowest_bit __builtin_ctzll
    #endif
    """
    int lowest_bit(uint64_t word) noexcept nogil


cdef inline bint has_bit(const uint64_t* bits, int64_t i) noexcept nogil:
    return (bits[i >> 6] >> (i & 63)) & 1


cdef inline void set_bit(uint64_t* bits, int64_t i) noexcept nogil:
    bits[i >> 6] |= (<uint64_t>1) << (i & 63)


cdef inline void clear_bit(uint64_t* bits, int64_t i) noexcept nogil:
    bits[i >> 6] &= ~((<uint64_t>1) << (i & 63))


cdef inline int64_t next_bit(const uint64_t* bits, int64_t i, int64_t size) noexcept nogil:
    """The first member from `i` on, or `size`."""
    cdef uint64_t word
    while i < size:
        word = bits[i >> 6] >> (i & 63)
        if word:
            return i + lowest_bit(word)
        i = (i | 63) + 1
    return size


cdef struct Item:
    double profit
    double weight
    double ratio  # profit per weight: infinite without weight, and 0 without profit
    double copies  # that the search may still take; 0 strikes the item out
    double most  # copies after a `reset`
    int64_t name  # the caller's number for it


cdef struct Choice:
    int64_t item  # a position in `items`
    double count
    double profit  # of the packing before this choice
    double room


cdef class Packer(BlockKernel):
    # The problem: fill `items`, set `size`, then `prepare` once and `reset` before each solve.
    cdef Item* items
    cdef int64_t size
    cdef bint integral  # all weights and the capacity are whole numbers
    cdef bint conflicts
    cdef int64_t words  # of a set of items
    cdef uint64_t* adjacent  # the set of items in conflict with each item
    cdef uint64_t* sets  # two for each depth of a search
    cdef double* scratch  # three numbers for each item

    # The first `sure` choices on the stack are in every packing; they earn `gain` and leave `room`.
    cdef Choice* stack
    cdef int64_t sure
    cdef double gain
    cdef double room

    cdef Choice* packing  # the best so far
    cdef int64_t length
    cdef double value  # its profit, or -inf
    cdef double floor  # a search looks only for more profit than this, plus `tie`
    cdef double tie
    cdef bint listing  # visit every packing above the floor, and leave the floor where it is

    # rows[i][c] bounds the profit of the items from i on, in a room of c / scale.
    cdef double* table
    cdef double** rows
    cdef int64_t width
    cdef double scale
    cdef bint sharp  # no weight was rounded, so without conflicts the table is exact

    cdef int allow_conflicts(self, int64_t size) except -1
    cdef void prepare(self, const uint64_t* conflicts, int64_t words) noexcept nogil
    cdef void reset(self, double room) noexcept nogil
    cdef bint is_isolated(self, int64_t i) noexcept nogil
    cdef void take(self, int64_t i) noexcept nogil
    cdef void take_free_items(self) noexcept nogil
    cdef void open_items(self, uint64_t* bits) noexcept nogil
    cdef int record(self, int64_t depth, double profit) except -1 nogil
    cdef double dantzig(self, double* critical) noexcept nogil
    cdef void reduce(self) noexcept nogil
    cdef int search(self, double steps) except -1 nogil
    cdef double full_cells(self) noexcept nogil
    cdef int tabulate(self, double cells) except -1 nogil
    cdef void drop_table(self) noexcept nogil
    cdef int bound_items(self, double* taken, double* left) except -1 nogil


cdef inline double look_up(Packer packer, int64_t i, double room) noexcept nogil:
    return packer.rows[i][<int64_t>min(room * packer.scale, <double>(packer.width - 1))]


cdef inline bint may_gain(
    Packer packer, int64_t i, const uint64_t* allowed, double room, double need
) noexcept nogil:
    """Whether Dantzig's bound on the items from `i` on, among those allowed, exceeds `need`."""
    cdef double left = room
    cdef int64_t first = i
    cdef const Item* item
    while i < packer.size:
        item = &packer.items[i]
        if item.profit <= 0 or need < 0:
            break
        if item.weight <= room:
            if item.weight * item.copies > left:
                need -= left * item.ratio
                break
            left -= item.weight * item.copies
            need -= item.profit * item.copies
        i = i + 1 if allowed == NULL else next_bit(allowed, i + 1, packer.size)
    packer.work += 1 + 0.5 * (i - first)
    return need < 0
