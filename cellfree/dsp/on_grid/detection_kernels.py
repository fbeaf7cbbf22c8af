"""The kernels of detection.py. Their lanes are resource elements, and not frames."""

import functools
from collections.abc import Callable
from typing import Any

import numba

from cellfree.arrays import Complex, Real
from cellfree.dsp.on_grid.rows import copy, given, split, written
from cellfree.simd.compiler import compile_kernel, inline, tiles_type
from cellfree.simd.functions import add_product, maximum, power
from cellfree.simd.hermitian import hermitian_factor, hermitian_inverse_diagonal, hermitian_solve
from cellfree.simd.tiles import LANES
from cellfree.simd.values import conj, lanes, make_complex
from cellfree.simd.views import View, complex_view, real_view

# An AP's SNR is capped at 50 dB, so that single precision still resolves the sum of Gram matrices.
_LEAST_NOISE_SHARE = 1e-5
# A known symbol keeps a variance that leaves this much interference, relative to the noise. With
# none, its own likelihood could not be told from its prior.
_LEAST_INTERFERENCE = 0.01


@inline
def _at(real: View, imag: View, antenna: int, column: int, chunk: int) -> Any:
    return make_complex(real[antenna, column, chunk], imag[antenna, column, chunk])


@inline
def _put(out: View, k: int, j: int, chunk: int, value: Any) -> None:
    """Write G_kj for j < k, or else u_k, in the layout of `element_information`."""
    out[k, j, chunk] = value.real
    out[(j, k, chunk) if j < k else (k, j + 1, chunk)] = value.imag


@inline
def information_of_chunk(real: View, imag: View, out: View, chunk: int) -> None:
    """Compute the equations of `element_information` for 16 elements.

    Args:
        real: [antennas, users + 1, chunks]: the real parts of H and y.
        imag: Their imaginary parts.
        out: [users + 1, users + 2, chunks]: receives the result. Entry [users, 0] gives the noise.
        chunk: The index along those last axes.
    """
    antennas, users = len(real), len(out) - 1
    received = lanes(0.0)
    for k in range(users):
        of_user = lanes(0.0)
        for antenna in range(antennas):
            of_user += power(_at(real, imag, antenna, k, chunk))
        out[k, k, chunk] = of_user
        received += of_user
    weight = 1.0 / (out[users, 0, chunk] + _LEAST_NOISE_SHARE * received)
    for k in range(users):
        out[k, k, chunk] *= weight
        # Column k meets those before it and then y, two at a time. With an even k, y comes twice.
        for step in range(0, k + 1, 2):
            i, j = step if step < k else users, step + 1 if step + 1 < k else users
            with_i, with_j = lanes(0j), lanes(0j)
            for antenna in range(antennas):
                own = conj(_at(real, imag, antenna, k, chunk))
                with_i = add_product(with_i, own, _at(real, imag, antenna, i, chunk))
                with_j = add_product(with_j, own, _at(real, imag, antenna, j, chunk))
            _put(out, k, i, chunk, weight * with_i)
            _put(out, k, j, chunk, weight * with_j)


def _information(
    channel: Complex,  # [frames, antennas, users, slots], of which the data slots are the last
    samples: Complex,  # [frames, antennas, data slots]
    noise: Real,  # [frames, data slots]
    information: Real,  # [frames, users, users + 2, data slots]: receives the result
    tiles: Real,  # [2, antennas, users + 1, chunks]: working memory for the parts of H and y
    sums: Real,  # [users + 1, users + 2, chunks]: the same for the result, and below it the noise
) -> None:
    """Compute the equations of `element_information`, for a few chunks of 16 elements at a time.

    Each row is read and written in runs of that many elements, which the processor can prefetch.
    """
    frames, antennas, users, slots = channel.shape
    count, width = noise.shape[1], sums.shape[2] * LANES
    real, imag, out = real_view(tiles)[0], real_view(tiles)[1], real_view(sums)
    parts = tiles.reshape(2, antennas, users + 1, width)
    results = sums.reshape(users + 1, users + 2, width)
    for frame in range(frames):
        for start in range(0, count, width):
            for antenna in range(antennas):
                for k in range(users):
                    row = channel[frame, antenna, k, slots - count + start :]
                    split(row, parts[0, antenna, k], parts[1, antenna, k])
                row = samples[frame, antenna, start:]
                split(row, parts[0, antenna, users], parts[1, antenna, users])
            copy(noise[frame, start:], results[users, 0])

            for chunk in range((min(width, count - start) + LANES - 1) // LANES):
                information_of_chunk(real, imag, out, chunk)
            for k in range(users):
                for j in range(users + 2):
                    copy(results[k, j], information[frame, k, j, start:])


@functools.cache
def information_kernel() -> Callable[..., None]:
    """Return `_information`, compiled now or loaded from this host's cache."""
    single, pair = numba.float32, numba.complex64
    inputs = given(pair, 4), given(pair, 3), given(single, 2)
    outputs = written(single, 4), written(single, 5), written(single, 4)
    return compile_kernel(_information, *inputs, *outputs)


def _soft_lmmse(
    information_tiles: Real,  # [blocks, users, users + 2]
    symbol_tiles: Real,  # [blocks, users, 3]: m and v, which are replaced by s and p
    matrix_tiles: Real,  # [users + 3, users], complex: working memory for a matrix and 3 vectors
    by_user_tiles: Real,  # [3, users]: working memory
) -> None:
    """Compute the equations of `detect_elements`."""
    blocks, users, _, _ = symbol_tiles.shape
    matrix = complex_view(matrix_tiles)
    residual, solution, mean = matrix[users], matrix[users + 1], matrix[users + 2]
    by_user = real_view(by_user_tiles)
    weights, diagonal, prior_precision = by_user[0], by_user[1], by_user[2]
    for block in range(blocks):
        information, symbols = real_view(information_tiles)[block], real_view(symbol_tiles)[block]
        for k in range(users):
            least = _LEAST_INTERFERENCE / maximum(information[k, k], lanes(1e-12))
            prior_precision[k] = 1.0 / maximum(symbols[k, 2], least)
            mean[k] = make_complex(symbols[k, 0], symbols[k, 1])
            matched = make_complex(information[k, users], information[k, users + 1])
            residual[k] = matched - information[k, k] * mean[k]
            matrix[k, k] = information[k, k] + prior_precision[k]
            for j in range(k):
                gram = make_complex(information[k, j], information[j, k])
                residual[k] -= gram * mean[j]
                residual[j] -= gram.conjugate() * mean[k]
                matrix[k, j] = gram
        hermitian_factor(matrix, weights)
        hermitian_solve(matrix, weights, residual, solution)
        hermitian_inverse_diagonal(matrix, weights, diagonal)
        for k in range(users):
            precision = maximum(1.0 / diagonal[k] - prior_precision[k], lanes(0.0))
            shift = precision * mean[k] + solution[k] / diagonal[k]
            symbols[k, 0], symbols[k, 1], symbols[k, 2] = shift.real, shift.imag, precision


@functools.cache
def soft_lmmse_kernel() -> Callable[..., None]:
    """Return `_soft_lmmse`, compiled now or loaded from this host's cache."""
    strided = tiles_type(4, contiguous=False)
    return compile_kernel(_soft_lmmse, strided, strided, tiles_type(4), tiles_type(3))
