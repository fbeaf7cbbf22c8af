"""Draws frames: users' positions, symbols, channels and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cellfree.arrays import Complex, Integers, Real
from cellfree.phy.constellation import Constellation
from cellfree.phy.frames import Batch, Observation
from cellfree.phy.pilots import Pilots, assign_greedily, dft_book
from cellfree.phy.propagation import Propagation
from cellfree.phy.scattering import Scattering
from cellfree.streams import Streams
from topologies.area import Area


@dataclass(frozen=True)
class Recording:
    """Channels from a file, without the transmit power. Its frames repeat once they are used up.

    Attributes:
        gain: [frames, APs, users].
        channel: [frames, APs, antennas, users]; None if the fading is to be drawn.
        has_own_gains: Whether `gain` was given, rather than taken from `channel`.
    """

    gain: Real
    channel: Complex | None
    has_own_gains: bool


@dataclass(frozen=True)
class Air:
    """The uplink of Zhao and Slock, (1). Each frame is a new drop, with Rayleigh block fading.

    Attributes:
        sites: [APs, 2], in metres.
        whereabouts: The area in which users are drawn for each frame, or their fixed positions.
        snr_db: A user's full transmit power over the noise power at one antenna.
        power_control: The exponent of fractional power control.
        angular_spread_rad: That of local scattering; None if the antennas fade independently.
        recording: What stands in for `propagation`, and perhaps for the fading.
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
    propagation: Propagation = field(default_factory=Propagation)
    power_control: float = 0.0
    pilot_assignment: str = "round-robin"
    angular_spread_rad: float | None = None
    recording: Recording | None = None

    def batch(self, frames: range, observed: Sequence[int], scored: Sequence[int]) -> Batch:
        """Draw the channels of the APs `scored`, and the samples of those also `observed`."""
        streams = Streams(self.seed, frames)
        positions = self._positions(streams)
        needs_all = self.power_control or self.pilot_assignment == "greedy"
        gains = self._gains(streams, positions, range(len(self.sites)) if needs_all else scored)
        power = 10 ** (self.snr_db / 10) * self._backoff(gains)
        gains = {ap: gain * power for ap, gain in gains.items()}
        pilots = Pilots(dft_book(self.pilot_slots), self._assignment(streams, gains))
        draws = streams.uniform("symbols", self.users, self.data_slots)
        symbols = (draws * self.constellation.order).astype(np.uint8)
        sent = np.concatenate([pilots.sequences, self.constellation.points[symbols]], axis=-1)

        channels, observations, sampled = {}, {}, set(observed)
        for ap in scored:
            scattering = self._scattering(ap, positions)
            if self.recording and self.recording.channel is not None:
                recorded = self.recording.channel[
                    np.array(frames) % len(self.recording.channel), ap
                ]
                channels[ap] = recorded * np.sqrt(power)[:, None]
            else:
                channels[ap] = self._fading(streams, ap, scattering) * np.sqrt(gains[ap])[:, None]
            if ap in sampled:
                samples = channels[ap] @ sent
                samples += streams.complex_normal(f"noise {ap}", *samples.shape[1:])
                known = gains[ap], pilots, self.constellation, scattering
                observations[ap] = Observation(samples, *known)
        return Batch(frames, pilots, observations, channels, symbols)

    def path_gain(self, ap: int, positions: Real) -> Real:
        """To users at [..., 2], with no shadowing."""
        return self.propagation.path_gain(self.propagation.offset(self.sites[ap], positions))

    def _positions(self, streams: Streams) -> Real:
        if isinstance(self.whereabouts, Area):
            return self.whereabouts.place(streams.uniform("positions", self.users, 3))
        return np.broadcast_to(self.whereabouts, (len(streams.frames), self.users, 2))

    def _gains(self, streams: Streams, positions: Real, aps: Sequence[int]) -> dict[int, Real]:
        """At each of `aps`, without the transmit power: [frames, users]."""
        if self.recording:
            chosen = np.array(streams.frames) % len(self.recording.gain)
            return {ap: self.recording.gain[chosen, ap] for ap in aps}
        gains = {ap: self.path_gain(ap, positions) for ap in aps}
        if self.propagation.shadowing_db:
            root = self.propagation.shadowing_root(positions)
            for ap, gain in gains.items():
                gain *= 10 ** (
                    (root @ streams.normal(f"shadowing {ap}", self.users, 1))[..., 0] / 10
                )
        return gains

    def _backoff(self, gains: dict[int, Real]) -> Real:
        """Each user's share of the full power. One whom no AP hears holds nobody back."""
        if not self.power_control:
            return np.ones((1, 1))
        heard = np.sum(list(gains.values()), axis=0)
        weakest = heard.min(1, keepdims=True, initial=heard.max() + 1, where=heard > 0)
        return np.asarray((weakest / np.maximum(heard, weakest)) ** self.power_control)

    def _fading(self, streams: Streams, ap: int, scattering: Scattering | None) -> Complex:
        fading = streams.complex_normal(f"fading {ap}", self.antennas, self.users)
        if scattering is None:
            return fading
        return np.asarray(np.einsum("fkmn,fnk->fmk", scattering.root(self.antennas), fading))

    def _assignment(self, streams: Streams, gains: dict[int, Real]) -> Integers:
        if self.pilot_assignment == "greedy":
            return assign_greedily(np.stack(list(gains.values()), axis=1), self.pilot_slots)
        if self.pilot_assignment == "random":
            return (streams.uniform("pilots", self.users) * self.pilot_slots).astype(int)
        return np.tile(np.arange(self.users) % self.pilot_slots, (len(streams.frames), 1))

    def _scattering(self, ap: int, positions: Real) -> Scattering | None:
        if self.angular_spread_rad is None:
            return None
        offset = self.propagation.offset(self.sites[ap], positions)
        return Scattering(np.arctan2(offset[..., 1], offset[..., 0]), self.angular_spread_rad)
