from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef struct Entry:
    int64_t index
    double value


cdef class Points:
    cdef Entry* entries
    cdef int64_t length  # of `entries`, those of an unfinished point included
    cdef int64_t* start
    cdef double* cost
    cdef uint64_t* key
    cdef int64_t count
    cdef int64_t entry_room, point_room

    cdef void truncate(self, int64_t count) noexcept nogil
    cdef int push(self, int64_t index, double value) except -1 nogil
    cdef int finish(self, double cost) except -1 nogil
    cdef int copy(self, Points other, int64_t first, int64_t end) except -1 nogil
    cdef tuple arrays(self)


cdef inline uint64_t mixed(uint64_t key) noexcept nogil:
    """A step of a hash."""
    key *= 0x9E3779B97F4A7C15ULL
    return key ^ (key >> 29)


cdef inline uint64_t mixed_with(uint64_t key, double value) noexcept nogil:
    cdef uint64_t bits
    value += 0.0  # so that -0.0 has the bits of 0.0
    memcpy(&bits, &value, 8)
    return mixed(key + (bits ^ (bits >> 32)))
