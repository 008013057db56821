"""The binned table that the trees split."""

import numpy as np

from libc.math cimport INFINITY

from cpbart._native.cpu cimport ROW_ALIGN

cdef enum:
    SEARCHES = 8  # side by side, since each step of a search waits on the last


def aligned(shape, dtype):
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start:start + size].view(dtype).reshape(shape)


def padded(n_rows):
    return -(-n_rows // <object>ROW_ALIGN) * <object>ROW_ALIGN


def blank_codes(n_columns, n_rows):
    """Zeros by (column, row), laid out so that `Bins` holds them without a copy."""
    return aligned((n_columns, padded(n_rows)), np.uint8)[:, :n_rows]


cdef with_padding(codes):
    """The same memory if it came from `blank_codes`, and otherwise a copy."""
    n_columns, n_rows = codes.shape
    size = n_columns * padded(n_rows)
    memory = codes.base
    if (
        isinstance(memory, np.ndarray)
        and (memory.shape, memory.dtype) == ((size + 64,), np.uint8)
        and codes.strides == (padded(n_rows), 1)
        and codes.ctypes.data - memory.ctypes.data == -memory.ctypes.data % 64
    ):
        return memory[-memory.ctypes.data % 64:][:size].reshape(n_columns, -1)
    own = aligned((n_columns, padded(n_rows)), np.uint8)
    own[:, :n_rows] = codes
    return own


def find_bins(const double[::1] values, const double[::1] edges):
    """1 + the number of edges below each value, of at most 254 sorted edges; 0 for NaN."""
    cdef double table[256]
    cdef double value[SEARCHES]
    cdef Py_ssize_t at[SEARCHES]
    cdef Py_ssize_t start = 0, n = values.shape[0]
    cdef int step, level, k
    if edges.shape[0] > 254:
        raise ValueError("edges must be at most 254.")
    for k in range(256):
        table[k] = edges[k] if k < edges.shape[0] else INFINITY
    result = np.empty(n + SEARCHES, np.uint8)
    cdef uint8_t[::1] bins = result
    with nogil:
        while start < n:
            for k in range(SEARCHES):
                value[k] = values[min(start + k, n - 1)]
                at[k] = 0
            for level in range(8):
                step = 128 >> level
                for k in range(SEARCHES):
                    at[k] += step * (table[at[k] + step - 1] < value[k])
            for k in range(SEARCHES):
                bins[start + k] = (at[k] + 1) * (value[k] == value[k])
            start += SEARCHES
    return result[:n]


cdef class Bins:
    """Codes by (column, row), 0 for missing. A column that `is_set` splits by sets of codes."""

    def __cinit__(self, codes, is_set):
        codes = np.asarray(codes)
        if codes.ndim != 2 or codes.dtype != np.uint8 or 0 in codes.shape:
            raise ValueError("codes must be a non-empty uint8 array of shape (column, row).")
        if np.shape(is_set) != codes.shape[:1]:
            raise ValueError("is_set must have one entry for each column.")
        self.n_columns, self.n_rows = codes.shape
        self.n_padded = padded(self.n_rows)
        own = with_padding(codes)
        self.codes = own
        self.top = own.max(axis=1).astype(np.int32)
        self.is_set = np.array(is_set, bool).view(np.uint8)
        self.has_missing = (own[:, :self.n_rows].min(axis=1) == 0).view(np.uint8)

    def splittable(self):
        """Which columns hold more than one code."""
        return np.asarray(self.codes)[:, :self.n_rows].min(axis=1) < np.asarray(self.top)

    def take(self, rows):
        """A copy of these rows' codes."""
        return np.array(np.asarray(self.codes)[:, :self.n_rows][:, rows])

    def sample(self, rows):
        """The bins of the rows at these positions, made with no copy in between."""
        codes = blank_codes(self.n_columns, len(rows))
        for own, column in zip(codes, np.asarray(self.codes)):
            own[:] = column[:self.n_rows][rows]
        return Bins(codes, np.array(self.is_set, bool))

    def __reduce__(self):
        return Bins, (self.take(slice(None)), np.array(self.is_set, bool))
