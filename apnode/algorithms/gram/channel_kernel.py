"""The kernel of the joint channel update; `cellfree.dsp.estimation.joint_mmse` is its formula."""

import functools
from collections.abc import Callable

from cellfree.arrays import Real
from cellfree.simd import (
    Lanes,
    View,
    compile_kernel,
    complexes,
    conj,
    hermitian_factor,
    hermitian_inverse_diagonal,
    hermitian_solve,
    inline,
    lanes,
    power,
    reals,
    rectangular,
    tiles_type,
)


@inline
def _slots(amplitude: View, strength: View, symbols: View, sent: View, weights: View) -> None:
    """Fill in the data slots, which come last: conj(x) times the amplitude, and a weight."""
    first = len(weights) - len(symbols[0])
    for t in range(len(symbols[0])):
        noise = lanes(1.0)
        for k in range(len(amplitude)):
            noise += strength[k] * symbols[k, t, 2]
            sent[k, first + t] = amplitude[k] * rectangular(symbols[k, t, 0], -symbols[k, t, 1])
        weights[first + t] = 1 / noise


@inline
def _normal_matrix(sent: View, weights: View, weighted: View, matrix: View) -> None:
    for k in range(len(sent)):
        for t in range(len(weights)):
            weighted[k, t] = weights[t] * sent[k, t]
        for j in range(k + 1):
            entry = lanes(0j)
            for t in range(len(weights)):
                entry += weighted[k, t] * conj(sent[j, t])
            matrix[k, j] = entry
        matrix[k, k] += 1


@inline
def _error_power(
    matrix: View, pivots: View, variance: View, amplitude: View, symbols: View, sent: View
) -> Lanes:
    """What the estimate's errors add to a data slot, on average: mᵀC conj(m) + Σ C_kk v."""
    total, slots = lanes(0.0), len(symbols[0])
    first = len(sent[0]) - slots
    for k in range(len(pivots)):
        for t in range(slots):
            whitened = sent[k, first + t]
            for j in range(k):
                whitened += matrix[k, j] * sent[j, first + t]
            total += pivots[k] * power(whitened)
            total += amplitude[k] * amplitude[k] * variance[k] * symbols[k, t, 2]
    return total * (1 / slots)


@inline
def _inform(channel: View, samples: View, scale: Lanes, information: View) -> None:
    users = len(information)
    slots = (len(information[0]) - users) // 2
    first = len(samples[0]) - slots
    for k in range(users):
        for j in range(k + 1):
            entry = lanes(0j)
            for n in range(len(channel)):
                entry += conj(channel[n, k]) * channel[n, j]
            information[j, k] = scale * entry.imag
            information[k, j] = scale * entry.real
        for t in range(slots):
            entry = lanes(0j)
            for n in range(len(channel)):
                entry += conj(channel[n, k]) * samples[n, first + t]
            information[k, users + 2 * t] = scale * entry.real
            information[k, users + 2 * t + 1] = scale * entry.imag


def _joint_update(
    symbol_tiles: Real,  # soft symbols
    information_tiles: Real,  # receives this AP's information
    channel_tiles: Real,  # [blocks, antennas, users], complex: receives the estimate
    sample_tiles: Real,  # [blocks, antennas, all slots], complex
    pilot_tiles: Real,  # [blocks, users, pilot slots], complex
    amplitude_tiles: Real,  # [blocks, users]: the roots of the gains
    strength_tiles: Real,  # [blocks, users]: E|h|²
    by_slot_tiles: Real,  # [2, users, all slots], complex; working memory, like all that follow
    weight_tiles: Real,  # [all slots]
    matrix_tiles: Real,  # [users + 1, users], complex
    by_user_tiles: Real,  # [2, users]
) -> None:
    sent, weighted = complexes(by_slot_tiles)[0], complexes(by_slot_tiles)[1]
    weights, matrix = reals(weight_tiles), complexes(matrix_tiles)
    pivots, variance = reals(by_user_tiles)[0], reals(by_user_tiles)[1]
    users, matched = len(pivots), matrix[len(pivots)]
    for block in range(len(sample_tiles)):
        symbols, samples = reals(symbol_tiles)[block], complexes(sample_tiles)[block]
        amplitude, channel = reals(amplitude_tiles)[block], complexes(channel_tiles)[block]
        for t in range(pilot_tiles.shape[2]):
            weights[t] = 1.0
            for k in range(users):
                sent[k, t] = amplitude[k] * conj(complexes(pilot_tiles)[block, k, t])
        _slots(amplitude, reals(strength_tiles)[block], symbols, sent, weights)
        _normal_matrix(sent, weights, weighted, matrix)
        hermitian_factor(matrix, pivots)
        for n in range(len(channel)):
            for k in range(users):
                entry = lanes(0j)
                for t in range(len(weights)):
                    entry += weighted[k, t] * samples[n, t]
                matched[k] = entry
            hermitian_solve(matrix, pivots, matched, channel[n])
            for k in range(users):
                channel[n, k] *= amplitude[k]
        hermitian_inverse_diagonal(matrix, pivots, variance)
        noise = 1 + _error_power(matrix, pivots, variance, amplitude, symbols, sent)
        _inform(channel, samples, 1 / noise, reals(information_tiles)[block])


@functools.cache
def channel_kernel() -> Callable[..., None]:
    """The kernel, which serves all sizes."""
    messages = tiles_type(5, contiguous=False), tiles_type(4, contiguous=False)
    own = map(tiles_type, (5, 5, 5, 3, 3, 5, 2, 4, 3))
    return compile_kernel(_joint_update, *messages, *own)
