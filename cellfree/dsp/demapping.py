"""Soft symbols from a Gaussian likelihood and a decoder's LLRs, exactly and at speed."""

from typing import NamedTuple

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.phy.waveform.constellation import Constellation
from cellfree.simd.tiles import LANES


class SoftSymbols(NamedTuple):
    """A belief in symbols.

    Attributes:
        llr: [..., bits]: each bit's posterior LLR, less its prior one.
        mean: [...], like `variance`.
    """

    llr: Real
    mean: Complex
    variance: Real


def demap(
    shift: Complex, precision: Real, constellation: Constellation, prior: Real | None = None
) -> SoftSymbols:
    """For the likelihood exp(2 Re(shift x*) - precision |x|²), and prior LLRs of [..., bits]."""
    from cellfree.dsp.demapping_kernel import demapping_kernel  # it imports numba

    count, depth = shift.size, constellation.bits // 2
    planes = np.zeros((2 + 2 * depth, -(-count // LANES) * LANES, 2), np.float32)
    pairs = planes.view(np.complex64)[:, :count, 0]  # a real and an imaginary part as one
    pairs[0] = shift.ravel()
    pairs[1] = np.broadcast_to(precision * np.complex64(1 + 1j), shift.shape).ravel()
    if prior is not None:
        pairs[2 : 2 + depth] = as_pairs(prior).reshape(count, depth).T
    demapping_kernel()(planes.reshape(len(planes), -1, LANES).swapaxes(0, 1), constellation.levels)
    llr = np.ascontiguousarray(pairs[2 + depth :].T).view(np.float32).reshape(*shift.shape, -1)
    variance = pairs[1].real + pairs[1].imag
    return SoftSymbols(llr, pairs[0].reshape(shift.shape), variance.reshape(shift.shape))


def as_pairs(llr: Real) -> Complex:
    """[..., bits] as [..., bits / 2]: a bit of the real axis and one of the imaginary, as one."""
    return np.ascontiguousarray(llr, np.float32).view(np.complex64)
