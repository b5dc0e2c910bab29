"""Raw memory that lasts as long as its owner."""

from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, realloc


cdef class Arena:
    cdef void* take(self, int64_t count, size_t size) except NULL:
        """A zeroed block."""
        cdef void* block = allocated(calloc(count + 1, size) if self.used < 32 else NULL)
        self.blocks[self.used] = block
        self.used += 1
        return block

    cdef int new_buffer(self) except -1:
        """The number of a block that `fit` can make grow."""
        self.take(0, 1)
        return self.used - 1

    cdef void* grow(self, int buffer, size_t size) except NULL nogil:
        size += size // 2 + 64
        self.blocks[buffer] = allocated(realloc(self.blocks[buffer], size))
        self.sizes[buffer] = size
        return self.blocks[buffer]

    def __dealloc__(self):
        for i in range(self.used):
            free(self.blocks[i])
