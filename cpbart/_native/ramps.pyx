"""The Gibbs step of a monotone curve, which is a sum of ramps with coefficients β ≥ 0.

Ramp k is 0 below segment k of the column, and 1 above it. Within it, it is the row's `fraction` of
the way across. Its feature is  φₖ = heightₖ × (rampₖ − meanₖ),  or 0 if the row's value is missing.
"""

cimport numpy as cnp
from libc.math cimport M_PI, M_SQRT1_2, erfc, exp, hypot, isfinite, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential, random_standard_normal

from cpbart._native.buffers cimport bit_source, data_of, doubles, empty_doubles, uniform

import numpy as np

cnp.import_array()

# Over the rows of a segment, with u the fraction: Σw, Σwu, Σwu², Σwr and Σwru.
cdef enum:
    W, WU, WUU, WR, WRU, N_SUMS

# From here three terms of the series for Mills' ratio are right to 1e-8, and erfc soon underflows.
cdef double FAR_TAIL = 35


cdef double _mills_ratio(double a) noexcept nogil:
    """(1 − Φ(a)) / φ(a), which may be infinite."""
    if a > FAR_TAIL:
        return (1 - (1 - 3 / (a * a)) / (a * a)) / a
    return erfc(a * M_SQRT1_2) * sqrt(M_PI / 2) * exp(a * a / 2)


cdef double _normal_excess(double a, bitgen_t *bits) noexcept nogil:
    """z − a, for a standard normal z that lies above a. The tail is by Robert (1995)."""
    cdef double rate = (a + hypot(a, 2)) / 2
    cdef double excess
    while a <= 0:
        excess = random_standard_normal(bits) - a
        if excess > 0:
            return excess
    while True:
        excess = random_standard_exponential(bits) / rate
        if 2 * random_standard_exponential(bits) > (excess - 1 / rate) ** 2:
            return excess


cdef double _draw_coefficient(double precision, double slope, double scale, double odds,
                              bitgen_t *bits) noexcept nogil:
    """β is 0, or with these prior odds it is exponential with the mean `scale`.

    Its log likelihood is  b β − P β² / 2,  for the slope b and the precision P. So with
    a = (1 / scale − b) / √P,  the Bayes factor of β > 0 is  Mills(a) / (scale √P),  and such a β is
    (z − a) / √P  for a normal z above a.
    """
    cdef double root = sqrt(max(precision, 1e-100))
    cdef double a = (1 / scale - slope) / root
    if uniform(bits) * (1 + odds * _mills_ratio(a) / (scale * root)) < 1:
        return 0
    return _normal_excess(a, bits) / root


cdef void _normal_equations(const double[:, ::1] sums, const double *height, const double *mean,
                            double[:, ::1] gram, double[::1] slopes,
                            double[::1] reached) noexcept nogil:
    """Σ w φⱼ φₖ and Σ w φₖ r. Where a ramp has begun, all those before it are 1."""
    cdef Py_ssize_t n_ramps = gram.shape[0]
    cdef Py_ssize_t j, k
    cdef double weight = 0  # of the segments above k, and in the end of them all
    cdef double residual = 0  # likewise
    cdef double product
    for k in range(n_ramps - 1, -1, -1):
        reached[k] = weight + sums[k, WU]  # Σ w rampₖ
        slopes[k] = residual + sums[k, WRU]
        gram[k, k] = weight + sums[k, WUU]
        weight += sums[k, W]
        residual += sums[k, WR]
    for k in range(n_ramps):
        slopes[k] = height[k] * (slopes[k] - mean[k] * residual)
        for j in range(k + 1):
            product = gram[k, k] if j == k else reached[k]
            product += mean[j] * mean[k] * weight - mean[j] * reached[k] - mean[k] * reached[j]
            gram[j, k] = gram[k, j] = height[j] * height[k] * product


def scan_ramps(const Py_ssize_t[::1] segments not None, fractions not None, heights not None,
               means not None, coefficients not None, residual not None, weights,
               double noise_precision, double scale, double odds, int n_scans, bit_generator):
    """Draw each coefficient in turn, `n_scans` times over. A missing value has the segment −1.

    Returns the new coefficients, and their fit at each row.
    """
    cdef Py_ssize_t n = segments.shape[0]
    cdef Py_ssize_t n_ramps = len(coefficients)
    cdef Py_ssize_t i, j, k
    cdef const double *u = doubles(fractions, n, "fractions")
    cdef const double *height = doubles(heights, n_ramps, "heights")
    cdef const double *mean = doubles(means, n_ramps, "means")
    cdef const double *r = doubles(residual, n, "residual")
    cdef const double *w = doubles(weights, n, "precisions")
    cdef bitgen_t *bits = bit_source(bit_generator)
    drawn = np.array(coefficients, float)
    doubles(drawn, n_ramps, "coefficients")
    fit = empty_doubles(n)
    cdef double *beta = data_of(drawn)
    cdef double *out = data_of(fit)
    cdef double[:, ::1] sums = np.zeros((n_ramps, N_SUMS))
    cdef double[:, ::1] gram = np.empty((n_ramps, n_ramps))
    cdef double[::1] slopes = np.empty(n_ramps)
    cdef double[::1] levels = np.empty(n_ramps)
    cdef double weight, slope, change
    cdef double level = 0
    if not (0 < scale and isfinite(scale) and isfinite(1 / scale)):
        raise ValueError(f"scale must be positive and finite; got {scale}.")
    with bit_generator.lock, nogil:
        for i in range(n):
            k = segments[i]
            if k >= n_ramps:
                raise ValueError("A row's segment has no ramp.")
            if k >= 0:
                weight = noise_precision * (w[i] if w else 1)
                sums[k, W] += weight
                sums[k, WU] += weight * u[i]
                sums[k, WUU] += weight * u[i] * u[i]
                sums[k, WR] += weight * r[i]
                sums[k, WRU] += weight * r[i] * u[i]
        _normal_equations(sums, height, mean, gram, slopes, levels)

        for i in range(n_scans * n_ramps):
            k = i % n_ramps
            slope = slopes[k] + gram[k, k] * beta[k]
            if not isfinite(slope):
                raise ValueError("The residuals, precisions and coefficients must be finite.")
            change = beta[k]
            beta[k] = _draw_coefficient(gram[k, k], slope, scale, odds, bits)
            change -= beta[k]
            for j in range(n_ramps if change else 0):
                slopes[j] += gram[k, j] * change

        for k in range(n_ramps):
            level -= beta[k] * height[k] * mean[k]
        for k in range(n_ramps):
            levels[k] = level
            level += beta[k] * height[k]
        for i in range(n):
            k = segments[i]
            out[i] = levels[k] + beta[k] * height[k] * u[i] if k >= 0 else 0
    return drawn, fit
