from libc.stdint cimport int32_t, int64_t

from dwdsl.kernels.diagram.paths cimport PathKernel
from dwdsl.kernels.memory cimport Arena


cdef struct Side:
    # `sign` times the use of the resource is at most `limit`.
    int64_t resource
    double sign, limit, largest


cdef class RelaxedKernel(PathKernel):
    cdef Arena store  # of what depends on the resources
    cdef int64_t count  # the resources that a path can violate
    cdef double* amounts  # choices by resources
    cdef double* low
    cdef double* high
    cdef double* noise  # in a sum of amounts
    cdef double* least  # nodes by resources: what the rest of a path uses at least
    cdef double* most
    cdef double* use  # of the path that was last measured
    cdef unsigned char* violated  # by some path of this call

    cdef double* multipliers
    cdef double* penalised  # the cost of each choice under them
    cdef int32_t* path
    cdef int32_t* best  # the cheapest feasible path so far
    cdef int64_t best_length  # -1 if there is none
    cdef double best_cost

    # The LP over paths that gives the multipliers. Row 0 is for convexity, and the rest are sides.
    cdef Side* sides
    cdef int64_t size, pivots
    cdef double* inverse
    cdef double* weights
    cdef double* basic_cost
    cdef double* duals
    cdef double* column
    cdef double* kept
    # The length of a path; or -1 - 2 i for side i's slack, and -2 - 2 i for its excess.
    cdef int64_t* basic
    cdef int32_t* basic_paths

    cdef int set_resources(self, const double[:, ::1] rows, low, high) except -1
    cdef bint offer(self, const int32_t* path, int64_t length) noexcept nogil
    cdef double relax(self, double limit, int64_t passes) except? -1 nogil
    cdef double penalise(self) noexcept nogil
