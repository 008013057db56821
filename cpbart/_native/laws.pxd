# The two layouts of a law's table. `kernels/laws.h` describes them.

from cpbart._native.cpu cimport LAW_KNOTS, UNEVEN_KNOTS


cdef inline bint are_uneven(tables) except -1:
    """Of one table, of one for each draw, or of None."""
    return tables is not None and tables.shape[tables.ndim - 1] == UNEVEN_KNOTS


cdef inline Py_ssize_t law_size(bint is_uneven) noexcept:
    return 3 * UNEVEN_KNOTS if is_uneven else 2 * LAW_KNOTS
