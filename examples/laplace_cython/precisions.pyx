# cython: boundscheck=False, wraparound=False, cdivision=True
"""The Laplace copula's row loop, drawing from the chain's own generator without the GIL."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport fabs, fmax
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_wald

import numpy as np


def draw_precisions(rng, const double[::1] noise not None):
    cdef bitgen_t *bits = <bitgen_t *>PyCapsule_GetPointer(
        rng.bit_generator.capsule, "BitGenerator"
    )
    cdef double[::1] precisions = np.empty(noise.shape[0])
    cdef Py_ssize_t row
    with rng.bit_generator.lock, nogil:
        for row in range(noise.shape[0]):
            precisions[row] = random_wald(bits, 1 / fmax(fabs(noise[row]), 1e-6), 1.0)
    return np.asarray(precisions)
