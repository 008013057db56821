"""The predictive's exact sums over the draws."""

cimport numpy as cnp
from libc.stdint cimport int32_t

from cpbart._native.buffers cimport doubles
from cpbart._native.cpu cimport Mixture, kernels
from cpbart._native.tables cimport are_uneven, table_size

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
