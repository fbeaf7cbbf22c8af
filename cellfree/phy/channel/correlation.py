"""Models of antenna correlation: how the antennas of one AP fade together.

A model turns each user's angles of arrival into a correlation matrix. `Scattering` pairs a model
with the angles that were drawn for a batch of frames.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real
from cellfree.errors import InputError
from cellfree.phy.channel.base import ChannelModel, Dimensions, KeyValues
from cellfree.streams import Streams

Span = tuple[float, float]
"""The two ends of an interval."""


class Correlation(ChannelModel, ABC):
    r"""A model of the correlation between the antennas of one AP.

    It gives each user $k$, whose channel is $h_k$ and whose gain is $\beta_k$, the matrix

    $$R_k = E[h_k h_k^H] / \beta_k.$$

    A receiver finds the model in `setting.correlation`, and the matrices of its own frames in
    `observation.scattering`. A subclass is a frozen dataclass, since results are cached by model.

    Attributes:
        angles: The number of angles that describe how one user's signal arrives. With 0, all
            users have the same matrix in every frame.
        uses_height: Whether the angles depend on the heights of the AP and of the users.
    """

    angles: ClassVar[int] = 0
    uses_height: ClassVar[bool] = False

    def draw_angles(self, streams: Streams, name: str, offset_m: Real) -> Real:
        """Draw or compute the users' angles of arrival at one AP.

        Args:
            streams: The random numbers of a batch of frames.
            name: The name of the random stream for this AP's angles.
            offset_m: `[frames, users, 2]`: how far east and north of the AP each user stands.
                With `uses_height`, a third entry says how far above it.

        Returns:
            The angles in radians: `[frames, users]` if `angles` is 1, and otherwise
            `[frames, users, angles]`.
        """
        if self.angles:
            raise NotImplementedError(f"{type(self).__name__} has angles, so it needs draw_angles")
        return np.zeros((*offset_m.shape[:2], 0))

    def steering(self, angle_rad: Real, antennas: int) -> Complex:
        """Return the array's response to a plane wave from each user's mean direction.

        A model with angles needs this method for a line of sight. The arguments are those of
        `matrices`.

        Returns:
            `[frames, users, antennas]`: vectors $a$ whose entries have magnitude 1. Without any
            angular spread, the correlation matrix would be $a a^H$.
        """
        raise NotImplementedError(f"{type(self).__name__} needs steering for a line of sight")

    @abstractmethod
    def matrices(self, angle_rad: Real, antennas: int) -> Array:
        """Return the users' correlation matrices.

        Args:
            angle_rad: The angles, as `draw_angles` returns them.
            antennas: The number of antennas at the AP.

        Returns:
            An array that broadcasts to `[frames, users, antennas, antennas]`. Each matrix is
            Hermitian and positive semidefinite, and has ones on its diagonal.
        """


@dataclass(frozen=True)
class Exponential(Correlation):
    """The exponential model, which gives all users the same matrix.

    Attributes:
        coefficient: The correlation between neighbouring antennas, from 0 to 1.
    """

    keys = ("channel.correlation",)
    coefficient: float

    @classmethod
    def from_keys(cls, values: KeyValues, dimensions: Dimensions) -> Self | None:
        """Build the model, or return None if the antennas are independent."""
        coefficient = values["channel.correlation"]
        return cls(coefficient) if coefficient else None

    def matrices(self, angle_rad: Real, antennas: int) -> Array:
        """Return R[m, n] = coefficient^|m - n|, as [antennas, antennas]."""
        return toeplitz(self.coefficient ** np.arange(antennas))


@dataclass(frozen=True)
class LocalScattering(Correlation):
    """Scatterers around each user, seen by a half-wavelength linear array that faces east.

        R[m, n] = E exp(jπ (n - m) sin(φ + δ))

    φ is the user's direction, anticlockwise from east, and δ is Gaussian with mean 0.

    Attributes:
        spread_rad: The standard deviation of δ.
    """

    keys: ClassVar[tuple[str, ...]] = ("channel.angular_spread_deg",)
    angles = 1
    spread_rad: float

    @classmethod
    def from_keys(cls, values: KeyValues, dimensions: Dimensions) -> Self:
        """Build the model from its angular spread in degrees."""
        return cls(math.radians(values["channel.angular_spread_deg"]))

    def draw_angles(self, streams: Streams, name: str, offset_m: Real) -> Real:
        """Return each user's direction φ, [frames, users], which follows from its position."""
        return np.asarray(np.arctan2(offset_m[..., 1], offset_m[..., 0]))

    def steering(self, angle_rad: Real, antennas: int) -> Complex:
        """Return a[m] = exp(-jπ m sin φ), for directions of [frames, users]."""
        return np.asarray(np.exp(-1j * np.pi * np.sin(angle_rad)[..., None] * np.arange(antennas)))

    def matrices(self, angle_rad: Real, antennas: int) -> Array:
        """Return R for directions of [frames, users], from its Fourier series in φ."""
        orders, weights = _fourier_series(antennas, self.spread_rad)
        return toeplitz(np.exp(1j * angle_rad[..., None] * orders) @ weights)


@dataclass(frozen=True)
class Rays3D(Correlation):
    """A planar array, whose arrivals are spread in azimuth and in elevation.

    This is the model of Wu et al., (2) to (7). For an array of one row it is Thoota and Murthy,
    (34). A user has four angles: the mean azimuth, the mean elevation, and the standard deviation
    of each. They are drawn uniformly from their spans, wherever the user stands. The antennas are
    numbered down the first column, then down the second, and so on.

    Attributes:
        columns: The number of columns of the array, or None if the array is one row.
        spacing: The distance between neighbouring antennas, in wavelengths.
        azimuth_rad: The span of the mean azimuth.
        elevation_rad: The span of the mean elevation.
        spread_rad: The span of both standard deviations.
    """

    keys = (
        "channel.azimuth_deg",
        "channel.elevation_deg",
        "channel.spread_deg",
        "aps.columns",
        "aps.antenna_spacing_wavelengths",
    )
    angles = 4
    columns: int | None
    spacing: float
    azimuth_rad: Span
    elevation_rad: Span
    spread_rad: Span

    @classmethod
    def from_keys(cls, values: KeyValues, dimensions: Dimensions) -> Self:
        """Build the model, if the antennas fill the array's columns evenly."""
        antennas, columns = dimensions.antennas, values["aps.columns"]
        if columns and antennas % columns:
            raise InputError(
                f"aps.antennas is {antennas}, but must be a multiple of aps.columns, {columns}"
            )
        return cls(
            columns=columns,
            spacing=values["aps.antenna_spacing_wavelengths"],
            azimuth_rad=_in_radians(values["channel.azimuth_deg"]),
            elevation_rad=_in_radians(values["channel.elevation_deg"]),
            spread_rad=_in_radians(values["channel.spread_deg"]),
        )

    def draw_angles(self, streams: Streams, name: str, offset_m: Real) -> Real:
        """Draw each user's four angles, [frames, users, 4]."""
        users = offset_m.shape[1]
        return self.place(streams.uniform(name, users, self.angles))

    def place(self, draws: Real) -> Real:
        """Map draws of [..., 4], uniform on [0, 1), onto the spans of the four angles."""
        spans = self.azimuth_rad, self.elevation_rad, self.spread_rad, self.spread_rad
        low, high = np.transpose(spans)
        return np.asarray(low + draws * (high - low))

    def steering(self, angle_rad: Real, antennas: int) -> Complex:
        """Return the response to the mean azimuth φ and elevation θ, for angles of [..., 4].

        The antenna in column c and row r has a = exp(-2πj · spacing · (c sin θ cos φ + r cos θ)).
        """
        rows = antennas // (self.columns or antennas)
        column, row = np.divmod(np.arange(antennas), rows)
        azimuth, elevation = angle_rad[..., 0, None], angle_rad[..., 1, None]
        path = column * np.sin(elevation) * np.cos(azimuth) + row * np.cos(elevation)
        return np.asarray(np.exp(-2j * np.pi * self.spacing * path))

    def matrices(self, angle_rad: Real, antennas: int) -> Array:
        """Return [..., antennas, antennas] for angles of [..., 4] (Wu et al., eq. 2 to 7).

        With the mean azimuth φ and elevation θ, their standard deviations σ_φ and σ_θ, and
        p = 2π · spacing · (n - m) for two columns or two rows m and n:

            R = R_az ⊗ R_el                                                          (2)
            R_az[m, n] = exp(-((a cos φ)² - 2j c cos φ + (σ_φ c sin φ)²) / (2b)) / √b   (3)
            R_el[m, n] = exp(j p cos θ - (σ_θ p sin θ)² / 2)                         (4)
            a = p σ_θ cos θ                                                          (5)
            b = 1 + (σ_φ a sin φ)²                                                   (6)
            c = p sin θ                                                              (7)
        """
        columns = self.columns or antennas
        rows = antennas // columns
        azimuth, elevation, azimuth_spread, elevation_spread = np.moveaxis(
            angle_rad[..., None], -2, 0
        )

        phase = 2 * np.pi * self.spacing * np.arange(columns)
        a = phase * elevation_spread * np.cos(elevation)
        b = 1 + (azimuth_spread * a * np.sin(azimuth)) ** 2
        c = phase * np.sin(elevation)
        decay = (a * np.cos(azimuth)) ** 2 + (azimuth_spread * c * np.sin(azimuth)) ** 2
        horizontal = toeplitz(np.exp((2j * c * np.cos(azimuth) - decay) / (2 * b)) / np.sqrt(b))

        phase = 2 * np.pi * self.spacing * np.arange(rows)
        decay = (elevation_spread * phase * np.sin(elevation)) ** 2
        vertical = toeplitz(np.exp(1j * phase * np.cos(elevation) - decay / 2))

        kronecker = horizontal[..., :, None, :, None] * vertical[..., None, :, None, :]
        return np.reshape(kronecker, (*angle_rad.shape[:-1], antennas, antennas))


def _in_radians(span_deg: Span) -> Span:
    low, high = span_deg
    return math.radians(low), math.radians(high)


def toeplitz(first_row: Array) -> Complex:
    """Return the Hermitian Toeplitz matrices [..., N, N] whose first rows are [..., N]."""
    size = first_row.shape[-1]
    by_lag = np.concatenate([first_row[..., :0:-1].conj(), first_row], axis=-1)
    lags = np.arange(size) - np.arange(size)[:, None]
    return np.asarray(by_lag.take(size - 1 + lags, -1))


def bessel_table(lags: int, step: float) -> tuple[Integers, Real]:
    """Return orders q in an FFT's order, and J_q(step · d) as [orders, lags d], for step ≤ π."""
    count = 8 * lags + 64  # J_q(x) vanishes quickly once q exceeds x
    phases = step * np.outer(np.sin(2 * np.pi * np.arange(count) / count), np.arange(lags))
    orders = np.rint(np.fft.fftfreq(count, 1 / count)).astype(int)
    return orders, np.fft.fft(np.exp(1j * phases), axis=0).real / count


@functools.cache
def _fourier_series(antennas: int, spread_rad: float) -> tuple[Integers, Real]:
    """Expand the local scattering model in the direction φ, so that no integral is needed.

    For the lag d = n - m and the spread σ, with the Bessel functions J_q:

        E exp(jπ d sin(φ + δ)) = Σ_q J_q(π d) exp(-q² σ² / 2) exp(j q φ)

    Returns:
        The orders q that matter, [orders], and the factors of exp(j q φ), [orders, lags].
    """
    orders, weights = bessel_table(antennas, np.pi)
    weights *= np.exp(-((orders * spread_rad) ** 2) / 2)[:, None]
    matters = abs(weights).max(1) > 1e-13
    return orders[matters], weights[matters]
