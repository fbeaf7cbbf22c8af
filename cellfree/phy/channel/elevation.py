"""Local scattering in azimuth and in elevation, after Demir, Björnson and Sanguinetti, (2.18).

The mean over both angles has no closed form. A Fourier series gives it to rounding. Where a large
array with a narrow spread would make the series' table too large, a quadrature rule takes its
place, and is good to 10⁻⁶.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real
from cellfree.phy.channel.base import Dimensions, KeyValues
from cellfree.phy.channel.correlation import LocalScattering, bessel_table, toeplitz
from cellfree.streams import Streams

_NEGLIGIBLE = 1e-13
_MOST_COEFFICIENTS = 2**22  # in each of the series' two tables
_VALUES_AT_ONCE = 2**17
_DEVIATIONS = 5.5  # a Gaussian has 4 · 10⁻⁸ of its mass beyond them


@dataclass(frozen=True)
class ScatteringWithElevation(LocalScattering):
    """The array of `LocalScattering`, which stands above or below the users.

        R[m, n] = E exp(jπ (n - m) sin(φ + δ) cos(θ + ε))

    A user has two angles: its direction φ, and θ = asin(height / distance), by which the AP looks
    down on it. δ and ε are independent and Gaussian, with mean 0.

    Attributes:
        elevation_spread_rad: The standard deviation of ε.
    """

    switch = "channel.elevation_spread_deg"
    keys = ("channel.angular_spread_deg", "channel.elevation_spread_deg")
    angles = 2
    uses_height = True
    elevation_spread_rad: float

    @classmethod
    def selected_by(cls, values: KeyValues) -> str | None:
        """Return the key of the elevation's spread, if it is set for the model that it extends."""
        return (
            super().selected_by(values) if values["channel.model"] == "local-scattering" else None
        )

    @classmethod
    def from_keys(cls, values: KeyValues, dimensions: Dimensions) -> Self:
        """Build the model from its two spreads in degrees."""
        return cls(*(math.radians(values[key]) for key in cls.keys))

    def draw_angles(self, streams: Streams, name: str, offset_m: Real) -> Real:
        """Return each user's φ and θ, [frames, users, 2], which follow from its position."""
        east, north, up = np.moveaxis(offset_m, -1, 0)
        return np.stack([np.arctan2(north, east), np.arctan2(-up, np.hypot(east, north))], axis=-1)

    def steering(self, angle_rad: Real, antennas: int) -> Complex:
        """Return a[m] = exp(-jπ m sin φ cos θ), for angles of [frames, users, 2]."""
        path = np.sin(angle_rad[..., :1]) * np.cos(angle_rad[..., 1:])
        return np.asarray(np.exp(-1j * np.pi * path * np.arange(antennas)))

    def matrices(self, angle_rad: Real, antennas: int) -> Array:
        """Return R for angles of [frames, users, 2]."""
        method = _method(antennas, self.spread_rad, self.elevation_spread_rad)
        links = angle_rad.reshape(-1, 2)
        first_rows = np.empty((len(links), antennas), complex)
        step = max(1, _VALUES_AT_ONCE // method.values_per_link)
        for first in range(0, len(links), step):
            first_rows[first : first + step] = method.first_rows(*links[first : first + step].T)
        return toeplitz(first_rows.reshape(*angle_rad.shape[:-1], antennas))


class _Series(NamedTuple):
    """The Fourier series of R's first row in both angles.

    Since 2 sin φ cos θ = sin(φ + θ) + sin(φ - θ), the entry at the lag d is

        Σ_{q,r} c_qr exp(jqφ) exp(jrθ),
        c_qr = J_{(q+r)/2}(πd/2) J_{(q-r)/2}(πd/2) exp(-(q² σ_δ² + r² σ_ε²) / 2),

    over all q and r that are both even or both odd. The even terms add up to the real part,
    Σ c_qr cos qφ cos rθ, and the odd ones to the imaginary part, Σ c_qr sin qφ cos rθ.

    Attributes:
        even: [q, r, lags]: c for the orders 0, 2, 4, ..., with those of -q and -r added in.
        odd: The same for the orders 1, 3, 5, ...
    """

    even: Real
    odd: Real

    @property
    def values_per_link(self) -> int:
        return int(self.even.shape[2])

    def first_rows(self, azimuth: Real, elevation: Real) -> Complex:
        """Return [links, lags] for angles of [links]."""
        from cellfree.phy.channel.elevation_kernel import sum_series  # it imports numba

        rows = np.empty((len(azimuth), self.even.shape[2]), complex)
        sum_series(self.even, self.odd, azimuth.astype(float), elevation.astype(float), rows)
        return rows


class _Quadrature(NamedTuple):
    """The trapezoidal rule in both angles. It adds plane waves, so R is positive semidefinite.

    Attributes:
        antennas: The number of lags.
        azimuth_offsets: The nodes δ.
        elevation_offsets: The nodes ε.
        weights: [δ, ε], which add up to 1.
    """

    antennas: int
    azimuth_offsets: Real
    elevation_offsets: Real
    weights: Real

    @property
    def values_per_link(self) -> int:
        return self.weights.size

    def first_rows(self, azimuth: Real, elevation: Real) -> Complex:
        """Return [links, lags] for angles of [links]."""
        sines = np.sin(azimuth[:, None] + self.azimuth_offsets)
        cosines = np.cos(elevation[:, None] + self.elevation_offsets)
        turn = np.exp(1j * np.pi * sines[:, :, None] * cosines[:, None, :])
        waves = np.broadcast_to(self.weights, turn.shape).astype(complex)
        rows = np.empty((len(azimuth), self.antennas), complex)
        for lag in range(self.antennas):
            rows[:, lag] = waves.sum((1, 2))
            waves *= turn
        return rows


@functools.lru_cache(4)
def _method(antennas: int, azimuth_spread: float, elevation_spread: float) -> _Series | _Quadrature:
    """Return the series if its tables are small enough, and otherwise the quadrature rule."""
    largest_phase = np.pi * (antennas - 1)
    # J_q(x) is negligible beyond this order, and so is every frequency of the integrand.
    bandwidth = math.ceil(largest_phase + 9 * largest_phase ** (1 / 3) + 4)
    q, r = _even_orders(bandwidth, azimuth_spread), _even_orders(bandwidth, elevation_spread)
    if len(q) * len(r) * antennas > _MOST_COEFFICIENTS:
        deltas, delta_weights = _gaussian_rule(bandwidth, azimuth_spread)
        epsilons, epsilon_weights = _gaussian_rule(bandwidth, elevation_spread)
        return _Quadrature(antennas, deltas, epsilons, np.outer(delta_weights, epsilon_weights))

    _, bessel = bessel_table(antennas, np.pi / 2)  # a negative order counts from the end

    def table(q: Integers, r: Integers) -> Real:
        decay = np.exp(-((q * azimuth_spread) ** 2 + (r * elevation_spread) ** 2) / 2)
        mirror_images = np.where(q > 0, 2, 1) * np.where(r > 0, 2, 1)
        factor = (mirror_images * decay)[..., None]
        values = factor * bessel[(q + r) // 2] * bessel[(q - r) // 2]
        return np.pad(values, ((0, 0), (0, -len(r) % 4), (0, 0)))  # as the kernel needs it

    return _Series(table(q[:, None], r), table(q[:, None] + 1, r + 1))


def _even_orders(bandwidth: int, spread: float) -> Integers:
    """Return the orders 0, 2, 4, ... that the array resolves, and the spread leaves."""
    orders = np.arange(0, bandwidth + 1, 2)
    return orders[np.exp(-((orders * spread) ** 2) / 2) > _NEGLIGIBLE]


def _gaussian_rule(bandwidth: int, spread: float) -> tuple[Real, Real]:
    """Return the nodes and weights of a mean over N(0, spread²), for frequencies to `bandwidth`."""
    if not spread:
        return np.zeros(1), np.ones(1)
    step = 2 * np.pi / (bandwidth * spread + _DEVIATIONS)  # in standard deviations
    count = math.ceil(_DEVIATIONS / step)
    nodes = step * np.arange(-count, count + 1)
    weights = np.exp(-(nodes**2) / 2)
    return spread * nodes, weights / weights.sum()
