"""The two updates of VB that are not matrix products, as compiled kernels.

`MeanFieldPosterior` calls `cancel_and_demap` and `condition_on_cells`, which hide the memory
layout. Inside the kernels, the 16 lanes of a vector hold 8 slots, each as a real part followed by
an imaginary part. Square QAM and the ADCs treat both parts alike, so one real formula serves both.
"""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.simd import (
    LANES,
    Lanes,
    compile_kernel,
    demap_axis,
    exp,
    inline,
    interleaved_times_j,
    lanes,
    magnitude,
    maximum,
    minimum,
    real_view,
    scaled_erfc,
    tiles_type,
    where,
)

_UNBOUNDED = 1e9  # stands for the infinite outer threshold of an outermost cell


def cancel_and_demap(
    *,
    gram: Complex,
    energy: Real,
    amplitudes: Real,
    matched: Complex,
    prior: Complex,
    llr: Complex,
    mean: Complex,
    variance: Complex,
) -> None:
    """For one user after another, cancel the other users and demap (Thoota and Murthy, eq. 26).

        v_kt = B_kt - Σ_{j≠k} G_kj ⟨x_jt⟩,
        q(x_kt = s) ∝ p(s) exp(2 Re(v_kt s*) - e_k |s|²).                               (26)

    All arrays are in single precision, and the slots are a multiple of 8. In `prior`, `llr` and
    `variance`, a complex number is a pair of reals, one for each axis of the constellation.

    Args:
        gram: G = ⟨H⟩ᴴ⟨H⟩, [frames, users, users].
        energy: e_k = ⟨‖h_k‖²⟩, [frames, users].
        amplitudes: The values that one axis of the constellation can take.
        matched: The matched filter's output B = ⟨H⟩ᴴ⟨Z⟩, [frames, users, slots].
        prior: The LLRs that give p(s), [frames, users, bits per axis, slots].
        llr: Receives the extrinsic LLRs. It has the shape of `prior`.
        mean: ⟨x⟩, which is updated in place: [frames, users, slots].
        variance: Receives the variance of x on each axis: [frames, users, slots].
    """
    _symbols_kernel()(
        gram,
        energy,
        amplitudes,
        _as_tiles(matched),
        _as_tiles(prior),
        _as_tiles(llr),
        _as_tiles(mean),
        _as_tiles(variance),
        np.empty((gram.shape[1], LANES), np.float32),
    )


def condition_on_cells(
    *, levels: Complex, samples: Complex, step: Real, clipping_level: Real
) -> None:
    """Replace each predicted sample by its mean in the ADC's cell (Thoota and Murthy, eq. 27).

    Take one real or imaginary part, with the prediction μ and noise of variance s² = 1/2. The
    cell reaches from lo to hi. With the standard normal density φ and its distribution function Φ,

        ⟨z⟩ = μ + s (φ(a) - φ(b)) / (Φ(b) - Φ(a)),    a = (lo - μ)/s,  b = (hi - μ)/s.  (27)

    The two outermost cells have no outer end, because clipped samples lie beyond the ADC's range.

    Args:
        levels: The ADCs' outputs, which are the centres of the cells: [frames, antennas, slots], in
            single precision. The slots are a multiple of 8.
        samples: Holds μ, and receives ⟨z⟩. It has the shape and type of `levels`.
        step: The width of a cell, [frames].
        clipping_level: The upper end of the ADCs' range, [frames].
    """
    _samples_kernel()(_as_tiles(levels), _as_tiles(samples), step, clipping_level)


def _as_tiles(values: Complex) -> Real:
    """View complex [frames, rows, ..., slots] as real [frames, tiles, rows, ..., lanes]."""
    by_tile = values.view(np.float32).reshape(*values.shape[:-1], -1, LANES)
    return np.moveaxis(by_tile, -2, 1)


def _update_symbols(
    gram: Complex,
    energy: Real,
    amplitudes: Real,
    matched_tiles: Real,
    prior_tiles: Real,
    llr_tiles: Real,
    mean_tiles: Real,
    variance_tiles: Real,
    scratch: Real,
) -> None:
    """The kernel of `cancel_and_demap`. `scratch` holds one tile's means, [users, lanes]."""
    newest_mean = real_view(scratch)
    users = len(newest_mean)
    for frame in range(len(gram)):
        for tile in range(matched_tiles.shape[1]):
            matched = real_view(matched_tiles)[frame, tile]
            prior = real_view(prior_tiles)[frame, tile]
            llr = real_view(llr_tiles)[frame, tile]
            mean = real_view(mean_tiles)[frame, tile]
            variance = real_view(variance_tiles)[frame, tile]
            for user in range(users):
                newest_mean[user] = mean[user]
            for user in range(users):
                newest_mean[user] = 0.0  # leaves this user out of the sums
                # G x = Re(G) x + j Im(G) x, and `interleaved_times_j` multiplies by j.
                real_sum, imaginary_sum = lanes(0.0), lanes(0.0)
                for other in range(users):
                    real_sum += gram[frame, user, other].real * newest_mean[other]
                    imaginary_sum += gram[frame, user, other].imag * newest_mean[other]
                shift = matched[user] - real_sum - interleaved_times_j(imaginary_sum)
                newest_mean[user], variance[user] = demap_axis(
                    shift, lanes(energy[frame, user]), amplitudes, prior[user], llr[user]
                )
                mean[user] = newest_mean[user]


@inline
def _truncated_mean(low: Lanes, high: Lanes) -> Lanes:
    """Return the mean of a Gaussian of mean 0 and variance 1/2, given that it lies in an interval.

    For the interval from p to q, the fraction in eq. 27 is

        (exp(-p²) - exp(-q²)) / (√π (erfc p - erfc q)).

    In the tails, this divides 0 by 0. So the interval is mirrored to lie mostly above 0. If p is
    then positive, the factor exp(-p²) is cancelled, by way of the scaled function exp(x²) erfc x.
    """
    is_mirrored = 0 > low + high  # noqa: SIM300 (lanes have no operator <)
    p = where(is_mirrored, -high, low)
    q = where(is_mirrored, -low, high)
    decay = exp((p - q) * (p + q))  # exp(-q²) / exp(-p²)
    density = exp(-minimum(p, 0.0) * p)  # exp(-p²), or 1 where that factor is cancelled
    tail = density * scaled_erfc(magnitude(p))
    mass = where(p > 0, tail, 2 - tail) - density * decay * scaled_erfc(q)
    mean = density * (1 - decay) / (math.sqrt(math.pi) * mass)
    mean = minimum(maximum(mean, p), q)  # rounding must not move it out of the interval
    return where(is_mirrored, -mean, mean)


def _update_samples(level_tiles: Real, sample_tiles: Real, step: Real, clipping: Real) -> None:
    """The kernel of `condition_on_cells`."""
    for frame in range(len(step)):
        half_step = step[frame] / 2
        outermost = clipping[frame] - 0.75 * step[frame]  # only the last level lies above this
        for antenna in range(level_tiles.shape[2]):
            for tile in range(level_tiles.shape[1]):
                level = real_view(level_tiles)[frame, tile, antenna]
                predicted = real_view(sample_tiles)[frame, tile, antenna]
                low = where(-level > outermost, -_UNBOUNDED, level - predicted - half_step)
                high = where(level > outermost, _UNBOUNDED, level - predicted + half_step)
                real_view(sample_tiles)[frame, tile, antenna] = predicted + _truncated_mean(
                    low, high
                )


@functools.cache
def _symbols_kernel() -> Callable[..., None]:
    """Compile `_update_symbols`, or load it from this host's cache."""
    symbol_tiles = tiles_type(4, contiguous=False)
    bit_tiles = tiles_type(5, contiguous=False)
    return compile_kernel(
        _update_symbols,
        numba.complex64[:, :, ::1],  # gram
        numba.float32[:, ::1],  # energy
        numba.float32[::1],  # amplitudes
        symbol_tiles,  # matched
        bit_tiles,  # prior
        bit_tiles,  # llr
        symbol_tiles,  # mean
        symbol_tiles,  # variance
        tiles_type(2),  # scratch
    )


@functools.cache
def _samples_kernel() -> Callable[..., None]:
    """Compile `_update_samples`, or load it from this host's cache."""
    tiles = tiles_type(4, contiguous=False)
    per_frame = numba.float64[::1]
    return compile_kernel(_update_samples, tiles, tiles, per_frame, per_frame)
