from libc.stdint cimport int64_t, uint16_t


cdef class SlicedColumns:
    cdef:
        Py_ssize_t m, num_plain, num_slices
        int64_t[::1] depth  # of each slice
        int64_t[::1] column  # in each lane of each slice
        uint16_t[::1] place
        double[::1] value, multiples

    cdef void times(self, const double* vector, double* product) noexcept nogil
