"""The kernel behind `lmmse` and `detect_lmmse` where a channel holds for only a few slots.

The cost is then that of many small products and inverses, which BLAS and LAPACK do slowly. The
kernel has a frame in each lane. Gains span 100 dB, so it inverts in double precision. G and u are
found in the precision of the arguments, as `Information.of` would find them.
"""

import functools
from collections.abc import Callable

import numba
import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.dsp.linear_algebra import LOADING
from cellfree.simd.across_frames import across_frames
from cellfree.simd.compiler import compile_kernel, inline
from cellfree.simd.functions import power
from cellfree.simd.hermitian import hermitian_factor, hermitian_inverse_diagonal, hermitian_solve
from cellfree.simd.tiles import LANES, zero_tiles
from cellfree.simd.values import Lanes, all_lanes, complex_double, conj, where
from cellfree.simd.views import View, any_complex_view, double_view

_WEAK_SINR = 1e-3  # below this, 1 / C_kk - 1 would lose more than three digits


def lmmse_by_kernel(
    matrices: Complex, columns: Complex, is_information: bool
) -> tuple[Complex, Real]:
    """Compute what `lmmse` does, and return it in the precision of the arguments.

    Args:
        matrices: [frames, rows, users]: the Gram matrix G, or the channel H.
        columns: [frames, rows, slots]: the matched filter's output u, or the samples y.
        is_information: True for G and u, and False for H and y.
    """
    (frames, rows, slots), users = columns.shape, matrices.shape[-1]
    needed = frames, rows, rows if is_information else users
    if matrices.shape != needed:
        names = ("Gram matrices", "matched samples") if is_information else ("channels", "samples")
        raise ValueError(
            f"the {names[0]} have the shape {matrices.shape}, but the {names[1]}, of shape "
            f"{columns.shape}, need {needed}"
        )
    dtype = np.result_type(matrices, columns, np.complex64)
    shift = np.empty((frames, users, slots), dtype)
    precision = np.empty((frames, users, 1), shift.real.dtype)
    is_single = dtype == np.complex64
    tiles = zero_tiles if is_single else _double_tiles
    _kernel(is_single)(
        np.ascontiguousarray(matrices, dtype),
        np.ascontiguousarray(columns, dtype),
        is_information,
        shift,
        precision,
        tiles(users + slots, rows | 1, 2),  # an odd length spreads the columns over the cache
        _double_tiles(2 * users + slots + 1, users, 2),
        _double_tiles(3, users),
    )
    return shift, precision


def _double_tiles(*shape: int) -> Real:
    return zero_tiles(*shape, 2).view(float).reshape(*shape, LANES)


@inline
def _load_columns(matrices: Complex, first: int, columns: View) -> None:
    """Copy the matrices of 16 frames from `first` on, column by column."""
    _, rows, width = matrices.shape
    for row in range(rows):
        for column in range(width):
            columns[column, row] = across_frames(matrices, first, row * width + column)


@inline
def _inner_product(a: View, b: View, rows: int) -> Lanes:
    """Return aᴴ b, over the first rows."""
    total = conj(a[0]) * b[0]
    for row in range(1, rows):
        total += conj(a[row]) * b[row]
    return total


@inline
def _response(gram: View, factor: View, weights: View, k: int) -> Lanes:
    """Return 1 - C_kk for a weak user k, without subtracting from 1.

    `hermitian_factor` gave C = (I + G)⁻¹ = Wᴴ diag(w) W. Since 1 / w_k = 1 + (W G)_kk,

        1 - C_kk = w_k (W G)_kk - Σ_{n > k} w_n |W_nk|²,

    and each term there is as small as the user's gain.
    """
    excess = gram[k, k].real
    for j in range(k):
        excess += (factor[k, j] * conj(gram[k, j])).real
    response = weights[k] * excess
    for n in range(k + 1, len(weights)):
        response -= weights[n] * power(factor[n, k])
    return where(response < 0, 0.0, response)


def _lmmse(
    matrices: Complex,
    columns: Complex,
    is_information: bool,
    shift: Complex,  # [frames, users, slots]: receives the result
    precision: Real,  # [frames, users, 1]: receives the result
    given_tiles: Real,  # [users + slots, rows or more], complex: for the arguments' columns
    system_tiles: Real,  # [2 users + slots + 1, users], complex: for G, its factor, u and a result
    by_user_tiles: Real,  # [3, users]: working memory
) -> None:
    """Detect 16 frames at a time. The first three arguments are those of `lmmse_by_kernel`."""
    (frames, users, slots), rows = shift.shape, matrices.shape[1]
    given, by_user = any_complex_view(given_tiles), double_view(by_user_tiles)
    gram, factor = any_complex_view(system_tiles), any_complex_view(system_tiles[users:])
    matched = any_complex_view(system_tiles[2 * users :])
    weights, error, sinr, estimate = by_user[0], by_user[1], by_user[2], matched[slots]
    for first in range(0, frames, LANES):
        count = min(LANES, frames - first)
        _load_columns(matrices, first, given)
        _load_columns(columns, first, any_complex_view(given_tiles[users:]))
        for k in range(users):
            for j in range(k + 1):
                entry = given[j, k] if is_information else _inner_product(given[k], given[j], rows)
                gram[k, j] = factor[k, j] = complex_double(entry)
            factor[k, k] = 1 + (1 + LOADING * users) * gram[k, k].real
            for slot in range(slots):
                column = given[users + slot]
                entry = column[k] if is_information else _inner_product(given[k], column, rows)
                matched[slot, k] = complex_double(entry)

        hermitian_factor(factor, weights)
        hermitian_inverse_diagonal(factor, weights, error)
        for k in range(users):
            sinr[k] = 1 / error[k] - 1
            if not all_lanes(sinr[k] > _WEAK_SINR):
                exact = _response(gram, factor, weights, k) / error[k]
                sinr[k] = where(sinr[k] > _WEAK_SINR, sinr[k], exact)
            for lane in range(count):
                precision[first + lane, k, 0] = by_user_tiles[2, k, lane]
        for slot in range(slots):
            hermitian_solve(factor, weights, matched[slot], estimate)
            for k in range(users):
                estimate[k] *= 1 + sinr[k]  # 1 / C_kk
                parts = system_tiles[2 * users + slots, k]
                for lane in range(count):
                    shift[first + lane, k, slot] = complex(parts[0, lane], parts[1, lane])


@functools.cache
def _kernel(is_single: bool) -> Callable[..., None]:
    """Compile the kernel for arguments in single or in double precision. It serves all sizes."""
    element = numba.complex64 if is_single else numba.complex128
    given = numba.types.Array(element, 3, "C", readonly=True)
    results = element[:, :, ::1], element.underlying_float[:, :, ::1]
    working_memory = (
        element.underlying_float[:, :, :, ::1],
        numba.float64[:, :, :, ::1],
        numba.float64[:, :, ::1],
    )
    return compile_kernel(_lmmse, given, given, numba.boolean, *results, *working_memory)
