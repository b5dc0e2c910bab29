from libc.stdint cimport int64_t

from dwdsl.kernels.block_kernel cimport BlockKernel
from dwdsl.kernels.memory cimport Arena
from dwdsl.kernels.points cimport Points


cdef class Batch:
    cdef Arena arena
    cdef list owned
    cdef void** kernels  # those in `owned`, for use without the GIL
    cdef int64_t* offsets
    cdef int64_t count
    cdef BlockKernel clock  # counts the work of all the kernels, and polls the budget
    cdef Points points

    cdef int begin(self, int64_t size, object budget) except -1
    cdef int hand_over(self, BlockKernel source, BlockKernel target) except -1 nogil
    cdef double minimise(
        self, int64_t k, const double* cost, double threshold, bint exact, bint tight
    ) except? -1 nogil
