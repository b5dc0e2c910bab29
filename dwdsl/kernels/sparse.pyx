"""The sparse operations that run in every round of column generation, or for every block."""

cimport cython

import numpy as np

from libc.stdint cimport int64_t


def dot(matrix, const double[::1] x):
    """A x."""
    cdef const int64_t[::1] start = _ints(matrix.start), index = _ints(matrix.index)
    cdef const double[::1] value = _floats(matrix.value)
    _check(matrix.width, x.shape[0])
    result = np.empty(matrix.height)
    cdef double[::1] product = result
    cdef double total
    cdef Py_ssize_t i, e
    with nogil:
        for i in range(start.shape[0] - 1):
            total = 0
            for e in range(start[i], start[i + 1]):
                total += value[e] * x[index[e]]
            product[i] = total
    return result


def combine(matrix, const double[::1] y):
    """y A, passing over the rows whose weight is zero."""
    cdef const int64_t[::1] start = _ints(matrix.start), index = _ints(matrix.index)
    cdef const double[::1] value = _floats(matrix.value)
    _check(matrix.height, y.shape[0])
    result = np.zeros(matrix.width)
    cdef double[::1] total = result
    cdef Py_ssize_t i, e
    with nogil:
        for i in range(start.shape[0] - 1):
            if y[i] != 0:
                for e in range(start[i], start[i + 1]):
                    total[index[e]] += y[i] * value[e]
    return result


def multiply(left, right):
    """The product of two sparse matrices as a dense one."""
    cdef const int64_t[::1] start = _ints(left.start), index = _ints(left.index)
    cdef const int64_t[::1] right_start = _ints(right.start), right_index = _ints(right.index)
    cdef const double[::1] value = _floats(left.value), right_value = _floats(right.value)
    _check(left.width, right.height)
    result = np.zeros((left.height, right.width))
    cdef double[:, ::1] product = result
    cdef Py_ssize_t i, e, f
    with nogil:
        for i in range(start.shape[0] - 1):
            for e in range(start[i], start[i + 1]):
                for f in range(right_start[index[e]], right_start[index[e] + 1]):
                    product[i, right_index[f]] += value[e] * right_value[f]
    return result


def take_rows(matrix, const int64_t[::1] rows):
    """The arrays of a matrix with these rows. A negative number counts from the end."""
    cdef const int64_t[::1] start = _ints(matrix.start), index = _ints(matrix.index)
    cdef const double[::1] value = _floats(matrix.value)
    cdef Py_ssize_t i, e, row, height = start.shape[0] - 1, count = 0
    for i in range(rows.shape[0]):
        row = rows[i] + height * (rows[i] < 0)
        if not 0 <= row < height:
            raise IndexError(f"there is no row {rows[i]} among {height}")
        count += start[row + 1] - start[row]
    arrays = np.zeros(rows.shape[0] + 1, np.int64), np.empty(count, np.int64), np.empty(count)
    cdef int64_t[::1] new_start = arrays[0], new_index = arrays[1]
    cdef double[::1] new_value = arrays[2]
    count = 0
    for i in range(rows.shape[0]):
        row = rows[i] + height * (rows[i] < 0)
        for e in range(start[row], start[row + 1]):
            new_index[count], new_value[count] = index[e], value[e]
            count += 1
        new_start[i + 1] = count
    return arrays


def transpose(matrix):
    """The arrays of the transpose, by a counting sort."""
    cdef const int64_t[::1] start = _ints(matrix.start), index = _ints(matrix.index)
    cdef const double[::1] value = _floats(matrix.value)
    cdef Py_ssize_t i, e, place, width = matrix.width, count = index.shape[0]
    arrays = np.zeros(width + 2, np.int64), np.empty(count, np.int64), np.empty(count)
    cdef int64_t[::1] new_start = arrays[0], new_index = arrays[1]
    cdef double[::1] new_value = arrays[2]
    for e in range(count):
        if not 0 <= index[e] < width:
            raise IndexError(f"there is no column {index[e]} among {width}")
        new_start[index[e] + 2] += 1
    for i in range(width):
        new_start[i + 2] += new_start[i + 1]
    for i in range(start.shape[0] - 1):
        for e in range(start[i], start[i + 1]):
            place = new_start[index[e] + 1]
            new_index[place], new_value[place] = i, value[e]
            new_start[index[e] + 1] += 1
    return arrays[0][: width + 1], arrays[1], arrays[2]


def compress(const double[:, ::1] dense):
    """The arrays of a dense matrix's nonzeros."""
    cdef Py_ssize_t i, j, count = 0
    for i in range(dense.shape[0]):
        for j in range(dense.shape[1]):
            count += dense[i, j] != 0
    arrays = np.zeros(dense.shape[0] + 1, np.int64), np.empty(count, np.int64), np.empty(count)
    cdef int64_t[::1] start = arrays[0], index = arrays[1]
    cdef double[::1] value = arrays[2]
    count = 0
    for i in range(dense.shape[0]):
        for j in range(dense.shape[1]):
            if dense[i, j] != 0:
                index[count], value[count] = j, dense[i, j]
                count += 1
        start[i + 1] = count
    return arrays


def take_entries(matrix, const unsigned char[::1] kept):
    """The arrays of the matrix with just these entries."""
    cdef const int64_t[::1] start = _ints(matrix.start), index = _ints(matrix.index)
    cdef const double[::1] value = _floats(matrix.value)
    _check(index.shape[0], kept.shape[0])
    cdef Py_ssize_t i, e, size = np.count_nonzero(kept)
    # Writing every entry, and moving on only if it is kept, needs one spare place but no branch.
    cdef _Builder taken = _Builder(start.shape[0] - 1, size + 1)
    cdef int64_t[::1] new_start = taken.start, new_index = taken.index
    cdef double[::1] new_value = taken.value
    size = 0
    for i in range(start.shape[0] - 1):
        for e in range(start[i], start[i + 1]):
            new_index[size], new_value[size] = index[e], value[e]
            size += kept[e] != 0
        new_start[i + 1] = size
    return taken.arrays[0], taken.arrays[1][:size], taken.arrays[2][:size]


def count_entries(matrix, const unsigned char[::1] counted):
    """How many of these entries each row has."""
    cdef const int64_t[::1] start = _ints(matrix.start)
    cdef Py_ssize_t i, e, total, height = start.shape[0] - 1
    _check(start[height], counted.shape[0])
    result = np.empty(height, np.int64)
    cdef int64_t[::1] count = result
    for i in range(height):
        total = 0
        for e in range(start[i], start[i + 1]):
            total += counted[e] != 0
        count[i] = total
    return result


def count_columns(matrix, const unsigned char[::1] counted):
    """How many of these columns each row has."""
    cdef const int64_t[::1] start = _ints(matrix.start), index = _ints(matrix.index)
    cdef Py_ssize_t i, e, total
    result = np.empty(start.shape[0] - 1, np.int64)
    cdef int64_t[::1] count = result
    for i in range(start.shape[0] - 1):
        total = 0
        for e in range(start[i], start[i + 1]):
            _check_index(index[e], counted.shape[0])
            total += counted[index[e]] != 0
        count[i] = total
    return result


def activity(matrix, const double[::1] lower, const double[::1] upper):
    """The least and the greatest value of each row within these bounds."""
    cdef const int64_t[::1] start = _ints(matrix.start), index = _ints(matrix.index)
    cdef const double[::1] value = _floats(matrix.value)
    cdef Py_ssize_t i, e, width = min(lower.shape[0], upper.shape[0])
    arrays = np.empty(start.shape[0] - 1), np.empty(start.shape[0] - 1)
    cdef double[::1] least = arrays[0], most = arrays[1]
    cdef double one, other, low, high
    for i in range(start.shape[0] - 1):
        low = high = 0
        for e in range(start[i], start[i + 1]):
            _check_index(index[e], width)
            one, other = value[e] * lower[index[e]], value[e] * upper[index[e]]
            low += _smaller(one, other)
            high -= _smaller(-one, -other)
        least[i], most[i] = low, high
    return arrays


cdef inline double _smaller(double one, double other) noexcept:
    """As in numpy, a NaN wins."""
    return one if one != one else (one if one < other else other)


def contained(small, large):
    """The pairs of a row of `small`, not empty, and a row of `large` with all of its columns."""
    cdef const int64_t[::1] start = _ints(small.start), index = _ints(small.index)
    cdef const int64_t[::1] first = large.transposed.start, holder = large.transposed.index
    cdef int64_t[::1] hits = np.zeros(large.height, np.int64)
    cdef Py_ssize_t i, e, f
    inner, outer = [], []
    for i in range(start.shape[0] - 1):
        for e in range(start[i], start[i + 1]):
            _check_index(index[e], first.shape[0] - 1)
            for f in range(first[index[e]], first[index[e] + 1]):
                hits[holder[f]] += 1
        for e in range(start[i], start[i + 1]):
            for f in range(first[index[e]], first[index[e] + 1]):
                if hits[holder[f]] == start[i + 1] - start[i]:
                    inner.append(i)
                    outer.append(holder[f])
                hits[holder[f]] = 0
    return np.array(inner, np.int64), np.array(outer, np.int64)


def extremes(const int64_t[::1] groups, const double[::1] values, double[::1] best, bint largest):
    """`np.maximum.at(best, groups, values)` if `largest`, and otherwise `np.minimum.at`."""
    _check(groups.shape[0], values.shape[0])
    cdef Py_ssize_t e
    cdef double value, old
    cdef int64_t group
    for e in range(groups.shape[0]):
        group = groups[e] + best.shape[0] * (groups[e] < 0)
        _check_index(group, best.shape[0])
        value, old = values[e], best[group]
        best[group] = -_smaller(-old, -value) if largest else _smaller(old, value)


def lowest_connected(const int64_t[::1] one, const int64_t[::1] other, Py_ssize_t count):
    """For each of `count` nodes, the lowest node that these edges connect it to."""
    _check(one.shape[0], other.shape[0])
    result = np.arange(count, dtype=np.int64)
    cdef int64_t[::1] parent = result
    cdef int64_t a, b
    cdef Py_ssize_t e
    for e in range(one.shape[0]):
        _check_index(one[e], count)
        _check_index(other[e], count)
        a, b = _root(&parent[0], one[e]), _root(&parent[0], other[e])
        parent[max(a, b)] = min(a, b)
    for e in range(count):
        parent[e] = parent[parent[e]]
    return result


cdef inline int64_t _root(int64_t* parent, int64_t node) noexcept:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


def assemble(
    const int64_t[::1] row,
    const int64_t[::1] column,
    const double[::1] value,
    Py_ssize_t height,
    Py_ssize_t width,
):
    """The arrays of the matrix of these entries, sorted, with repeats added up and no zeros."""
    cdef Py_ssize_t count = row.shape[0], e
    if column.shape[0] != count or value.shape[0] != count:
        raise ValueError("each entry needs a row, a column and a value")
    cdef _Builder made = _Builder(height, count)
    cdef int64_t[::1] place = _places(row, made.start), new_index = made.index
    cdef double[::1] new_value = made.value
    for e in range(count):
        _check_index(column[e], width)
        new_index[place[row[e]]], new_value[place[row[e]]] = column[e], value[e]
        place[row[e]] += 1
    return made.tidied()


def sparse_product(left, right):
    """The arrays of the product, tidied as by `assemble`."""
    cdef const int64_t[::1] start = _ints(left.start), index = _ints(left.index)
    cdef const int64_t[::1] right_start = _ints(right.start), right_index = _ints(right.index)
    cdef const double[::1] value = _floats(left.value), right_value = _floats(right.value)
    cdef Py_ssize_t i, e, f, count = 0, width = right.width
    for e in range(index.shape[0]):
        _check_index(index[e], right_start.shape[0] - 1)
        count += right_start[index[e] + 1] - right_start[index[e]]
    cdef _Builder made = _Builder(start.shape[0] - 1, count)
    count = 0
    for i in range(start.shape[0] - 1):
        for e in range(start[i], start[i + 1]):
            for f in range(right_start[index[e]], right_start[index[e] + 1]):
                _check_index(right_index[f], width)
                made.index[count], made.value[count] = right_index[f], value[e] * right_value[f]
                count += 1
        made.start[i + 1] = count
    return made.tidied()


def entry_rows(matrix):
    """The row of each entry."""
    cdef const int64_t[::1] start = _ints(matrix.start)
    cdef Py_ssize_t i, e, height = start.shape[0] - 1
    result = np.empty(start[height] - start[0], np.int64)
    cdef int64_t[::1] row = result
    for i in range(height):
        for e in range(start[i] - start[0], start[i + 1] - start[0]):
            row[e] = i
    return result


@cython.final
cdef class _Builder:
    cdef int64_t[::1] start, index
    cdef double[::1] value
    cdef tuple arrays
    cdef int64_t[::1] spare_index  # for sorting
    cdef double[::1] spare_value
    cdef Py_ssize_t room

    def __cinit__(self, Py_ssize_t height, Py_ssize_t size):
        self.arrays = np.zeros(height + 1, np.int64), np.empty(size, np.int64), np.empty(size)
        self.start, self.index, self.value = self.arrays

    cdef tuple tidied(self):
        """Its arrays with each row sorted, repeats added up in their order, and no zeros."""
        cdef Py_ssize_t i, e = 0, end, size = 0, count = self.index.shape[0]
        cdef int64_t column
        cdef double total
        for i in range(self.start.shape[0] - 1):
            end = self.start[i + 1]
            if end - e > 1:
                self.sort(e, end)
            while e < end:
                column, total = self.index[e], 0
                while e < end and self.index[e] == column:
                    total += self.value[e]
                    e += 1
                self.index[size], self.value[size] = column, total
                size += total != 0
            self.start[i + 1] = size
        start, index, value = self.arrays
        return self.arrays if size == count else (start, index[:size].copy(), value[:size].copy())

    cdef int sort(self, Py_ssize_t first, Py_ssize_t end) except -1:
        """A stable merge sort, which is quick on the few rising runs that a row has as a rule."""
        cdef Py_ssize_t middle = self.run_end(first, end), stop
        if middle == end:
            return 0
        if self.room < end - first:
            self.room = 2 * (end - first)
            self.spare_index, self.spare_value = np.empty(self.room, np.int64), np.empty(self.room)
        cdef Py_ssize_t at, runs = 2
        while runs > 1:
            at, runs = first, 0
            while at < end:
                middle = self.run_end(at, end)
                stop = self.run_end(middle, end)
                self.merge(at, middle, stop)
                at, runs = stop, runs + 1
        return 0

    cdef inline Py_ssize_t run_end(self, Py_ssize_t at, Py_ssize_t end) noexcept:
        at += at < end
        while at < end and self.index[at - 1] <= self.index[at]:
            at += 1
        return at

    cdef void merge(self, Py_ssize_t at, Py_ssize_t right, Py_ssize_t end) noexcept:
        cdef Py_ssize_t left, count = right - at if right < end else 0
        for left in range(count):
            self.spare_index[left], self.spare_value[left] = self.index[at + left], self.value[at + left]
        left = 0
        while left < count:
            if right < end and self.index[right] < self.spare_index[left]:
                self.index[at], self.value[at] = self.index[right], self.value[right]
                right += 1
            else:
                self.index[at], self.value[at] = self.spare_index[left], self.spare_value[left]
                left += 1
            at += 1


cdef int64_t[::1] _places(const int64_t[::1] keys, int64_t[::1] start):
    """Fill `start`, which is zero, with where each key's run begins once sorted. Returns a copy."""
    cdef Py_ssize_t e, count = start.shape[0] - 1
    for e in range(keys.shape[0]):
        _check_index(keys[e], count)
        start[keys[e] + 1] += 1
    cdef int64_t[::1] place = np.empty(count, np.int64)
    for e in range(count):
        place[e] = start[e]
        start[e + 1] += start[e]
    return place


cdef inline int _check_index(int64_t position, Py_ssize_t count) except -1:
    if not 0 <= position < count:
        raise IndexError(f"there is no position {position} among {count}")
    return 0


cdef object _ints(array):
    return np.ascontiguousarray(array, np.int64)


cdef object _floats(array):
    return np.ascontiguousarray(array, float)


cdef _check(Py_ssize_t needed, Py_ssize_t given):
    if given < needed:
        raise ValueError(f"an operation needs {needed} entries, and got {given}")
