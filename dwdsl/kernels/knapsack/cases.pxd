from libc.stdint cimport int64_t, uint64_t

from dwdsl.kernels.memory cimport Arena


cdef struct Case:
    # A point is `lower`, plus copies of items. An item is a variable, with those merged into it.
    double* lower
    double* upper  # equal to `lower` for a variable that is in no item
    int64_t* nonzero  # the variables with a lower bound other than zero
    int64_t num_nonzero
    int64_t* items
    int64_t num_items
    double room


cdef class Cases:
    cdef Arena arena
    cdef int64_t size  # variables
    cdef Case cases[2]  # those that have a point, the one without the set-up first
    cdef int count
    cdef double* weight  # of each item, by its variable
    cdef int64_t* next_member  # chains the variables of an item; -1 ends the chain
    cdef int64_t* leader  # the variable at the head of each chain
    cdef bint merged  # some chain is longer than one
    cdef int64_t words
    cdef uint64_t* conflicts  # a set of leaders for each leader, or NULL

    cdef uint64_t* conflict_memory
    cdef const double[::1] off, lowest, highest, weights
    cdef const unsigned char[::1] tied
    cdef const int64_t[::1] clique_start, clique_index
    cdef uint64_t* own_conflicts
    cdef double capacity
    cdef int64_t setup

    cdef int restrict(
        self,
        const double[::1] lower,
        const double[::1] upper,
        const int64_t[::1] together,
        const int64_t[::1] apart,
    ) except -1
