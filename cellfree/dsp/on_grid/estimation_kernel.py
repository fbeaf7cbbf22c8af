"""The kernel that fits the weights of `GridMMSE`, whose docstring has the model.

In each window it chooses the weights that are worth fitting. With their whitened regressors
a_i[r] = m_k[r] φ_j[r] / σ[r], and each antenna's whitened samples y, it solves

    (G + diag(1 / prior)) c = b,    G_il = Σ_r conj(a_i[r]) a_l[r],    b_i = Σ_r conj(a_i[r]) y[r].

In the sums, the lanes are resource elements. The systems are large and differ in size, so they are
solved one at a time, with 16 columns in the lanes, and not by `hermitian_factor`.
"""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np

from cellfree.arrays import Complex, Integers, Real
from cellfree.dsp.on_grid.rows import given, split, written
from cellfree.simd.compiler import compile_kernel, inline
from cellfree.simd.functions import add_product, power
from cellfree.simd.tiles import LANES
from cellfree.simd.values import Lanes, conj, lanes, make_complex, sum_of_lanes
from cellfree.simd.views import View, complex_view, real_view

_LEAST_SNR = 0.1  # of a weight over a window; a weaker one is not worth fitting
# Where users share a pilot, G is singular. So that the priors outweigh its rounding errors, the
# noise is raised by this share of the energy that the strongest user's pilots bring.
_NOISE_FLOOR = 1e-6
_ROUNDING = 2.0**-22  # of an entry of G, relative to its diagonal


@inline
def _choose(gain: Real, energy: Real, shares: Real, noise: float, ends: Integers, most: int) -> int:
    """Give each user its leading functions, write `Weights.ends`, and return their number."""
    least = _LEAST_SNR * noise
    while True:
        count = 0
        for user in range(len(gain)):
            for share in shares:
                if not gain[user] * energy[user] * share > least:
                    break
                count += 1
            ends[user + 1] = count
        if count <= most:
            return count
        least *= 1.5


@inline
def _load(values: Complex, runs: Integers, real: Real, imag: Real) -> None:
    """Copy the values of some slots to their elements in the window."""
    for run in range(len(runs)):
        element, slot, length = runs[run, 0], runs[run, 1], runs[run, 2]
        split(values[slot : slot + length], real[element:], imag[element:])


@inline
def _add_interference(gain: float, variance: Real, runs: Integers, noise: Real) -> None:
    """Add one user's β v to the noise of the window's elements."""
    for run in range(len(runs)):
        source, target = variance[runs[run, 1] :], noise[runs[run, 0] :]
        for index in range(runs[run, 2]):
            target[index] += gain * source[index]


@inline
def _entry(matrix: Real, row: int, column: int) -> tuple[float, float]:
    """Return the real and the imaginary part of an entry of tiles [rows, vectors, 2, lanes]."""
    vector, lane = np.uint32(column // LANES), np.uint32(column % LANES)
    return matrix[np.uint32(row), vector, 0, lane], matrix[np.uint32(row), vector, 1, lane]


@inline
def _put_sum(matrix: Real, row: int, column: int, terms: Lanes) -> None:
    """Write the sum of complex lanes into an entry of such tiles."""
    vector, lane = np.uint32(column // LANES), np.uint32(column % LANES)
    matrix[np.uint32(row), vector, 0, lane] = sum_of_lanes(terms.real)
    matrix[np.uint32(row), vector, 1, lane] = sum_of_lanes(terms.imag)


@inline
def _correlate(rows: View, weights: int, count: int, matrix: Real) -> None:
    """Write Σ conj(rows[i]) rows[l] into entry [i, l], for i < `weights` and i ≤ l < `count`.

    Two rows meet two others at a time, which halves the loads.
    """
    for i in range(0, weights, 2):
        for first in range(i, count, 2):
            a, b, c, d = rows[i], rows[i + 1], rows[first], rows[first + 1]
            ac, ad, bc, bd = lanes(0j), lanes(0j), lanes(0j), lanes(0j)
            for chunk in range(len(a)):
                x, y, z, w = conj(a[chunk]), conj(b[chunk]), c[chunk], d[chunk]
                ac, ad = add_product(ac, x, z), add_product(ad, x, w)
                bc, bd = add_product(bc, y, z), add_product(bd, y, w)
            _put_sum(matrix, i, first, ac)
            _put_sum(matrix, i, first + 1, ad)
            _put_sum(matrix, i + 1, first, bc)
            _put_sum(matrix, i + 1, first + 1, bd)


@inline
def _eliminate(matrix: Real, weights: int, middle: int, priors: Real, by_row: Real) -> None:
    """Turn the upper triangle of [G, b, 0] into that of [D Lᴴ, L⁻¹ b, L⁻¹], and `priors` into 1/D.

    L D Lᴴ is G + diag(1 / priors). The third part starts at the vector `middle`.
    """
    rows, real, imag = complex_view(matrix), by_row[0], by_row[1]
    for row in range(weights):
        vector, lane = row // LANES, row % LANES
        least_pivot = max(1 / priors[row], _ROUNDING * matrix[row, vector, 0, lane])
        matrix[row, vector, 0, lane] += least_pivot
        matrix[row, middle + vector, 0, lane] = 1.0
        for i in range(row):
            p, q = _entry(matrix, i, row)
            real[i], imag[i] = priors[i] * p, -priors[i] * q
        for part in range(vector, middle + vector + 1):
            total = rows[row, part]
            for i in range(max(0, LANES * (part - middle)), row):  # L⁻¹ is triangular
                total -= make_complex(real[np.uint32(i)], imag[np.uint32(i)]) * rows[i, part]
            rows[row, part] = total
        priors[row] = 1 / max(matrix[row, vector, 0, lane], least_pivot)


@inline
def _solve(matrix: Real, weights: int, middle: int, inverse_pivots: Real, solution: View) -> None:
    """Write each antenna's Re c and Im c, and last the errors' variances, into `solution`."""
    rows, antennas = complex_view(matrix), len(solution) // 2
    for vector in range((weights + LANES - 1) // LANES):
        for antenna in range(antennas):
            total = lanes(0j)
            for i in range(LANES * vector, weights):
                p, q = _entry(matrix, i, weights + antenna)
                total += inverse_pivots[i] * make_complex(p, q) * conj(rows[i, middle + vector])
            solution[2 * antenna, vector] = total.real
            solution[2 * antenna + 1, vector] = total.imag
        errors = lanes(0.0)
        for i in range(LANES * vector, weights):
            errors += inverse_pivots[i] * power(rows[i, middle + vector])
        solution[2 * antennas, vector] = errors


def _fit(
    frames: Integers,  # the frames to fit
    samples: Complex,  # [frames, antennas, slots]
    pilots: Complex,  # [frames, users, pilot slots]
    mean: Complex,  # [frames to fit, users, data slots]
    variance: Real,  # the same
    gains: Real,  # [frames, users]
    shares: Real,  # [functions]
    function_tiles: Real,  # [functions, chunks or more], complex: φ
    pilot_runs: Integers,
    data_runs: Integers,  # none, to fit the pilots alone
    ends: Integers,  # [frames, users + 1]; this and the next two receive the `Weights`
    solutions: Real,  # [frames, 2 antennas + 1, vectors]
    noises: Real,  # [frames]
    parts: Real,  # [2, users + antennas + 1, chunks]; this and the rest are working memory
    rows: Real,  # [weights + antennas + 1, chunks], complex
    matrix: Real,  # [weights + 1, vectors], complex: room for G, b, a spare column, and L⁻¹
    by_weight: Real,  # [4, weights], which are no fewer than the users
) -> None:
    """Fit one window in some frames."""
    antennas, users, chunks = samples.shape[1], gains.shape[1], parts.shape[2]
    basis, regressors = complex_view(function_tiles), complex_view(rows)
    # The rows of `parts` are the users' symbols, the samples, and last 1 / σ and a mask of pilots.
    real, imag, last = real_view(parts)[0], real_view(parts)[1], users + antennas
    flat = parts.reshape(2, last + 1, chunks * LANES)
    scale, energy, priors = flat[0, last], by_weight[2], by_weight[3]
    for row in range(last + 1):  # an element that is not loaded must add nothing to the sums
        for chunk in range(chunks):
            real[row, chunk], imag[row, chunk] = 0.0, 0.0
    for run in range(len(pilot_runs)):
        flat[1, last, pilot_runs[run, 0] : pilot_runs[run, 0] + pilot_runs[run, 2]] = 1.0
    for number, frame in enumerate(frames):
        gain, end, floor = gains[frame], ends[frame], 0.0
        for chunk in range(chunks):
            real[last, chunk] = 0.0
        for row in range(last):
            if row < users:
                of_pilots, of_data = pilots[frame, row], mean[number, row]
            else:
                of_pilots = samples[frame, row - users]
                of_data = of_pilots[pilots.shape[2] :]
            _load(of_pilots, pilot_runs, flat[0, row], flat[1, row])
            _load(of_data, data_runs, flat[0, row], flat[1, row])
        for user in range(users):
            _add_interference(gain[user], variance[number, user], data_runs, scale)
            in_all, in_pilots = lanes(0.0), lanes(0.0)
            for chunk in range(chunks):
                square = power(make_complex(real[user, chunk], imag[user, chunk]))
                in_all += square
                in_pilots += square * imag[last, chunk]
            energy[user] = sum_of_lanes(in_all)
            floor = max(floor, _NOISE_FLOOR * gain[user] * sum_of_lanes(in_pilots))

        weights, left_out = _choose(gain, energy, shares, 1 + floor, end, len(matrix) - 1), 0.0
        for user in range(users):
            share = 1.0
            for i in range(end[user], end[user + 1]):
                priors[i] = gain[user] * shares[i - end[user]]
                share -= shares[i - end[user]]
            left_out += gain[user] * share
        noises[frame] = 1 + max(left_out, 0.0)
        white = np.float32(noises[frame] + floor)
        for index in range(len(scale)):
            scale[index] = np.float32(1) / math.sqrt(white + scale[index])

        for row in range(last):
            first = end[row] if row < users else weights + row - users
            for i in range(first, end[row + 1] if row < users else first + 1):
                for chunk in range(chunks):
                    value = real[last, chunk] * make_complex(real[row, chunk], imag[row, chunk])
                    regressors[i, chunk] = value * basis[i - first, chunk] if row < users else value
        middle = (weights + antennas + LANES) // LANES
        for i in range(weights):
            for vector in range(middle + (weights + LANES - 1) // LANES):
                complex_view(matrix)[i, vector] = lanes(0j)
        _correlate(regressors, weights, weights + antennas, matrix)
        _eliminate(matrix, weights, middle, priors, by_weight)
        _solve(matrix, weights, middle, priors, real_view(solutions)[frame])


@functools.cache
def estimation_kernel() -> Callable[..., None]:
    """Return `_fit`, compiled now or loaded from this host's cache."""
    single, pair, index = numba.float32, numba.complex64, numba.intp
    return compile_kernel(
        _fit,
        *(given(index, 1), given(pair, 3), given(pair, 3), given(pair, 3), given(single, 3)),
        *(given(single, 2), given(numba.float64, 1), given(single, 4)),
        *(given(index, 2), given(index, 2)),
        *(written(index, 2), written(single, 4), written(single, 1)),
        *(written(single, 4), written(single, 4), written(single, 4), written(single, 2)),
    )
