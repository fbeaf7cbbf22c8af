"""BPSK and square QAM constellations, with demapping in plain NumPy.

`log_likelihood`, `llr` and `moments` are the slow, obvious twin of the compiled demapper that
`cellfree.dsp` offers. Tests compare the two.
"""

import functools
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Complex, Integers, Real, power

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


@dataclass(frozen=True)
class Constellation:
    r"""BPSK or square QAM of unit mean energy, Gray-labelled as in 3GPP TS 38.211, section 5.1.

    A symbol is the index of a point. Its binary digits are its bits $b_0, b_1, \ldots$, with $b_0$
    as the most significant digit. With $s_i = 1 - 2 b_i$, a QPSK point is
    $(s_0 + j s_1) / \sqrt{2}$, and a 16-QAM point is

    $$x = (s_0 (2 - s_2) + j s_1 (2 - s_3)) / \sqrt{10}.$$

    BPSK lies on the diagonal, at $s_0 (1 + j) / \sqrt{2}$. Its real and imaginary part carry the
    same bit, whereas those of QAM are independent.

    Attributes:
        bits: The number of bits per symbol: 1 for BPSK, 2 for QPSK, and 4, 6 or 8 for 16-QAM,
            64-QAM or 256-QAM.

    Examples:
        >>> import numpy as np
        >>> from cellfree.phy import Constellation
        >>> qpsk = Constellation(2)
        >>> qpsk.points * 2**0.5
        array([ 1.+1.j,  1.-1.j, -1.+1.j, -1.-1.j])

        Demap one sample, which was received in noise of variance 0.5:

        >>> sample, variance = np.array([0.5 - 0.25j]), np.array([0.5])
        >>> llr = qpsk.llr(qpsk.log_likelihood(sample / variance, 1 / variance))
        >>> llr.round(2)
        array([[ 2.83, -1.41]])
        >>> qpsk.labels[qpsk.decide(llr)]
        array([[0, 1]])
    """

    bits: int

    def __reduce__(self) -> tuple[type, tuple[int]]:
        """Leave the cached arrays behind: Ray would make them read-only, which kernels refuse."""
        return type(self), (self.bits,)

    @property
    def order(self) -> int:
        """The number of points."""
        return 1 << self.bits

    @functools.cached_property
    def labels(self) -> Integers:
        """The bits of each point, `[points, bits]`."""
        return (np.arange(self.order)[:, None] >> np.arange(self.bits)[::-1]) & 1

    @functools.cached_property
    def points(self) -> Complex:
        """The points, `[points]`. Even bits set the real part, and odd bits the imaginary part."""
        if self.bits == 1:
            return np.asarray(np.array([1 + 1j, -1 - 1j]) / np.sqrt(2))
        signs = (1 - 2 * self.labels).reshape(self.order, -1, 2)
        levels = signs[:, -1]
        for depth in range(1, self.bits // 2):  # from the innermost bracket outwards
            levels = signs[:, -1 - depth] * (2**depth - levels)
        points: Complex = levels @ [1, 1j] / np.sqrt(2 * (self.order - 1) / 3)
        return points

    @functools.cached_property
    def levels(self) -> Real:
        """The amplitudes on one axis in float32, indexed by that axis's bits as a binary number.

        BPSK has the levels of QPSK, and sends the same one on both axes. To demap it by its levels,
        give an axis the sum of the real and the imaginary part of the shift.
        """
        odd_bits_are_zero = ~self.labels[:, 1::2].any(1)
        return self.points.real[odd_bits_are_zero].astype(np.float32)

    def log_likelihood(self, shift: Complex, precision: Real) -> Real:
        r"""Return the log-likelihood of each point, given Gaussian evidence on a symbol.

        For a sample $y = x + n$ with the noise variance $v$, the precision is $p = 1 / v$ and the
        shift is $h = y / v$. Up to a constant, $-|y - x|^2 / v$ equals

        $$\ell(x) = 2 \mathrm{Re}(h^* x) - p |x|^2.$$

        This form also holds for $p = 0$, which means that nothing is known.

        Args:
            shift: $h$, as `[...]`.
            precision: $p$, as `[...]`.

        Returns:
            `[..., points]`.
        """
        matched = shift.real[..., None] * self.points.real
        matched += shift.imag[..., None] * self.points.imag
        return 2 * matched - precision[..., None] * power(self.points)

    def llr(self, log_likelihood: Real) -> Real:
        r"""Return each bit's exact log-likelihood ratio, ln P(0) / P(1).

        $$L_i = \ln \sum_{x : b_i = 0} e^{\ell(x)} - \ln \sum_{x : b_i = 1} e^{\ell(x)}$$

        Args:
            log_likelihood: $\ell$, as `[..., points]`.

        Returns:
            `[..., bits]`.
        """
        if log_likelihood.flags.fnc:  # the points are outermost already, as in evidence
            return np.array(_bit_llrs(log_likelihood.T)).T
        by_point = np.ascontiguousarray(np.moveaxis(log_likelihood, -1, 0))
        return np.stack(_bit_llrs(by_point), axis=-1)

    def moments(self, log_likelihood: Real) -> tuple[Complex, Real]:
        r"""Return each symbol's posterior mean and variance.

        With probabilities $P(x)$ in proportion to $e^{\ell(x)}$, these are

        $$m = \sum_x P(x) x, \quad v = \sum_x P(x) |x - m|^2.$$

        Args:
            log_likelihood: $\ell$, as `[..., points]`.

        Returns:
            $m$ and $v$, each as `[...]`.
        """
        weights = np.exp(log_likelihood - log_likelihood.max(-1, keepdims=True), dtype=float)
        weights /= weights.sum(-1, keepdims=True)
        mean = weights @ self.points
        return mean, (weights * power(self.points - mean[..., None])).sum(-1)

    def symbols(self, bits: Integers) -> Integers:
        """Return the symbols `[...]` that carry the bits `[..., bits]`, which are uint8."""
        symbols = np.zeros_like(bits[..., 0], np.uint8)
        for bit in range(self.bits):
            symbols += symbols + bits[..., bit]  # shift left in place, and append the bit
        return symbols

    def decide(self, llr: Real) -> Integers:
        """Decide each bit by the sign of its LLR, `[..., bits]`, and return the symbols `[...]`."""
        return self.symbols((llr < 0).view(np.uint8))

    def nearest(self, parts: Real) -> Integers:
        """Return the symbols whose points are nearest to the given values.

        Args:
            parts: `[..., 2]`: the real and the imaginary part of each value.

        Returns:
            `[...]`.
        """
        if self.bits == 1:
            return self.decide(parts.sum(-1, keepdims=True))
        if self.bits == 2:
            return self.decide(parts)
        # Under Gray labelling, each further pair of bits is the sign of the distance to the next
        # decision boundary, after the axis has been folded at the previous boundary.
        smallest_level = float(abs(self.points.real).min())
        distances = [parts]
        for depth in range(self.bits // 2 - 1, 0, -1):
            distances.append(smallest_level * 2**depth - abs(distances[-1]))
        return self.decide(np.concatenate(distances, axis=-1))


def _bit_llrs(by_point: Real) -> list[Real]:
    """Return the LLR of each bit of the points' index, given log-likelihoods of [points, ...].

    Summing out one half of the bits, and then the other, takes far fewer exponentials than two
    sums for each bit.
    """
    bits = len(by_point).bit_length() - 1
    if bits == 1:
        return [by_point[0] - by_point[1]]
    by_halves = by_point.reshape(1 << bits // 2, 1 << bits - bits // 2, *by_point.shape[1:])
    return _bit_llrs(_log_sum_exp(by_halves.swapaxes(0, 1))) + _bit_llrs(_log_sum_exp(by_halves))


def _log_sum_exp(values: Real) -> Real:
    """Return ln Σ exp(values) over the first axis, without overflow."""
    largest = values.max(0)
    total: Real = largest + np.log(np.exp(values - largest).sum(0))
    return total
