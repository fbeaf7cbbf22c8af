"""The factors of the approximate posterior, (22) and (31), and their updates."""

from typing import Literal

import numpy as np

from cellfree import Observation
from cellfree.arrays import Array, Complex, Real, diagonal, power
from cellfree.simd import LANES

Csir = Literal["perfect", "statistical", "gains", "none"]

_SLOTS_IN_A_TILE = LANES // 2
_RATE = 1e-4  # b in (29), for gains near 1


class MeanField:
    """Users are updated one after another, each with the newest values of the others.

    The unit is that of the noise before the ADCs. Channels are held as [frames, users, antennas].
    Pilot and data slots are each padded to whole tiles, with slots in which nothing is sent.
    """

    def __init__(self, observation: Observation, csir: Csir, channel: Complex | None) -> None:
        from apnode.algorithms.variational import kernels  # it imports numba

        self._kernels = kernels
        self._seen, self._csir, adc = observation, csir, observation.adc
        frames, users = observation.gain.shape
        self._unit = np.sqrt(adc.noise if adc else np.ones(frames), dtype=np.float32)[:, None, None]
        levels = (adc.levels(observation.samples) if adc else observation.samples) / self._unit
        pilots, data = map(_padded, np.split(levels, [observation.pilots.slots], axis=-1))
        self._data = slice(pilots.shape[-1], None)
        self._levels = np.concatenate([pilots, data], axis=-1)
        self._samples = self._levels.copy()

        self._symbols = np.zeros((frames, users, self._levels.shape[-1]), np.complex64)
        self._symbols[..., : pilots.shape[-1]] = _padded(observation.pilots.sequences)
        self._variance = np.zeros((frames, users, data.shape[-1]), np.complex64)  # of each part
        planes = frames, users, observation.constellation.bits // 2, data.shape[-1]
        self._prior, self._llr = np.zeros(planes, np.complex64), np.zeros(planes, np.complex64)

        self._gain = observation.gain / self._unit[..., 0] ** 2
        if csir == "none":  # all alike at first, from the power that arrives
            heard = np.maximum(power(levels).mean((1, 2)) - 1, 0.1)
            self._gain = self._first_gain = np.repeat(heard[:, None] / users, users, axis=1)
        self._modes = None
        if csir == "statistical" and observation.scattering:
            self._modes = observation.scattering.modes(levels.shape[1], np.complex64)
        self._trace: Real = np.zeros((frames, users))
        self._channel = np.zeros((frames, users, levels.shape[1]), np.complex64)
        if channel is None:
            self.update_channel()
        else:
            self._channel[...] = channel.swapaxes(1, 2) / self._unit

    @property
    def channel(self) -> Complex:
        """The mean, in the observation's unit: [frames, antennas, users]."""
        return np.asarray(self._unit * self._channel.swapaxes(1, 2))

    def update_symbols(self, prior: Real | None) -> Real:
        """(9) with (10), (19) or (26), for prior LLRs of [frames, users, data slots, bits].

        Returns:
            The LLRs without the prior.
        """
        slots, conjugate = self._seen.data.shape[-1], self._channel.conj()
        if prior is not None:
            pairs = np.ascontiguousarray(prior, np.float32).view(np.complex64)
            self._prior[..., :slots] = pairs.swapaxes(2, 3)
        gram = conjugate @ self._channel.swapaxes(1, 2)
        self._kernels.symbols_kernel()(
            gram,
            (diagonal(gram) + self._trace).astype(np.float32),
            self._seen.constellation.levels,
            *map(_tiles, (conjugate @ self._samples[..., self._data], self._prior, self._llr)),
            *map(_tiles, (self._symbols[..., self._data], self._variance)),
            np.empty((gram.shape[1], LANES), np.float32),
        )
        return self._llr[..., :slots].swapaxes(2, 3).copy().view(np.float32)

    def update_channel(self) -> None:
        """(15) and (16), or (24) and (25); then without CSIR, (33)."""
        conjugate, antennas = self._symbols.conj(), self._channel.shape[-1]
        gram = conjugate @ self._symbols.swapaxes(1, 2)
        matched = conjugate @ self._samples.swapaxes(1, 2)
        unsure = self._variance[..., : self._seen.data.shape[-1]].view(np.float32).sum(-1)
        prior = self._gain[..., None] * (1 if self._modes is None else self._modes[0])
        shrink = (prior / (1 + (diagonal(gram) + unsure)[..., None] * prior)).astype(np.float32)
        self._trace = antennas * shrink.mean(-1)

        matched -= np.triu(gram, 1) @ self._channel  # the users that come later
        for user in range(gram.shape[1]):
            left = matched[:, user, None] - gram[:, user, None, :user] @ self._channel[:, :user]
            if self._modes is None:
                self._channel[:, user] = shrink[:, user] * left[:, 0]
            else:  # (24) in its eigenvectors, since R may be singular
                vectors = self._modes[1][:, user]
                weights = shrink[:, user, None] * (left.conj() @ vectors).conj()
                self._channel[:, user] = (weights @ vectors.swapaxes(1, 2))[:, 0]
        if self._csir == "none":
            energy = power(self._channel).sum(-1) + self._trace
            self._gain = (_RATE * self._first_gain + energy) / antennas

    def update_samples(self) -> None:
        """(27) and (28): each sample's mean, given that it lies in its cell."""
        adc = self._seen.adc
        assert adc is not None
        np.matmul(self._channel.swapaxes(1, 2), self._symbols, out=self._samples)
        deviation = adc.deviation / self._unit.ravel()
        cells = adc.quantizer.step * deviation, adc.quantizer.range * deviation
        self._kernels.samples_kernel()(_tiles(self._levels), _tiles(self._samples), *cells)


def _padded(values: Array) -> Complex:
    spare = -values.shape[-1] % _SLOTS_IN_A_TILE
    return np.pad(values.astype(np.complex64), [(0, 0), (0, 0), (0, spare)])


def _tiles(values: Array) -> Real:
    """The same memory, as [frames, tiles, rows, ..., lanes]."""
    return np.moveaxis(values.view(np.float32).reshape(*values.shape[:-1], -1, LANES), -2, 1)
