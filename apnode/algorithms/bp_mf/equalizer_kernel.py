"""The compiled step of the Gaussian equalizers, which inverts a matrix for each resource element.

A frame has thousands of these small matrices, and a call to LAPACK for each would cost too much.
"""

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.simd import compile_on_call, hermitian_factor, hermitian_solve


@compile_on_call
def gaussian_posterior(
    gram: Complex, prior_precision: Real, shift: Complex
) -> tuple[Complex, Complex]:
    """Return the mean C shift and the covariance C = (gram + diag(prior_precision))⁻¹.

    Args:
        gram: [frames, users, users, data slots].
        prior_precision: [frames, users, data slots], positive.
        shift: [frames, users, data slots]: the sum of the likelihood's and the prior's shifts.

    Returns:
        The mean, shaped like `shift`, and the covariance, shaped like `gram`.
    """
    frames, users, slots = shift.shape
    mean = np.empty(shift.shape, np.complex128)
    covariance = np.empty(gram.shape, np.complex128)
    matrix = np.empty((users, users), np.complex128)
    factor_weights = np.empty(users)
    identity = np.eye(users, dtype=np.complex128)
    column = np.empty(users, np.complex128)
    for frame in range(frames):
        for slot in range(slots):
            for k in range(users):
                for j in range(k):
                    matrix[k, j] = gram[frame, k, j, slot]
                matrix[k, k] = gram[frame, k, k, slot].real + prior_precision[frame, k, slot]
            hermitian_factor(matrix, factor_weights)
            for k in range(users):
                hermitian_solve(matrix, factor_weights, identity[k], column)
                total = 0j
                for j in range(users):  # row k of C is the conjugate of column k
                    covariance[frame, k, j, slot] = column[j].conjugate()
                    total += column[j].conjugate() * shift[frame, j, slot]
                mean[frame, k, slot] = total
    return mean, covariance
