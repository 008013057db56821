# A rising broken line through some corners, which goes on straight past both ends.


cdef inline Py_ssize_t segment_of(const double *xs, Py_ssize_t n, double x) noexcept nogil:
    """The corner before x, from 0 to n − 2."""
    cdef Py_ssize_t at = 0
    cdef Py_ssize_t count = n - 1
    cdef Py_ssize_t half
    while count > 1:
        half = count >> 1
        at += half * (xs[at + half] <= x)
        count -= half
    return at


cdef inline double along_line(
    const double *xs, const double *ys, Py_ssize_t n, double x, double *slope
) noexcept nogil:
    cdef Py_ssize_t at = segment_of(xs, n, x)
    slope[0] = (ys[at + 1] - ys[at]) / (xs[at + 1] - xs[at])
    return ys[at] + slope[0] * (x - xs[at])
