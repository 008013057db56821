"""The terms' loops over rows: a regression on features, and those on groups."""

cimport numpy as cnp
from libc.math cimport log, sqrt

from cpbart._native.buffers cimport data_of, doubles, empty_doubles
from cpbart._native.cpu cimport ROW_ALIGN, Regression, kernels

import numpy as np

cnp.import_array()


def sum_of_squares(coefficients not None):
    cdef Py_ssize_t size = len(coefficients)
    cdef const double *given = doubles(coefficients, size, "coefficients")
    cdef double total = 0
    for j in range(size):
        total += given[j] * given[j]
    return total


def rotated(rotation, coefficients not None, bint back):
    """Uᵀβ for the rotation U, or Uβ on the way back. None stands for no rotation.

    A threaded BLAS would let the number of cores into the draws.
    """
    if rotation is None:
        return coefficients
    coefficients = np.ascontiguousarray(coefficients, float)
    cdef Py_ssize_t size = len(coefficients)
    cdef Py_ssize_t j, k
    cdef const double *U = doubles(rotation, size * size, "rotation")
    cdef const double *given = doubles(coefficients, size, "coefficients")
    result = np.zeros(size)
    cdef double *out = data_of(result)
    for j in range(size):
        for k in range(size):
            if back:
                out[j] += U[j * size + k] * given[k]
            else:
                out[k] += U[j * size + k] * given[j]
    return result


def scan_features(const float[:, ::1] features not None, coefficients not None, residual not None,
                  weights, double noise_precision, double prior_precision, normals not None):
    """Draw each coefficient in turn. `features` go by (feature, padded row).

    Returns the new coefficients, and their fit at each row.
    """
    cdef Py_ssize_t n = len(residual)
    cdef Py_ssize_t i
    cdef Regression model
    model.n_features = features.shape[0]
    model.n_rows = features.shape[1]
    if model.n_rows % ROW_ALIGN or not 0 < n <= model.n_rows or model.n_features < 1:
        raise ValueError("features must be padded, and have a value for each row.")
    cdef const double *given = doubles(residual, n, "residual")
    cdef const double *given_weights = doubles(weights, n, "precisions")
    drawn = np.array(coefficients, float)
    doubles(drawn, model.n_features, "coefficients")
    fit = empty_doubles(n)
    cdef double *new = data_of(drawn)
    cdef double *out = data_of(fit)
    work = np.zeros(3 * model.n_rows, np.float32)
    cdef float *residuals = <float *>cnp.PyArray_DATA(work)
    cdef float *values = residuals + model.n_rows
    cdef float *own_weights = values + model.n_rows
    model.features = &features[0, 0]
    model.weights = own_weights if given_weights else NULL
    model.normals = doubles(normals, model.n_features, "normals")
    model.noise_precision = noise_precision
    model.prior_precision = prior_precision
    with nogil:
        for i in range(n):
            residuals[i] = <float>given[i]
        for i in range(n if given_weights else 0):
            own_weights[i] = <float>given_weights[i]
        kernels().scan_features(&model, new, residuals, values)
        for i in range(n):
            out[i] = values[i]
    return drawn, fit


def scan_groups(const Py_ssize_t[::1] groups not None, slopes, coefficients not None,
                residual not None, weights, double noise_precision, double prior_precision,
                normals not None):
    """The same, where a row has one feature: its group's, of value `slopes[row]` or else 1."""
    cdef Py_ssize_t n = groups.shape[0]
    cdef Py_ssize_t n_groups = len(coefficients)
    cdef Py_ssize_t i, group
    cdef const double *x = doubles(slopes, n, "slopes")
    cdef const double *old = doubles(coefficients, n_groups, "coefficients")
    cdef const double *r = doubles(residual, n, "residual")
    cdef const double *w = doubles(weights, n, "precisions")
    cdef const double *normal = doubles(normals, n_groups, "normals")
    cdef double[:, ::1] totals = np.zeros((n_groups, 2))
    drawn = empty_doubles(n_groups)
    fit = empty_doubles(n)
    cdef double *new = data_of(drawn)
    cdef double *out = data_of(fit)
    cdef double feature, weighted, precision
    with nogil:
        for i in range(n):
            group = groups[i]
            if not 0 <= group < n_groups:
                raise ValueError("Every training row must be in a group.")
            feature = x[i] if x else 1
            weighted = feature * w[i] if w else feature
            totals[group, 0] += weighted * (r[i] + feature * old[group])
            totals[group, 1] += weighted * feature
        for group in range(n_groups):
            precision = noise_precision * totals[group, 1] + prior_precision
            new[group] = noise_precision * totals[group, 0] / precision
            new[group] += normal[group] / sqrt(precision)
        for i in range(n):
            out[i] = new[groups[i]] * (x[i] if x else 1)
    return drawn, fit


cdef bint _set_loadings(const double[:, ::1] A, const double[:, ::1] moments,
                        double[:, ::1] L) noexcept nogil:
    """L = A / √tr(Aᵀ M A). False, with L as it was, if A is 0."""
    cdef Py_ssize_t d = A.shape[0]
    cdef Py_ssize_t i, j, k
    cdef double trace = 0
    for i in range(d):
        for j in range(d):
            for k in range(d):
                trace += A[i, k] * moments[i, j] * A[j, k]
    if not trace > 0:
        return False
    for i in range(d):
        for k in range(d):
            L[i, k] = A[i, k] / sqrt(trace)
    return True


cdef double _log_evidence(const double[:, :, ::1] sums, const double[:, ::1] L, double scale,
                          double[:, ::1] work, const double *normals, double *drawn) noexcept nogil:
    """The log likelihood of L, with each group's ξ integrated out. Given `normals`, ξ is drawn.

    `sums` holds each group's P = Σ w φφᵀ, and under it h = Σ w φ r. Then ξ has the precision
    Lᵀ P L + I / scale² = C Cᵀ, and with t = C⁻¹ Lᵀ h the group adds  tᵀt / 2 − log |C|.
    """
    cdef Py_ssize_t d = L.shape[0]
    cdef Py_ssize_t group, i, j, k
    cdef double total = 0
    cdef double entry
    cdef double[:, ::1] C = work[d + 1:]  # its last row is t
    for group in range(sums.shape[0]):
        for i in range(d + 1):
            for j in range(d):
                entry = 0
                for k in range(d):
                    entry += sums[group, i, k] * L[k, j]
                work[i, j] = entry
        # Cholesky's recursion, which solves for t when it is carried one row further.
        for i in range(d + 1):
            for j in range(min(i + 1, d)):
                entry = work[d, j] if i == d else (i == j) / (scale * scale)
                for k in range(d if i < d else 0):
                    entry += L[k, i] * work[k, j]
                for k in range(j):
                    entry -= C[i, k] * C[j, k]
                C[i, j] = sqrt(max(entry, 1 / (scale * scale))) if i == j else entry / C[j, j]
        for j in range(d):
            total += C[d, j] * C[d, j] / 2 - log(C[j, j])
        if normals:  # ξ = C⁻ᵀ (t + e)
            for j in range(d - 1, -1, -1):
                entry = C[d, j] + normals[group * d + j]
                for k in range(j + 1, d):
                    entry -= C[k, j] * drawn[group * d + k]
                drawn[group * d + j] = entry / C[j, j]
    return total


cdef double _row_value(const double *x, const double[:, ::1] L, const double *xi) noexcept nogil:
    """φᵀ L ξ."""
    cdef Py_ssize_t j, k
    cdef double value = 0
    for j in range(L.shape[0]):
        for k in range(L.shape[0]):
            value += x[j] * L[j, k] * xi[k]
    return value


def scan_correlated_groups(const Py_ssize_t[::1] groups not None, features not None,
                           const double[:, ::1] moments not None, coefficients not None,
                           residual not None, weights, double noise_precision, double scale,
                           normals not None, steps not None, exponentials not None):
    """The step of `CorrelatedEffect`, which has the notation. It returns as `scan_groups` does.

    Row j of A is proposed as  √(1 − β²) A + β scale e,  for β = steps[j] and a normal e. That
    keeps the prior, so the likelihood alone decides.
    """
    cdef Py_ssize_t n = groups.shape[0]
    cdef Py_ssize_t d = moments.shape[0]
    cdef Py_ssize_t size = len(coefficients)
    if d < 1 or moments.shape[1] != d or size % d or size <= d * d:
        raise ValueError("The coefficients do not match the features.")
    cdef Py_ssize_t n_groups = size // d - d
    cdef Py_ssize_t i, j, k, group
    cdef const double *x = doubles(features, n * d, "features")
    cdef const double *r = doubles(residual, n, "residual")
    cdef const double *w = doubles(weights, n, "precisions")
    cdef const double *normal = doubles(normals, size, "normals")
    cdef const double *step = doubles(steps, d, "steps")
    cdef const double *exponential = doubles(exponentials, d, "exponentials")
    drawn = np.array(coefficients, float)
    fit = empty_doubles(n)
    cdef double *xi = data_of(drawn)
    cdef double *out = data_of(fit)
    cdef double[:, ::1] A = drawn[n_groups * d:].reshape(d, d)
    cdef double[:, ::1] tried = np.empty((d, d))
    cdef double[:, ::1] L = np.zeros((d, d))
    cdef double[:, ::1] work = np.empty((2 * d + 2, d))
    cdef double[:, :, ::1] sums = np.zeros((n_groups, d + 1, d))
    cdef double weighted, target, reached, proposed
    with nogil:
        if not _set_loadings(A, moments, L):  # a chain starts with no correlation
            for j in range(d):
                A[j, j] = scale
            _set_loadings(A, moments, L)
        for i in range(n):
            group = groups[i]
            if not 0 <= group < n_groups:
                raise ValueError("Every training row must be in a group.")
            target = r[i] + _row_value(x + i * d, L, xi + group * d)
            for j in range(d):
                weighted = noise_precision * (w[i] if w else 1) * x[i * d + j]
                sums[group, d, j] += weighted * target
                for k in range(d):
                    sums[group, j, k] += weighted * x[i * d + k]

        reached = _log_evidence(sums, L, scale, work, NULL, NULL)
        for j in range(d):
            tried[:, :] = A
            for k in range(d):
                tried[j, k] *= sqrt(1 - step[j] * step[j])
                tried[j, k] += step[j] * scale * normal[(n_groups + j) * d + k]
            _set_loadings(tried, moments, L)
            proposed = _log_evidence(sums, L, scale, work, NULL, NULL)
            if -exponential[j] < proposed - reached:
                A[:, :] = tried
                reached = proposed

        _set_loadings(A, moments, L)
        _log_evidence(sums, L, scale, work, normal, xi)
        for i in range(n):
            out[i] = _row_value(x + i * d, L, xi + groups[i] * d)
    return drawn, fit
