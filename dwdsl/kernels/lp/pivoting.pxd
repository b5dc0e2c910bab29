from libc.stdint cimport int64_t, uint8_t, uint64_t

from dwdsl.kernels.lp.basis_inverse cimport BasisInverse
from dwdsl.kernels.lp.sliced_columns cimport SlicedColumns


cpdef enum Ending:
    OPTIMAL
    STOPPED  # by the limit on pivots
    INFEASIBLE  # proven by a row of the inverse
    NO_OPTIMUM  # it looks unbounded, or infeasible without a proof
    INACCURATE  # the inverse has drifted


cdef class Pivoting:
    cdef:
        Py_ssize_t m, size
        const int64_t[::1] start, index
        const double[::1] value, cost
        SlicedColumns sliced  # the same columns
        double[::1] true_lower, true_upper
        int64_t[::1] free  # the variables with no bound
        int64_t[::1] basic  # the variable of each row of the inverse
        uint8_t[::1] at_upper
        BasisInverse inverse
        double[::1] lower, upper  # perturbed, if the primal method has stalled
        double[::1] x, y, reduced, weight, norm, residual
        double[::1] column, row, inverse_row, overlap  # of a pivot
        int64_t[::1] listed  # for the indices of the moment
        double[::1] move  # 1 if a nonbasic variable can rise, -1 if it can fall, else 0
        double primal_tolerance, dual_tolerance
        int64_t limit
        uint64_t noise
    cdef readonly int64_t pivots
    cdef readonly object values, duals

    cdef Ending optimise(self) noexcept nogil
    cdef bint compute_values(self) noexcept nogil
    cdef bint compute_duals(self) noexcept nogil
    cdef bint is_feasible(self) noexcept nogil
    cdef void solve_for(self, const double *vector, double *product) noexcept nogil
    cdef void update_norms(self, Py_ssize_t r) noexcept nogil
    cdef Py_ssize_t best_column(self) noexcept nogil
    cdef Py_ssize_t worst_row(self) noexcept nogil
    cdef void compute_column(self, Py_ssize_t q) noexcept nogil
    cdef void compute_row(self, Py_ssize_t r) noexcept nogil
    cdef void advance(self, Py_ssize_t q, double step) noexcept nogil
    cdef void exchange(self, Py_ssize_t q, Py_ssize_t r, bint to_upper) noexcept nogil
    cdef Ending primal(self) noexcept nogil
    cdef Py_ssize_t primal_ratio_test(self, double direction, double *step) noexcept nogil
    cdef Ending dual(self) noexcept nogil
    cdef Py_ssize_t dual_ratio_test(self, double direction) noexcept nogil
    cdef bint proves_infeasibility(self) noexcept nogil
    cdef inline double times(self, const double *vector, Py_ssize_t j) noexcept nogil
    cdef void turn_free(self, const double *rate, double direction) noexcept nogil
    cdef inline double jitter(self) noexcept nogil
