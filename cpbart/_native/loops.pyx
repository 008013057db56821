"""The copulas' loops over rows: tabulated distributions, likelihoods and latent variables."""

cimport numpy as cnp
from libc.math cimport INFINITY, pow
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma

from cpbart._native.buffers cimport bit_source, data_of, doubles, empty_doubles, uniform
from cpbart._native.cpu cimport TABLE_KNOTS, TABLE_REACH, UNEVEN_KNOTS, VARIATES, kernels
from cpbart._native.tables cimport are_uneven, table_size
from cpbart._native.lines cimport along_line, segment_of

import numpy as np

cnp.import_array()

KNOT_SCORES = np.linspace(-TABLE_REACH, TABLE_REACH, TABLE_KNOTS)
N_UNEVEN_KNOTS = UNEVEN_KNOTS


cdef through_tables(tables, points, bint to_scores):
    """Row `k` of `points` goes through table `k`. A single table takes points of any shape."""
    tables = np.ascontiguousarray(tables, float)
    points = np.asarray(points, float, order="C")
    cdef Py_ssize_t n_tables = len(tables) if tables.ndim == 3 else 1, k
    if tables.ndim == 3 and points.shape[:1] != (n_tables,):
        raise ValueError("points must have one row for each distribution.")
    cdef Py_ssize_t n = points.size // max(n_tables, 1)
    cdef bint is_uneven = are_uneven(tables)
    cdef Py_ssize_t size = table_size(is_uneven)
    cdef const double *table = doubles(tables, n_tables * size, "tables")
    cdef const double *given = doubles(points, n_tables * n, "points")
    values = np.empty_like(points)
    slopes = np.empty_like(points)
    cdef double *out = data_of(values)
    cdef double *slope = data_of(slopes)
    for k in range(n_tables):
        if to_scores:
            kernels().table_score(table + size * k, is_uneven, given + n * k, n, out + n * k,
                                  slope + n * k)
        else:
            kernels().table_quantile(table + size * k, is_uneven, given + n * k, n, out + n * k,
                                     slope + n * k)
    return values, slopes


def table_quantile(tables, scores):
    """The quantiles at these normal scores, and their derivatives."""
    return through_tables(tables, scores, False)


def table_score(tables, values):
    """The normal scores of these values, and their derivatives."""
    return through_tables(tables, values, True)


def broken_line(const double[::1] xs not None, const double[::1] ys not None, points):
    """The line through these corners at points of any shape, and its slopes there."""
    cdef Py_ssize_t n_corners = xs.shape[0]
    if not 1 < n_corners == ys.shape[0]:
        raise ValueError("A broken line needs at least two corners.")
    points = np.asarray(points, float, order="C")
    cdef Py_ssize_t n = points.size
    cdef Py_ssize_t i
    cdef const double *given = doubles(points, n, "points")
    values = np.empty_like(points)
    slopes = np.empty_like(points)
    cdef double *out = data_of(values)
    cdef double *slope = data_of(slopes)
    with nogil:
        for i in range(n):
            out[i] = along_line(&xs[0], &ys[0], n_corners, given[i], slope + i)
    return values, slopes


def sums_by_segment(const double[::1] corners not None, scores not None, location not None,
                    precisions not None, counts):
    """Over the rows between each two corners: Σp, Σpt, Σpt², Σpf, Σpft and Σ counts.

    p is a row's precision, f its location, and t its place from one corner to the next.
    """
    cdef Py_ssize_t n = len(scores)
    cdef Py_ssize_t i, at
    cdef const double *z = doubles(scores, n, "scores")
    cdef const double *f = doubles(location, n, "location")
    cdef const double *p = doubles(precisions, n, "precisions")
    cdef const double *w = doubles(counts, n, "counts")
    if corners.shape[0] < 2:
        raise ValueError("A broken line needs at least two corners.")
    result = np.zeros((corners.shape[0] - 1, 6))
    cdef double[:, ::1] sums = result
    cdef double t
    with nogil:
        for i in range(n):
            at = segment_of(&corners[0], corners.shape[0], z[i])
            t = (z[i] - corners[at]) / (corners[at + 1] - corners[at])
            sums[at, 0] += p[i]
            sums[at, 1] += p[i] * t
            sums[at, 2] += p[i] * t * t
            sums[at, 3] += p[i] * f[i]
            sums[at, 4] += p[i] * f[i] * t
            sums[at, 5] += w[i] if w else 1
    return result


def interpolate_tables(stencil not None, list fractions not None):
    """Lagrange's cubic along each axis, between the middle two of its four tables."""
    cdef Py_ssize_t n_tables = len(stencil), table, rest, i
    if len(fractions) > 15 or n_tables != 1 << 2 * len(fractions):
        raise ValueError("stencil must have four tables along each axis.")
    cdef Py_ssize_t size = table_size(stencil.size == n_tables * table_size(True))
    cdef const double *tables = doubles(stencil, n_tables * size, "stencil")
    cdef double lagrange[15][4]
    cdef double total[3 * UNEVEN_KNOTS]
    cdef double t, inner, outer, weight
    cdef int axis, n_axes = len(fractions)
    for axis in range(n_axes):
        t = fractions[axis]
        inner = t * (t - 1) / 6
        outer = (t + 1) * (t - 2) / 2
        lagrange[axis][:] = [inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)]
    memset(total, 0, size * sizeof(double))
    for table in range(n_tables):
        weight = 1
        rest = table
        for axis in reversed(range(n_axes)):
            weight = weight * lagrange[axis][rest & 3]
            rest = rest >> 2
        for i in range(size):
            total[i] += weight * tables[table * size + i]
    result = empty_doubles(size)
    memcpy(data_of(result), total, size * sizeof(double))
    return result


def log_jacobian(slopes not None, scores not None, weights):
    """The weighted sum of  log(dv/dz) + z² / 2."""
    cdef Py_ssize_t n = len(scores)
    return kernels().log_jacobian(doubles(slopes, n, "slopes"), doubles(scores, n, "scores"),
                                  doubles(weights, n, "weights"), n)


def log_likelihood(noise, values not None, location not None, scale, weights):
    """The weighted sum of  log(de/dv) − e² / 2,  for the normal deviate e of (v − f) / σ."""
    cdef Py_ssize_t n = len(values)
    cdef bint is_uneven = are_uneven(noise)
    cdef const double *table = doubles(noise, table_size(is_uneven), "noise")
    cdef const double *v = doubles(values, n, "values")
    cdef const double *f = doubles(location, n, "location")
    cdef const double *sigma = doubles(scale, n, "scale")
    cdef const double *w = doubles(weights, n, "weights")
    cdef double total
    with nogil:
        total = kernels().log_likelihood(table, is_uneven, v, f, sigma, w, n)
    return total


def scaled(values not None, double factor):
    """factor × values. On a few hundred rows, NumPy takes longer to decide how than to do it."""
    cdef Py_ssize_t n = len(values), i
    cdef const double *given = doubles(values, n, "values")
    result = empty_doubles(n)
    cdef double *out = data_of(result)
    for i in range(n):
        out[i] = factor * given[i]
    return result


def exponentials(values not None, double factor, double limit):
    """exp(factor × values), with the exponent kept within ±limit, which is at most 700."""
    cdef Py_ssize_t n = len(values)
    result = empty_doubles(n)
    kernels().exponentials(doubles(values, n, "values"), factor, limit, n, data_of(result))
    return result


def score_sums(scores not None, location not None, weights):
    """The weighted sums of 1, z², z f and f²."""
    cdef Py_ssize_t n = len(scores)
    cdef double sums[4]
    kernels().score_sums(doubles(scores, n, "scores"), doubles(location, n, "location"),
                         doubles(weights, n, "weights"), n, sums)
    return sums[0], sums[1], sums[2], sums[3]


cdef inline void draw_batch(bitgen_t *bits, const double *low, const double *high,
                            Py_ssize_t size, double *out) noexcept nogil:
    """At most VARIATES standard normals, each cut to its own interval."""
    cdef double uniforms[VARIATES]
    cdef Py_ssize_t i
    for i in range(size):
        uniforms[i] = uniform(bits)
    kernels().truncated_normal(low, high, uniforms, size, out)


def truncated_normal(bit_generator, low not None, high not None):
    """Standard normals, each cut to its own interval."""
    cdef Py_ssize_t n = len(low), start = 0, size, i
    cdef const double *a = doubles(low, n, "low")
    cdef const double *b = doubles(high, n, "high")
    cdef bitgen_t *bits = bit_source(bit_generator)
    cdef int valid = 1
    for i in range(n):
        valid &= (a[i] <= b[i]) & (a[i] < INFINITY) & (b[i] > -INFINITY)
    if not valid:
        raise ValueError("low must not be above high, and neither may be NaN.")
    result = empty_doubles(n)
    cdef double *out = data_of(result)
    with bit_generator.lock, nogil:
        while start < n:
            size = min(VARIATES, n - start)
            draw_batch(bits, a + start, b + start, size, out + start)
            start += size
    return result


def normal_scores_within(bit_generator, ends not None, location not None, double slope, double sd):
    """Scores z within their `ends`, by (end, row), where  slope × z ~ N(location, sd²)."""
    cdef Py_ssize_t n = len(location), start = 0, size, i
    cdef const double *f = doubles(location, n, "location")
    cdef const double *a = doubles(ends, 2 * n, "ends")
    cdef const double *b = a + n
    cdef bitgen_t *bits = bit_source(bit_generator)
    cdef double[VARIATES] low, high
    cdef double precision = 1 / sd, inverse_slope = 1 / slope
    cdef int valid = 1
    result = empty_doubles(n)
    cdef double *out = data_of(result)
    with bit_generator.lock, nogil:
        while start < n:
            size = min(VARIATES, n - start)
            for i in range(size):
                low[i] = (slope * a[start + i] - f[start + i]) * precision
                high[i] = (slope * b[start + i] - f[start + i]) * precision
                valid &= low[i] <= high[i]
            draw_batch(bits, low, high, size, out + start)
            for i in range(start, start + size):
                out[i] = min(max((f[i] + sd * out[i]) * inverse_slope, a[i]), b[i])
            start += size
    if not valid:
        raise ValueError("The ends must be in order, and nothing may be NaN.")
    return result


def standard_gamma(bit_generator, double shape, Py_ssize_t n):
    if not 0 < shape < INFINITY:
        raise ValueError(f"shape must be positive and finite; got {shape}.")
    cdef bitgen_t *bits = bit_source(bit_generator)
    cdef double uniforms[2 * VARIATES]
    cdef double boosted = shape if shape >= 1 else shape + 1
    cdef Py_ssize_t start = 0, size, i
    result = empty_doubles(n)
    cdef double *out = data_of(result)
    with bit_generator.lock, nogil:
        while start < n:
            size = min(VARIATES, n - start)
            for i in range(2 * size):
                uniforms[i] = uniform(bits)
            kernels().gamma(boosted, uniforms, size, out + start)
            start += size
        for i in range(n):
            if out[i] < 0:
                out[i] = random_standard_gamma(bits, boosted)
            if shape < 1:
                out[i] *= pow(uniform(bits), 1 / shape)
    return result
