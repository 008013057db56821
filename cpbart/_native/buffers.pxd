# Checked pointers into NumPy's arrays and generators. Cheaper to get than a memoryview.
cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer
from numpy.random cimport bitgen_t


cdef inline const double *doubles(object array, Py_ssize_t size, str name) except? NULL:
    """The data of a contiguous float64 array of that size, or NULL for None."""
    if array is None:
        return NULL
    if not (
        cnp.PyArray_Check(array)
        and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SIZE(array) == size
    ):
        raise ValueError(f"{name} must be a contiguous float64 array of {size} values.")
    return <const double *>cnp.PyArray_DATA(array)


cdef inline cnp.ndarray empty_doubles(cnp.npy_intp size):
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)


cdef inline double *data_of(cnp.ndarray array) noexcept:
    return <double *>cnp.PyArray_DATA(array)


cdef inline bitgen_t *bit_source(object bit_generator) except NULL:
    """Valid for as long as the caller holds on to the bit generator."""
    return <bitgen_t *>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t *bits) noexcept nogil:
    """Strictly between 0 and 1."""
    return (<long long>(bits.next_uint64(bits.state) >> 12) + 0.5) * (1.0 / 4503599627370496.0)
