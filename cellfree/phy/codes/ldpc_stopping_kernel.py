"""The kernel of `StoppingDecoder`: sum-product on likelihood ratios, until all checks hold.

The equations are those of `ldpc_kernel.py`. But here the channel's LLRs stay as they are, and no
extrinsic LLR is wanted. So a bit keeps only its posterior ratio ρ_v = exp(L_v + Σ_c r_cv), an edge
keeps u_cv = exp(-r_cv), and an iteration needs no exponential and no logarithm:

    exp(q_vc) = ρ_v u_cv                                     from the bit to the check
    u_cv ← P(the other bits' sum is odd) / P(it is even)     from the check to the bit
    ρ_v ← exp(q_vc) / u_cv

ρ_v is a wide number of `cellfree.simd.values`. As a float32 it would have to saturate, and that
loses blocks whose LLRs are too confident.
"""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np

from cellfree.arrays import Flags, Integers, Real
from cellfree.phy.codes.base import LLR_LIMIT
from cellfree.phy.codes.ldpc_kernel import LARGEST_CHECK_DEGREE, VIOLATION_ODDS, add_bits
from cellfree.simd.compiler import compile_kernel, inline, tiles_type
from cellfree.simd.functions import exp, log, maximum, minimum
from cellfree.simd.tiles import LANES
from cellfree.simd.values import (
    Lanes,
    all_lanes,
    inverse_power_of_two,
    lanes,
    narrowed,
    where,
    wide_power_of_two,
    wide_product,
)
from cellfree.simd.views import View, real_scratch, real_view

_LIMIT = np.float32(LLR_LIMIT)
_LARGEST_RATIO = math.exp(LLR_LIMIT)
_LN2 = math.log(2)
_ROUNDER = 1.5 * 2**23  # adding this rounds a float32 to a whole number
_LARGEST_LLR = 480.0  # with the messages of 30 checks, it still fits a wide number


@inline
def _clipped(value: Lanes, least: float, most: float) -> Lanes:
    return maximum(minimum(value, most), least)


@inline
def _update_checks(
    places: Integers, start: int, stop: int, ratios_to_read: View, ratios: View, messages: View
) -> None:
    """Update ρ and u on the edges `start` to `stop` - 1, which are those of 16 checks.

    The two passes are those of `_update_check` in `ldpc_kernel.py`.
    """
    forward = real_scratch(LARGEST_CHECK_DEGREE, 4)
    even, odd = lanes(1.0), lanes(VIOLATION_ODDS)
    for edge in range(start, stop):
        ratio = narrowed(ratios_to_read[places[np.uintp(edge)]]) * messages[edge]
        ratio = _clipped(ratio, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
        scale = inverse_power_of_two(maximum(ratio, 1.0))  # it keeps the products in range
        saved = forward[edge - start]
        saved[0], saved[1], saved[2], saved[3] = ratio * scale, scale, even, odd
        even, odd = add_bits(even, odd, ratio * scale, scale)

    even, odd = lanes(1.0), lanes(0.0)
    for edge in range(stop - 1, start - 1, -1):
        bit, saved = places[np.uintp(edge)], forward[edge - start]
        others_even, others_odd = add_bits(saved[2], saved[3], even, odd)
        ratios[bit] = wide_product(ratios[bit], messages[edge] * (others_even / others_odd))
        messages[edge] = others_odd / others_even
        even, odd = add_bits(even, odd, saved[0], saved[1])


@inline
def _mirror(ratios: View, first: int, shift: int, size: int) -> None:
    """Make a column's two copies agree again, after a row has changed Z bits from `first` on."""
    for place in range(first, first + size - shift, LANES):
        ratios[place + size] = ratios[place]
    for place in range(first - LANES, first - LANES - shift, -LANES):
        ratios[place] = ratios[place + size]


@inline
def _update_rows(
    row_starts: Integers,
    places: Integers,
    shifts: Integers,
    size: int,
    ratios_to_read: View,
    ratios: View,
    messages: View,
) -> None:
    """Run one iteration, 16 checks at a time."""
    vectors = (size + LANES - 1) // LANES
    for row in range(len(row_starts) - 1):
        degree, first_edge = row_starts[row + 1] - row_starts[row], vectors * row_starts[row]
        for vector in range(vectors):
            start = first_edge + vector * degree
            _update_checks(places, start, start + degree, ratios_to_read, ratios, messages)
        for entry in range(degree):
            _mirror(ratios, places[first_edge + entry], shifts[row_starts[row] + entry], size)


@inline
def _checks_hold(row_starts: Integers, places: Integers, other_lanes: View, ratios: View) -> bool:
    """Return whether one word's decisions satisfy all checks. An LLR of 0 satisfies none."""
    edge = 0
    for row in range(len(row_starts) - 1):
        for vector in range(len(other_lanes)):
            sign = lanes(1.0)
            for _ in range(row_starts[row + 1] - row_starts[row]):
                ratio = narrowed(ratios[places[np.uintp(edge)]])
                sign *= where(ratio > 1, 1.0, where(ratio < 1, -1.0, 0.0))
                edge += 1
            if not all_lanes(sign + 2 * other_lanes[vector] > 0):
                return False
    return True


@inline
def _load_channel(
    values: Real, ratios: View, prior: Real, size: int, llr: Real, sent: Integers
) -> None:
    """Undo the rate matching of a group's LLRs, and write both copies of each column of ρ."""
    columns, stride = prior.shape
    for column in range(columns):
        stored = values[column * stride :]
        for place in range(stride):
            stored[place] = prior[column, place]
    for word in range(len(llr)):
        own_llr, stored = llr[word], values[word:]
        for bit in range(len(sent)):
            if not math.isnan(own_llr[bit]):
                stored[np.uint32(sent[bit])] += min(max(own_llr[bit], -_LIMIT), _LIMIT)
    for first in range(LANES, columns * stride, stride):
        for place in range(first, first + size, LANES):
            total = _clipped(ratios[place], -_LARGEST_LLR, _LARGEST_LLR)
            n = (total * (1 / _LN2) + _ROUNDER) - _ROUNDER
            ratios[place] = wide_product(wide_power_of_two(n), exp(total - n * _LN2))
        _mirror(ratios, first, 0, size)


@inline
def _take_result(
    values: Real, sent: Integers, message_places: Integers, posterior: Real, decisions: Integers
) -> bool:
    """Write one word's ρ and decisions, and return whether no message bit is a tie."""
    for bit in range(len(sent)):
        posterior[bit] = values[np.uint32(sent[bit])]
    is_decided = True
    for bit in range(len(message_places)):
        # As an integer, a wide number has the sign of its logarithm.
        sign = np.float32(values[np.uint32(message_places[bit])]).view(np.int32)
        decisions[bit] = sign < 0
        is_decided &= sign != 0
    return is_decided


def _until_checks_hold(
    llr: Real,
    bits: Integers,
    iterations: Integers,
    converged: Flags,
    is_decided: Flags,
    llr_tiles: Real,
    ratio_values: Real,
    ratio_windows: Real,
    message_tiles: Real,
    prior: Real,
    other_lanes: Real,
    sent: Integers,
    block_starts: Integers,
    message_places: Integers,
    row_starts: Integers,
    places: Integers,
    shifts: Integers,
    size: int,
    most_iterations: int,
    layered: bool,
) -> None:
    """Decode code blocks, a group at a time. `ldpc_stopping.py` describes the memory's layout.

    Args:
        llr: [words, length]: the sent bits' LLRs, which are replaced by the posterior LLRs.
        bits: Receives the field of `Decoded` that has this name.
        iterations: Likewise.
        converged: Likewise. It must be False at the start.
        is_decided: Likewise.
        llr_tiles: [vectors, lanes]: the memory of `llr`.
        ratio_values: [2, stored bits]: working memory for ρ, and for ρ as it was before this
            iteration, which the flooding schedule reads.
        ratio_windows: The same memory, with a vector that starts at each stored bit.
        message_tiles: [edges, lanes]: working memory for u.
        prior: [columns, stored bits per column]: the LLRs without any sent bit.
        other_lanes: [words of a group, vectors per row, lanes]: 0 in a word's own checks, else 1.
        sent: Where each sent bit of a group's first word is stored.
        block_starts: Each code block's first sent bit, and at the end the length.
        message_places: Where each message bit of a group's first word is stored.
        row_starts: Each row's first entry of the base graph, and at the end the number of entries.
        places: Where the first of each edge's 16 bits is stored.
        shifts: Each entry's shift, times the words of a group.
        size: The lifting size Z, times the words of a group.
        most_iterations: The limit on the passes over all checks.
        layered: True for the layered schedule, and False for flooding.
    """
    windows, messages = real_view(ratio_windows), real_view(message_tiles)
    ratios, ratios_to_read = windows[0], windows[0 if layered else 1]
    values, others = ratio_values[0], real_view(other_lanes)
    for first in range(0, len(llr), len(others)):
        words = min(len(others), len(llr) - first)
        for block in range(len(block_starts) - 1):
            start, stop = block_starts[block], block_starts[block + 1]
            own_sent = sent[start:stop]
            _load_channel(
                values, ratios, prior, size, llr[first : first + words, start:stop], own_sent
            )
            for edge in range(len(messages)):
                messages[edge] = 1.0

            for done in range(most_iterations + 1):
                is_running = False
                for member in range(words):
                    word = first + member
                    if converged[word, block]:
                        continue
                    holds = done > 0 and _checks_hold(row_starts, places, others[member], ratios)
                    if holds or done == most_iterations:
                        iterations[word, block], converged[word, block] = done, holds
                        posterior, decisions = llr[word, start:stop], bits[word, block]
                        is_decided[word, block] = _take_result(
                            values[member:], own_sent, message_places, posterior, decisions
                        )
                    else:
                        is_running = True
                if not is_running:
                    break
                if not layered:
                    for place in range(0, len(ratios), LANES):
                        ratios_to_read[place] = ratios[place]
                _update_rows(row_starts, places, shifts, size, ratios_to_read, ratios, messages)

    results = real_view(llr_tiles)
    for vector in range(len(results)):
        results[vector] = log(narrowed(results[vector]))


@functools.cache
def stopping_kernel() -> Callable[..., None]:
    """Return `_until_checks_hold`, compiled now or loaded from this host's cache."""
    indices = numba.types.Array(numba.int32, 1, "C", readonly=True)
    return compile_kernel(
        _until_checks_hold,
        numba.float32[:, ::1],  # llr
        numba.uint8[:, :, ::1],  # bits
        numba.int64[:, ::1],  # iterations
        numba.bool_[:, ::1],  # converged
        numba.bool_[:, ::1],  # is_decided
        tiles_type(2),  # llr_tiles
        numba.float32[:, ::1],  # ratio_values
        tiles_type(3, contiguous=False),  # ratio_windows
        tiles_type(2),  # message_tiles
        tiles_type(2),  # prior
        tiles_type(3),  # other_lanes
        *[indices] * 6,  # sent to shifts
        numba.intp,  # size
        numba.intp,  # most_iterations
        numba.bool_,  # layered
    )
