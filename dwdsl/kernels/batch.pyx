"""Many classes in one call, and the volume algorithm (Barahona and Anbil) over them."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from dwdsl.kernels.block_kernel cimport BY_TABLES, BlockKernel, poll_if_due
from dwdsl.kernels.memory cimport Arena
from dwdsl.kernels.points cimport Points

from dwdsl.core import tolerances

cdef double ROUNDING = tolerances.ROUNDING

# A step aims at a gain of `factor` times the gap. The factor grows after a step that gains and
# could have gone further, and shrinks after a run of steps that do not gain.
cdef double FIRST_FACTOR = 0.1, LARGEST_FACTOR = 100, GROWTH = 1.1, SHRINKAGE = 0.66
cdef double RUNS = 70  # of that length fit into the steps, so that short ascents settle too

# The most that one step's point counts in the average, at the start and at the end.
cdef double FIRST_SHARE = 0.4, LAST_SHARE = 0.06


cdef class Batch:
    """The kernels of several classes, whose variables stand side by side in one vector."""

    def __init__(self, list kernels, offsets):
        self.arena, self.clock, self.points = Arena(), BlockKernel(0), Points()
        self.owned, self.count = list(kernels), len(kernels)
        self.kernels = <void**>self.arena.take(self.count, sizeof(void*))
        self.offsets = <int64_t*>self.arena.take(self.count + 1, 8)
        for k in range(self.count + 1):
            self.offsets[k] = offsets[k]
        for k in range(self.count):
            self.kernels[k] = <void*><BlockKernel?>kernels[k]
            if not 0 <= offsets[k] == offsets[k + 1] - (<BlockKernel>kernels[k]).num_variables:
                raise ValueError("the offsets are not those of these blocks")

    @property
    def work(self):
        return self.clock.work

    cdef int begin(self, int64_t size, object budget) except -1:
        if size < self.offsets[self.count]:
            raise ValueError("the costs are not those of these blocks")
        for kernel in self.owned:
            (<BlockKernel>kernel).budget = budget
        self.clock.budget, self.clock.began = budget, self.clock.work
        self.points.truncate(0)
        return self.clock.poll()

    cdef int hand_over(self, BlockKernel source, BlockKernel target) except -1 nogil:
        target.work, target.next_poll = source.work + 10, source.next_poll
        target.began = source.began
        return poll_if_due(target)

    cdef double minimise(
        self, int64_t k, const double* cost, double threshold, bint exact, bint tight
    ) except? -1 nogil:
        """Price class `k`, and append its best point to `points`: if none, an empty one at +inf."""
        cdef int64_t count = self.points.count, offset = self.offsets[k]
        self.hand_over(self.clock, <BlockKernel>self.kernels[k])
        cdef double bound = (<BlockKernel>self.kernels[k]).minimise(
            cost + offset, threshold, exact, tight, self.points, offset
        )
        self.hand_over(<BlockKernel>self.kernels[k], self.clock)
        if self.points.count == count:
            self.points.finish(INFINITY)
        return bound

    def price(
        self,
        const double[::1] cost,
        const double[::1] thresholds,
        bint exact,
        double[::1] bounds,
        double[::1] found,
        budget,
    ):
        cdef int64_t k
        if not thresholds.shape[0] == bounds.shape[0] == found.shape[0] == self.count:
            raise ValueError("each class needs a threshold")
        self.begin(cost.shape[0], budget)
        with nogil:
            for k in range(self.count):
                bounds[k] = self.minimise(k, first(cost), thresholds[k], exact, True)
                found[k] = self.points.cost[k]
        return self.points.arrays()

    def least_costs(self, const double[::1] cost, double[::1] used, double[::1] unused, budget):
        cdef int64_t k, offset
        self.begin(min(cost.shape[0], used.shape[0], unused.shape[0]), budget)
        with nogil:
            for k in range(self.count):
                offset = self.offsets[k]
                if offset < self.offsets[k + 1]:
                    self.hand_over(self.clock, <BlockKernel>self.kernels[k])
                    (<BlockKernel>self.kernels[k]).bound_variables(
                        &cost[offset], INFINITY, BY_TABLES, &used[offset], &unused[offset]
                    )
                    self.hand_over(<BlockKernel>self.kernels[k], self.clock)


cdef inline const double* first(const double[::1] values) noexcept nogil:
    return &values[0] if values.shape[0] else NULL


@cython.final
cdef class Volume:
    """One run of the volume algorithm, a subgradient method that also averages the primal points.

    The master is `row_lower <= A x <= row_upper`, where x adds up the classes' copies. A variable
    outside every class lies between `lower` and `upper`, and each dual within `box`.
    """

    cdef Batch batch
    cdef const double[::1] cost, lower, upper, row_lower, row_upper, metric, fewest, most
    cdef const double[:, ::1] box
    cdef const int64_t[::1] row_start, row_index, column_start, column_index, outside
    cdef const double[::1] row_value, column_value
    cdef int64_t num_rows, size
    cdef double* reduced
    cdef double* activity  # of the latest answer of the subproblems
    cdef double* average_activity
    cdef double* trial  # duals
    cdef double* direction
    cdef double* weights  # of each class's latest point
    cdef readonly int64_t steps

    def __init__(self, Batch batch, master, outside, metric, fewest, most, box):
        self.batch, self.outside, self.metric = batch, outside, metric
        self.fewest, self.most, self.box = fewest, most, box
        self.cost, self.lower, self.upper = master.cost, master.lower, master.upper
        self.row_lower, self.row_upper = master.row_lower, master.row_upper
        rows, columns = master.matrix, master.matrix.transposed
        self.row_start, self.row_index, self.row_value = rows.start, rows.index, rows.value
        self.column_start, self.column_index = columns.start, columns.index
        self.column_value = columns.value
        self.num_rows, self.size = rows.height, rows.width

    def run(
        self,
        double[::1] duals,
        double[::1] average,
        double gap,
        double cutoff,
        int64_t steps,
        int64_t keep,
        budget,
    ):
        """Improve `duals` in place. Returns their bound, and the points of the last steps."""
        cdef Arena arena = Arena()
        cdef double bound
        self.reduced = <double*>arena.take(self.size, 8)
        self.activity = <double*>arena.take(self.num_rows, 8)
        self.average_activity = <double*>arena.take(self.num_rows, 8)
        self.trial = <double*>arena.take(self.num_rows, 8)
        self.direction = <double*>arena.take(self.num_rows, 8)
        self.weights = <double*>arena.take(self.batch.count, 8)
        self.batch.begin(self.size, budget)
        cdef Recent recent = Recent(keep)
        with nogil:
            bound = self.ascend(
                <double*>first(duals), <double*>first(average), gap, cutoff, steps, recent
            )
        return bound, recent.distinct()

    cdef double ascend(
        self, double* best, double* average, double gap, double cutoff, int64_t steps, Recent recent
    ) except? -1 nogil:
        cdef double factor = FIRST_FACTOR, value, norm, length, share, most_share
        cdef int64_t i, failures = 0
        self.steps = 0
        memcpy(self.trial, best, self.num_rows * 8)
        cdef double bound = self.evaluate()
        if bound == -INFINITY:
            return bound
        gap = min(gap, cutoff - bound)
        self.blend(average, 1.0)
        recent.add(self.batch)
        while self.steps < steps and bound < cutoff:
            norm = self.aim(best)
            if norm < ROUNDING and self.steps == 0:  # the first point solves the master
                break
            length = factor * gap / norm if norm >= ROUNDING else 0
            for i in range(self.num_rows):
                self.trial[i] = self.allowed_dual(
                    i, best[i], best[i] + length * self.metric[i] * self.direction[i]
                )
            value = self.evaluate()
            self.steps += 1
            recent.add(self.batch)
            most_share = FIRST_SHARE + (LAST_SHARE - FIRST_SHARE) * self.steps / steps
            if value > bound:
                if self.agreement() >= 0:
                    factor = min(factor * GROWTH, LARGEST_FACTOR)
                bound, failures = value, 0
                memcpy(best, self.trial, self.num_rows * 8)
            else:
                failures += 1
                if failures >= max(steps / RUNS - 0.5, 2.0):
                    factor, failures = factor * SHRINKAGE, 0
            share = self.best_share()
            self.blend(average, min(max(share, 0.1 * most_share), most_share))
        return bound

    cdef double evaluate(self) except? -1 nogil:
        """The Lagrangian bound of the trial duals. Leaves the points and their activity."""
        cdef double* reduced = self.reduced
        cdef double bound = 0, size = 0, dual, limit, least, copies, term
        cdef int64_t i, j, k, e
        memcpy(reduced, first(self.cost), self.size * 8)
        for i in range(self.num_rows):
            dual = self.trial[i]
            if dual != 0:
                term = dual * (self.row_lower[i] if dual > 0 else self.row_upper[i])
                bound += term
                size += fabs(term) + fabs(dual * self.average_activity[i])
                for e in range(self.row_start[i], self.row_start[i + 1]):
                    reduced[self.row_index[e]] -= dual * self.row_value[e]
        self.batch.clock.work += 0.25 * (self.row_index.shape[0] + self.size) + 4 * self.num_rows
        self.batch.hand_over(self.batch.clock, self.batch.clock)
        memset(self.activity, 0, self.num_rows * 8)
        for i in range(self.outside.shape[0]):
            j = self.outside[i]
            bound += reduced[j] * self.outside_value(j)
            self.add_activity(j, self.outside_value(j))
        self.batch.points.truncate(0)
        for k in range(self.batch.count):
            limit = INFINITY if self.fewest[k] > 0 else 0
            least = self.batch.minimise(k, reduced, limit, False, False)
            copies = self.most[k] if least < 0 else self.fewest[k]
            if copies > 0:
                bound += copies * least
            self.weights[k] = self.most[k] if self.batch.points.cost[k] < 0 else self.fewest[k]
            for e in range(self.batch.points.start[k], self.batch.points.start[k + 1]):
                self.add_activity(
                    self.batch.points.entries[e].index,
                    self.weights[k] * self.batch.points.entries[e].value,
                )
        # Huge duals cancel out, and their rounding errors must not pass for a better bound.
        return bound - ROUNDING * size

    cdef inline double outside_value(self, int64_t j) noexcept nogil:
        return self.upper[j] if self.reduced[j] < 0 else self.lower[j]

    cdef inline void add_activity(self, int64_t j, double value) noexcept nogil:
        cdef int64_t e
        for e in range(self.column_start[j], self.column_start[j + 1]):
            self.activity[self.column_index[e]] += value * self.column_value[e]

    cdef double aim(self, const double* duals) noexcept nogil:
        """Set the direction to the average point's row violations. Returns its squared length."""
        cdef double norm = 0, activity, limit
        cdef int64_t i
        for i in range(self.num_rows):
            activity = self.average_activity[i]
            if duals[i] == 0:
                limit = min(max(activity, self.row_lower[i]), self.row_upper[i])
            else:
                limit = self.row_lower[i] if duals[i] > 0 else self.row_upper[i]
            self.direction[i] = limit - activity
            if duals[i] == self.box[limit > activity, i]:  # a slack makes up the difference
                self.direction[i] = 0
            norm += self.metric[i] * self.direction[i] * self.direction[i]
        return norm

    cdef inline double allowed_dual(self, int64_t i, double old, double new) noexcept nogil:
        """An inequality's dual stops at zero, where the limit that it prices changes."""
        if old * new < 0 and self.row_lower[i] < self.row_upper[i]:
            return 0
        return min(max(new, self.box[0, i]), self.box[1, i])

    cdef double agreement(self) noexcept nogil:
        """The slope of the bound along the direction, at the trial duals."""
        cdef double slope = 0, change
        cdef int64_t i
        for i in range(self.num_rows):
            change = self.average_activity[i] - self.activity[i]
            slope += self.metric[i] * self.direction[i] * (self.direction[i] + change)
        return slope

    cdef double best_share(self) noexcept nogil:
        """The share of the latest point in the average that would leave the shortest direction."""
        cdef double along = 0, length = 0, change
        cdef int64_t i
        for i in range(self.num_rows):
            change = self.activity[i] - self.average_activity[i]
            if self.direction[i] != 0 or not (
                self.row_lower[i] <= self.activity[i] <= self.row_upper[i]
            ):
                along += self.metric[i] * self.direction[i] * change
                length += self.metric[i] * change * change
        return along / length if length > 0 else 1.0

    cdef void blend(self, double* average, double share) noexcept nogil:
        cdef int64_t i, k, e
        for i in range(self.num_rows):
            self.average_activity[i] += share * (self.activity[i] - self.average_activity[i])
        # The duals do best with a short memory, and the point for the caller with a longer one.
        share *= 1 / (1 + 0.01 * self.steps)
        for i in range(self.size):
            average[i] *= 1 - share
        for i in range(self.outside.shape[0]):
            average[self.outside[i]] += share * self.outside_value(self.outside[i])
        for k in range(self.batch.count):
            for e in range(self.batch.points.start[k], self.batch.points.start[k + 1]):
                average[self.batch.points.entries[e].index] += (
                    share * self.weights[k] * self.batch.points.entries[e].value
                )


@cython.final
cdef class Recent:
    """The points of the last few steps, in a ring."""

    cdef list ring
    cdef Arena arena
    cdef void** slots
    cdef int64_t size, added

    def __init__(self, int64_t size):
        self.size, self.arena = size, Arena()
        self.ring = [Points() for _ in range(size)]
        self.slots = <void**>self.arena.take(size, sizeof(void*))
        for i in range(size):
            self.slots[i] = <void*>self.ring[i]

    cdef int add(self, Batch batch) except -1 nogil:
        if self.size:
            (<Points>self.slots[self.added % self.size]).truncate(0)
            (<Points>self.slots[self.added % self.size]).copy(batch.points, 0, batch.count)
            self.added += 1
        return 0

    cdef tuple distinct(self):
        """The class of each distinct point, the latest step's first, and the points as arrays."""
        cdef Points found = Points(), step
        cdef int64_t age, k
        cdef set seen = set()
        cdef list classes = []
        for age in range(min(self.size, self.added)):
            step = self.ring[(self.added - 1 - age) % self.size]
            for k in range(step.count):
                if step.cost[k] < INFINITY and (key := step.key[k] + k) not in seen:
                    seen.add(key)
                    classes.append(k)
                    found.copy(step, k, k + 1)
        return classes, found.arrays()
