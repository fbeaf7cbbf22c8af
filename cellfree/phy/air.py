"""Draws frames: users' positions, symbols, channels and noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Real
from cellfree.phy.constellation import Constellation
from cellfree.phy.frames import Batch, Observation
from cellfree.phy.pilots import Pilots, dft_book
from cellfree.phy.propagation import path_gain
from cellfree.streams import Streams
from topologies.area import Area


@dataclass(frozen=True)
class Air:
    """The uplink of Zhao and Slock, (1): path loss, and Rayleigh fading that holds for a frame.

    Attributes:
        sites: [APs, 2], in metres.
        whereabouts: The area in which users are drawn for each frame, or their fixed positions.
        snr_db: A user's transmit power over the noise power at one antenna.
    """

    seed: int
    sites: Real
    antennas: int
    users: int
    whereabouts: Area | Real
    snr_db: float
    pilot_slots: int
    data_slots: int
    constellation: Constellation

    def batch(self, frames: range, observed: Sequence[int], scored: Sequence[int]) -> Batch:
        """Draw the channels of the APs `scored`, and the samples of those also `observed`."""
        streams = Streams(self.seed, frames)
        positions = self._positions(streams)
        assignment = np.tile(np.arange(self.users) % self.pilot_slots, (len(frames), 1))
        pilots = Pilots(dft_book(self.pilot_slots), assignment)
        draws = streams.uniform("symbols", self.users, self.data_slots)
        symbols = (draws * self.constellation.order).astype(np.uint8)
        sent = np.concatenate([pilots.sequences, self.constellation.points[symbols]], axis=-1)

        gains, channels, observations = {}, {}, {}
        for ap in scored:
            gains[ap] = np.broadcast_to(self.gain(ap, positions), assignment.shape).copy()
            fading = streams.complex_normal(f"fading {ap}", self.antennas, self.users)
            channels[ap] = fading * np.sqrt(gains[ap])[:, None]
        for ap in observed:
            samples = channels[ap] @ sent
            samples += streams.complex_normal(f"noise {ap}", *samples.shape[1:])
            observations[ap] = Observation(samples, gains[ap], pilots, self.constellation)
        return Batch(frames, pilots, observations, channels, symbols)

    def gain(self, ap: int, positions: Real) -> Real:
        """The mean power of a channel coefficient over that of the noise, for users at [..., 2]."""
        east, north = np.moveaxis(positions - self.sites[ap], -1, 0)
        return 10 ** (self.snr_db / 10) * path_gain(np.sqrt(east**2 + north**2))

    def _positions(self, streams: Streams) -> Real:
        if isinstance(self.whereabouts, Area):
            return self.whereabouts.place(streams.uniform("positions", self.users, 3))
        return self.whereabouts
