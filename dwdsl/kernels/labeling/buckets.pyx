"""Fills the buckets of one direction, a layer at a time. See buckets.pxd."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from dwdsl.kernels.labeling.chains cimport link
from dwdsl.kernels.labeling.dominance cimport (
    draw, is_dominated, is_dominated_in_chain, lower_ceilings
)
from dwdsl.kernels.labeling.extension cimport Step, stepped
from dwdsl.kernels.labeling.fronts cimport Sketch, merge, put, widen
from dwdsl.kernels.labeling.graph cimport keep_least
from dwdsl.kernels.labeling.labels cimport (
    arrive, cross, label_at, memory_of, opened_by, values_of
)
from dwdsl.kernels.labeling.open_pairs cimport count_pairs
from dwdsl.kernels.labeling.partners cimport find_partner
from dwdsl.kernels.work_meter cimport address, checked, reserve, spend

cdef enum:
    LEVELS = 32  # of a second resource, for ceilings
    SHORTLIST = 64  # the most candidates that a narrow bucket ranks
    BANDS = 4  # of those levels. A narrow bucket keeps labels of each, since light ones look dear.
    WIDTHS = 16  # numbers of open pairs that a narrow bucket tells apart


class Cycling(Exception):
    """Labels go round a cycle along which the main resource does not grow."""


@cython.final
cdef class Buckets(Labels):
    def __dealloc__(self):
        cdef int node
        for node in range(self.num_fronts):
            free(self.fronts[node].cost)
        free(self.fronts)
        free(self.newcomers.cost)
        free(self.tables.data)
        free(self.bounds.data)
        free(self.batch_buffer.data)
        free(self.pending_buffer.data)
        free(self.staging.data)
        free(self.candidates.data)
        free(self.chain_buffer.data)
        free(self.link_buffer.data)

    cdef int begin(self, Graph graph, bint backward, costs, rules, double threshold) except -1:
        """Start again from the root label. The completion bounds must be in place."""
        self.done = 0
        self.load(graph, backward, costs, rules)
        self.layers, self.threshold, self.tie = rules.layers, threshold, rules.tie
        self.compared, self.greedy = rules.compared + (self.lines != NULL), rules.greedy
        self.width, self.max_sweeps, self.shortcuts = rules.width, rules.max_sweeps, rules.shortcuts
        self.set_based, self.pairwise = rules.set_based, rules.pairwise
        low, high = rules.span
        self.origin = -high if backward else low
        # A hair short of the layers, so that rounding cannot hide two labels that fit.
        self.scale = (self.layers - 0.01) / (high - low)
        self.num_batches = self.num_pending = self.effort = 0
        self.free_pending = -1
        self.choose_levels()
        self.make_tables()
        self.find_expired()
        self.begin_pairs(rules.skippable)
        self.close_batch(self.root, 0)
        return 0

    cdef int begin_pairs(self, skippable) except -1:
        self.chained = False
        self.num_chains = self.chain_slots = 0
        if self.pair_words:
            self.skippable_pairs = skippable[int(self.backward)]
            self.skippable = <Word*>address(self.skippable_pairs, self.pair_words)
            self.chained = not self.skippable_pairs.any()
            link(self, 0)
        return 0

    cdef void choose_levels(self) noexcept:
        cdef double low = INFINITY, high = -INFINITY
        cdef const Step* step
        cdef int32_t arc
        self.levels = 1
        if self.shortcuts and self.compared == 2 and not self.pair_words:
            for arc in range(self.start[self.num_nodes]):
                step = self.steps + <size_t>arc * self.resources + 1
                if self.arcs[arc].head != self.goal:
                    low = min(low, step.lower) if step.lower > -INFINITY else low
                    high = max(high, step.upper) if step.upper < INFINITY else high
        if low < high:
            self.levels, self.level_origin, self.level_scale = LEVELS, low, LEVELS / (high - low)

    cdef int make_tables(self) except -1:
        cdef size_t node, n = self.num_nodes, size = n * self.layers, ceilings = n * self.levels
        cdef size_t words = <size_t>self.layers * self.words
        self.least = <double*>reserve(
            self.meter,
            &self.tables,
            16 * (size + ceilings) + 8 * words + self.stride + 4 * self.layers,
        )
        self.ceiling = self.least + size
        self.next_ceiling = self.ceiling + ceilings
        self.expired = <Word*>(self.next_ceiling + ceilings)
        self.scratch = <Label*>(self.expired + words)
        self.last = <int32_t*>(<char*>self.scratch + self.stride)
        self.waiting = self.last + size
        self.num_waiting = self.waiting + size
        memset(self.waiting, 0xFF, 4 * size)
        memset(self.num_waiting, 0, 4 * self.layers)
        if self.fronts == NULL:
            self.fronts = <Front*>calloc(n, sizeof(Front))
            if self.fronts == NULL:
                raise MemoryError("labeling could not allocate its fronts")
            self.num_fronts = n
        if self.num_fronts != self.num_nodes:
            raise ValueError("a search serves the graphs of one network")
        for node in range(ceilings):
            self.ceiling[node] = self.next_ceiling[node] = INFINITY
        for node in range(n):
            self.least[node] = INFINITY
            self.last[node] = -1
            self.fronts[node].begin = self.fronts[node].end
        return 0

    cdef int find_expired(self) except -1:
        """A set that is out of reach need not be remembered, which lets more labels dominate."""
        cdef size_t words = self.words, layer, w
        cdef const Step* step
        cdef Word* reachable
        cdef int32_t arc
        memset(self.expired, 0, 8 * words * self.layers)
        if not self.shortcuts:
            return 0
        for arc in range(self.start[self.num_nodes]):
            step = self.steps + <size_t>arc * self.resources
            reachable = self.expired + words * layer_of(self, step.upper - step.consumption)
            for w in range(words):
                reachable[w] |= self.graph.node_sets[words * self.arcs[arc].head + w]
                if self.graph.arc_sets:
                    reachable[w] |= self.graph.arc_sets[words * self.arcs[arc].index + w]
        for w in reversed(range(words * (self.layers - 1))):
            self.expired[w] |= self.expired[w + words]
        for w in range(words * self.layers):
            self.expired[w] = ~self.expired[w]
        return 0

    cdef int forget_bounds(self, int num_nodes, int layers) except -1:
        cdef size_t i, size = <size_t>num_nodes * layers
        self.completion = <double*>reserve(self.meter, &self.bounds, 8 * size)
        for i in range(size):
            self.completion[i] = -INFINITY
        return 0

    cdef void adopt_bounds(self, Buckets other) noexcept nogil:
        """The full layers of the other direction bound what it costs to complete a label."""
        cdef size_t node, layer, n = self.num_nodes
        cdef double* completion
        for layer in range(<size_t>other.done):
            completion = self.completion + (self.layers - 1 - layer) * n
            for node in range(n):
                completion[node] = max(completion[node], other.least[layer * n + node])

    cdef int advance(self, Buckets other, bint bounded) except -1 nogil:
        """Fill the next layer. If `bounded`, keep only labels that `other` completes cheaply."""
        cdef size_t n = self.num_nodes, row = n * checked(self.done, self.layers)
        cdef int64_t before = self.meter.work
        cdef int i, node, sweeps = 0
        if row:
            memcpy(self.least + row, self.least + row - n, 8 * n)
            memcpy(self.last + row, self.last + row - n, 4 * n)
        while self.num_waiting[self.done]:
            sweeps += 1
            if sweeps > self.max_sweeps:
                with gil:
                    raise Cycling
            spend(self.meter, 1 + n // 8)
            for i in range(self.num_nodes):
                node = self.graph.order[self.num_nodes - 1 - i if self.backward else i]
                if self.waiting[row + node] >= 0:
                    self.admit(node, self.gather(node, other, bounded))
        memcpy(self.ceiling, self.next_ceiling, 8 * n * self.levels)
        self.done += 1
        self.effort += self.meter.work - before
        return 0

    cdef int32_t gather(self, int node, Buckets other, bint bounded) except -1 nogil:
        """Stage the extensions into a bucket that no stored label dominates, and count them."""
        cdef size_t bucket = <size_t>self.done * self.num_nodes + node
        cdef double limit = self.threshold - self.completion[bucket]
        cdef int32_t index, count = 0, entry = self.waiting[bucket]
        cdef Pending pending
        cdef const Batch* batch
        cdef const Step* step
        cdef const Label* label
        cdef Label* new
        cdef const Word* seen
        cdef Sketch sketch
        cdef double cost, threshold, ceiling
        cdef double cheapest[BANDS * SHORTLIST]
        cdef double* ranked = cheapest
        cdef double worst
        cdef int shortlist = 0 if self.pair_words else min(2 * band_width(self), SHORTLIST), i
        cdef int bands = BANDS if self.levels > 1 else 1
        for i in range(bands * shortlist):
            cheapest[i] = INFINITY
        self.waiting[bucket] = -1
        while entry >= 0:
            pending = self.pending[checked(entry, self.num_pending)]
            self.pending[entry].next, self.free_pending = self.free_pending, entry
            self.num_waiting[self.done] -= 1
            entry = pending.next
            batch = self.batches + checked(pending.batch, self.num_batches)
            step = self.steps + <size_t>pending.arc * self.resources
            cost = self.arcs[pending.arc].cost
            ceiling = ceiling_after(self, pending.arc, batch.second)
            spend(self.meter, 1)
            if batch.least + cost >= min(limit, ceiling):
                continue
            reserve(self.meter, &self.staging, self.stride * (count + batch.stop - batch.first))
            for index in range(batch.first, batch.stop):
                label = label_at(self, index)
                spend(self.meter, 1)
                if label.cost + cost >= min(limit, ceiling):
                    break
                if self.levels > 1 and (
                    label.cost + cost >= ceiling_after(self, pending.arc, values_of(label)[1])
                ):
                    continue
                if layer_of(self, stepped(values_of(label)[0], step)) != self.done:
                    continue
                if shortlist and bands > 1:
                    i = band_of(self, stepped(values_of(label)[1], step + 1))
                    ranked = cheapest + i * shortlist
                    if label.cost + cost >= ranked[shortlist - 1]:
                        continue
                new = <Label*>(<char*>self.staging.data + count * self.stride)
                if not cross(self, label, pending.arc, new):
                    continue
                arrive(self, new, node)
                seen = memory_of(self, label if self.set_based else new)
                if self.chained:
                    if is_dominated_in_chain(self, new, seen, node):
                        continue
                else:
                    draw(self, new, seen, node, &sketch)
                    if is_dominated(self, self.fronts + node, new, seen, &sketch):
                        continue
                if bounded:
                    threshold = self.threshold
                    cross(self, label, pending.arc, self.scratch)
                    if find_partner(other, self, self.scratch, &threshold, False) < 0:
                        continue
                new.parent = index
                count += 1
                if shortlist:  # a narrow bucket has no use for more than its cheapest few
                    keep_least(ranked, shortlist, new.cost)
                    worst = -INFINITY
                    for i in range(bands):
                        worst = max(worst, cheapest[(i + 1) * shortlist - 1])
                    limit = min(limit, worst)
        return count

    cdef int admit(self, int node, int32_t count) except -1 nogil:
        """Store the staged labels that none of the others dominates."""
        if count == 0:
            return 0
        cdef Candidate* order = <Candidate*>reserve(
            self.meter, &self.candidates, count * sizeof(Candidate)
        )
        cdef const Label* label
        cdef const Word* seen
        cdef Sketch sketch
        cdef int32_t i, first = self.count
        cdef int band = 0, width = band_width(self)
        cdef int stored[BANDS]
        memset(stored, 0, sizeof(stored))
        for i in range(count):
            label = <Label*>(<char*>self.staging.data + i * self.stride)
            order[i] = Candidate(label.cost, values_of(label)[0], i * self.stride)
        shell_sort(order, count, count // 6)
        self.newcomers.begin = self.newcomers.end = 0
        if self.newcomers.capacity < count:
            widen(self.meter, &self.newcomers, count)
            self.newcomers.begin = self.newcomers.end = 0
        if self.pair_words:
            return self.admit_paired(node, order, count)
        for i in range(count):
            spend(self.meter, 4)
            label = <Label*>(<char*>self.staging.data + order[i].offset)
            if width and self.levels > 1:
                band = band_of(self, values_of(label)[1])
            if width and stored[band] == width:
                continue
            seen = memory_of(self, label)
            if self.pairwise:
                seen = memory_of(self, label_at(self, label.parent))
            draw(self, label, seen, node, &sketch)
            if is_dominated(self, &self.newcomers, label, seen, &sketch):
                continue
            if self.pairwise:
                if not self.set_based and is_dominated(
                    self, self.fronts + node, label, seen, &sketch
                ):
                    continue
                draw(self, label, memory_of(self, label), node, &sketch)
            memcpy(self.append(), label, self.stride)
            put(&self.newcomers, self.newcomers.end, &sketch, self.count - 1)
            self.newcomers.end += 1
            if self.shortcuts and (self.compared == 1 or self.levels > 1):
                lower_ceilings(self, label, node)
            stored[band] += 1
        if self.count == first:  # the pairwise rule can refuse them all
            return 0
        merge(self.meter, self.fronts + node, &self.newcomers)
        return self.close_batch(node, first)

    cdef int admit_paired(self, int node, const Candidate* order, int32_t count) except -1 nogil:
        """Here the width holds for each number of open pairs: labels with many look cheap."""
        cdef const Label* label
        cdef const Word* seen
        cdef Sketch sketch
        cdef int32_t i, first = self.count
        cdef int opened
        cdef int stored[WIDTHS]
        memset(stored, 0, sizeof(stored))
        for i in range(count):
            spend(self.meter, 4)
            label = <Label*>(<char*>self.staging.data + order[i].offset)
            opened = min(count_pairs(self.graph, opened_by(self, label)), WIDTHS - 1)
            if self.width and stored[opened] == self.width:
                continue
            seen = memory_of(self, label)
            if self.pairwise:
                seen = memory_of(self, label_at(self, label.parent))
            if self.chained:
                if is_dominated_in_chain(self, label, seen, node):
                    continue
            else:
                draw(self, label, seen, node, &sketch)
                if is_dominated(self, &self.newcomers, label, seen, &sketch):
                    continue
                put(&self.newcomers, self.newcomers.end, &sketch, self.count)
                self.newcomers.end += 1
            memcpy(self.append(), label, self.stride)
            link(self, self.count - 1)
            stored[opened] += 1
        if self.count == first:
            return 0
        merge(self.meter, self.fronts + node, &self.newcomers)
        return self.close_batch(node, first)

    cdef int close_batch(self, int node, int32_t first) except -1 nogil:
        """Record the labels from `first` on, and tell the buckets that they may extend into."""
        cdef size_t n = self.num_nodes, bucket = self.done * n + node
        cdef double least = label_at(self, first).cost, low = INFINITY, high = -INFINITY
        cdef double cost, earliest, second = INFINITY, slope = INFINITY
        cdef const Step* step
        cdef int32_t i, arc, head, entry, layer
        for i in range(first, self.count):
            low = min(low, values_of(label_at(self, i))[0])
            high = max(high, values_of(label_at(self, i))[0])
            if self.levels > 1:
                second = min(second, values_of(label_at(self, i))[1])
            if self.lines:
                slope = min(slope, values_of(label_at(self, i))[self.slope])
        self.batches = <Batch*>reserve(
            self.meter, &self.batch_buffer, (self.num_batches + 1) * sizeof(Batch)
        )
        self.least[bucket] = min(self.least[bucket], least)
        self.batches[self.num_batches] = Batch(
            first, self.count, node, self.last[bucket], least, self.least[bucket], low, high,
            second, slope,
        )
        self.last[bucket] = self.num_batches
        self.num_batches += 1

        spend(self.meter, 4 + (self.stop[node] - self.start[node]) // 2)
        for arc in range(self.start[node], self.stop[node]):
            head, cost = self.arcs[arc].head, least + self.arcs[arc].cost
            if cost >= ceiling_after(self, arc, second) or head == self.goal:
                continue
            step = self.steps + <size_t>arc * self.resources
            earliest = stepped(low, step)
            if earliest > step.upper:
                continue
            for layer in range(
                layer_of(self, earliest), layer_of(self, min(stepped(high, step), step.upper)) + 1
            ):
                bucket = (self.done + checked(layer - self.done, self.layers)) * n + head
                if cost + self.completion[bucket] >= self.threshold:
                    break
                entry = self.free_pending
                if entry >= 0:
                    self.free_pending = self.pending[entry].next
                else:
                    entry = self.num_pending
                    self.pending = <Pending*>reserve(
                        self.meter, &self.pending_buffer, (entry + 1) * sizeof(Pending)
                    )
                    self.num_pending += 1
                self.pending[entry] = Pending(self.num_batches - 1, arc, self.waiting[bucket])
                self.waiting[bucket] = entry
                self.num_waiting[layer] += 1
        return 0


cdef inline int band_of(Buckets side, double second) noexcept nogil:
    return level_of(side, second) // (LEVELS // BANDS)


cdef inline int band_width(Buckets side) noexcept nogil:
    """The most labels of one band in a batch; 0 for no limit."""
    return (side.width + 1) // 2 if side.levels > 1 else side.width


ctypedef Candidate Sorted
include "../shell_sort.pxi"


cdef inline bint comes_first(const Candidate* a, const Candidate* b) noexcept nogil:
    """By cost, and then by the main resource."""
    return a.cost < b.cost or (a.cost == b.cost and a.value < b.value)
