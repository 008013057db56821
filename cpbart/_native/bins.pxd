from libc.stdint cimport int32_t, uint8_t


cdef class Bins:
    cdef readonly Py_ssize_t n_rows, n_padded, n_columns
    cdef uint8_t[:, ::1] codes  # (column, padded row)
    cdef int32_t[::1] top  # the highest bin of each column
    cdef uint8_t[::1] is_set, has_missing
    cdef object __weakref__
