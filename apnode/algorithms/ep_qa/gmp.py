"""Table II: Gaussian message passing between the taps and the frequency response."""

import numpy as np

from cellfree.arrays import Complex, Real, power

_LEAST = 1e-20  # of a precision or a power; its inverse and its square stay within range


class Gmp:
    """All arrays are [frames, antennas, users, taps or subcarriers].

    Attributes:
        taps: Their means.
    """

    def __init__(self, profile: Real, antennas: int, subcarriers: int, learns: bool) -> None:
        """`profile` is [frames, users, taps]. To learn it, only its sum over the taps is used."""
        frames, users, taps = profile.shape
        self._learns, self._power = learns, np.maximum(profile[:, None], _LEAST)
        self._variance = np.broadcast_to(
            self._power.mean(-1, keepdims=True), (frames, antennas, users, taps)
        )
        self.taps: Complex = np.zeros(self._variance.shape, complex)
        self._matched = np.zeros_like(self.taps)  # ξ
        self._correction = np.zeros((frames, antennas, users, subcarriers), complex)  # ε
        self._response = np.zeros_like(self._correction)

    def update(self, shift: Complex, precision: Real) -> tuple[Complex, Real]:
        """One pass, from the product of the samples' messages to the response's whole belief.

        Both come as a shift and a precision.
        """
        taps, subcarriers = self.taps.shape[-1], shift.shape[-1]
        if self._learns:  # (67)
            self._power = (power(self.taps) + self._variance).mean(1, keepdims=True)
        softening = 1 / (1 + precision * self._variance.sum(-1, keepdims=True))
        weight, residual = precision * softening, (shift - precision * self._response) * softening
        total = weight.sum(-1, keepdims=True)
        mean_weight = 1 / np.mean(1 / np.maximum(weight, _LEAST), axis=-1, keepdims=True)

        matched = np.fft.ifft(residual, norm="forward")[..., :taps] + self.taps * total
        self._matched = matched - self._variance * mean_weight * self._matched
        self._variance = self._power / (1 + self._power * total)
        before, self.taps = self.taps, self._variance * self._matched

        spread = self._variance.sum(-1, keepdims=True)
        echo = np.fft.fft(self._variance * before, subcarriers) - spread / taps * self._correction
        self._correction = residual * spread + weight * echo
        self._response = np.fft.fft(self.taps, subcarriers) - self._correction
        return shift + self._response / spread, precision + 1 / spread
