"""The loops of the smooth term's evidence. `kernels/covariance.h` describes them."""

from cpbart._native.cpu cimport KernelBlock, kernels


cdef KernelBlock block_of(double[:, :, ::1] matrices) except *:
    cdef KernelBlock block
    if matrices.shape[0] != 5 or not 0 < matrices.shape[1] == matrices.shape[2]:
        raise ValueError("There must be five square matrices.")
    block.n_rows = matrices.shape[1]
    block.covariance = &matrices[0, 0, 0]
    block.smooth_slope = &matrices[1, 0, 0]
    block.rough_slope = &matrices[2, 0, 0]
    block.smooth = &matrices[3, 0, 0]
    block.rough = &matrices[4, 0, 0]
    return block


def add_kernels(double[:, :, ::1] matrices not None, double smooth_variance, double rough_variance):
    """`matrices` are the covariance, the inner products in the two metrics, and two spare ones."""
    cdef KernelBlock block = block_of(matrices)
    cdef double[::1] spare = matrices[0, 0].copy()
    cdef double[2] variances = [smooth_variance, rough_variance]
    block.spare = &spare[0]
    with nogil:
        kernels().add_kernels(&block, variances)


def weigh_kernels(double[:, :, ::1] matrices not None, const double[::1] alpha not None):
    """After `add_kernels`, and with the inverse in the place of the covariance."""
    cdef KernelBlock block = block_of(matrices)
    cdef double sums[2]
    if alpha.shape[0] != block.n_rows:
        raise ValueError("alpha must have a value for each row.")
    with nogil:
        kernels().weigh_kernels(&block, &alpha[0], sums)
    return sums[0], sums[1]
