"""Exact sum-product decoding of an LDPC code, with a codeword in each SIMD lane.

This kernel keeps its messages from call to call. That of `ldpc_stopping_kernel.py` stops early.

With the channel's LLR L_v of bit v, and the message r_cv from check c to that bit:

    q_vc = L_v + Σ_c' r_c'v - r_cv                     from the bit to the check
    r_cv = 2 artanh Π_(v' ≠ v) tanh(q_v'c / 2)         from the check to the bit

The bit's posterior LLR is L_v + Σ_c r_cv. The kernel computes r_cv in an equal form that stays
accurate in float32, where tanh rounds to 1:

    r_cv = ln P(the other bits' sum is even) / P(the other bits' sum is odd)

tests/phy/codes/test_ldpc.py compares the kernel with the tanh rule in NumPy.
"""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.phy.codes.base import LLR_LIMIT
from cellfree.simd.compiler import compile_kernel, inline, tiles_type
from cellfree.simd.functions import log, odds
from cellfree.simd.values import Lanes, lanes
from cellfree.simd.views import View, real_scratch, real_view

LARGEST_CHECK_DEGREE = 19
# The odds that a check does not hold. Allowing for that limits its messages to ±LLR_LIMIT.
VIOLATION_ODDS = math.exp(-LLR_LIMIT)


@inline
def add_bits(even: Lanes, odd: Lanes, zero: Lanes, one: Lanes) -> tuple[Lanes, Lanes]:
    """Return P(0) and P(1) of the sum of two bits modulo 2, given those of each, in any scale."""
    return even * zero + odd * one, even * one + odd * zero


@inline
def _update_check(
    places: Integers,
    start: int,
    stop: int,
    channel: View,
    sums_to_read: View,
    sums: View,
    messages: View,
) -> None:
    """Recompute the messages r of the check whose edges are `start` to `stop` - 1.

    A forward pass finds the odds that the bits before each edge have an even sum. A backward pass
    does the same for the bits after the edge, and combines the two.

    Args:
        places: Each edge's bit.
        start: The check's first edge.
        stop: The edge after its last.
        channel: L, for each bit.
        sums_to_read: Σ_c r_cv for each bit, as the schedule lets this check see it.
        sums: Σ_c r_cv for each bit, which is kept up to date.
        messages: r, for each edge.
    """
    # For each edge: its bit's P(0) and P(1), then P(even) and P(odd) of the bits before it.
    forward = real_scratch(LARGEST_CHECK_DEGREE, 4)
    even, odd = lanes(1.0), lanes(VIOLATION_ODDS)
    for edge in range(start, stop):
        bit = places[np.uintp(edge)]  # an unsigned index spares numba's test for a negative one
        zero, one = odds(channel[bit] + (sums_to_read[bit] - messages[edge]), LLR_LIMIT)
        saved = forward[edge - start]
        saved[0], saved[1], saved[2], saved[3] = zero, one, even, odd
        even, odd = add_bits(even, odd, zero, one)

    even, odd = lanes(1.0), lanes(0.0)
    for edge in range(stop - 1, start - 1, -1):
        saved = forward[edge - start]
        others_even, others_odd = add_bits(saved[2], saved[3], even, odd)
        message = log(others_even / others_odd)
        sums[places[np.uintp(edge)]] += message - messages[edge]
        messages[edge] = message
        even, odd = add_bits(even, odd, saved[0], saved[1])


def _sum_product(
    llr_tiles: Real,
    message_tiles: Real,
    sum_tiles: Real,
    sent: Integers,
    starts: Integers,
    places: Integers,
    iterations: int,
    layered: bool,
) -> None:
    """Run sum-product iterations. Each array of tiles has a last axis of lanes.

    Args:
        llr_tiles: [blocks, length]: the sent bits' LLRs, which are replaced by the extrinsic LLRs.
        message_tiles: [blocks, edges]: the messages r, which last from call to call.
        sum_tiles: [blocks, 3, bits]: for each bit of the full codeword, L, then Σ_c r_cv, and then
            that sum as it was before this iteration, which the flooding schedule reads.
        sent: The position of each sent bit in the full codeword.
        starts: Each check's first edge, and at the end the number of edges.
        places: Each edge's bit.
        iterations: The number of passes over all checks.
        layered: True for the layered schedule, and False for flooding.
    """
    for block in range(len(llr_tiles)):
        llr, messages = real_view(llr_tiles)[block], real_view(message_tiles)[block]
        channel, sums = real_view(sum_tiles)[block, 0], real_view(sum_tiles)[block, 1]
        sums_to_read = real_view(sum_tiles)[block, 1 if layered else 2]

        # Undo the rate matching: an unsent bit gets 0, and the LLRs of a repeated bit add up.
        for place in range(len(channel)):
            channel[place] = 0.0
        for bit in range(len(sent)):
            channel[sent[bit]] += llr[bit]

        for _ in range(iterations):
            if not layered:
                for place in range(len(sums)):
                    sums_to_read[place] = sums[place]
            for check in range(len(starts) - 1):
                start, stop = starts[check], starts[check + 1]
                _update_check(places, start, stop, channel, sums_to_read, sums, messages)

        for bit in range(len(sent)):
            llr[bit] = sums[sent[bit]] + (channel[sent[bit]] - llr[bit])


@functools.cache
def sum_product_kernel() -> Callable[..., None]:
    """Return `_sum_product`, compiled now or loaded from this host's cache."""
    indices = numba.int32[::1]
    return compile_kernel(
        _sum_product,
        tiles_type(3),  # llr_tiles
        tiles_type(3),  # message_tiles
        tiles_type(4),  # sum_tiles
        indices,  # sent
        indices,  # starts
        indices,  # places
        numba.intp,  # iterations
        numba.bool_,  # layered
    )
