"""A proximal bundle method for the master of a batch: near-optimal duals and weights with no LP.

Each step mixes the columns that are known so as to minimise the augmented Lagrangian, in which the
dual of a row is `centre + stride * violation`, and then prices at those duals. The mix is found by
moving weight between two columns of one class at a time (Swoboda and Kolmogorov). A move costs two
columns' entries, where a pivot of the simplex costs the square of the rows.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memset

from dwdsl.kernels.batch cimport Batch
from dwdsl.kernels.block_kernel cimport poll_if_due
from dwdsl.kernels.memory cimport Arena, allocated
from dwdsl.kernels.points cimport Entry, Points

import numpy as np

from dwdsl.core import tolerances

cdef double ROUNDING = tolerances.ROUNDING

# The centre moves if a step gains this share of what it promised. After the second share the
# stride grows, and after a loss it shrinks.
cdef double SERIOUS = 0.1, GOOD = 0.5, GROWTH = 1.7, SHRINKAGE = 0.9
cdef int64_t FRESH = 10  # steps for which an unused column keeps its slot, while another is free


cdef struct Column:
    Entry* entries  # in the master's rows, and then the point's own
    int32_t length, total
    double cost, weight, reduced
    uint64_t key
    int64_t used  # the last step in which it had weight


cdef struct Row:
    double limit, low, high  # of the side that is priced; and what its dual is kept within
    double centre, stride, size  # the size is that of its largest entry in a column
    double raw  # the dual, before it is kept within those
    double change  # scratch


@cython.final
cdef class Bundle:
    """The master is `row_lower <= A x <= row_upper`, where x adds up the classes' copies.

    A variable outside every class lies between finite bounds, and each dual within `box`.
    """

    cdef Arena arena
    cdef Batch batch
    cdef const double[::1] cost, row_lower, row_upper, entry, copies, first_size
    cdef const double[:, ::1] box
    cdef const int64_t[::1] start, index, outside
    cdef double[::1] lower, upper, own, reduced, activity, duals, best_duals
    cdef Row* rows
    cdef Column* columns
    cdef int32_t* counts
    cdef int32_t* touched
    cdef int64_t height, slots, total_slots
    cdef double pricing_work
    cdef double estimate  # the Lagrangian value of the last duals, over the columns that they gave
    cdef readonly double value  # that of the centre
    cdef readonly double bound  # the best that is proven
    cdef readonly double mixed_cost  # of the weights, with their violations at the duals' prices
    cdef public double stride
    cdef readonly int64_t steps

    def __init__(self, Batch batch, master, outside, copies, box, int64_t slots):
        self.batch, self.outside, self.copies, self.box = batch, outside, copies, box
        self.cost, self.row_lower, self.row_upper = master.cost, master.row_lower, master.row_upper
        self.lower, self.upper = master.lower.copy(), master.upper.copy()
        columns, self.first_size = master.matrix.transposed, master.matrix.largest()
        self.start, self.index, self.entry = columns.start, columns.index, columns.value
        self.height, self.slots, self.arena = master.num_rows, slots, Arena()
        self.own, self.reduced = master.lower[outside], np.zeros(master.num_variables)
        self.activity, self.duals, self.best_duals = np.zeros((3, self.height + 1))
        self.rows = <Row*>self.arena.take(self.height, sizeof(Row))
        self.columns = <Column*>allocated(calloc(batch.count * slots + 1, sizeof(Column)))
        self.total_slots = batch.count * slots
        self.counts = <int32_t*>self.arena.take(batch.count, 4)
        self.touched = <int32_t*>self.arena.take(self.height, 4)
        self.bound = -INFINITY

    def __dealloc__(self):
        cdef int64_t i
        for i in range(self.total_slots):
            free(self.columns[i].entries)
        free(self.columns)

    def centre_at(self, const double[::1] duals):
        cdef int64_t i
        for i in range(self.height):
            self.rows[i].centre = min(max(duals[i], self.box[0, i]), self.box[1, i])

    def centre(self):
        return np.array([self.rows[i].centre for i in range(self.height)])

    def best(self):
        """The duals of `bound`."""
        return np.array(self.best_duals[: self.height])

    def restrict(self, const double[::1] lower, const double[::1] upper):
        """Drop the columns outside these bounds, which the batch has been given too."""
        cdef int64_t k, j, p, e, missing, needed
        cdef Column* columns
        cdef const Entry* entry
        for k in range(self.batch.count):
            columns, needed = self.columns + k * self.slots, 0
            for j in range(self.batch.offsets[k], self.batch.offsets[k + 1]):
                needed += not lower[j] <= 0 <= upper[j]
            for p in range(self.counts[k] - 1, -1, -1):
                missing = needed
                for e in range(columns[p].length, columns[p].total):
                    entry = &columns[p].entries[e]
                    j = entry.index
                    missing -= not lower[j] <= 0 <= upper[j]
                    missing += (needed + 1) * (not lower[j] <= entry.value <= upper[j])
                if missing:
                    self.counts[k] -= 1
                    columns[p], columns[self.counts[k]] = columns[self.counts[k]], columns[p]
        self.bound = -INFINITY

    def sums(self):
        """Of the variables, over the mix."""
        cdef int64_t k, p, e
        cdef const Column* column
        array = np.zeros(self.reduced.shape[0])
        cdef double[::1] total = array
        for k in range(self.batch.count):
            for p in range(self.counts[k]):
                column = &self.columns[k * self.slots + p]
                for e in range(column.length, column.total):
                    total[column.entries[e].index] += column.weight * column.entries[e].value
        array[self.outside] = self.own
        return array

    def heaviest(self):
        """The sum of each class's heaviest column."""
        cdef int64_t k, p, e
        cdef const Column* columns
        cdef const Column* best
        array = np.zeros(self.reduced.shape[0])
        cdef double[::1] total = array
        for k in range(self.batch.count):
            best = columns = self.columns + k * self.slots
            for p in range(self.counts[k]):
                best = &columns[p] if columns[p].weight > best.weight else best
            for e in range(best.length, best.total):
                total[best.entries[e].index] = best.entries[e].value
        return array

    def points(self, int64_t age):
        """The classes and the points of the columns that had weight in so many last steps."""
        cdef Points found = Points()
        cdef int64_t k, p, e
        cdef const Column* column
        classes = []
        for k in range(self.batch.count):
            for p in range(self.counts[k]):
                column = &self.columns[k * self.slots + p]
                if column.weight > 0 or column.used >= self.steps - age:
                    for e in range(column.length, column.total):
                        found.push(column.entries[e].index, column.entries[e].value)
                    found.finish(0)
                    classes.append(k)
        return classes, found.arrays()

    def run(self, int64_t steps, double cutoff, double precision, bint exact, budget):
        """Until the bound is the cutoff, or the mix is within `precision` of the centre's value.

        False if some class gave no column.
        """
        cdef double promised, gain
        cdef int64_t i, _step
        cdef bint is_first = True, has_columns = True
        self.batch.begin(self.reduced.shape[0], budget)
        with nogil:
            self.rebuild(False)
            for _step in range(steps):
                self.steps += 1
                if not (has_columns := self.price(exact)):
                    break
                gain = self.estimate - self.value
                if is_first or gain > SERIOUS * promised > 0:
                    for i in range(self.height):
                        self.rows[i].centre = self.duals[i]
                    self.value = self.estimate
                if not is_first and promised > precision:
                    if gain > GOOD * promised:
                        self.stride *= GROWTH
                    elif gain < 0:
                        self.stride *= SHRINKAGE
                self.rebuild(True)
                promised, is_first = self.mix() - self.value, False
                if self.bound >= cutoff or self.mixed_cost - self.value < precision:
                    break
        return has_columns

    cdef void rebuild(self, bint follows) noexcept nogil:
        """The weights, activities and duals afresh. Unless it `follows`, they are the centre's."""
        cdef int64_t i, k, p, e
        cdef double total, size
        cdef Column* columns
        cdef Row* row
        memset(&self.activity[0], 0, 8 * self.height)
        for k in range(self.batch.count):
            columns, total = self.columns + k * self.slots, 0
            for p in range(self.counts[k]):
                total += columns[p].weight
            for p in range(self.counts[k]):
                columns[p].weight = columns[p].weight / total if total else p == self.counts[k] - 1
                columns[p].weight *= self.copies[k]
                for e in range(columns[p].length if columns[p].weight else 0):
                    i = columns[p].entries[e].index
                    self.activity[i] += columns[p].weight * columns[p].entries[e].value
        for k in range(self.outside.shape[0]):
            for e in range(self.start[self.outside[k]], self.start[self.outside[k] + 1]):
                self.activity[self.index[e]] += self.own[k] * self.entry[e]
        for i in range(self.height):
            row = &self.rows[i]
            row.low, row.high, row.limit = self.box[0, i], self.box[1, i], self.row_lower[i]
            if self.row_lower[i] < self.row_upper[i]:
                total = 2 * self.activity[i] - self.row_lower[i] - self.row_upper[i]
                if row.centre > 0 or (row.centre == 0 and total < 0):
                    row.low = max(row.low, 0.0)
                elif row.centre < 0 or total >= 0:
                    row.limit, row.high = self.row_upper[i], min(row.high, 0.0)
                else:  # a row with no limit
                    row.limit = row.low = row.high = 0
            size = row.size or self.first_size[i] or 1
            row.stride = self.stride / (size * size)
            row.raw = row.centre + follows * row.stride * (row.limit - self.activity[i])
            self.duals[i] = min(max(row.raw, row.low), row.high)

    cdef bint price(self, bint exact) except -1 nogil:
        """At the duals: a column for each class, a bound, and the value of the columns found."""
        cdef double* reduced = &self.reduced[0]
        cdef double bound = 0, size = 0, term, began = self.batch.clock.work
        cdef int64_t i, j, k, e
        for j in range(self.reduced.shape[0]):
            term = self.cost[j]
            for e in range(self.start[j], self.start[j + 1]):
                term -= self.duals[self.index[e]] * self.entry[e]
            reduced[j] = term
            if not fabs(term) < INFINITY:  # a kernel would find no point, which proves nothing
                return False
        self.batch.clock.work += 0.5 * (self.index.shape[0] + self.reduced.shape[0])
        for i in range(self.height):
            bound += self.duals[i] * self.rows[i].limit
            size += fabs(self.duals[i]) * (fabs(self.rows[i].limit) + fabs(self.activity[i]))
        for i in range(self.outside.shape[0]):
            j = self.outside[i]
            bound += reduced[j] * (self.upper[j] if reduced[j] < 0 else self.lower[j])
        self.estimate = bound
        for k in range(self.batch.count):
            self.batch.points.truncate(0)
            term = self.batch.minimise(k, reduced, INFINITY, exact, False)
            if self.batch.points.cost[0] == INFINITY:
                self.bound = INFINITY if term == INFINITY else self.bound
                return False
            bound += self.copies[k] * term
            self.estimate += self.copies[k] * self.batch.points.cost[0]
            self.keep(k, self.batch.points)
        # Huge duals cancel out, and their rounding errors must not pass for a better bound.
        if bound - ROUNDING * size > self.bound:
            self.bound = bound - ROUNDING * size
            memcpy(&self.best_duals[0], &self.duals[0], 8 * self.height)
        self.pricing_work = self.batch.clock.work - began
        return True

    cdef int keep(self, int64_t k, Points points) except -1 nogil:
        """If the class has no slot left, the lightest and oldest column hands its weight over."""
        cdef Column* columns = self.columns + k * self.slots
        cdef Column* new = columns
        cdef int64_t p, i, j, e, count = 0
        cdef double cost = 0
        for p in range(self.counts[k]):
            if columns[p].key == points.key[0]:
                columns[p].used = self.steps
                return 0
            if columns[p].weight < new.weight or (
                columns[p].weight == new.weight and columns[p].used < new.used
            ):
                new = &columns[p]
        if self.counts[k] < self.slots and (
            not self.counts[k] or new.weight > 0 or new.used >= self.steps - FRESH
        ):
            new = &columns[self.counts[k]]
            new.weight = 0
            self.counts[k] += 1
        for p in range(points.length):
            j = points.entries[p].index
            cost += self.cost[j] * points.entries[p].value
            for e in range(self.start[j], self.start[j + 1]):
                i = self.index[e]
                if self.rows[i].change == 0:
                    self.touched[count], self.rows[i].change = i, 1e-300
                    count += 1
                self.rows[i].change += self.entry[e] * points.entries[p].value
                self.rows[i].change = self.rows[i].change or 1e-300  # zero would mean untouched
        cdef size_t size = (count + points.length + 1) * sizeof(Entry)
        new.entries = <Entry*>allocated(realloc(new.entries, size))
        for p in range(count):
            i = self.touched[p]
            new.entries[p] = Entry(i, self.rows[i].change)
            if fabs(self.rows[i].change) > 1e-3 * self.first_size[i]:
                self.rows[i].size = max(self.rows[i].size, fabs(self.rows[i].change))
            self.rows[i].change = 0
        memcpy(new.entries + count, points.entries, points.length * sizeof(Entry))
        new.length, new.total, new.cost = count, count + points.length, cost
        new.key, new.used = points.key[0], self.steps
        return 0

    cdef inline double reduced_cost(self, const Column* column) noexcept nogil:
        cdef const double* duals = &self.duals[0]
        cdef double even = column.cost, odd = 0
        cdef int64_t e
        for e in range(0, column.length - 1, 2):
            even -= duals[column.entries[e].index] * column.entries[e].value
            odd -= duals[column.entries[e + 1].index] * column.entries[e + 1].value
        if column.length & 1:
            e = column.length - 1
            odd -= duals[column.entries[e].index] * column.entries[e].value
        self.batch.clock.work += 2 + 0.25 * column.length
        return even + odd

    cdef double own_cost(self, int64_t j) noexcept nogil:
        cdef double reduced = self.cost[j]
        cdef int64_t e
        for e in range(self.start[j], self.start[j + 1]):
            reduced -= self.duals[self.index[e]] * self.entry[e]
        return reduced

    cdef double model(self) noexcept nogil:
        """The Lagrangian value of the duals over the known columns. It also sets `mixed_cost`."""
        cdef double value = 0, least, reduced, slack = 0
        cdef int64_t i, j, k, p
        cdef const Column* column
        for i in range(self.height):
            value += self.duals[i] * self.rows[i].limit
        for i in range(self.outside.shape[0]):
            j = self.outside[i]
            reduced = self.own_cost(j)
            least = reduced * (self.upper[j] if reduced < 0 else self.lower[j])
            value, slack = value + least, slack + reduced * self.own[i] - least
        for k in range(self.batch.count):
            least = INFINITY
            for p in range(self.counts[k]):
                column = &self.columns[k * self.slots + p]
                reduced = self.reduced_cost(column)
                least, slack = min(least, reduced), slack + column.weight * reduced
            value, slack = value + self.copies[k] * least, slack - self.copies[k] * least
        self.mixed_cost = value + slack
        return value

    cdef double mix(self) except? -1 nogil:
        """Until what the mix could still gain is small beside what its duals promise: `model`."""
        cdef double value = 0, stop = self.batch.clock.work + self.pricing_work
        cdef int64_t i, k, sweep
        for sweep in range(10000):
            for k in range(self.batch.count):
                self.mix_class(k)
            for i in range(self.outside.shape[0]):
                self.move_own(i)
            poll_if_due(self.batch.clock)
            if sweep % 8 == 7:
                value = self.model()
                if self.mixed_cost - value <= 0.1 * (value - self.value):
                    break
                if self.batch.clock.work > stop and sweep > 14:
                    break
        return value

    cdef void mix_class(self, int64_t k) noexcept nogil:
        cdef Column* columns = self.columns + k * self.slots
        cdef Column* best = columns
        cdef int64_t p
        if self.counts[k] < 2:
            return
        for p in range(self.counts[k]):
            columns[p].reduced = self.reduced_cost(&columns[p])
            if columns[p].reduced < best.reduced:
                best = &columns[p]
        for p in range(self.counts[k]):
            if columns[p].weight > 0:
                columns[p].used = self.steps
                if columns[p].reduced > best.reduced:
                    self.exchange(&columns[p], best)

    cdef void exchange(self, Column* old, Column* new) noexcept nogil:
        """Move weight from the one to the other, or back, as far as that surely gains."""
        cdef Row* rows = self.rows
        cdef double* duals = &self.duals[0]
        cdef int64_t e, i, count = 0
        cdef double slope = new.cost - old.cost, curvature = 0, change, reach, step
        cdef double widest = max(old.weight, new.weight)
        for e in range(new.length):
            rows[new.entries[e].index].change = new.entries[e].value
        for e in range(old.length):
            i = old.entries[e].index
            change, self.touched[count] = rows[i].change, i
            rows[i].change = change - old.entries[e].value
            count += change == 0
        for e in range(new.length):
            self.touched[count] = i = new.entries[e].index
            count += rows[i].change != 0
        for e in range(count):
            i = self.touched[e]
            change = rows[i].change
            slope -= duals[i] * change
            reach = rows[i].stride * fabs(change)
            curvature += (fabs(rows[i].raw - duals[i]) < reach * widest) * reach * fabs(change)
        step = -slope / curvature if curvature > 0 else -slope * 1e30
        step = min(max(step, -new.weight), old.weight)
        old.weight, new.weight = old.weight - step, new.weight + step
        for e in range(count):
            i = self.touched[e]
            self.shift(i, step * rows[i].change)
            rows[i].change = 0
        self.batch.clock.work += 8 + 0.5 * (old.length + new.length) + 1.5 * count

    cdef inline void shift(self, int64_t i, double activity) noexcept nogil:
        cdef Row* row = &self.rows[i]
        row.raw -= row.stride * activity
        self.duals[i] = min(max(row.raw, row.low), row.high)

    cdef void move_own(self, int64_t i) noexcept nogil:
        cdef int64_t e, j = self.outside[i]
        cdef double step, curvature = 0
        if self.lower[j] == self.upper[j]:
            return
        for e in range(self.start[j], self.start[j + 1]):
            curvature += self.rows[self.index[e]].stride * self.entry[e] ** 2
        step = -self.own_cost(j) / max(curvature, 1e-300)
        step = min(max(self.own[i] + step, self.lower[j]), self.upper[j]) - self.own[i]
        self.own[i] += step
        for e in range(self.start[j], self.start[j + 1]):
            self.shift(self.index[e], step * self.entry[e])
        self.batch.clock.work += 6
