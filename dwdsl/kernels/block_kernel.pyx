"""What the kernels of knapsacks, diagrams and flows have in common, so that one batch takes all."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from dwdsl.kernels.memory cimport Arena
from dwdsl.kernels.points cimport Points

from dwdsl.core.budget import LimitReached
from dwdsl.errors import NumericalError

cdef double STEPS_PER_POLL = 4e6  # some milliseconds between two looks at the budget
cdef double SECONDS_PER_STEP = 3e-9  # the rate at which the pricer counts a finished call
cdef double SMALL_ALLOCATION = 1e6  # bytes that are not worth asking the budget for


cdef class BlockKernel:
    """Prices one block. A subclass has `minimise`, and may have the three methods after it."""

    def __init__(self, int64_t num_variables):
        self.arena, self.own_points, self.num_variables = Arena(), Points(), num_variables

    def price(
        self, const double[::1] cost, double threshold, int64_t max_columns, bint exact, budget
    ):
        cdef const double* costs = checked(cost, self.num_variables)
        cdef Points points = self.own_points
        cdef double bound
        cdef int64_t i
        self.begin(budget)
        points.truncate(0)
        with nogil:
            bound = self.minimise(costs, threshold, exact, True, points, 0)
            if points.count and max_columns > 1:
                self.diversify(costs, threshold, max_columns, points)
        if points.count == 0:
            return bound, []
        _, index, value = points.arrays()
        if points.count == 1:
            return bound, [(index, value)]
        order = sorted([(points.cost[i], i) for i in range(points.count)])
        spans = [slice(points.start[i], points.start[i + 1]) for _, i in order]
        return bound, [(index[span], value[span]) for span in spans]

    def least_costs(
        self,
        const double[::1] cost,
        double threshold,
        int care,
        double[::1] used,
        double[::1] unused,
        budget,
    ):
        cdef const double* costs = checked(cost, self.num_variables)
        if used.shape[0] != cost.shape[0] or unused.shape[0] != cost.shape[0]:
            raise ValueError("the answers need an entry for each variable")
        self.begin(budget)
        if self.num_variables:
            with nogil:
                self.bound_variables(costs, threshold, care, &used[0], &unused[0])

    def list_points(
        self, const double[::1] cost, double threshold, int64_t max_points, double steps, budget
    ):
        cdef const double* costs = checked(cost, self.num_variables)
        cdef bint complete
        self.begin(budget)
        self.own_points.truncate(0)
        try:
            with nogil:
                complete = self.enumerate(costs, threshold, max_points, steps)
            return self.own_points.arrays() if complete else None
        finally:
            self.own_points = Points()

    cdef int begin(self, object budget) except -1:
        self.budget = budget
        self.work = self.began = 0
        return self.poll()

    cdef int poll(self) except -1 nogil:
        self.next_poll = self.work + STEPS_PER_POLL
        with gil:
            self.budget.check_after((self.work - self.began) * SECONDS_PER_STEP)
        return 0

    cdef int reserve(self, double size) except -1 nogil:
        """Call before allocating this many bytes."""
        if size > SMALL_ALLOCATION:
            with gil:
                if size > self.budget.bytes_left:
                    raise LimitReached("memory_limit")
        return 0

    cdef double minimise(
        self, const double* cost, double threshold, bint exact, bint tight, Points out, int64_t at
    ) except? -1 nogil:
        """Return a bound on the cost, and add the best point to `out` if it is below the threshold.

        Its indices start from `at`. With `tight`, a bound above the threshold is worth a search.
        A bound of -inf says that these costs are beyond the kernel.
        """
        return -INFINITY

    cdef int diversify(
        self, const double* cost, double threshold, int64_t max_columns, Points out
    ) except -1 nogil:
        """Add more points below the threshold to the one that `minimise` has just given."""
        return 0

    cdef int bound_variables(
        self, const double* cost, double threshold, int care, double* used, double* unused
    ) except -1 nogil:
        """Bound the cost of a point in which each variable is not zero, and in which it is."""
        cdef int64_t j
        for j in range(self.num_variables):
            used[j] = unused[j] = -INFINITY
        return 0

    cdef int enumerate(
        self, const double* cost, double threshold, int64_t max_points, double steps
    ) except -1 nogil:
        """Put all points below the threshold into `own_points`. 0 if the limits do not allow it."""
        return 0


cdef const double* checked(const double[::1] cost, int64_t size) except? NULL:
    cdef int64_t j
    cdef bint finite = True
    if cost.shape[0] != size:
        raise ValueError("the costs are not those of this block")
    for j in range(size):
        finite &= fabs(cost[j]) < INFINITY
    if not finite:
        raise NumericalError("a cost in a pricing problem is not finite")
    return &cost[0] if size else NULL
