"""Demapping: from each symbol's Gaussian likelihood to its bits' LLRs, its mean and its variance.

This is the NumPy interface to `cellfree.simd.pam`. The methods of `Constellation` compute the same
values slowly, and also take likelihoods that are not Gaussian.
"""

from typing import NamedTuple

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.constellation import Constellation
from cellfree.simd.tiles import LANES, blocks_for


class SoftSymbols(NamedTuple):
    """What `demap` has found out about each symbol, in single precision.

    Attributes:
        llr: `[..., bits]`: each bit's extrinsic LLR, which is its posterior ln P(0) / P(1) minus
            its prior LLR. This is what a decoder takes.
        mean: `[...]`: each symbol's posterior mean.
        variance: `[...]`: each symbol's posterior variance.

    Examples:
        A precision of 0 says nothing, so the symbol keeps its mean of 0 and its variance of 1.

        >>> import numpy as np
        >>> from cellfree.dsp import SoftSymbols, demap
        >>> from cellfree.phy import Constellation
        >>> soft: SoftSymbols = demap(np.zeros(1, complex), np.zeros(1), Constellation(2))
        >>> soft.mean, soft.variance.round(4)
        (array([0.+0.j], dtype=complex64), array([1.], dtype=float32))
    """

    llr: Real
    mean: Complex
    variance: Real


def demap(
    shift: Complex, precision: Real, constellation: Constellation, prior: Real | None = None
) -> SoftSymbols:
    r"""Compute the LLRs, the mean and the variance of symbols that have a Gaussian likelihood.

    With the shift $s$, the precision $p$, the prior LLRs $L_i$, and $b_i(x)$ for bit $i$ of the
    point $x$, a symbol's posterior and its extrinsic LLRs are

    $$
    P(x) \propto \exp\left(2 \mathrm{Re}(s x^*) - p |x|^2 - \sum_i b_i(x) L_i\right), \qquad
    E_i = \ln \frac{P(b_i = 0)}{P(b_i = 1)} - L_i.
    $$

    The sums over the points are exact, without the max-log approximation, in single precision. For
    $y = h x + n$ with noise of variance $\sigma^2$, pass $s = h^* y / \sigma^2$ and
    $p = |h|^2 / \sigma^2$.

    Args:
        shift: `[...]`: $s$.
        precision: $p$, in any shape that broadcasts to the shape of `shift`.
        constellation: The symbols' constellation.
        prior: `[..., bits]`: the LLRs $L_i$, such as those from a decoder. None stands for zeros.

    Returns:
        The LLRs $E_i$, and the mean and the variance of $x$ under $P$.

    Examples:
        The LLRs of QPSK are $2 \sqrt{2}$ times the real and the imaginary part of the shift.

        >>> import numpy as np
        >>> from cellfree.dsp import demap
        >>> from cellfree.phy import Constellation
        >>> demap(np.array([1 - 2j]), np.ones(1), Constellation(2)).llr.round(3)
        array([[ 2.828, -5.657]], dtype=float32)
    """
    if constellation.bits == 1:
        return _demap_bpsk(shift, precision, prior)
    from cellfree.dsp.demapping_kernel import demapping_kernel  # here, since it imports numba

    # The kernel treats a symbol's real and imaginary axis alike, in two neighbouring lanes. Viewed
    # as complex64, each such pair of lanes is one entry. The kernel's docstring lists the rows.
    count = shift.size
    axis_bits = constellation.bits // 2
    rows = np.zeros((2 + 2 * axis_bits, blocks_for(count) * LANES, 2), np.float32)
    pairs = rows.view(np.complex64)[:, :count, 0]
    pairs[0].reshape(shift.shape)[...] = shift
    pairs[1].reshape(shift.shape)[...] = precision * np.complex64(1 + 1j)
    if prior is not None:  # a symbol's bits belong to the real and the imaginary axis in turn
        prior_pairs = np.ascontiguousarray(prior, np.float32).view(np.complex64)
        pairs[2 : 2 + axis_bits] = prior_pairs.reshape(count, axis_bits).T

    demapping_kernel(constellation.bits)(rows.reshape(len(rows), -1, LANES).swapaxes(0, 1))

    llr = np.stack(list(pairs[2 + axis_bits :]), axis=1).view(np.float32)  # faster than `.T`
    variance = pairs[1].real + pairs[1].imag
    return SoftSymbols(
        llr=llr.reshape(*shift.shape, -1),
        mean=pairs[0].reshape(shift.shape),
        variance=variance.reshape(shift.shape),
    )


def _demap_bpsk(shift: Complex, precision: Real, prior: Real | None) -> SoftSymbols:
    """Demap BPSK, whose one bit is sent on both axes: its LLR is 2√2 (Re s + Im s).

    A QPSK symbol has the same LLR, mean and variance if each of its axes is given that sum as its
    shift, and the bit's prior.
    """
    on_both_axes = (shift.real + shift.imag) * np.complex64(1 + 1j)
    prior_twice = None if prior is None else np.repeat(prior, 2, axis=-1)
    qpsk = demap(on_both_axes, precision, Constellation(2), prior_twice)
    return qpsk._replace(llr=qpsk.llr[..., :1].copy())


def llr_flops(constellation: Constellation) -> int:
    """Count the exact LLRs of one symbol with a Gaussian likelihood, an axis at a time.

    Up to QPSK they are multiples of the shift. Otherwise each level of an axis takes 3 operations
    for its log-likelihood, 3 to exponentiate it below the largest, and an addition for each bit.
    A bit then takes a division and a logarithm.
    """
    if constellation.bits <= 2:
        return 2
    return len(constellation.levels) * (12 + constellation.bits) + 2 * constellation.bits


def moments_flops(constellation: Constellation) -> int:
    """Count the mean and the variance of one symbol with a Gaussian likelihood.

    Up to QPSK, a bit takes 9 operations. Otherwise each level of an axis takes 6 for its weight,
    as in `llr_flops`, and 7 in the three sums.
    """
    if constellation.bits <= 2:
        return 9 * constellation.bits
    return 26 * len(constellation.levels) + 5


def demap_flops(constellation: Constellation) -> int:
    """Count `demap` for one symbol, with prior LLRs. The LLRs and the moments share the weights."""
    both = llr_flops(constellation) + moments_flops(constellation)
    if constellation.bits <= 2:
        return both
    levels = len(constellation.levels)
    return both - 12 * levels + constellation.bits * (levels // 2 + 1)


def decision_flops(setting: Uplink) -> int:
    """Count the last step for all of a frame's symbols, given a Gaussian likelihood of each.

    A decoder needs the LLRs. Without a code, a division and a comparison for each bit decide.
    """
    constellation = setting.constellation
    per_symbol = llr_flops(constellation) if setting.coding else 2 * constellation.bits
    return setting.users * setting.data_slots * per_symbol
