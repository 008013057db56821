"""The predictive's loops: sums over the draws, and the inverse of each row's curve."""

cimport numpy as cnp
from libc.math cimport fabs, fmax, fmin
from libc.stdint cimport int32_t

from cpbart._native.buffers cimport doubles
from cpbart._native.cpu cimport LAW_KNOTS, Mixture, kernels

import numpy as np

cnp.import_array()


cdef checked_rows(rows, n_points, n_rows):
    rows = np.array(rows, np.int32)
    if rows.shape != (n_points,) or not ((rows >= 0) & (rows < n_rows)).all():
        raise ValueError("rows must name one row of the draws for each score.")
    return rows


def mixture_sums(const float[:, ::1] location not None, const float[:, ::1] inverse_scale,
                 link_slope not None, links, noises, rows, scores not None, log_boost not None):
    """Lower tail, upper tail, density and least squared deviate, by point. See kernels.h."""
    cdef Mixture m
    m.n_draws = location.shape[0]
    m.n_rows = location.shape[1]
    m.n_points = len(scores)
    result = np.empty((4, m.n_points))
    if m.n_points == 0:
        return result
    cdef const int32_t[::1] row_of = checked_rows(rows, m.n_points, m.n_rows)
    cdef double[:, ::1] out = result
    m.location = &location[0, 0]
    m.inverse_scale = NULL
    m.rows = &row_of[0]
    if inverse_scale is not None:
        if inverse_scale.shape[0] != m.n_draws or inverse_scale.shape[1] != m.n_rows:
            raise ValueError("inverse_scale must have the shape of location.")
        m.inverse_scale = &inverse_scale[0, 0]
    m.link_slope = doubles(link_slope, m.n_draws, "link_slope")
    m.links = doubles(links, m.n_draws * 2 * LAW_KNOTS, "links")
    m.noises = doubles(noises, m.n_draws * 2 * LAW_KNOTS, "noises")
    m.scores = doubles(scores, m.n_points, "scores")
    m.log_boost = doubles(log_boost, m.n_points, "log_boost")
    m.lower = &out[0, 0]
    m.upper = &out[1, 0]
    m.density = &out[2, 0]
    m.nearest = &out[3, 0]
    with nogil:
        kernels().mixture(&m)
    return result


def quick_sums(const float[:, ::1] centres not None, const float[::1] rates not None, rows,
               const double[::1] scores not None):
    """Lower tail, upper tail and density, by point. `centres` goes by (row, draw)."""
    cdef Py_ssize_t n_draws = rates.shape[0], point
    cdef const int32_t[::1] row_of = checked_rows(rows, scores.shape[0], centres.shape[0])
    if not 0 < n_draws == centres.shape[1]:
        raise ValueError("centres and rates must hold the same draws.")
    cdef double[:, ::1] out = np.empty((scores.shape[0], 3))
    with nogil:
        for point in range(scores.shape[0]):
            kernels().quick_mixture(&centres[row_of[point], 0], &rates[0], n_draws, scores[point],
                                    &out[point, 0])
    return np.transpose(out).copy()


cdef double solve_cubic(double goal, double first, double second) noexcept nogil:
    """Where the rising cubic from (0, 0) to (1, 1) with these end slopes reaches `goal`."""
    cdef double square = 3 - 2 * first - second, cube = first + second - 2
    cdef double t = goal, low = 0, high = 1, miss
    for _ in range(60):
        miss = t * (first + t * (square + t * cube)) - goal
        if fabs(miss) < 1e-14:
            break
        if miss > 0:
            high = t
        else:
            low = t
        t -= miss / (first + t * (2 * square + 3 * t * cube))
        if not low < t < high:
            t = 0.5 * (low + high)
    return t


def invert_curves(const Py_ssize_t[::1] starts not None, const double[:, ::1] knots not None,
                  const double[:, ::1] goals not None):
    """For each row, the x at which its rising curve reaches each goal.

    `knots` holds (x, y, slope), row `i` at `starts[i]:starts[i + 1]`, at least two a row.
    """
    cdef Py_ssize_t n_rows = goals.shape[0], row, k, low, high, middle
    if (
        starts.shape[0] != n_rows + 1 or knots.shape[1] != 3 or starts[0] != 0
        or starts[n_rows] != knots.shape[0] or (np.diff(starts) < 2).any()
    ):
        raise ValueError("starts must give every row at least two of the knots.")
    result = np.empty((n_rows, goals.shape[1]))
    cdef double[:, ::1] out = result
    cdef double goal, width, rise
    with nogil:
        for row in range(n_rows):
            low = starts[row]
            for k in range(goals.shape[1]):
                goal = goals[row, k]
                if not knots[low, 1] <= goal < knots[low + 1, 1]:
                    low = starts[row]
                    high = starts[row + 1] - 1
                    while high - low > 1:
                        middle = (low + high) // 2
                        if knots[middle, 1] <= goal:
                            low = middle
                        else:
                            high = middle
                width = knots[low + 1, 0] - knots[low, 0]
                rise = fmax(knots[low + 1, 1] - knots[low, 1], 1e-300)
                # Slopes of at most 3 keep the cubic rising.
                out[row, k] = knots[low, 0] + width * solve_cubic(
                    fmin(fmax((goal - knots[low, 1]) / rise, 0), 1),
                    fmin(knots[low, 2] * width / rise, 3),
                    fmin(knots[low + 1, 2] * width / rise, 3),
                )
    return result
