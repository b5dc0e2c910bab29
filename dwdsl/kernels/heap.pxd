# A binary heap in the caller's array, the least key first. `size` is the count before the call.

from libc.stdint cimport int64_t


cdef struct Waiting:
    double key
    int64_t item


cdef inline void heap_push(Waiting* heap, int64_t size, Waiting new) noexcept nogil:
    while size and new.key < heap[(size - 1) >> 1].key:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = new


cdef inline Waiting heap_pop(Waiting* heap, int64_t size) noexcept nogil:
    cdef Waiting top = heap[0], last = heap[size - 1]
    cdef int64_t at = 0, child = 1
    while child < size - 1:
        child += heap[child + 1].key < heap[child].key
        if not heap[child].key < last.key:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = last
    return top
