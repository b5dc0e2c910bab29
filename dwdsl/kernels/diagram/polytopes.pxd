from libc.stdint cimport int64_t, uint64_t

from dwdsl.kernels.memory cimport Arena
from dwdsl.kernels.points cimport Points


cdef enum:
    MOST_DIMENSIONS = 16
    MOST_GENERATORS = 700


cdef struct Generator:
    double z[MOST_DIMENSIONS]  # the distance from the corner of the variables' bounds
    bint is_vertex  # or else a ray
    uint64_t tight  # the constraints that it meets with equality
    double excess  # over the constraint that is being added


cdef class Polytopes:
    cdef Arena arena
    cdef const int64_t[::1] variables, variable_start, rows, row_start, out_row, start, index
    cdef const double[::1] value, lower, upper, row_lower, row_upper

    # The stage that is loaded. Its first dimension is the state that enters, if one does.
    cdef int64_t stage, size, count, bits
    cdef bint has_state
    cdef double corner[MOST_DIMENSIONS]
    cdef double sign[MOST_DIMENSIONS]
    cdef double low[MOST_DIMENSIONS]
    cdef double high[MOST_DIMENSIONS]
    cdef Generator* generators
    cdef double least_out, most_out  # of the state that leaves, over its polytopes so far

    cdef Points vertices, rays
    cdef list states, edges, vertex_start, edge_start
    cdef readonly double work, widest

    cdef int load(self, int64_t stage) except -1
    cdef int64_t add(self, const double* integer_parts) except -2
