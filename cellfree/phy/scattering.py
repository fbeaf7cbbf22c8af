"""The local scattering model, for a linear array at half-wavelength spacing that faces east."""

import functools
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Complex, Integers, Real

_LOADING = 1e-9  # a narrow spread leaves eigenvalues that rounding would push below 0


@dataclass(frozen=True)
class Scattering:
    """Each user's signal arrives from a Gaussian spread of angles around its direction.

    Attributes:
        angle_rad: [frames, users]: the direction, anticlockwise from east.
        spread_rad: The standard deviation.
    """

    angle_rad: Real
    spread_rad: float

    def __getitem__(self, frames: Integers | slice) -> "Scattering":
        return Scattering(self.angle_rad[frames], self.spread_rad)

    def correlation(self, antennas: int) -> Complex:
        """R[m, n] = E exp(jπ(n - m) sin(angle + δ)): [frames, users, antennas, antennas]."""
        orders, weights = _series(antennas, self.spread_rad)
        by_lag = np.exp(1j * self.angle_rad[..., None] * orders) @ weights
        lags = np.arange(antennas) - np.arange(antennas)[:, None]
        matrices = np.where(lags < 0, by_lag.conj()[..., abs(lags)], by_lag[..., abs(lags)])
        return np.asarray((1 - _LOADING) * matrices + _LOADING * np.eye(antennas), complex)

    def root(self, antennas: int) -> Complex:
        """The Cholesky factor of `correlation`."""
        root: Complex = np.linalg.cholesky(self.correlation(antennas))
        return root


@functools.cache
def _series(antennas: int, spread_rad: float) -> tuple[Integers, Real]:
    """The Fourier series in the angle, for each lag. The spread damps order q by exp(-q²σ²/2)."""
    count = 8 * antennas + 64  # orders beyond π times the lag vanish quickly
    phases = np.pi * np.outer(np.sin(2 * np.pi * np.arange(count) / count), np.arange(antennas))
    orders = np.rint(np.fft.fftfreq(count, 1 / count)).astype(int)
    weights = np.fft.fft(np.exp(1j * phases), axis=0).real / count
    weights *= np.exp(-((orders * spread_rad) ** 2) / 2)[:, None]
    matters = abs(weights).max(1) > 1e-13
    return orders[matters], weights[matters]
