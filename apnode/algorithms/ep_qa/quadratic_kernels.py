"""The compiled loops of EP-QA, which pass the Gaussian messages of the paper's Table I.

`QuadraticEdges` calls them. `edge_layout` describes the arrays, and the package's docstring gives
the notation.
"""

import functools

from apnode.algorithms.ep_qa.edge_layout import (
    FROM_CHANNEL,
    FROM_SYMBOL,
    RESIDUAL,
    TO_CHANNEL,
    TO_SYMBOL,
    EdgeKernels,
)
from apnode.algorithms.ep_qa.edge_parts import (
    CHANNEL_TILES,
    EDGE_TILES,
    SAMPLE_TILES,
    SCRATCH_TILES,
    SYMBOL_TILES,
    cancel_interference,
    load,
    multiply_by,
    store,
)
from cellfree.arrays import Real
from cellfree.simd import Lanes, View, compile_kernel, conj, inline, power, real_view, where


@inline
def _quadratic_message(residual: View, other_factor: View, belief: Lanes) -> tuple[Lanes, Lanes]:
    """Return the shift b and the precision p of the message to one factor of the product w x.

    The exact message is not Gaussian, so its logarithm is expanded to second order around the mean
    of the factor's belief. For the message to the symbol, whose belief has the mean X, this gives
    (Wu et al., eq. 54 and 55)

        τ' = τ + ν_w |X|²,
        p = (|ŵ|² + ν_w (1 - |z - ŵ X|² / τ')) / τ',                                    (54)
        b = ŵ* z / τ'.                                                                  (55)

    The message to the response, (45) and (46), is the same with x and w exchanged. The precision
    can be negative. The paper prints z - ŵ X in place of z in the shift, except in Table I. That is
    a misprint, with which nothing is decoded.

    Args:
        residual: z and τ.
        other_factor: The mean and variance of the message from the other factor: ŵ and ν_w above.
        belief: The point of the expansion: X above.
    """
    z, tau = load(residual)
    mean, variance = load(other_factor)
    weight = 1 / (tau + variance * power(belief))
    curvature = power(mean) + variance * (1 - power(z - mean * belief) * weight)
    return conj(mean) * z * weight, curvature * weight


def _to_symbols(
    samples: Real, channel: Real, edges: Real, scratch: Real, beliefs: Real, products: Real
) -> None:
    """Send each edge's message (53) to its symbol, and multiply the messages over the antennas.

        shift = Σ_m b_m,    precision = Σ_m p_m                                         (56)

    `beliefs` holds each symbol's mean and variance. `products` must hold zeros, and receives each
    symbol's shift and precision. A negative p_m stays in the sum.
    """
    work = real_view(scratch)
    for tile in range(len(edges)):
        for ofdm_symbol in range(edges.shape[1]):
            belief = real_view(beliefs)[tile, ofdm_symbol]
            product = real_view(products)[tile, ofdm_symbol]
            for antenna in range(edges.shape[2]):
                edge = real_view(edges)[tile, ofdm_symbol, antenna]
                sample = real_view(samples)[tile, antenna, ofdm_symbol]
                cancel_interference(sample, edge, real_view(channel)[tile, antenna], work)
                for user in range(len(belief)):
                    belief_mean, _ = load(belief[user])
                    shift, precision = _quadratic_message(
                        work[RESIDUAL, user], work[FROM_CHANNEL, user], belief_mean
                    )
                    store(edge[TO_SYMBOL, user], shift, precision)
                    multiply_by(product[user], shift, precision)


def _from_symbols(edges: Real, beliefs: Real) -> None:
    """Send each symbol's belief back on each edge, divided by that edge's own message.

    For a belief with the mean X and the variance V, and a message with the shift b and the
    precision p (Wu et al., eq. 63 and 64),

        ν_x = V / (1 - V p),    x̂ = (X - V b) / (1 - V p).                              (63), (64)

    Where 1 - V p is not positive, the quotient is no distribution, and the belief itself is sent.
    A pilot has V = 0, so it is sent unchanged.
    """
    for tile in range(len(edges)):
        for ofdm_symbol in range(edges.shape[1]):
            belief = real_view(beliefs)[tile, ofdm_symbol]
            for antenna in range(edges.shape[2]):
                edge = real_view(edges)[tile, ofdm_symbol, antenna]
                for user in range(len(belief)):
                    mean, variance = load(belief[user])
                    shift, precision = load(edge[TO_SYMBOL, user])
                    denominator = 1 - variance * precision
                    scale = where(denominator > 0, 1 / denominator, 1.0)
                    numerator = where(denominator > 0, mean - variance * shift, mean)
                    store(edge[FROM_SYMBOL, user], numerator * scale, variance * scale)


def _to_channel(samples: Real, channel: Real, edges: Real, scratch: Real, products: Real) -> None:
    """Send each edge's message (44) to its response, and multiply them over the OFDM symbols.

        shift = Σ_t b_t,    precision = Σ_t p_t

    A message whose precision is not positive is replaced by b = p = 0, which says nothing.
    `products` must hold zeros, and receives each response's shift and precision.
    """
    work = real_view(scratch)
    for tile in range(len(edges)):
        for ofdm_symbol in range(edges.shape[1]):
            for antenna in range(edges.shape[2]):
                edge = real_view(edges)[tile, ofdm_symbol, antenna]
                sample = real_view(samples)[tile, antenna, ofdm_symbol]
                belief = real_view(channel)[tile, antenna]
                product = real_view(products)[tile, antenna]
                cancel_interference(sample, edge, belief, work)
                for user in range(len(belief)):
                    belief_shift, belief_precision = load(belief[user])
                    belief_mean = belief_shift * (1 / belief_precision)
                    shift, precision = _quadratic_message(
                        work[RESIDUAL, user], edge[FROM_SYMBOL, user], belief_mean
                    )
                    keep = where(precision > 0, 1.0, 0.0)
                    store(edge[TO_CHANNEL, user], shift * keep, precision * keep)
                    multiply_by(product[user], shift * keep, precision * keep)


@functools.cache
def compiled_kernels() -> EdgeKernels:
    """Compile the three loops, or load them from this host's cache."""
    common = SAMPLE_TILES, CHANNEL_TILES, EDGE_TILES, SCRATCH_TILES
    return EdgeKernels(
        to_symbols=compile_kernel(_to_symbols, *common, SYMBOL_TILES, SYMBOL_TILES),
        from_symbols=compile_kernel(_from_symbols, EDGE_TILES, SYMBOL_TILES),
        to_channel=compile_kernel(_to_channel, *common, CHANNEL_TILES),
    )
