"""The loops of a nearest-neighbour process: the search, and the Gibbs scan of its sparse design."""

cimport numpy as cnp
from libc.math cimport INFINITY, sqrt

from cpbart._native.buffers cimport data_of, doubles

import numpy as np

cnp.import_array()

cdef enum:
    BLOCK = 256  # candidates whose distances stay in the fastest cache


def nearest(const float[:, ::1] points not None, const float[:, ::1] candidates not None,
            const Py_ssize_t[::1] limits not None, Py_ssize_t count):
    """By (point, rank): the nearest of the first `limits[point]` candidates, and then -1.

    `points` go by (point, axis), and `candidates` by (axis, candidate). Of two that are equally
    far the first wins. A matrix product would let the other points into a distance's rounding.
    """
    cdef Py_ssize_t n_points = points.shape[0]
    cdef Py_ssize_t n_axes = points.shape[1]
    if candidates.shape[0] != n_axes or limits.shape[0] != n_points or count < 1:
        raise ValueError("The points, the candidates and the limits do not match.")
    result = np.full((n_points, count), -1, np.intp)
    cdef Py_ssize_t[:, ::1] found = result
    cdef float[::1] least = np.empty(count, np.float32)
    cdef float squares[BLOCK]
    cdef const float *along
    cdef float own, gap
    cdef Py_ssize_t i, j, axis, block, start, size, limit, rank
    with nogil:
        for i in range(n_points):
            least[:] = INFINITY
            limit = min(limits[i], candidates.shape[1])
            for block in range((limit + BLOCK - 1) // BLOCK):
                start = block * BLOCK
                size = min(<Py_ssize_t>BLOCK, limit - start)
                for j in range(size):
                    squares[j] = 0
                for axis in range(n_axes):
                    own = points[i, axis]
                    along = &candidates[axis, start]
                    for j in range(size):
                        gap = along[j] - own
                        squares[j] += gap * gap
                for j in range(size):
                    rank = count - 1
                    if not squares[j] < least[rank]:
                        continue
                    while rank and squares[j] < least[rank - 1]:
                        least[rank] = least[rank - 1]
                        found[i, rank] = found[i, rank - 1]
                        rank -= 1
                    least[rank] = squares[j]
                    found[i, rank] = start + j
    return result


cdef class SparseDesign:
    """The matrix X of  target ~ N(X β, 1 / precisions),  from a SciPy sparse one. Read-only."""

    cdef const int[::1] starts  # of each column's entries
    cdef const int[::1] rows
    cdef const float[::1] entries
    cdef Py_ssize_t n_rows

    def __init__(self, matrix not None):
        by_column = matrix.tocsc()
        by_column.check_format(full_check=True)
        self.starts = by_column.indptr.astype(np.intc)
        self.rows = by_column.indices.astype(np.intc)
        self.entries = by_column.data.astype(np.float32)
        self.n_rows = matrix.shape[0]

    def scan(self, coefficients not None, residual not None, precisions not None,
             normals not None):
        """Draw each β in turn, under a flat prior. Any other prior is more rows of X.

        Its change is N(S / P, 1 / P), with P = Σ w x² and S = Σ w x r.
        """
        cdef Py_ssize_t size = self.starts.shape[0] - 1
        drawn = np.array(coefficients, float)
        left = np.array(residual, float)
        doubles(drawn, size, "coefficients")
        doubles(left, self.n_rows, "residual")
        cdef double *new = data_of(drawn)
        cdef double *r = data_of(left)
        cdef const double *w = doubles(precisions, self.n_rows, "precisions")
        cdef const double *normal = doubles(normals, size, "normals")
        cdef Py_ssize_t j, k
        cdef double precision, total, weighted, change
        with nogil:
            for j in range(size):
                precision = total = 0
                for k in range(self.starts[j], self.starts[j + 1]):
                    weighted = w[self.rows[k]] * self.entries[k]
                    precision += weighted * self.entries[k]
                    total += weighted * r[self.rows[k]]
                change = total / precision + normal[j] / sqrt(precision)
                new[j] += change
                for k in range(self.starts[j], self.starts[j + 1]):
                    r[self.rows[k]] -= change * self.entries[k]
        return drawn
