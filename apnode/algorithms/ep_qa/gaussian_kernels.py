"""(26) to (34): the messages of BP with a Gaussian approximation. See `edge_parts` and `Edges`."""

import functools
from collections.abc import Callable

import numba

from apnode.algorithms.ep_qa.edge_parts import add, cancel, load, store, tiles_types
from cellfree.arrays import Complex, Real
from cellfree.simd import (
    View,
    compile_kernel,
    conj,
    exp,
    inline,
    lanes,
    log,
    maximum,
    power,
    real_scratch,
    reals,
    where,
)

_MOST_POINTS = 64


@inline
def _distances(
    found: View, channel: View, cancelled: View, points: Complex, energies: Real
) -> None:
    """(28), for each point. They come sorted by energy, and a ring shares its variance."""
    (w, w_variance), (z, tau) = load(channel), load(cancelled)
    weight, offset = lanes(0.0), lanes(0.0)
    for index in range(len(points)):
        if index == 0 or energies[index] != energies[index - 1]:
            variance = tau + w_variance * energies[index]
            weight, offset = 1 / variance, log(variance)
        found[index] = power(z - w * points[index]) * weight + offset


def _to_symbols(
    samples: Real,
    channel: Real,
    edges: Real,
    scratch: Real,
    totals: Real,
    points: Complex,
    energies: Real,
) -> None:
    """(26), and its product over the antennas, as log-likelihoods."""
    work, distances = reals(scratch), real_scratch(_MOST_POINTS)
    for tile in range(len(edges)):
        for symbol in range(edges.shape[1]):
            total = reals(totals)[tile, symbol]
            for antenna in range(edges.shape[2]):
                edge, sample = (
                    reals(edges)[tile, symbol, antenna],
                    reals(samples)[tile, antenna, symbol],
                )
                cancel(sample, edge[0], reals(channel)[tile, antenna], edge[1], work)
                for user in range(len(total)):
                    for part in range(3):
                        edge[2, user, part], edge[3, user, part] = (
                            work[0, user, part],
                            work[1, user, part],
                        )
                    _distances(distances, work[0, user], work[1, user], points, energies)
                    for index in range(len(points)):
                        total[user, index] -= distances[index]


def _from_symbols(edges: Real, beliefs: Real, known: Real, points: Complex, energies: Real) -> None:
    """(27), as its moments (29) and (30), and as the two sums in (33) and (34). Pilots stay."""
    metrics = real_scratch(_MOST_POINTS)
    for tile in range(len(edges)):
        for symbol in range(edges.shape[1]):
            belief = reals(beliefs)[tile, symbol]
            for antenna in range(edges.shape[2]):
                edge = reals(edges)[tile, symbol, antenna]
                for user in range(len(belief)):
                    _distances(metrics, edge[2, user], edge[3, user], points, energies)
                    best = lanes(-3e38)
                    for index in range(len(points)):
                        metrics[index] += belief[user, index]
                        best = maximum(metrics[index], best)
                    total, mean, energy = lanes(0.0), lanes(0j), lanes(0.0)
                    mixture, inverse, inverse_energy = lanes(0.0), lanes(0j), lanes(0.0)
                    for index in range(len(points)):
                        weight, reciprocal = exp(metrics[index] - best), 1 / energies[index]
                        total, mean = total + weight, mean + weight * points[index]
                        energy += weight * energies[index]
                        mixture += weight * reciprocal  # (32)
                        share = weight * reciprocal * reciprocal
                        inverse, inverse_energy = (
                            inverse + share * points[index],
                            inverse_energy + share,
                        )
                    pilot, is_data = load(reals(known)[tile, symbol, user])
                    mean, spread = mean / total, maximum(energy / total - power(mean / total), 0.0)
                    store(edge[0, user], where(is_data > 0, mean, pilot), spread * is_data)
                    store(
                        edge[4, user], conj(inverse) / mixture, is_data * inverse_energy / mixture
                    )


def _to_channel(samples: Real, channel: Real, edges: Real, scratch: Real, totals: Real) -> None:
    """(33) and (34), or for a pilot (47); and their product over the OFDM symbols."""
    work = reals(scratch)
    for tile in range(len(edges)):
        for symbol in range(edges.shape[1]):
            for antenna in range(edges.shape[2]):
                edge, sample = (
                    reals(edges)[tile, symbol, antenna],
                    reals(samples)[tile, antenna, symbol],
                )
                total = reals(totals)[tile, antenna]
                cancel(sample, edge[0], reals(channel)[tile, antenna], edge[1], work)
                for user in range(len(total)):
                    (z, tau), (inverse, inverse_energy) = load(work[1, user]), load(edge[4, user])
                    spread = maximum(inverse_energy - power(inverse), 0.0)
                    precision = 1 / (tau * inverse_energy + power(z) * spread)
                    pilot = load(edge[0, user])[0]
                    shift = z * where(inverse_energy > 0, inverse * precision, conj(pilot) / tau)
                    precision = where(inverse_energy > 0, precision, power(pilot) / tau)
                    store(edge[1, user], shift, precision)
                    add(total[user], shift, precision)


@functools.cache
def kernels() -> tuple[Callable[..., None], ...]:
    """The three passes: compiled, or loaded from this host's cache."""
    constellation = numba.complex64[::1], numba.float32[::1]
    return (
        compile_kernel(_to_symbols, *tiles_types(5, 5, 7, 4, 5), *constellation),
        compile_kernel(_from_symbols, *tiles_types(7, 5, 5), *constellation),
        compile_kernel(_to_channel, *tiles_types(5, 5, 7, 4, 5)),
    )
