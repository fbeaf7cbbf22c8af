"""Soft decisions on one axis of a square QAM symbol, whose real and imaginary parts are apart."""

from cellfree.arrays import Real
from cellfree.simd.compiler import inline
from cellfree.simd.functions import exp, log_add, maximum
from cellfree.simd.values import Lanes, lanes
from cellfree.simd.views import View, real_scratch

_MOST_LEVELS = 8


@inline
def demap_axis(
    shift: Lanes, precision: Lanes, levels: Real, prior: View, extrinsic: View
) -> tuple[Lanes, Lanes]:
    """The mean and variance of an amplitude a with the likelihood exp(2 shift a - precision a²).

    Args:
        levels: The amplitudes. The binary digits of an index are its bits, the first one leading.
        prior: [bits]: their LLRs.
        extrinsic: [bits]: gets their posterior LLRs, less `prior`.
    """
    bits = len(prior)
    if bits == 1:
        extrinsic[0] = 4 * levels[0] * shift
        ratio = exp(-maximum(extrinsic[0] + prior[0], -60.0))
        zero = 1 / (1 + ratio)
        return levels[0] * (1 - ratio) * zero, 4 * levels[0] * levels[0] * (ratio * zero) * zero

    metric, best = real_scratch(_MOST_LEVELS), lanes(-3e38)
    for index in range(len(levels)):
        total = levels[index] * (2 * shift - precision * levels[index])
        for bit in range(bits):
            total -= (index >> bits - 1 - bit & 1) * prior[bit]
        metric[index], best = total, maximum(total, best)
    for bit in range(bits):
        mask = 1 << bits - 1 - bit
        zero, one = metric[0], metric[mask]
        for index in range(1, len(levels)):
            if not index & mask:
                zero, one = log_add(zero, metric[index]), log_add(one, metric[index | mask])
        extrinsic[bit] = zero - one - prior[bit]
    total, mean, spread = lanes(0.0), lanes(0.0), lanes(0.0)
    for index in range(len(levels)):
        metric[index] = exp(metric[index] - best)
        total, mean = total + metric[index], mean + metric[index] * levels[index]
    mean = mean / total
    for index in range(len(levels)):
        spread += metric[index] * (levels[index] - mean) * (levels[index] - mean)
    return mean, spread / total
