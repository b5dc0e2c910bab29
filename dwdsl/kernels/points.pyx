"""The list of sparse points in which a kernel returns its columns."""

from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, realloc

from dwdsl.kernels.memory cimport allocated

import numpy as np

cdef object frombuffer = np.frombuffer
cdef object INT = np.dtype(np.int64)


cdef void* resized(void* block, int64_t count, size_t size) except NULL nogil:
    return allocated(realloc(block, count * size))


cdef class Points:
    """A growing list of sparse points. `push` a point's entries in any order, then `finish` it."""

    def __cinit__(self):
        self.start = <int64_t*>resized(NULL, 1, 8)
        self.start[0] = 0

    def __dealloc__(self):
        free(self.entries)
        free(self.start)
        free(self.cost)
        free(self.key)

    cdef void truncate(self, int64_t count) noexcept nogil:
        self.count = count
        self.length = self.start[count]

    cdef int push(self, int64_t index, double value) except -1 nogil:
        if self.length == self.entry_room:
            self.entries = <Entry*>resized(self.entries, 2 * self.length + 64, sizeof(Entry))
            self.entry_room = 2 * self.length + 64
        self.entries[self.length] = Entry(index, value)
        self.length += 1
        return 0

    cdef int finish(self, double cost) except -1 nogil:
        """Sort the entries, add up those of one variable, and give the point a hash key."""
        cdef int64_t first = self.start[self.count], end = first, i = first, room
        cdef uint64_t key = 1
        cdef Entry entry
        if self.count == self.point_room:
            room = 2 * self.count + 16
            self.start = <int64_t*>resized(self.start, room + 1, 8)
            self.cost = <double*>resized(self.cost, room, 8)
            self.key = <uint64_t*>resized(self.key, room, 8)
            self.point_room = room
        shell_sort(self.entries + first, self.length - first, (self.length - first + 8) // 9)
        while i < self.length:
            entry = self.entries[i]
            i += 1
            while i < self.length and self.entries[i].index == entry.index:
                entry.value += self.entries[i].value
                i += 1
            if entry.value != 0:
                self.entries[end] = entry
                end += 1
                key = mixed_with(mixed(key + entry.index), entry.value)
        self.cost[self.count], self.key[self.count] = cost, key
        self.count += 1
        self.start[self.count] = self.length = end
        return 0

    cdef int copy(self, Points other, int64_t first, int64_t end) except -1 nogil:
        cdef int64_t k, i
        for k in range(first, end):
            for i in range(other.start[k], other.start[k + 1]):
                self.push(other.entries[i].index, other.entries[i].value)
            self.finish(other.cost[k])
        return 0

    cdef tuple arrays(self):
        """The starts, indices and values of a sparse matrix with a row for each point."""
        cdef int64_t i, length = self.start[self.count]
        start = PyByteArray_FromStringAndSize(<char*>self.start, 8 * (self.count + 1))
        index = PyByteArray_FromStringAndSize(NULL, 8 * length)
        value = PyByteArray_FromStringAndSize(NULL, 8 * length)
        cdef int64_t* indices = <int64_t*>PyByteArray_AS_STRING(index)
        cdef double* values = <double*>PyByteArray_AS_STRING(value)
        for i in range(length):
            indices[i], values[i] = self.entries[i].index, self.entries[i].value
        return frombuffer(start, INT), frombuffer(index, INT), frombuffer(value)


ctypedef Entry Sorted
include "shell_sort.pxi"


cdef inline bint comes_first(const Entry* a, const Entry* b) noexcept nogil:
    return a.index < b.index
