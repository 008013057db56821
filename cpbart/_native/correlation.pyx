"""The responses' noise, which is N(0, R): its conditional means, and Metropolis steps for R."""

cimport numpy as cnp
from libc.math cimport log, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_normal

from cpbart._native.buffers cimport bit_source, data_of, doubles, uniform
from cpbart._native.cpu cimport kernels

import numpy as np

cnp.import_array()

# Of a response's noise given the others: past this, the trees' float32 could not resolve it.
cdef double MAX_PRECISION = 1e6


def conditional_mean(list noise not None, const double[:, :] Q not None, Py_ssize_t j):
    """− Σ_{l≠j} Qⱼₗ εₗ / Qⱼⱼ at each row, for the precision matrix Q."""
    cdef Py_ssize_t k = len(noise)
    if not 0 <= j < k == Q.shape[0] == Q.shape[1]:
        raise ValueError("Q must have a row and a column for each response.")
    cdef Py_ssize_t n = len(noise[j])
    cdef Py_ssize_t other, i
    cdef const double *values
    cdef double slope
    result = np.zeros(n)
    cdef double *out = data_of(result)
    for other in range(k):
        if other == j:
            continue
        values = doubles(noise[other], n, "noise")
        slope = -Q[j, other] / Q[j, j]
        for i in range(n):
            out[i] += slope * values[i]
    return result


def cross_products(list noise not None, weights):
    """S = Σ w ε εᵀ over the rows."""
    cdef Py_ssize_t k = len(noise)
    cdef Py_ssize_t n = len(noise[0])
    cdef Py_ssize_t a, b
    cdef const double *w = doubles(weights, n, "weights")
    cdef double sums[4]  # of 1, a², a b and b²
    result = np.empty((k, k))
    cdef double[:, ::1] S = result
    for a in range(k):
        for b in range(a + 1):
            kernels().score_sums(doubles(noise[a], n, "noise"), doubles(noise[b], n, "noise"), w,
                                 n, sums)
            S[a, a] = sums[1]
            S[a, b] = sums[2]
            S[b, a] = sums[2]
            S[b, b] = sums[3]
    return result


cdef inline double step_size(const double[:, ::1] Q, int i, int j, double n) noexcept nogil:
    """About 2.4 posterior standard deviations of R[i, j], by its Fisher information."""
    return 2.4 / sqrt((n + 4) * (Q[i, i] * Q[j, j] + Q[i, j] * Q[i, j]))


def scan_correlations(correlation, precision, const double[:, ::1] products not None, double n,
                      int n_scans, bit_generator):
    """Try a step in each R[i, j] in turn. Returns the new R, and the share that was accepted.

    `precision` is R⁻¹, and `products` is S = Σ ε εᵀ over n rows. Under the LKJ(1) prior, which
    is uniform, the log posterior is  − (n log|R| + trace(R⁻¹ S)) / 2.
    """
    result = np.array(correlation, float, order="C")
    cdef int k = len(result)
    if not result.shape == precision.shape == (products.shape[0], products.shape[1]) == (k, k):
        raise ValueError("The three matrices must be square, and of one size.")
    cdef double[:, ::1] R = result
    cdef double[:, ::1] Q = np.array(precision, float, order="C")
    cdef double[:, ::1] new = np.empty((k, k))
    cdef bitgen_t *bits = bit_source(bit_generator)
    cdef int i, j, a, b
    cdef int n_accepted = 0
    cdef double forth, back, step, cross, ratio, trace, largest, log_ratio
    with bit_generator.lock, nogil:
        for _ in range(n_scans):
            for i in range(k):
                for j in range(i):
                    forth = step_size(Q, i, j, n)
                    step = forth * random_standard_normal(bits)
                    # |R'| / |R| and the new inverse, by Woodbury's identity.
                    cross = 1 + step * Q[i, j]
                    ratio = cross * cross - step * step * Q[i, i] * Q[j, j]
                    if not ratio > 0:
                        continue
                    trace = largest = 0
                    for a in range(k):
                        for b in range(k):
                            new[a, b] = Q[a, b] - step / ratio * (
                                cross * (Q[a, i] * Q[j, b] + Q[a, j] * Q[i, b])
                                - step * (Q[j, j] * Q[a, i] * Q[i, b] + Q[i, i] * Q[a, j] * Q[j, b])
                            )
                            trace += (new[a, b] - Q[a, b]) * products[a, b]
                        largest = max(largest, new[a, a])
                    # The step size depends on R, so the proposal is not symmetric.
                    back = step_size(new, i, j, n)
                    log_ratio = -0.5 * (n * log(ratio) + trace)
                    log_ratio += log(forth / back) - 0.5 * step * step * (back ** -2 - forth ** -2)
                    if largest < MAX_PRECISION and log(uniform(bits)) < log_ratio:
                        R[i, j] += step
                        R[j, i] = R[i, j]
                        Q[:, :] = new
                        n_accepted += 1
    return result, <double>n_accepted / max(n_scans * k * (k - 1) // 2, 1)
