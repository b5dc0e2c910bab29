from libc.stdint cimport int64_t


cdef extern from "lp/vectors.h" nogil:
    ctypedef struct Term:
        const double* row
        double factor

    void add_terms(double* total, const Term* terms, int64_t count, int64_t size)
    void add_squares(double* total, const double* row, int64_t size)
    double inner_product(const double* one, const double* other, int64_t size)
    void raise_weights(double* weight, const double* row, double scale, int64_t size)
    int64_t exceeding(
        int64_t* found, const double* one, const double* other, double sign, double least,
        int64_t size,
    )


cdef class BasisInverse:
    cdef:
        Py_ssize_t m, width, waiting
        double[:, ::1] columns
        double[:, ::1] steps, rows  # of the updates that wait
        Term* terms

    cdef void times(
        self, const int64_t* index, const double* value, Py_ssize_t count, double* product
    ) noexcept nogil
    cdef void row(self, Py_ssize_t r, double* entries) noexcept nogil
    cdef void update(self, Py_ssize_t r, const double* column, const double* row) noexcept nogil
    cdef void settle(self) noexcept nogil
