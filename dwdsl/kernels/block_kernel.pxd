from libc.stdint cimport int64_t

from dwdsl.kernels.memory cimport Arena
from dwdsl.kernels.points cimport Points


cdef enum:
    ROUGH, BY_TABLES, EXACT  # how much care the least costs of variables get


cdef class BlockKernel:
    cdef Arena arena
    cdef object budget
    cdef int64_t num_variables
    cdef Points own_points
    cdef readonly double work  # steps so far, each a few nanoseconds
    cdef double began, next_poll  # the work at the start of this call, and at the next poll

    cdef int begin(self, object budget) except -1
    cdef int poll(self) except -1 nogil
    cdef int reserve(self, double size) except -1 nogil
    cdef double minimise(
        self, const double* cost, double threshold, bint exact, bint tight, Points out, int64_t at
    ) except? -1 nogil
    cdef int diversify(
        self, const double* cost, double threshold, int64_t max_columns, Points out
    ) except -1 nogil
    cdef int bound_variables(
        self, const double* cost, double threshold, int care, double* used, double* unused
    ) except -1 nogil
    cdef int enumerate(
        self, const double* cost, double threshold, int64_t max_points, double steps
    ) except -1 nogil


cdef inline int poll_if_due(BlockKernel kernel) except -1 nogil:
    """Look at the budget, if enough work has been done since the last look."""
    return kernel.poll() if kernel.work > kernel.next_poll else 0
