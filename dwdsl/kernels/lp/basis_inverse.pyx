# distutils: depends = dwdsl/kernels/lanes.h dwdsl/kernels/lp/vectors.h
"""An explicit basis inverse whose updates wait, and are then made several in one pass.

A pivot changes the inverse by a product of two vectors, `step * row'`. One pass over the matrix for
each would be limited by the memory, and not by the arithmetic.
"""

cimport cython

import numpy as np

from libc.math cimport fabs
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

cdef enum:
    MOST_WAITING = 12
    LINE = 8  # the numbers in a cache line

cdef double SPECK = 1e-14  # rounding error, which would fill the matrix


def lined_zeros(Py_ssize_t height, Py_ssize_t least_width):
    """A matrix whose rows are whole cache lines, which vector instructions load fastest."""
    cdef Py_ssize_t width = (least_width + LINE - 1) // LINE * LINE
    room = np.zeros(height * width + LINE)
    cdef double[::1] view = room
    cdef Py_ssize_t first = (LINE - <size_t>&view[0] // 8 % LINE) % LINE
    return room[first : first + height * width].reshape(height, width)


@cython.final
cdef class BasisInverse:
    """Row `k` of `columns` is column `k` of the inverse, and then any number of zeros."""

    def __init__(self, columns):
        self.columns, self.m, self.width = columns, columns.shape[0], columns.shape[1]
        self.steps, self.rows = lined_zeros(MOST_WAITING, self.width), np.empty((MOST_WAITING, self.m))
        self.terms = <Term*>malloc((self.m + MOST_WAITING) * sizeof(Term))
        if self.terms == NULL:
            raise MemoryError("the simplex method could not allocate its terms")

    def __dealloc__(self):
        free(self.terms)

    cdef void times(
        self, const int64_t* index, const double* value, Py_ssize_t count, double* product
    ) noexcept nogil:
        """The inverse times a sparse vector. `product` has the width of the columns."""
        cdef Py_ssize_t e, t
        cdef double factor
        cdef const double* row
        for e in range(count):
            self.terms[e] = Term(&self.columns[index[e], 0], value[e])
        for t in range(self.waiting):
            factor, row = 0, &self.rows[t, 0]
            for e in range(count):
                factor += value[e] * row[index[e]]
            self.terms[count + t] = Term(&self.steps[t, 0], factor)
        memset(product, 0, self.width * sizeof(double))
        add_terms(product, self.terms, count + self.waiting, self.width)

    cdef void row(self, Py_ssize_t r, double* entries) noexcept nogil:
        cdef Py_ssize_t k, t
        cdef const double* first = &self.columns[0, r]
        for k in range(self.m):
            entries[k] = first[k * self.width]
        for t in range(self.waiting):
            self.terms[t] = Term(&self.rows[t, 0], self.steps[t, r])
        add_terms(entries, self.terms, self.waiting, self.m)
        for k in range(self.m):
            entries[k] *= fabs(entries[k]) > SPECK

    cdef void update(self, Py_ssize_t r, const double* column, const double* row) noexcept nogil:
        """A variable enters at place `r`. `column` is the inverse times its entries."""
        cdef Py_ssize_t i
        cdef double scale = 1 / column[r]
        cdef double* step = &self.steps[self.waiting, 0]
        for i in range(self.m):
            step[i] = -scale * column[i]
        step[r] = scale - 1
        memcpy(&self.rows[self.waiting, 0], row, self.m * sizeof(double))
        self.waiting += 1
        if self.waiting == MOST_WAITING:
            self.settle()

    cdef void settle(self) noexcept nogil:
        """Make the updates that wait."""
        cdef Py_ssize_t k, t, count
        for k in range(self.m if self.waiting else 0):
            count = 0
            for t in range(self.waiting):
                self.terms[count] = Term(&self.steps[t, 0], self.rows[t, k])
                count += self.rows[t, k] != 0
            add_terms(&self.columns[k, 0], self.terms, count, self.width)
        self.waiting = 0
