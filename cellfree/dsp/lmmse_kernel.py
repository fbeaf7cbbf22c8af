"""The kernel behind `lmmse` where a channel holds for only a few slots.

The cost is then that of inverting many small matrices, which LAPACK does slowly. Gains span 100 dB,
so this kernel works in double precision, on one frame at a time.
"""

import functools
from collections.abc import Callable

import numba
import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.dsp.linear_algebra import LOADING
from cellfree.simd.compiler import compile_kernel, inline
from cellfree.simd.functions import power
from cellfree.simd.hermitian import hermitian_factor, hermitian_inverse_diagonal, hermitian_solve

_WEAK_SINR = 1e-3  # below this, 1 / C_kk - 1 would lose more than three digits


def lmmse_by_kernel(gram: Complex, matched: Complex) -> tuple[Complex, Real]:
    """Compute what `lmmse` does, from the two arrays of its `Information`."""
    frames, users, slots = matched.shape
    if gram.shape != (frames, users, users):
        raise ValueError(
            f"the Gram matrices have the shape {gram.shape}, but the matched samples, of shape "
            f"{matched.shape}, need {(frames, users, users)}"
        )
    dtype = np.result_type(gram, matched, np.complex64)
    shift = np.empty((frames, users, slots), complex)
    precision = np.empty((frames, users, 1))
    _kernel(users, is_single=dtype == np.complex64)(
        np.ascontiguousarray(gram, dtype),
        np.ascontiguousarray(matched, dtype),
        shift,
        precision,
        np.empty((users + 2, users), complex),
        np.empty((2, users)),
    )
    return shift, precision


@inline
def _response(gram: Complex, factor: Complex, weights: Real, k: int) -> float:
    """Return 1 - C_kk for a weak user k, without subtracting from 1.

    `hermitian_factor` gave C = (I + G)⁻¹ = Wᴴ diag(w) W. Since 1 / w_k = 1 + (W G)_kk,

        1 - C_kk = w_k (W G)_kk - Σ_{n > k} w_n |W_nk|²,

    and each term there is as small as the user's gain.
    """
    excess = float(gram[k, k].real)
    for j in range(k):
        excess += (factor[k, j] * gram[k, j].conjugate()).real
    response: float = weights[k] * excess
    for n in range(k + 1, len(weights)):
        response -= weights[n] * power(factor[n, k])
    return max(response, 0.0)


@functools.cache
def _kernel(users: int, is_single: bool) -> Callable[..., None]:
    """Compile the kernel for this many users, and for inputs in single or in double precision."""

    def lmmse(
        gram: Complex,  # [frames, users, users]
        matched: Complex,  # [frames, users, slots]
        shift: Complex,  # [frames, users, slots]: receives the result
        precision: Real,  # [frames, users, 1]: receives the result
        matrix: Complex,  # [users + 2, users]: working memory for a matrix and two vectors
        by_user: Real,  # [2, users]: working memory
    ) -> None:
        # From this check the compiler learns the sizes, and unrolls the loops over the users.
        if matrix.shape[1] != users or by_user.shape[1] != users:
            raise ValueError("the working memory does not fit the number of users")
        vector, estimate = matrix[users], matrix[users + 1]
        weights, error = by_user[0], by_user[1]
        for frame in range(len(gram)):
            for k in range(users):
                for j in range(k):
                    matrix[k, j] = gram[frame, k, j]
                matrix[k, k] = 1 + (1 + LOADING * users) * gram[frame, k, k].real
            hermitian_factor(matrix, weights)
            hermitian_inverse_diagonal(matrix, weights, error)
            for k in range(users):
                sinr = 1 / error[k] - 1
                if sinr < _WEAK_SINR:
                    sinr = _response(gram[frame], matrix, weights, k) / error[k]
                precision[frame, k, 0] = sinr
            for slot in range(matched.shape[2]):
                for k in range(users):
                    vector[k] = matched[frame, k, slot]
                hermitian_solve(matrix, weights, vector, estimate)
                for k in range(users):
                    scale = 1 + precision[frame, k, 0]  # 1 / C_kk
                    value = estimate[k]
                    shift[frame, k, slot] = complex(scale * value.real, scale * value.imag)

    element = numba.complex64 if is_single else numba.complex128
    given = numba.types.Array(element, 3, "C", readonly=True)
    results = numba.complex128[:, :, ::1], numba.float64[:, :, ::1]
    working_memory = numba.complex128[:, ::1], numba.float64[:, ::1]
    return compile_kernel(lmmse, given, given, *results, *working_memory)
