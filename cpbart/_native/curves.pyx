"""The predictive's exact sums over the draws, and each draw's own mean."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from cpbart._native.buffers cimport doubles
from cpbart._native.cpu cimport Mixture, kernels
from cpbart._native.tables cimport are_uneven, table_size

import numpy as np

cnp.import_array()

cdef enum:
    OCTAVE_BITS = 7
    STEPS_PER_OCTAVE = 128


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
    m.are_uneven = are_uneven(links) or are_uneven(noises)
    m.links = doubles(links, m.n_draws * table_size(m.are_uneven), "links")
    m.noises = doubles(noises, m.n_draws * table_size(m.are_uneven), "noises")
    m.scores = doubles(scores, m.n_points, "scores")
    m.log_boost = doubles(log_boost, m.n_points, "log_boost")
    m.lower = &out[0, 0]
    m.upper = &out[1, 0]
    m.density = &out[2, 0]
    m.nearest = &out[3, 0]
    with nogil:
        kernels().mixture(&m)
    return result


cdef inline double mean_over(const double *scores, const double *integrals, const double *heights,
                             const double *probabilities, Py_ssize_t n_edges,
                             int stride) noexcept nogil:
    cdef double total = 0, width
    cdef Py_ssize_t cell, k
    for cell in range((n_edges - 1) // stride):
        k = stride * cell
        width = scores[k + stride] - scores[k]
        total += probabilities[cell] * (
            (integrals[k + stride] - integrals[k]) / width if width > 1e-9 else heights[k]
        )
    return total


def widening_grid(int n_octaves):
    """Points about 0, evenly spaced up to 1, and then twice as far apart up to 3, 7 and so on."""
    octave, k = np.divmod(np.arange(STEPS_PER_OCTAVE * n_octaves + 1), STEPS_PER_OCTAVE)
    half = 2.0 ** octave * (1 + k / <double>STEPS_PER_OCTAVE) - 1
    return np.r_[-half[:0:-1], half]


cdef inline Py_ssize_t step_of(double x, Py_ssize_t n_steps) noexcept nogil:
    """In a `widening_grid` of n_steps a side. The leading bits of 1 + |x| are its number."""
    cdef double shifted = 1 + fabs(x)
    cdef uint64_t bits
    memcpy(&bits, &shifted, sizeof(bits))
    cdef Py_ssize_t k = <Py_ssize_t>(bits >> (52 - OCTAVE_BITS)) - 1023 * STEPS_PER_OCTAVE
    k = min(k, n_steps - 1)
    return n_steps - 1 - k if x < 0 else n_steps + k


def draw_means(const double[:, ::1] points not None, double centre, double unit,
               const double[::1] grid not None, means not None, single not None, pairs not None):
    """Each draw's mean response, from its `points` at the edges of cells, by (draw, edge).

    The response has these `means` over the steps of centre + unit × `grid`, a `widening_grid`. The
    last two are the probabilities of the cells and of their pairs, as in `moments.py`.
    """
    cdef Py_ssize_t n_edges = points.shape[1], n_steps = grid.shape[0] // 2, draw, k, at
    if n_edges < 3 or n_steps < 1 or grid.shape[0] % 2 == 0:
        raise ValueError("The cells or the grid are impossible.")
    cdef const double *height = doubles(means, 2 * n_steps, "means")
    cdef const double *of_cells = doubles(single, n_edges - 1, "single")
    cdef const double *of_pairs = doubles(pairs, (n_edges - 1) // 2, "pairs")
    result = np.empty(points.shape[0])
    cdef double[::1] out = result, start = np.zeros(2 * n_steps + 1)
    cdef double[:, ::1] edges = np.empty((3, n_edges))
    cdef double *x = &edges[0, 0]
    cdef double *integrals = &edges[1, 0]
    cdef double *heights = &edges[2, 0]
    cdef double per_unit = 1 / unit
    with nogil:
        # The integral runs outwards, so that a heavy tail does not swamp the middle.
        for k in range(n_steps, 2 * n_steps):
            start[k + 1] = start[k] + height[k] * (grid[k + 1] - grid[k])
        for k in range(n_steps - 1, -1, -1):
            start[k] = start[k + 1] - height[k] * (grid[k + 1] - grid[k])
        for draw in range(points.shape[0]):
            for k in range(n_edges):
                x[k] = (points[draw, k] - centre) * per_unit
                at = step_of(x[k], n_steps)
                heights[k] = height[at]
                at += at < n_steps
                integrals[k] = start[at] + (x[k] - grid[at]) * heights[k]
            out[draw] = (
                4 * mean_over(x, integrals, heights, of_cells, n_edges, 1)
                - mean_over(x, integrals, heights, of_pairs, n_edges, 2)
            ) / 3
    return result
