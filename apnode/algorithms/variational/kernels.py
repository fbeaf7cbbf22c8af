"""The updates that are no matrix products. Lanes hold both parts of 8 slots in turn."""

import functools
import math
from collections.abc import Callable

import numba

from cellfree.arrays import Complex, Real
from cellfree.simd import (
    Lanes,
    compile_kernel,
    demap_axis,
    exp,
    inline,
    lanes,
    magnitude,
    maximum,
    minimum,
    quarter_turn,
    reals,
    scaled_erfc,
    tiles_type,
    where,
)

_FAR = 1e9  # stands for an infinite threshold


def _update_symbols(
    gram: Complex,
    energy: Real,
    levels: Real,
    matched_tiles: Real,
    prior_tiles: Real,
    llr_tiles: Real,
    mean_tiles: Real,
    variance_tiles: Real,
    scratch: Real,
) -> None:
    """(26): cancel the other users' means from the matched filter's output, and demap."""
    others = reals(scratch)
    for frame in range(len(gram)):
        for tile in range(matched_tiles.shape[1]):
            matched, mean = reals(matched_tiles)[frame, tile], reals(mean_tiles)[frame, tile]
            prior, llr = reals(prior_tiles)[frame, tile], reals(llr_tiles)[frame, tile]
            variance = reals(variance_tiles)[frame, tile]
            for user in range(len(others)):
                others[user] = mean[user]
            for user in range(len(others)):
                others[user] = 0.0
                straight, turned = lanes(0.0), lanes(0.0)
                for other in range(len(others)):
                    straight += gram[frame, user, other].real * others[other]
                    turned += gram[frame, user, other].imag * others[other]
                shift = matched[user] - straight - quarter_turn(turned)
                others[user], variance[user] = demap_axis(
                    shift, lanes(energy[frame, user]), levels, prior[user], llr[user]
                )
                mean[user] = others[user]


@inline
def _truncated_mean(low: Lanes, high: Lanes) -> Lanes:
    """The mean of a Gaussian of variance 1/2 within an interval.

    (27) divides 0 by 0 in the tails. So the interval is mirrored to lie mostly above 0, and the
    density at its lower end is cancelled.
    """
    is_mirrored = 0 > low + high  # noqa: SIM300
    p, q = where(is_mirrored, -high, low), where(is_mirrored, -low, high)
    decay = exp((p - q) * (p + q))
    density = exp(-minimum(p, 0.0) * p)
    tail = density * scaled_erfc(magnitude(p))
    mass = where(p > 0, tail, 2 - tail) - density * decay * scaled_erfc(q)
    mean = minimum(maximum(density * (1 - decay) / (math.sqrt(math.pi) * mass), p), q)
    return where(is_mirrored, -mean, mean)


def _update_samples(level_tiles: Real, sample_tiles: Real, step: Real, reach: Real) -> None:
    """(27), in place of the predictions. The outermost cells have no end."""
    for frame in range(len(step)):
        half, inner = step[frame] / 2, reach[frame] - 0.75 * step[frame]
        for antenna in range(level_tiles.shape[2]):
            for tile in range(level_tiles.shape[1]):
                level = reals(level_tiles)[frame, tile, antenna]
                predicted = reals(sample_tiles)[frame, tile, antenna]
                low = where(-level > inner, -_FAR, level - predicted - half)
                high = where(level > inner, _FAR, level - predicted + half)
                reals(sample_tiles)[frame, tile, antenna] = predicted + _truncated_mean(low, high)


@functools.cache
def symbols_kernel() -> Callable[..., None]:
    """Compiled, or loaded from this host's cache."""
    plain = numba.complex64[:, :, ::1], numba.float32[:, ::1], numba.float32[::1]
    tiles = (tiles_type(axes, contiguous=False) for axes in (4, 5, 5, 4, 4))
    return compile_kernel(_update_symbols, *plain, *tiles, tiles_type(2))


@functools.cache
def samples_kernel() -> Callable[..., None]:
    """Compiled, or loaded from this host's cache."""
    tiles, cells = tiles_type(4, contiguous=False), numba.float64[::1]
    return compile_kernel(_update_samples, tiles, tiles, cells, cells)
