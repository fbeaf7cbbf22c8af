"""Draws frames: users' positions, symbols, channels and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real, power
from cellfree.phy.channel.correlation import LocalScattering, Rays3D
from cellfree.phy.channel.propagation import Propagation
from cellfree.phy.channel.scattering import Scattering
from cellfree.phy.frames import Batch, Observation
from cellfree.phy.front_end import FrontEnd
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.pilots import Pilots, assign_greedily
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
    """The uplink of Zhao and Slock, (1), and its variants. Each frame is a new drop.

    Attributes:
        sites: [APs, 2], in metres.
        whereabouts: The area in which users are drawn for each frame, or their fixed positions.
        snr_db: A user's full transmit power over the noise power at one antenna.
        pilot_book: [pilots, pilot slots].
        propagation: None if there is no path loss, so that `snr_db` is the SNR at every AP.
        gain_spread: Without path loss, gains are uniform from 1 to 1 plus this, over their mean.
        power_control: The exponent of fractional power control.
        other_cells: Those whose users are drawn; with 0, any interference is Gaussian.
        recording: What stands in for `propagation`, and perhaps for the fading.
    """

    seed: int
    uplink: Uplink
    sites: Real
    whereabouts: Area | Real
    snr_db: float
    pilot_book: Complex
    propagation: Propagation | None = field(default_factory=Propagation)
    gain_spread: float = 0.0
    power_control: float = 0.0
    pilot_assignment: str = "round-robin"
    other_cells: int = 0
    recording: Recording | None = None

    def batch(self, frames: range, observed: Sequence[int], scored: Sequence[int]) -> Batch:
        """Draw the channels of the APs `scored`, and the samples of those also `observed`."""
        streams, uplink = Streams(self.seed, frames), self.uplink
        positions = self._positions(streams)
        needs_all = self.power_control or self.pilot_assignment == "greedy"
        gains = self._gains(streams, positions, range(len(self.sites)) if needs_all else scored)
        transmitted = 10 ** (self.snr_db / 10) * self._backoff(gains)
        for ap, gain in gains.items():  # one by one, so that two sets are never held
            gains[ap] = gain * transmitted
        pilots = Pilots(self.pilot_book, self._assignment(streams, gains))
        symbols, messages = self._data(streams)
        sent = self._sent(pilots, symbols)
        energy = float(power(self.pilot_book).sum(1).mean() + uplink.data_slots) / uplink.slots

        channels, observations, noise, sampled = {}, {}, {}, set(observed)
        for ap in scored:
            scattering = self._scattering(streams, ap, positions)
            if self.recording and self.recording.channel is not None:
                recorded = self.recording.channel
                channel = _scaled(recorded[np.array(frames) % len(recorded), ap], transmitted)
            else:
                channel = self._channel(streams, f"fading {ap}", gains[ap], scattering)
            front_end = FrontEnd(gains[ap], uplink.interference, energy, uplink.quantizer)
            channels[ap], gain = channel, gains[ap]
            if uplink.interference or uplink.quantizer:
                noise[ap] = front_end.noise
                channels[ap] = _scaled(channel, 1 / noise[ap][:, None])
                gain = gain / noise[ap][:, None]
            channels[ap] = channels[ap].astype(uplink.truth_type(len(self.sites)), copy=False)
            if ap in sampled:
                signal = uplink.fading.receive(channel, sent)
                signal += streams.complex_normal(f"noise {ap}", *signal.shape[1:])
                if uplink.interference:
                    signal += self._interference(streams, ap, gains[ap], scattering, pilots)
                samples, adc = front_end.convert(signal)
                known = gain, pilots, uplink.constellation, scattering, uplink.interference
                observations[ap] = Observation(samples, *known, adc)
        gains = {ap: gains[ap] for ap in scored}
        return Batch(frames, pilots, observations, channels, symbols, messages, gains, noise)

    def _positions(self, streams: Streams) -> Real:
        if isinstance(self.whereabouts, Area):
            return self.whereabouts.place(streams.uniform("positions", self.uplink.users, 3))
        return np.broadcast_to(self.whereabouts, (len(streams.frames), self.uplink.users, 2))

    def _gains(self, streams: Streams, positions: Real, aps: Sequence[int]) -> dict[int, Real]:
        """At each of `aps`, without the transmit power: [frames, users]."""
        users, propagation = self.uplink.users, self.propagation
        if self.recording:
            chosen = np.array(streams.frames) % len(self.recording.gain)
            return {ap: self.recording.gain[chosen, ap] for ap in aps}
        if propagation is None:
            spread = 1 + self.gain_spread * streams.uniform("gains", users)
            return dict.fromkeys(aps, spread / spread.mean(1, keepdims=True))
        planar = np.moveaxis(np.moveaxis(positions, -1, 0).copy(), 0, -1)  # for long inner loops
        offsets = (propagation.offset(self.sites[ap], planar) for ap in aps)
        gains = dict(zip(aps, map(propagation.path_gain, offsets), strict=True))
        if propagation.shadowing_db:
            root = propagation.shadowing_root(positions)
            for ap, gain in gains.items():
                gain *= 10 ** ((root @ streams.normal(f"shadowing {ap}", users, 1))[..., 0] / 10)
        return gains

    def _backoff(self, gains: dict[int, Real]) -> Real:
        """Each user's share of the full power. One whom no AP hears holds nobody back."""
        if not self.power_control:
            return np.ones((1, 1))
        heard = np.sum(list(gains.values()), axis=0)
        weakest = heard.min(1, keepdims=True, initial=heard.max() + 1, where=heard > 0)
        return np.asarray((weakest / np.maximum(heard, weakest)) ** self.power_control)

    def _assignment(self, streams: Streams, gains: dict[int, Real]) -> Integers:
        users, pilots = self.uplink.users, len(self.pilot_book)
        if self.pilot_assignment == "greedy":
            return assign_greedily(np.stack(list(gains.values()), axis=1), pilots)
        if self.pilot_assignment == "random":
            return (streams.uniform("pilots", users) * pilots).astype(int)
        return np.tile(np.arange(users) % pilots, (len(streams.frames), 1))

    def _random_symbols(self, streams: Streams, name: str) -> Integers:
        draws = streams.uniform(name, self.uplink.users, self.uplink.data_slots)
        return (draws * self.uplink.constellation.order).astype(np.uint8)

    def _data(self, streams: Streams) -> tuple[Integers, Integers | None]:
        """The users' symbols, and with a code their messages."""
        symbols, coding = self._random_symbols(streams, "symbols"), self.uplink.coding
        if coding is None:
            return symbols, None
        messages = (streams.uniform("messages", *coding.shape) < 0.5).view(np.uint8)
        bits = self.uplink.constellation.labels.astype(np.uint8)[symbols]
        coding.encode(messages, bits.reshape(len(bits), -1))
        return self.uplink.constellation.symbols(bits), messages

    def _sent(self, pilots: Pilots, symbols: Integers) -> Complex:
        return np.concatenate([pilots.sequences, self.uplink.constellation.points[symbols]], -1)

    def _scattering(self, streams: Streams, ap: int, positions: Real) -> Scattering | None:
        model = self.uplink.correlation
        if isinstance(model, LocalScattering):
            offset = (self.propagation or Propagation()).offset(self.sites[ap], positions)
            return Scattering(np.arctan2(offset[..., 1], offset[..., 0]), model)
        if isinstance(model, Rays3D):
            draws = streams.uniform(f"angles {ap}", self.uplink.users, model.angles)
            return Scattering(model.place(draws), model)
        return Scattering(np.zeros((*positions.shape[:2], 0)), model) if model else None

    def _channel(
        self, streams: Streams, name: str, gain: Real, scattering: Scattering | None
    ) -> Complex:
        white = self.uplink.fading.draw(streams, name, self.uplink.antennas, self.uplink.users)
        channel = scattering.colour(white) if scattering else white
        channel *= _amplitude(gain, channel)
        return channel

    def _interference(
        self, streams: Streams, ap: int, gain: Real, scattering: Scattering | None, pilots: Pilots
    ) -> Array:
        """Naraghi-Pour et al., (6) or (7). Each user has a weaker twin in each other cell."""
        uplink, gain = self.uplink, self.uplink.interference * gain
        if self.other_cells:
            share, cells = gain / self.other_cells, []
            for cell in range(self.other_cells):
                sent = self._sent(pilots, self._random_symbols(streams, f"cell {cell}"))
                channel = self._channel(streams, f"cell {cell} at {ap}", share, scattering)
                cells.append(uplink.fading.receive(channel, sent))
            return np.asarray(sum(cells))
        white = streams.complex_normal(f"interference {ap}", uplink.antennas, uplink.slots)
        if scattering is None:
            return np.asarray(white * np.sqrt(gain.sum(1))[:, None, None])
        covariance = scattering.covariance(np.maximum(gain, 1e-30), uplink.antennas)
        return np.linalg.cholesky(covariance) @ white


def _scaled(channel: Complex, gain: Real) -> Complex:
    return np.asarray(channel * _amplitude(gain, channel))


def _amplitude(gain: Real, channel: Complex) -> Real:
    """That of the powers [frames, users], for a channel of [frames, antennas, users, ...]."""
    return np.expand_dims(np.sqrt(gain), (1, *range(3, channel.ndim)))
