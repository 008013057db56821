# The two layouts of a distribution's table. `kernels/tables.h` describes them.

from cpbart._native.cpu cimport TABLE_KNOTS, UNEVEN_KNOTS


cdef inline bint are_uneven(tables) except -1:
    """Of one table, of one for each draw, or of None."""
    return tables is not None and tables.shape[tables.ndim - 1] == UNEVEN_KNOTS


cdef inline Py_ssize_t table_size(bint is_uneven) noexcept:
    return 3 * UNEVEN_KNOTS if is_uneven else 2 * TABLE_KNOTS
