"""Simulated annealing over the order of jobs on machines, with the diagrams as timetables.

`step[node, job]` is the node at which a machine is free again if it starts the job as early as it
can from that node, or -1, and `cost[node, job]` is what that costs. The last column is for the way
to the sink with no further job.
"""

cimport cython
from libc.math cimport log
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memmove

import numpy as np

cdef int64_t MOVES_PER_POLL = 1 << 16


def timetable(arcs_array, const int64_t[::1] job_of, const double[::1] variable_cost, int64_t jobs):
    """The tables `step` and `cost`, and the variable behind each entry.

    An arc is a tail, a lower head, and a variable or -1. They are sorted by their tails.
    """
    cdef const int64_t[:, ::1] arcs = arcs_array
    cdef int64_t e, job, tail, head, j, nodes = arcs[arcs.shape[0] - 1, 0] + 1
    arrays, costs = np.full((2, nodes, jobs + 1), -1), np.zeros((nodes, jobs + 1))
    cdef int64_t[:, ::1] step = arrays[0], taken = arrays[1]
    cdef double[:, ::1] cost = costs
    step[0, jobs] = 0
    for e in range(arcs.shape[0]):
        tail, head, j = arcs[e, 0], arcs[e, 1], arcs[e, 2]
        if j >= 0 and head > step[tail, job_of[j]]:
            job = job_of[j]
            step[tail, job], taken[tail, job], cost[tail, job] = head, j, variable_cost[j]
        for job in range(jobs + 1 if j < 0 else 0):
            if step[head, job] > step[tail, job]:
                step[tail, job], taken[tail, job] = step[head, job], taken[head, job]
                cost[tail, job] = cost[head, job]
    return arrays[0], costs, arrays[1]


@cython.final
cdef class Annealing:
    """Machine `k` starts at node `roots[k]`. A job that it cannot fit in costs the penalty."""

    cdef const int64_t[:, ::1] step
    cdef const double[:, ::1] cost
    cdef const int64_t[::1] roots
    cdef int64_t[:, ::1] orders, trial, best  # by machine: the number of its jobs, then the jobs
    cdef double[::1] costs
    cdef double penalty
    cdef uint64_t seed
    cdef int64_t jobs
    cdef readonly double best_cost
    cdef readonly int64_t work

    def __init__(self, step, cost, roots, double penalty, uint64_t seed):
        self.step, self.cost, self.roots, self.penalty, self.seed = step, cost, roots, penalty, seed
        self.jobs, self.costs = step.shape[1] - 1, np.zeros(len(roots))
        self.orders, self.best = np.zeros((2, len(roots), self.jobs + 2), np.int64)
        self.trial = np.zeros((2, self.jobs + 2), np.int64)

    def run(self, orders, int64_t moves, double hot, double cold, budget):
        """From these jobs of each machine. Returns the best orders that it meets."""
        cdef int64_t k, move
        cdef double total = 0, heat = hot, cooling = (cold / hot) ** (1.0 / moves)
        for k, order in enumerate(orders):
            np.asarray(self.orders)[k, : len(order) + 1] = [len(order), *order]
            self.costs[k] = self.evaluate(k, &self.orders[k, 0])
            total += self.costs[k]
        self.best[:, :], self.best_cost, self.work = self.orders, total, 0
        with nogil:
            for move in range(moves):
                heat *= cooling
                total += self.try_move(-heat * log((self.below(1 << 30) + 1.0) / (1 << 30)))
                if total < self.best_cost - 1e-9:
                    self.best[:, :], self.best_cost = self.orders, total
                if move % MOVES_PER_POLL == 0:
                    with gil:
                        budget.check()
        return [row[1 : row[0] + 1] for row in np.array(self.best).tolist()]

    cdef inline int64_t below(self, int64_t count) noexcept nogil:
        self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
        return ((self.seed >> 32) * count) >> 32

    cdef double evaluate(self, int64_t machine, const int64_t* order) noexcept nogil:
        cdef int64_t i, job, node = self.roots[machine]
        cdef double total = 0
        for i in range(1, order[0] + 2):
            job = order[i] if i <= order[0] else self.jobs
            if self.step[node, job] < 0:
                total += self.penalty
            else:
                total, node = total + self.cost[node, job], self.step[node, job]
        self.work += 4 + order[0]
        return total

    cdef double try_move(self, double allowed) noexcept nogil:
        """Move a job, swap two, or swap the ends of two machines. Returns the change in cost."""
        cdef int64_t a = self.below(self.roots.shape[0]), b = self.below(self.roots.shape[0])
        cdef int64_t* one = &self.trial[0, 0]
        cdef int64_t* other = &self.trial[a != b, 0]
        cdef int64_t i, k, job, kind = self.below(16)
        if self.orders[a, 0] == 0:
            return 0
        memcpy(one, &self.orders[a, 0], 8 * (self.orders[a, 0] + 1))
        memcpy(other, &self.orders[b, 0], 8 * (self.orders[b, 0] + 1))
        i = 1 + self.below(one[0])
        # Mostly to about the same place in the order, where a move has the best chance.
        k = i + self.below(7) - 3 if self.below(4) else 1 + self.below(other[0] + 1)
        k = min(max(k, 1), other[0] + (a != b))
        if kind == 0 and a != b:
            memcpy(one + i, &self.orders[b, k], 8 * (other[0] + 1 - k))
            memcpy(other + k, &self.orders[a, i], 8 * (one[0] + 1 - i))
            one[0], other[0] = other[0] + i - k, one[0] + k - i
        elif kind < 9 and k <= other[0]:
            one[i], other[k] = other[k], one[i]
        else:
            job = one[i]
            memmove(one + i, one + i + 1, 8 * (one[0] - i))
            one[0] -= 1
            memmove(other + k + 1, other + k, 8 * (other[0] + 1 - k))
            other[k] = job
            other[0] += 1
        cdef double first = self.evaluate(a, one), second = self.evaluate(b, other) if a != b else 0
        cdef double change = first - self.costs[a] + (second - self.costs[b] if a != b else 0)
        if change > allowed:
            return 0
        memcpy(&self.orders[b, 0], other, 8 * (other[0] + 1))
        memcpy(&self.orders[a, 0], one, 8 * (one[0] + 1))
        self.costs[b] = second
        self.costs[a] = first
        return change
