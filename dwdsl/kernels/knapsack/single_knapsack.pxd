from libc.stdint cimport int64_t

from dwdsl.kernels.knapsack.cases cimport Case, Cases
from dwdsl.kernels.knapsack.conflict_knapsack cimport Packer
from dwdsl.kernels.points cimport Points


cdef class Kernel(Packer):
    cdef Cases block
    cdef double first_steps  # of plain search, before anything dearer is tried
    cdef double most_cells  # of a table
    cdef bint use_cliques
    cdef double* taken  # by variable, bounds on the profit with an item
    cdef double* left  # and without it
    cdef unsigned char* struck  # by position, the items that the next column must do without

    # From one call to the next, where costs change little: see `sift`.
    cdef public bint remembers
    cdef double last_ratio
    cdef double* last_counts  # by variable

    # The case that is loaded, and where its points go.
    cdef const Case* case
    cdef double base_cost  # of its lower bounds
    cdef int64_t max_points
    cdef double threshold


cdef double load(Kernel kernel, const Case* case, const double* cost, bint everything) noexcept nogil
cdef int write_point(Kernel kernel, Points out, int64_t offset) except -1 nogil
