from libc.stdint cimport int64_t


cdef inline void* allocated(void* block) except NULL nogil:
    """The result of an allocation, or MemoryError."""
    if block == NULL:
        with gil:
            raise MemoryError
    return block


cdef class Arena:
    cdef void* blocks[32]
    cdef size_t sizes[32]
    cdef int used

    cdef void* take(self, int64_t count, size_t size) except NULL
    cdef int new_buffer(self) except -1
    cdef void* grow(self, int buffer, size_t size) except NULL nogil


cdef inline void* fit(Arena arena, int buffer, size_t size) except NULL nogil:
    """A buffer of over `size` bytes, with its old contents. Earlier pointers into it go stale."""
    return arena.blocks[buffer] if size < arena.sizes[buffer] else arena.grow(buffer, size)
