"""Table I: the messages of EP with a quadratic approximation. See `edge_parts` and `Edges`."""

import functools
from collections.abc import Callable

from apnode.algorithms.ep_qa.edge_parts import add, cancel, load, store, tiles_types
from cellfree.arrays import Real
from cellfree.simd import Lanes, View, compile_kernel, conj, inline, power, reals, where


@inline
def _quadratic(cancelled: View, partner: View, belief: Lanes) -> tuple[Lanes, Lanes]:
    """(45) and (46), or (54) and (55): on one factor of w x, expanded at its belief's mean."""
    (z, tau), (mean, variance) = load(cancelled), load(partner)
    weight = 1 / (tau + variance * power(belief))
    precision = power(mean) + variance * (1 - power(z - mean * belief) * weight)
    return conj(mean) * z * weight, precision * weight  # the paper has ẑ for z, except in table I


def _to_symbols(
    samples: Real, channel: Real, edges: Real, scratch: Real, beliefs: Real, totals: Real
) -> None:
    """(53), and its product over the antennas, (56)."""
    work = reals(scratch)
    for tile in range(len(edges)):
        for symbol in range(edges.shape[1]):
            belief, total = reals(beliefs)[tile, symbol], reals(totals)[tile, symbol]
            for antenna in range(edges.shape[2]):
                edge, sample = (
                    reals(edges)[tile, symbol, antenna],
                    reals(samples)[tile, antenna, symbol],
                )
                cancel(sample, edge[0], reals(channel)[tile, antenna], edge[1], work)
                for user in range(len(belief)):
                    shift, precision = _quadratic(
                        work[1, user], work[0, user], load(belief[user])[0]
                    )
                    store(edge[2, user], shift, precision)
                    add(total[user], shift, precision)


def _from_symbols(edges: Real, beliefs: Real) -> None:
    """(63) and (64). Where they give no Gaussian, the belief itself goes."""
    for tile in range(len(edges)):
        for symbol in range(edges.shape[1]):
            belief = reals(beliefs)[tile, symbol]
            for antenna in range(edges.shape[2]):
                edge = reals(edges)[tile, symbol, antenna]
                for user in range(len(belief)):
                    (mean, variance), (shift, precision) = load(belief[user]), load(edge[2, user])
                    left = 1 - variance * precision
                    scale = where(left > 0, 1 / left, 1.0)
                    cavity = where(left > 0, mean - variance * shift, mean)
                    store(edge[0, user], cavity * scale, variance * scale)


def _to_channel(samples: Real, channel: Real, edges: Real, scratch: Real, totals: Real) -> None:
    """(44), and its product over the OFDM symbols. A message that is no Gaussian says nothing."""
    work = reals(scratch)
    for tile in range(len(edges)):
        for symbol in range(edges.shape[1]):
            for antenna in range(edges.shape[2]):
                edge, sample = (
                    reals(edges)[tile, symbol, antenna],
                    reals(samples)[tile, antenna, symbol],
                )
                belief, total = reals(channel)[tile, antenna], reals(totals)[tile, antenna]
                cancel(sample, edge[0], belief, edge[1], work)
                for user in range(len(belief)):
                    mean = load(belief[user])[0] * (1 / belief[user, 2])
                    shift, precision = _quadratic(work[1, user], edge[0, user], mean)
                    is_proper = where(precision > 0, 1.0, 0.0)
                    store(edge[1, user], shift * is_proper, precision * is_proper)
                    add(total[user], shift * is_proper, precision * is_proper)


@functools.cache
def kernels() -> tuple[Callable[..., None], ...]:
    """The three passes: compiled, or loaded from this host's cache."""
    return (
        compile_kernel(_to_symbols, *tiles_types(5, 5, 7, 4, 5, 5)),
        compile_kernel(_from_symbols, *tiles_types(7, 5)),
        compile_kernel(_to_channel, *tiles_types(5, 5, 7, 4, 5)),
    )
