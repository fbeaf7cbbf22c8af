"""Demapping inside kernels: from a symbol's Gaussian likelihood to its LLRs, mean and variance.

A square QAM symbol is two independent pulse-amplitude (PAM) symbols, one on the real axis and one
on the imaginary axis. So each axis is demapped alone, over √M levels instead of M points. BPSK is
one axis with two levels. The slow and obvious twins of these functions are the methods of
`cellfree.phy.Constellation`.
"""

import math

from cellfree.arrays import Real
from cellfree.simd.compiler import inline
from cellfree.simd.functions import NEGLIGIBLE, exp, log_add, maximum, minimum
from cellfree.simd.values import Lanes, all_lanes, lanes, magnitude, make_complex, signed_like
from cellfree.simd.views import View, real_scratch

_MAX_LEVELS = 64  # on one axis, which is enough for 4096-QAM
_QPSK_AMPLITUDE = math.sqrt(1 / 2)


@inline
def _bit_moments(llr: Lanes) -> tuple[Lanes, Lanes]:
    """Return the mean of a bit sent as ±1, tanh(llr / 2), and a quarter of its variance, P(0) P(1).

    Computed as 1 - mean², a small variance would round to 0.
    """
    odds = exp(-magnitude(llr))
    likelier = 1 / (1 + odds)
    rarer = odds * likelier
    return signed_like(likelier - rarer, llr), rarer * likelier


@inline
def _two_level_moments(llr: Lanes, level: float) -> tuple[Lanes, Lanes]:
    """Return the mean and variance of an amplitude that is `level` for a 0 and -`level` for a 1.

    This is `_bit_moments`, scaled, up to the last bit. The two are kept apart because a receiver
    that does not converge amplifies that bit, and a seed's error counts would change.
    """
    odds = exp(-maximum(llr, NEGLIGIBLE))  # P(1) / P(0)
    p_zero = 1 / (1 + odds)
    return level * (1 - odds) * p_zero, 4 * level * level * (odds * p_zero) * p_zero


@inline
def _log_likelihoods(shift: Lanes, precision: Lanes, levels: Real, log_weights: View) -> None:
    """Write 2 shift a - precision a² into `log_weights`, for each level a."""
    if len(levels) > len(log_weights):
        raise ValueError("the demapper takes at most 64 levels on an axis, which is 4096-QAM")
    for index in range(len(levels)):
        log_weights[index] = levels[index] * (2 * shift - precision * levels[index])


@inline
def _moments(log_weights: View, levels: Real) -> tuple[Lanes, Lanes]:
    """Return the mean and variance of a level whose probabilities are softmax(log_weights).

    The variance is summed about the mean, in a second pass, so that a tiny one keeps its digits.
    `log_weights` is overwritten.
    """
    largest = log_weights[0]
    for index in range(1, len(levels)):
        largest = maximum(log_weights[index], largest)
    weights = log_weights
    total = mean = spread = lanes(0.0)
    for index in range(len(levels)):
        weights[index] = exp(log_weights[index] - largest)
        total += weights[index]
        mean += weights[index] * levels[index]
    mean /= total
    for index in range(len(levels)):
        spread += weights[index] * (levels[index] - mean) * (levels[index] - mean)
    return mean, spread / total


@inline
def qpsk_moments(first_llr: Lanes, second_llr: Lanes) -> tuple[Lanes, Lanes]:
    r"""Return the mean and variance of a QPSK symbol, given the LLRs of its two bits.

    $$
    m = \frac{\tanh(L_1 / 2) + j \tanh(L_2 / 2)}{\sqrt{2}}, \qquad v = 1 - |m|^2
    $$

    A small variance keeps its relative accuracy. It is exactly 0 once both LLRs pass ±60.

    Args:
        first_llr: $L_1 = \ln P(0) / P(1)$ of the bit on the real axis.
        second_llr: $L_2$, of the bit on the imaginary axis.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, pack_tiles, qpsk_moments, real_view
        >>> @compile_on_call
        ... def variance_of(tiles):
        ...     llr = real_view(tiles)
        ...     llr[0] = qpsk_moments(llr[0], llr[0])[1]
        >>> tiles = pack_tiles(np.array([0.0, 40.0]))
        >>> variance_of(tiles)
        >>> print(f"{tiles[0, 0]:.1f} {tiles[0, 1]:.1e}")
        1.0 1.7e-17
    """
    if all_lanes(minimum(magnitude(first_llr), magnitude(second_llr)) > -NEGLIGIBLE):
        # All 16 symbols are certain. This gives the same bits as the lines below, but sooner.
        signs = make_complex(signed_like(1.0, first_llr), signed_like(1.0, second_llr))
        return _QPSK_AMPLITUDE * signs, lanes(0.0)
    real, real_variance = _bit_moments(first_llr)
    imaginary, imaginary_variance = _bit_moments(second_llr)
    mean = _QPSK_AMPLITUDE * make_complex(real, imaginary)
    return mean, 2 * (real_variance + imaginary_variance)


@inline
def axis_moments(shift: Lanes, precision: Lanes, levels: Real) -> tuple[Lanes, Lanes]:
    r"""Return the mean and variance of the real or the imaginary part of a QAM symbol.

    All levels $a$ are equally likely beforehand. With the shift $s$ and the precision $p$,

    $$
    P(a) \propto \exp(2 s a - p a^2), \qquad m = \sum_a a P(a), \qquad v = \sum_a (a - m)^2 P(a).
    $$

    This is `demap_axis` without a prior, and without the cost of the LLRs.

    Args:
        shift: The real or the imaginary part of the shift of the symbol's likelihood.
        precision: The precision of the symbol's likelihood.
        levels: `[levels]`, a plain array: `Constellation.levels`. Two levels must be $\pm a$.

    Examples:
        With no observation, an axis of 16-QAM has mean 0 and half of the symbol's energy.

        >>> from cellfree.phy import Constellation
        >>> from cellfree.simd import axis_moments, compile_on_call, real_view, zero_tiles
        >>> @compile_on_call
        ... def moments(tiles, levels):
        ...     x = real_view(tiles)
        ...     x[0], x[1] = axis_moments(x[0], x[1], levels)
        >>> tiles = zero_tiles(2)
        >>> moments(tiles, Constellation(4).levels)
        >>> abs(tiles[:, 0]).round(4)
        array([0. , 0.5], dtype=float32)
    """
    if len(levels) == 2:
        return _two_level_moments(4 * levels[0] * shift, levels[0])
    log_weights = real_scratch(_MAX_LEVELS)
    _log_likelihoods(shift, precision, levels, log_weights)
    return _moments(log_weights, levels)


@inline
def demap_axis(
    shift: Lanes, precision: Lanes, levels: Real, prior: View, extrinsic: View
) -> tuple[Lanes, Lanes]:
    r"""Demap the real or the imaginary part of a QAM symbol, given prior LLRs of its bits.

    With the shift $s$, the precision $p$, the prior LLRs $L_i$, and $b_i(a)$ for bit $i$ of the
    level $a$, the posterior and the extrinsic LLRs are

    $$
    P(a) \propto \exp\left(2 s a - p a^2 - \sum_i b_i(a) L_i\right), \qquad
    E_i = \ln \frac{P(b_i = 0)}{P(b_i = 1)} - L_i.
    $$

    The sums are exact: there is no max-log approximation.

    Args:
        shift: The real or the imaginary part of the shift of the symbol's likelihood.
        precision: The precision of the symbol's likelihood.
        levels: `[levels]`, a plain array of at most 64: `Constellation.levels`. The binary digits
            of an index are the level's bits, the first bit leading. Two levels must be $\pm a$.
        prior: `[bits]`: the LLRs $L_i$.
        extrinsic: `[bits]`: receives the LLRs $E_i$.

    Returns:
        The mean and the variance of $a$ under $P$.

    Examples:
        BPSK has the levels ±1, and the LLR $4 s$.

        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, demap_axis, lanes, real_view, zero_tiles
        >>> @compile_on_call
        ... def bpsk(levels, prior, llr):
        ...     demap_axis(lanes(0.5), lanes(1.0), levels, real_view(prior), real_view(llr))
        >>> llr = zero_tiles(1)
        >>> bpsk(np.array([1.0, -1.0]), zero_tiles(1), llr)
        >>> float(llr[0, 0])
        2.0
    """
    bits = len(prior)
    if bits == 1:
        extrinsic[0] = 4 * levels[0] * shift
        return _two_level_moments(extrinsic[0] + prior[0], levels[0])

    log_weights = real_scratch(_MAX_LEVELS)
    _log_likelihoods(shift, precision, levels, log_weights)
    for bit in range(bits):
        mask = 1 << (bits - 1 - bit)
        for index in range(len(levels)):
            if index & mask:
                log_weights[index] -= prior[bit]
    for bit in range(bits):
        mask = 1 << (bits - 1 - bit)
        log_zero, log_one = log_weights[0], log_weights[mask]
        for index in range(1, len(levels)):
            if not index & mask:
                log_zero = log_add(log_zero, log_weights[index])
                log_one = log_add(log_one, log_weights[index | mask])
        extrinsic[bit] = log_zero - log_one - prior[bit]
    return _moments(log_weights, levels)
