"""The kernel that turns the weights of `GridMMSE` into the channel, or into its information.

With the weights c and their errors' variances e, each resource element r of a window has

    h_k[r] = Σ_j c_kj φ_j[r],        σ²[r] = 1 + ε + Σ_k Σ_j e_kj |φ_j[r]|².

It takes a few chunks of 16 elements at a time. So where only `element_information` is wanted, the
channel never leaves the processor's nearest cache.
"""

import functools
from collections.abc import Callable

import numba

from cellfree.arrays import Complex, Integers, Real
from cellfree.dsp.on_grid.detection_kernels import information_of_chunk
from cellfree.dsp.on_grid.rows import copy, given, split, written
from cellfree.simd.compiler import compile_kernel, inline
from cellfree.simd.functions import add_product, power
from cellfree.simd.tiles import LANES
from cellfree.simd.values import lanes, make_complex
from cellfree.simd.views import View, complex_view, real_view


@inline
def _expand(
    basis: View, at: int, ends: Integers, solution: Real, real: View, imag: View, to: int
) -> None:
    """Write h of the three chunks from `at` on into [antennas, users, chunks], from `to` on."""
    for antenna in range(len(real)):
        for user in range(len(ends) - 1):
            p, q = solution[2 * antenna, ends[user] :], solution[2 * antenna + 1, ends[user] :]
            a, b, c = lanes(0j), lanes(0j), lanes(0j)
            for j in range(ends[user + 1] - ends[user]):
                weight = make_complex(p[j], q[j])
                a = add_product(a, weight, basis[j, at])
                b = add_product(b, weight, basis[j, at + 1])
                c = add_product(c, weight, basis[j, at + 2])
            x, y = real[antenna, user], imag[antenna, user]
            x[to], x[to + 1], x[to + 2] = a.real, b.real, c.real
            y[to], y[to + 1], y[to + 2] = a.imag, b.imag, c.imag


@inline
def _errors_by_function(ends: Integers, errors: Real, sums: Real) -> int:
    """Write Σ_k e_kj into `sums`, and return the number of functions that any user has."""
    count = 0
    for user in range(len(ends) - 1):
        for j in range(ends[user + 1] - ends[user]):
            sums[j] = errors[ends[user] + j] + (sums[j] if j < count else 0.0)
        count = max(count, ends[user + 1] - ends[user])
    return count


@inline
def _overlap(run: Integers, start: int, width: int) -> tuple[int, int, int]:
    """Return the part of a run within `width` elements from `start` on, which count from 0."""
    first, end = max(run[0], start), min(run[0] + run[2], start + width)
    return first - start, run[1] + first - run[0], end - first


@inline
def _join(real: Real, imag: Real, target: Complex) -> None:
    for index in range(len(target)):
        target[index] = complex(real[index], imag[index])


@inline
def _add(source: Real, target: Real) -> None:
    for index in range(len(target)):
        target[index] += source[index]


def _evaluate(
    frames: Integers,  # the frames that are wanted, which are the rows of the results
    function_tiles: Real,  # [functions, chunks and the spare ones], complex: φ
    runs: Integers,  # the wanted elements of the window, in rising order
    ends: Integers,  # [frames, users + 1]: this and the next two are the `Weights`
    solutions: Real,  # [frames, 2 antennas + 1, weights]
    noises: Real,  # [frames]
    samples: Complex,  # [frames, antennas, slots]
    channel: Complex,  # [rows, antennas, users, slots]: receives h, unless it has no rows
    noise: Real,  # [rows, slots]: receives σ² likewise
    information: Real,  # [rows, users, users + 2, data slots]: is written if `channel` is not
    adds: bool,  # whether to add to `information`
    tiles: Real,  # this and the next are the `information_memory`
    sums: Real,
    errors: Real,  # [functions]: working memory
) -> None:
    """Evaluate one window in some frames."""
    antennas, users, width = tiles.shape[1], len(sums) - 1, sums.shape[2] * LANES
    basis, out = complex_view(function_tiles), real_view(sums)
    real, imag = real_view(tiles)[0], real_view(tiles)[1]
    parts = tiles.reshape(2, antennas, users + 1, width)
    results = sums.reshape(users + 1, users + 2, width)
    pilot_slots, end = samples.shape[2] - information.shape[3], runs[-1, 0] + runs[-1, 2]
    for row, frame in enumerate(frames):
        functions = _errors_by_function(ends[frame], solutions[frame, 2 * antennas], errors)
        if adds and not functions:  # as at an AP that has no samples
            continue
        for start in range(runs[0, 0] // LANES * LANES, end, width):
            first, chunks = start // LANES, (min(width, end - start) + LANES - 1) // LANES
            for chunk in range(0, chunks, 3):
                _expand(basis, first + chunk, ends[frame], solutions[frame], real, imag, chunk)
            for chunk in range(chunks):
                missed = lanes(noises[frame])
                for j in range(functions):
                    missed += errors[j] * power(basis[j, first + chunk])
                out[users, 0, chunk] = missed

            for run in range(len(runs)):
                at, slot, length = _overlap(runs[run], start, width)
                for antenna in range(antennas if length > 0 else 0):
                    x, y = parts[0, antenna], parts[1, antenna]
                    if len(channel):
                        for k in range(users):
                            target = channel[row, antenna, k, slot : slot + length]
                            _join(x[k, at:], y[k, at:], target)
                    else:
                        data = samples[frame, antenna, pilot_slots + slot :]
                        split(data[:length], x[users, at:], y[users, at:])
                if len(channel) and length > 0:
                    copy(results[users, 0, at : at + length], noise[row, slot:])
            if len(channel):
                continue

            for chunk in range(chunks):
                information_of_chunk(real, imag, out, chunk)
            for run in range(len(runs)):
                at, slot, length = _overlap(runs[run], start, width)
                for k in range(users if length > 0 else 0):
                    for j in range(users + 2):
                        total = information[row, k, j, slot : slot + length]
                        if adds:
                            _add(results[k, j, at:], total)
                        else:
                            copy(results[k, j, at:], total)


@functools.cache
def expansion_kernel() -> Callable[..., None]:
    """Return `_evaluate`, compiled now or loaded from this host's cache."""
    single, pair, index = numba.float32, numba.complex64, numba.intp
    return compile_kernel(
        _evaluate,
        *(given(index, 1), given(single, 4), given(index, 2)),
        *(given(index, 2), given(single, 3), given(single, 1), given(pair, 3)),
        *(written(pair, 4), written(single, 2), written(single, 4), numba.bool_),
        *(written(single, 5), written(single, 4), written(single, 1)),
    )
