"""The general fading model: any resource grid, with any spread in delay and in time."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cellfree.arrays import Array, Complex, Real
from cellfree.errors import InputError
from cellfree.phy.channel.base import Dimensions, KeyValues
from cellfree.phy.channel.delay import TDL_NAMES, DelayProfile
from cellfree.phy.channel.doppler import Autoregression, Jakes, Motion, doppler_hz
from cellfree.phy.channel.fading import Aging, OnGrid
from cellfree.phy.channel.multipath import Multipath
from cellfree.streams import Streams

_NEGLIGIBLE_SHARE = 1e-9  # of the power, below which an eigenfunction is not drawn
_MOST_CHANGING_SYMBOLS = 1024  # their correlation matrix is decomposed


@dataclass(frozen=True, eq=False)
class BySlot(OnGrid):
    """A channel on a grid, with a coefficient for each slot: `[frames, antennas, users, slots]`.

    This class says how such a channel acts. A subclass says where it comes from.
    """

    @property
    def waveform(self) -> str:
        """The value of `setting.waveform`, which is "nr" on any grid."""
        return "nr"

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of a channel's last axis, which runs over the slots."""
        return self.grid.places.shape

    @property
    def energy(self) -> float:
        """The number of slots, since each has unit mean power."""
        return len(self.grid.places)

    def receive(self, channel: Complex, sent: Complex) -> Complex:
        """Multiply each slot by its own coefficient, and sum over the users: y = Σ_k h_k s_k."""
        sent = sent.astype(channel.dtype)[:, None]
        signal = channel[:, :, 0] * sent[:, :, 0]
        for user in range(1, channel.shape[2]):  # no temporary array is as large as the channel
            signal += channel[:, :, user] * sent[:, :, user]
        return signal.astype(complex)


@dataclass(frozen=True, eq=False)
class Selective(BySlot):
    """Fading that is selective in frequency and in time, on a resource grid.

    Tap l has the delay τ_l and the mean power p_l. Its coefficient c_l(t) is Gaussian, independent
    of the other taps, and changes with the OFDM symbol t by the law `motion`. On subcarrier n,

        g(t, n) = Σ_l √p_l c_l(t) exp(-j 2π τ_l n).

    So the covariance over the grid is the Kronecker product of one matrix in time and one in
    frequency. Each has few eigenvalues that matter, and only their eigenfunctions are drawn. The
    channel holds during a symbol, and neither symbols nor subcarriers interfere with each other.

    Attributes:
        taps: The delays and powers of the scattered paths. A line of sight has no delay.
        motion: How the channel changes in time.
    """

    switch = "channel.profile"
    replaces = (Aging, Multipath)
    keys = (
        *Multipath.keys,
        *Aging.keys,
        "frame.subcarriers",
        "channel.delay_spread_ns",
        "channel.doppler_hz",
        "users.speed_kmh",
        "channel.carrier_ghz",
    )
    taps: DelayProfile
    motion: Motion

    @classmethod
    def selected_by(cls, values: KeyValues) -> str | None:
        """Return the key that asks for more than block fading, `Aging` or `Multipath` can give."""
        profile, is_ofdm = values["channel.profile"], bool(values["frame.subcarriers"])
        asks = {
            "channel.profile": profile in TDL_NAMES or (profile == "taps" and not is_ofdm),
            "channel.doppler_hz": values["channel.doppler_hz"],
            "users.speed_kmh": values["users.speed_kmh"],
            "channel.doppler": values["channel.doppler"] and is_ofdm,
            "frame.waveform": values.get("frame.waveform") == "nr",
        }
        return next((key for key in asks if asks[key]), None)

    @classmethod
    def from_keys(cls, values: KeyValues, dimensions: Dimensions) -> Self:
        """Build the model from a profile, and from a Doppler shift or a speed."""
        grid = dimensions.grid
        assert grid is not None
        profile = values["channel.profile"] or ("taps" if values["frame.subcarriers"] else "flat")
        if profile == "flat":
            taps = DelayProfile.flat()
        elif profile == "taps":
            decay_taps = values["channel.decay_taps"]
            taps = DelayProfile.exponential(values["channel.taps"], decay_taps, grid.subcarriers)
        else:
            assert grid.spacing_hz is not None
            spread = 1e-9 * values["channel.delay_spread_ns"] * grid.spacing_hz
            taps = DelayProfile.tdl(profile, spread)
        motion = _motion(values, grid.symbol_s)
        if motion != Jakes(0) and grid.symbols > _MOST_CHANGING_SYMBOLS:
            raise InputError(
                f"frame.symbols is {grid.symbols:,}, but a channel that changes in time can have "
                f"at most {_MOST_CHANGING_SYMBOLS:,} OFDM symbols"
            )
        return cls(grid, taps, motion)

    def with_line_of_sight(self, share: float) -> Self:
        """Return this model with a line of sight, which takes this share of all taps' power."""
        if share == 1 and isinstance(self.motion, Autoregression):
            raise InputError(Aging.NOTHING_TO_AGE)
        taps = DelayProfile.flat() if share == 1 else self.taps
        return replace(self, taps=taps, direct_share=share)

    def time_correlation(self, symbols: int) -> Real:
        """Return the correlation of `motion`, with that of a line of sight mixed in."""
        direct = self.motion.direct_correlation(symbols)
        return self._mixed(direct, self.motion.correlation(symbols))

    def frequency_correlation(self, subcarriers: int) -> Complex:
        """Return κ + (1 - κ) Σ_l p_l exp(-j 2π τ_l n), for the direct share κ."""
        return self._mixed(1.0, self.taps.correlation(subcarriers))

    def draw(self, streams: Streams, name: str, antennas: int, users: int) -> Complex:
        """Draw the scattered paths' weights in `expand`, [frames, antennas, users, symbols, terms].

        A channel that holds for the frame has weights for only one symbol.
        """
        in_time, terms = self._in_time, len(self._in_frequency) - 1
        # Time is the first axis, so that one product of real matrices serves a whole frame.
        white = streams.normal(f"weights {name}", in_time.shape[1], antennas * users * terms * 2)
        by_symbol = (np.sqrt(0.5) * in_time @ white).astype(np.float32).view(np.complex64)
        by_symbol = by_symbol.reshape(len(white), len(in_time), antennas, users, terms)
        weights = np.zeros((len(white), antennas, users, len(in_time), 1 + terms), np.complex64)
        weights[..., 1:] = np.moveaxis(by_symbol, 1, 3)
        return weights

    def draw_direct(self, streams: Streams, name: str, users: int) -> Complex:
        """Draw the weights of a line of sight, whose phase turns with its own Doppler shift."""
        shifts = self.motion.draw_direct_shifts(streams, name, users)
        symbols = np.arange(len(self._in_time))
        shape = (len(shifts), 1, users, len(symbols), len(self._in_frequency))
        weights = np.zeros(shape, np.complex64)
        weights[:, 0, :, :, 0] = np.exp(2j * np.pi * shifts[..., None] * symbols)
        return weights

    def expand(self, weights: Complex) -> Complex:
        """Sum the weighted functions of the subcarrier, and put the slots in their order."""
        grid, links = self.grid, weights.shape[:3]
        weights = np.broadcast_to(weights, (*links, grid.symbols, weights.shape[-1]))
        if self._symbol_order is not None:  # far cheaper than to reorder the channel afterwards
            weights = weights.take(self._symbol_order, axis=3)
        # One product for each frame, so that its rounding is the same in any batch.
        rows = np.ascontiguousarray(weights, np.complex64).reshape(links[0], -1, weights.shape[-1])
        channel = (rows.view(np.float32) @ self._real_in_frequency).view(np.complex64)
        channel = channel.reshape(*links, grid.symbols, grid.subcarriers)
        if self._symbol_order is None:
            return grid.gather(channel)
        return np.asarray(channel.reshape(*links, -1))

    @functools.cached_property
    def _symbol_order(self) -> Array | None:
        """The OFDM symbols in the order of the slots, or None if the slots split up a symbol."""
        subcarriers = self.grid.subcarriers
        symbols = self.grid.places[::subcarriers] // subcarriers
        whole = (subcarriers * symbols[:, None] + np.arange(subcarriers)).ravel()
        return symbols if np.array_equal(whole, self.grid.places) else None

    @functools.cached_property
    def _in_time(self) -> Real:
        """A factor A of [symbols, terms], for which A Aᵀ is the correlation matrix in time."""
        if self.motion == Jakes(0):
            return np.ones((1, 1))
        symbols = np.arange(self.grid.symbols)
        matrix = self.motion.correlation(len(symbols))[abs(symbols[:, None] - symbols)]
        values, vectors = _leading_modes(matrix)
        return np.asarray(_with_fixed_phase(vectors * np.sqrt(values)))

    @functools.cached_property
    def _in_frequency(self) -> Complex:
        """[1 + terms, subcarriers]: the line of sight's response, then the scattered paths'.

        A narrow band cannot tell the taps apart, and needs fewer eigenfunctions than it has taps.
        """
        responses = np.sqrt(self.taps.powers)[:, None] * self.taps.responses(self.grid.subcarriers)
        values, vectors = _leading_modes(responses @ responses.conj().T)
        if len(values) < 0.75 * len(responses):
            responses = _with_fixed_phase(responses.T @ vectors.conj()).T
        return np.vstack([np.ones(self.grid.subcarriers), responses]).astype(np.complex64)

    @functools.cached_property
    def _real_in_frequency(self) -> Real:
        """`_in_frequency` as a real matrix, for interleaved parts. BLAS multiplies that faster."""
        rows = np.stack([self._in_frequency, 1j * self._in_frequency], axis=1)
        return np.ascontiguousarray(rows).view(np.float32).reshape(2 * len(rows), -1)


def _motion(values: KeyValues, symbol_s: float | None) -> Motion:
    """Return the law in time that the scenario's keys select."""
    given = [key for key in ("channel.doppler_hz", "users.speed_kmh") if values[key]]
    if values["channel.doppler"]:
        if given:
            raise InputError(
                f"channel.doppler and {given[0]} both say how the channel changes in time; set "
                "one of them to 0"
            )
        return Autoregression.of_doppler(values["channel.doppler"])
    if not given:
        return Jakes(0.0)
    assert symbol_s is not None
    if values["channel.doppler_hz"]:
        return Jakes(values["channel.doppler_hz"] * symbol_s)
    return Jakes(doppler_hz(values["users.speed_kmh"], values["channel.carrier_ghz"]) * symbol_s)


def _leading_modes(matrix: Array) -> tuple[Real, Array]:
    """Return the eigenvalues of a covariance that matter, largest first, and their eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > _NEGLIGIBLE_SHARE * values.sum())[::-1]
    return values[kept], vectors[:, kept]


def _with_fixed_phase(columns: Array) -> Array:
    """Make each column's first entry positive.

    LAPACK may return an eigenvector with any phase, but every host must draw the same frames.
    """
    return np.asarray(columns * np.sign(columns[0]).conj() if columns[0].all() else columns)
