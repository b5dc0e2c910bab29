"""One step of the proximal point method on an LP's dual, by coordinate descent on its primal.

For min {c x : l <= A x <= u, x within its bounds} the step maximises the dual's value less
sum((y - centre)^2 / (2 stride)). Its duals follow from the activity of each row:

    y = centre + stride * (limit - A x),   or 0 where that would have the wrong sign.

A variable moves against its reduced cost at these duals, as far as is best for it alone.
"""

import numpy as np

from libc.stdint cimport int64_t, uint64_t

cdef enum:
    SHORT_PASSES = 9  # after each pass over all variables, over those that it has left in use


cdef inline double dual(double centre, double stride, double below, double above) noexcept nogil:
    """`below` and `above` are the row's limits less its activity."""
    cdef double raised = centre + stride * below
    return raised if raised > 0 else min(centre + stride * above, 0.0)


def descend(columns, terms, limits, const double[::1] centre, const double[::1] stride, x, passes):
    """The duals, and the entries that were read. It moves `x` in place.

    `columns` has a row for each variable, and `terms` their costs, lower and upper bounds.
    """
    cdef const int64_t[::1] start = columns.start, index = columns.index
    cdef const double[::1] value = columns.value
    cdef const double[::1] cost = terms[0], lower = terms[1], upper = terms[2]
    cdef const double[::1] low = limits[0], high = limits[1]
    cdef double[::1] amount = x, activity = columns.combine(x), y = np.empty(len(centre))
    cdef double[::1] curvature = np.zeros(len(x))
    cdef int64_t[::1] order = np.arange(len(x))
    cdef Py_ssize_t i, j, k, at, other, count, used = 0, size = len(x)
    cdef int turn, turns = passes
    cdef int64_t work = 0
    cdef uint64_t random = 1
    cdef double reduced, step
    with nogil:
        for i in range(y.shape[0]):
            y[i] = dual(centre[i], stride[i], low[i] - activity[i], high[i] - activity[i])
        for j in range(size):
            for k in range(start[j], start[j + 1]):
                curvature[j] += stride[index[k]] * value[k] * value[k]
        for turn in range(turns):
            count = used if turn % (SHORT_PASSES + 1) else size
            for at in range(count):
                # Like columns come together, and in that order they would undo each other.
                random = random * 6364136223846793005ULL + 1442695040888963407ULL
                other = at + <Py_ssize_t>((random >> 32) * <uint64_t>(count - at) >> 32)
                j = order[other]
                order[other], order[at] = order[at], j
                if curvature[j] == 0:
                    continue
                reduced = cost[j]
                for k in range(start[j], start[j + 1]):
                    reduced -= value[k] * y[index[k]]
                step = min(max(amount[j] - reduced / curvature[j], lower[j]), upper[j]) - amount[j]
                work += (start[j + 1] - start[j] + 4) * (1 if step == 0 else 3)
                if step != 0:
                    amount[j] += step
                    for k in range(start[j], start[j + 1]):
                        i = index[k]
                        activity[i] += step * value[k]
                        y[i] = dual(
                            centre[i], stride[i], low[i] - activity[i], high[i] - activity[i]
                        )
            if count == size:
                used = 0
                for at in range(size):
                    if amount[order[at]] > lower[order[at]]:
                        order[used], order[at] = order[at], order[used]
                        used += 1
    return np.asarray(y), work
