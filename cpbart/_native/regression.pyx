"""The terms' loops over rows: a regression on features, and one on groups."""

cimport numpy as cnp
from libc.math cimport sqrt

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
