"""A sparse matrix laid out for the pivot row, which is most of the work of a pivot.

Columns of like length are interleaved in slices (Monakov and others' sliced ELLPACK), so that
their sums do not wait for each other. A *plain* column has only the entries 1, -1 and 2, as most
of a master's have. It needs no values: its places point into those multiples of the vector.
"""

cimport cython

import numpy as np

from libc.stdint cimport int64_t, uint16_t

cdef enum:
    LANES = 4


@cython.final
cdef class SlicedColumns:
    def __init__(self, columns):
        cdef const int64_t[::1] start = columns.start, index = columns.index
        cdef const double[::1] value = columns.value
        cdef Py_ssize_t j, k, s, lane, at, count = columns.height, m = columns.width
        cdef bint is_plain
        if 3 * m >= 1 << 16:
            raise ValueError("too many rows for a dense simplex")
        # The key is the length, and comes after all others if the column is not plain.
        cdef uint16_t[::1] key = np.empty(count, np.uint16)
        self.m, self.num_plain = m, 0
        for j in range(count):
            is_plain = True
            for k in range(start[j], start[j + 1]):
                is_plain &= (value[k] == 1) | (value[k] == -1) | (value[k] == 2)
            key[j] = start[j + 1] - start[j] + (0 if is_plain else m + 1)
            self.num_plain += is_plain
        self.num_plain //= LANES
        self.num_slices = (count + LANES - 1) // LANES
        order = np.argsort(key, kind="stable")
        self.column = np.concatenate((order, order[count - 1 :].repeat(LANES)))
        self.depth = np.zeros(self.num_slices, np.int64)
        at = 0
        for s in range(self.num_slices):
            for lane in range(LANES):
                j = self.column[s * LANES + lane]
                self.depth[s] = max(self.depth[s], start[j + 1] - start[j])
            at += LANES * self.depth[s]

        self.multiples = np.zeros(3 * m + 1)  # the last stays zero, to fill up short columns
        self.place, self.value = np.full(at + 1, 3 * m, np.uint16), np.empty(at + 1)
        cdef uint16_t* place = &self.place[0]
        cdef double* values = &self.value[0]
        for s in range(self.num_slices):
            for at in range(LANES * self.depth[s] if s >= self.num_plain else 0):
                values[at] = 0
            for lane in range(LANES):
                j, at = self.column[s * LANES + lane], lane
                for k in range(start[j], start[j + 1]):
                    if s < self.num_plain:
                        place[at] = index[k] + m * ((value[k] < 0) + 2 * (value[k] > 1))
                    else:
                        place[at], values[at] = index[k], value[k]
                    at += LANES
            place += LANES * self.depth[s]
            values += LANES * self.depth[s] * (s >= self.num_plain)

    cdef void times(self, const double* vector, double* product) noexcept nogil:
        """The vector times each column."""
        cdef Py_ssize_t i, s, m = self.m
        cdef double a, b, c, d
        cdef double* of = &self.multiples[0]
        cdef const uint16_t* place = &self.place[0]
        cdef const double* value = &self.value[0]
        cdef const int64_t* column
        for i in range(m):
            of[i], of[m + i], of[2 * m + i] = vector[i], -vector[i], 2 * vector[i]
        for s in range(self.num_slices):
            a = b = c = d = 0
            if s < self.num_plain:
                for i in range(self.depth[s]):
                    a, b, c, d = a + of[place[0]], b + of[place[1]], c + of[place[2]], d + of[place[3]]
                    place += LANES
            else:
                for i in range(self.depth[s]):
                    a, b = a + value[0] * of[place[0]], b + value[1] * of[place[1]]
                    c, d = c + value[2] * of[place[2]], d + value[3] * of[place[3]]
                    place, value = place + LANES, value + LANES
            column = &self.column[s * LANES]
            product[column[0]], product[column[1]] = a, b
            product[column[2]], product[column[3]] = c, d
