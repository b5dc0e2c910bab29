# Piecewise linear functions of a state: lower convex hulls, and lower envelopes of segments.
# States closer than `near` are one.

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memmove


cdef struct Piece:
    double x0, x1, y0, y1  # a closed segment, or a point


cdef struct Corner:
    double x, y
    int32_t one, other  # it lies between these vertices of a polytope,
    double share  # with this share of the other


cdef inline double noise(double y) noexcept nogil:
    return 1e-13 * (1 + fabs(y))


cdef inline double between(double x0, double y0, double x1, double y1, double x) noexcept nogil:
    """Measured from the nearer end, since the other may be a big-M away."""
    if x <= x0 or x >= x1:
        return y0 if x <= x0 else y1
    if x - x0 <= x1 - x:
        return y0 + (y1 - y0) * ((x - x0) / (x1 - x0))
    return y1 + (y0 - y1) * ((x1 - x) / (x1 - x0))


cdef inline double height(const Piece* piece, double x) noexcept nogil:
    return between(piece.x0, piece.y0, piece.x1, piece.y1, x)


cdef inline double value_at(
    const Piece* pieces, int64_t count, double x, double near
) noexcept nogil:
    cdef double least = INFINITY
    cdef int64_t i
    for i in range(count):
        if pieces[i].x0 - near <= x <= pieces[i].x1 + near:
            least = min(least, height(&pieces[i], x))
    return least


cdef inline bint is_above(
    const Corner* left, const Corner* right, const Corner* middle
) noexcept nogil:
    return middle.y >= between(left.x, left.y, right.x, right.y, middle.x) - noise(middle.y)


cdef inline int64_t add_corner(Corner* hull, int64_t count, Corner new, double near) noexcept nogil:
    """Add a point to a lower convex hull, which has room for it. Returns the new count."""
    cdef int64_t at = 0, left, right
    while at < count and hull[at].x < new.x - near:
        at += 1
    left, right = at, at  # the corners from `left` up to `right` give way
    if at < count and hull[at].x <= new.x + near:
        if new.y >= hull[at].y:
            return count
        right += 1
    elif 0 < at < count and is_above(&hull[at - 1], &hull[at], &new):
        return count
    while left > 1 and is_above(&hull[left - 2], &new, &hull[left - 1]):
        left -= 1
    while right + 1 < count and is_above(&new, &hull[right + 1], &hull[right]):
        right += 1
    if right != left + 1:
        memmove(hull + left + 1, hull + right, (count - right) * sizeof(Corner))
    hull[left] = new
    return count + 1 - (right - left)


cdef inline bint goes_on(const Piece* one, const Piece* other, double near) noexcept nogil:
    """Whether the other starts where the one ends."""
    return other.x0 <= one.x1 + near and fabs(other.y0 - one.y1) <= 10 * noise(one.y1)


cdef inline double bulge(const Piece* one, const Piece* other) noexcept nogil:
    """By how much their joint lies above the line between their far ends."""
    return one.y1 - between(one.x0, one.y0, other.x1, other.y1, one.x1)


cdef inline int64_t append(
    Piece* out, int64_t count, const Piece* piece, double x0, double x1, double near
) noexcept nogil:
    """A part of a segment. It joins the last one if they are in line; a sliver is left out."""
    if x1 - x0 <= near:
        return count
    out[count] = Piece(x0, x1, height(piece, x0), height(piece, x1))
    cdef Piece* last = out + count - 1
    if count and goes_on(last, last + 1, near) and fabs(bulge(last, last + 1)) <= noise(last.y1):
        last.x1, last.y1 = x1, out[count].y1
        return count
    return count + 1


cdef inline int64_t lower_envelope(
    const Piece* a, const Piece* a_end, const Piece* b, const Piece* b_end, Piece* out, double near
) noexcept nogil:
    """Of two sorted lists of segments. `out` has room for four times their number."""
    cdef int64_t count = 0
    cdef double x = -INFINITY, a0, b0, first, last, crossing
    while a < a_end or b < b_end:
        a0 = max(a.x0, x) if a < a_end else INFINITY
        b0 = max(b.x0, x) if b < b_end else INFINITY
        if a0 < b0:
            x = min(a.x1, b0)
            count = append(out, count, a, a0, x, near)
        elif b0 < a0:
            x = min(b.x1, a0)
            count = append(out, count, b, b0, x, near)
        else:
            x = min(a.x1, b.x1)
            first, last = height(a, a0), height(a, x)
            first, last = first - height(b, a0), last - height(b, x)
            if first <= noise(height(a, a0)) and last <= noise(height(a, x)):
                count = append(out, count, a, a0, x, near)
            elif first >= -noise(height(a, a0)) and last >= -noise(height(a, x)):
                count = append(out, count, b, a0, x, near)
            else:
                crossing = between(0, a0, fabs(first) + fabs(last), x, fabs(first))
                count = append(out, count, a if first < 0 else b, a0, crossing, near)
                count = append(out, count, b if first < 0 else a, crossing, x, near)
        if a < a_end and a.x1 <= x:
            a += 1
        if b < b_end and b.x1 <= x:
            b += 1
    return count
