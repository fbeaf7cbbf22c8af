"""The messages between each sample's factor and its users' symbols and channels."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from apnode.algorithms.resource_grid import OnGrid
from cellfree.arrays import Array, Complex, Real, power
from cellfree.dsp import demap
from cellfree.simd import LANES, blocks_for, zero_tiles

_LEAST_VARIANCE = 1e-9
# At high SNR, (56) claims hundreds of nats even for a wrong point, which no decoder can overrule.
# The wrong point then passes for a pilot, and spoils the channel and the other symbols.
_MOST_NATS = 12.0  # between neighbouring points


class Edges(ABC):
    """The messages are tiles of [symbols, antennas, kinds, users, 3], with subcarriers as lanes.

    Kind 0 comes from the symbol, and kind 1 goes to the channel. The others are a subclass's own.
    """

    kinds: int

    def __init__(self, frames: OnGrid, kernels: tuple[Callable[..., None], ...]) -> None:
        self._frames = frames
        self._to_symbols, self._from_symbols, self._to_channel = kernels
        self._count, antennas, symbols, self._subcarriers = frames.samples.shape
        users = frames.profile.shape[1]
        self._samples = self._tiled(frames.samples.real, frames.samples.imag)
        self._known = self._symbol_tiles(*frames.unknown())
        self._edges = zero_tiles(len(self._samples), symbols, antennas, self.kinds, users, 3)
        self._edges[:, :, :, 0] = self._known[:, :, None]
        self._scratch = zero_tiles(2, users, 3)

    def from_pilots(self) -> tuple[Complex, Real]:
        """(47), multiplied over the OFDM symbols: [frames, antennas, users, subcarriers]."""
        pilots, _ = self._frames.unknown()
        shift = np.einsum("fntk,fmtk->fmnk", pilots.conj(), self._frames.samples)
        return shift, np.broadcast_to(power(pilots).sum(2)[:, None], shift.shape)

    def from_channel(self, shift: Complex, precision: Real) -> None:
        """Take the belief in the frequency response."""
        self._channel = self._tiled(shift.real, shift.imag, precision)

    def to_channel(self) -> tuple[Complex, Real]:
        """As `from_pilots`, with the data too."""
        totals = np.zeros_like(self._channel)
        self._to_channel(self._samples, self._channel, self._edges, self._scratch, totals)
        real, imaginary, precision = self._untiled(totals)
        return real + 1j * imaginary, precision

    @abstractmethod
    def to_symbols(self, prior: Real | None) -> Real:
        """The LLRs for the decoder, (57)."""

    @abstractmethod
    def from_symbols(self, prior: Real | None) -> None:
        """Take the decoder's answer, (58)."""

    def _tiled(self, *fields: Array) -> Real:
        """From [frames, ..., subcarriers] each, to [tiles, ..., fields, lanes]."""
        count, *inner, subcarriers = fields[0].shape
        planes = np.empty((count, *inner, len(fields), blocks_for(subcarriers) * LANES), np.float32)
        for index, field in enumerate(fields):
            planes[..., index, :subcarriers], planes[..., index, subcarriers:] = (
                field,
                field[..., -1:],
            )
        by_tile = np.moveaxis(planes.reshape(*planes.shape[:-1], -1, LANES), -2, 1)
        return np.ascontiguousarray(by_tile).reshape(-1, *by_tile.shape[2:])

    def _untiled(self, tiled: Real) -> Real:
        """The reverse, to [fields, frames, ..., subcarriers]."""
        planes = np.moveaxis(tiled.reshape(self._count, -1, *tiled.shape[1:]), (-2, 1), (0, -2))
        return planes.reshape(*planes.shape[:-2], -1)[..., : self._subcarriers]

    def _symbol_tiles(self, mean: Complex, variance: Real) -> Real:
        return self._tiled(mean.real, mean.imag, variance).swapaxes(1, 2)


class QuadraticEdges(Edges):
    """Table I. Kind 2 goes to the symbol."""

    kinds = 3

    def __init__(self, frames: OnGrid) -> None:
        from apnode.algorithms.ep_qa.quadratic_kernels import kernels  # it imports numba

        super().__init__(frames, kernels())
        self._beliefs = self._known

    def to_symbols(self, prior: Real | None) -> Real:
        """See `Edges`."""
        totals = np.zeros_like(self._beliefs)
        self._to_symbols(
            self._samples, self._channel, self._edges, self._scratch, self._beliefs, totals
        )
        real, imaginary, precision = self._frames.data(self._untiled(totals.swapaxes(1, 2)))
        most = _MOST_NATS / (2 * abs(self._frames.constellation.levels).min()) ** 2
        tempering = most / np.maximum(precision, most)
        self._likelihood = tempering * (real + 1j * imaginary), tempering * precision
        return demap(*self._likelihood, self._frames.constellation, prior).llr

    def from_symbols(self, prior: Real | None) -> None:
        """(59) to (64)."""
        _, mean, variance = demap(*self._likelihood, self._frames.constellation, prior)
        variance = self._frames.spread(np.maximum(variance, _LEAST_VARIANCE))
        self._beliefs = self._symbol_tiles(self._frames.symbols(mean), variance)
        self._from_symbols(self._edges, self._beliefs)


class GaussianEdges(Edges):
    """(22) to (34). Kinds 2 and 3 are what went into (28), and kind 4 the sums in (33) and (34)."""

    kinds = 5

    def __init__(self, frames: OnGrid) -> None:
        from apnode.algorithms.ep_qa.gaussian_kernels import kernels  # it imports numba

        super().__init__(frames, kernels())
        points = frames.constellation.points
        self._order = power(points).round(6).argsort(kind="stable")
        energies = power(points).round(6)[self._order].astype(np.float32)
        self._points = points[self._order].astype(np.complex64), energies

    def to_symbols(self, prior: Real | None) -> Real:
        """See `Edges`."""
        self._totals = zero_tiles(*self._known.shape[:3], len(self._order))
        arrays = self._samples, self._channel, self._edges, self._scratch, self._totals
        self._to_symbols(*arrays, *self._points)
        belief = self._frames.data(self._untiled(self._belief(prior).swapaxes(1, 2)))
        llr = self._frames.constellation.llr(np.moveaxis(belief[self._order.argsort()], 0, -1))
        return llr if prior is None else llr - prior

    def from_symbols(self, prior: Real | None) -> None:
        """See `Edges`."""
        self._from_symbols(self._edges, self._belief(prior), self._known, *self._points)

    def _belief(self, prior: Real | None) -> Real:
        if prior is None:
            return self._totals
        by_bit = self._tiled(*self._frames.spread(np.moveaxis(prior, -1, 0))).swapaxes(1, 2)
        labels = self._frames.constellation.labels[self._order].astype(np.float32)
        return np.asarray(self._totals - labels @ by_bit)
