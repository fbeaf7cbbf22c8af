"""Square QAM with unit energy, labelled as in 3GPP TS 38.211, section 5.1."""

import functools
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Complex, Integers, Real, power

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6}


@dataclass(frozen=True)
class Constellation:
    """A symbol is the index of a point; its binary digits are its bits, the first one leading.

    >>> Constellation(2).points * 2**0.5
    array([ 1.+1.j,  1.-1.j, -1.+1.j, -1.-1.j])
    """

    bits: int

    @property
    def order(self) -> int:
        """The number of points."""
        return 1 << self.bits

    @functools.cached_property
    def labels(self) -> Integers:
        """[points, bits]."""
        return np.arange(self.order)[:, None] >> np.arange(self.bits)[::-1] & 1

    @functools.cached_property
    def points(self) -> Complex:
        """[points]. Even bits set the real part, and odd bits the imaginary part."""
        signs = (1 - 2 * self.labels).reshape(self.order, -1, 2)
        levels = signs[:, -1]
        for depth in range(1, self.bits // 2):
            levels = signs[:, -1 - depth] * (2**depth - levels)
        points: Complex = levels @ [1, 1j] / np.sqrt(2 * (self.order - 1) / 3)
        return points

    @functools.cached_property
    def levels(self) -> Real:
        """The amplitudes on one axis, in float32, by the number that this axis's bits make."""
        return self.points.real[~self.labels[:, 1::2].any(1)].astype(np.float32)

    def log_likelihood(self, shift: Complex, precision: Real) -> Real:
        """-precision |x - shift / precision|² for each point x, up to a constant: [..., points]."""
        matched = shift.real[..., None] * self.points.real
        matched += shift.imag[..., None] * self.points.imag
        return 2 * matched - precision[..., None] * power(self.points)

    def llr(self, log_likelihood: Real) -> Real:
        """[..., points] to each bit's ln P(0) / P(1), exactly: [..., bits]."""
        by_point = np.ascontiguousarray(np.moveaxis(log_likelihood, -1, 0))
        sums = [[_log_sum(by_point[bit == value]) for value in (0, 1)] for bit in self.labels.T]
        return np.stack([zero - one for zero, one in sums], axis=-1)

    def moments(self, log_likelihood: Real) -> tuple[Complex, Real]:
        """[..., points] to each symbol's mean and variance."""
        weights = np.exp(log_likelihood - log_likelihood.max(-1, keepdims=True), dtype=float)
        weights /= weights.sum(-1, keepdims=True)
        mean = weights @ self.points
        return mean, (weights * power(self.points - mean[..., None])).sum(-1)

    def symbols(self, bits: Integers) -> Integers:
        """[..., bits] to the symbols that carry them."""
        symbols = np.zeros_like(bits[..., 0], np.uint8)
        for bit in range(self.bits):
            symbols += symbols + bits[..., bit]
        return symbols

    def decide(self, llr: Real) -> Integers:
        """[..., bits] to the symbols that have the likelier value of every bit."""
        return self.symbols((llr < 0).view(np.uint8))

    def nearest(self, parts: Real) -> Integers:
        """The symbols whose points are closest to values given as [..., 2]: real and imaginary."""
        leanings, unit = [parts], float(abs(self.points.real).min())
        for depth in range(self.bits // 2 - 1, 0, -1):
            leanings.append(unit * 2**depth - abs(leanings[-1]))
        return self.decide(np.concatenate(leanings, axis=-1) if self.bits > 2 else parts)


def _log_sum(values: Real) -> Real:
    largest = values.max(0)
    total: Real = largest + np.log(np.exp(values - largest).sum(0))
    return total
