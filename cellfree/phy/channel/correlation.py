"""Models of how the antennas of one AP fade together."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real

Span = tuple[float, float]


class Correlation(ABC):
    """A model, which gives each user a correlation matrix.

    Attributes:
        angles: How many of them describe one user's arrival.
    """

    angles: ClassVar[int]

    @abstractmethod
    def matrices(self, angle_rad: Real, antennas: int) -> Array:
        """They broadcast to [frames, users, antennas, antennas], and have ones on the diagonal."""


@dataclass(frozen=True)
class Exponential(Correlation):
    """R[m, n] = coefficient^|m - n|, for all users."""

    angles = 0
    coefficient: float

    def matrices(self, angle_rad: Real, antennas: int) -> Array:
        """See `Correlation`."""
        return _toeplitz(self.coefficient ** np.arange(antennas))


@dataclass(frozen=True)
class LocalScattering(Correlation):
    """A linear array at half-wavelength spacing that faces east.

    R[m, n] = E exp(jπ(n - m) sin(angle + δ)), with the user's direction anticlockwise from east,
    and δ Gaussian with the standard deviation `spread_rad`.
    """

    angles = 1
    spread_rad: float

    def matrices(self, angle_rad: Real, antennas: int) -> Array:
        """See `Correlation`."""
        orders, weights = _series(antennas, self.spread_rad)
        return _toeplitz(np.exp(1j * angle_rad[..., None] * orders) @ weights)


@dataclass(frozen=True)
class Rays3D(Correlation):
    """A planar array, with arrivals spread in azimuth and in elevation.

    This is Wu et al., (2) to (7); for one row it is Thoota and Murthy, (34). A user's angles are
    the means of its azimuth and elevation, and their standard deviations. Each is uniform on a
    span. The antennas count down each column first.

    Attributes:
        columns: Those of the array; None if it is one row.
        spacing: Between neighbours, in wavelengths.
    """

    angles = 4
    columns: int | None
    spacing: float
    azimuth_rad: Span
    elevation_rad: Span
    spread_rad: Span

    def place(self, draws: Real) -> Real:
        """[..., 4], from uniform draws to angles."""
        spans = self.azimuth_rad, self.elevation_rad, self.spread_rad, self.spread_rad
        low, high = np.transpose(spans)
        return np.asarray(low + draws * (high - low))

    def matrices(self, angle_rad: Real, antennas: int) -> Array:
        """(2)."""
        columns = self.columns or antennas
        azimuth, elevation, azimuth_spread, elevation_spread = np.moveaxis(
            angle_rad[..., None], -2, 0
        )
        phase = 2 * np.pi * self.spacing * np.arange(columns)
        a = phase * elevation_spread * np.cos(elevation)  # (5)
        b = 1 + (azimuth_spread * a * np.sin(azimuth)) ** 2  # (6)
        c = phase * np.sin(elevation)  # (7)
        blur = (a * np.cos(azimuth)) ** 2 + (azimuth_spread * c * np.sin(azimuth)) ** 2
        across = _toeplitz(np.exp((2j * c * np.cos(azimuth) - blur) / (2 * b)) / np.sqrt(b))  # (3)
        phase = 2 * np.pi * self.spacing * np.arange(antennas // columns)
        blur = (elevation_spread * phase * np.sin(elevation)) ** 2
        down = _toeplitz(np.exp(1j * phase * np.cos(elevation) - blur / 2))  # (4)
        product = across[..., :, None, :, None] * down[..., None, :, None, :]
        return np.reshape(product, (*angle_rad.shape[:-1], antennas, antennas))


def _toeplitz(by_lag: Array) -> Complex:
    """The Hermitian matrices that have these first rows."""
    size = by_lag.shape[-1]
    both_ways = np.concatenate([by_lag[..., :0:-1].conj(), by_lag], axis=-1)
    return np.asarray(both_ways.take(size - 1 + np.arange(size) - np.arange(size)[:, None], -1))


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
