"""Draws batches of frames, by joining the transmitter, the channel and the front end.

Every random draw has a stream with a name of its own, such as "noise 3" for the noise at AP 3.
So a frame is the same whichever APs a process draws, and in whichever batch. Changing a stream's
name or shape would change the frames of every released scenario.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cellfree.arrays import Complex, Flags, Real, power
from cellfree.phy.channel.line_of_sight import LineOfSightPerLink
from cellfree.phy.channel.propagation import PathLoss, Propagation
from cellfree.phy.channel.recording import RecordedBatch, Recording
from cellfree.phy.channel.scattering import Scattering
from cellfree.phy.channel.small_scale import ChannelStatistics, scale_power
from cellfree.phy.clusters import assign_at_masters, form_clusters, fractional_powers, with_overlaps
from cellfree.phy.frames import Batch, Observation
from cellfree.phy.front_end import FrontEnd
from cellfree.phy.interference import draw_gaussian_interference, draw_interfering_users
from cellfree.phy.transmitter import draw_data, modulate, power_shares
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.pilots import Pilots, assign_greedily
from cellfree.streams import Streams
from topologies.area import Area


class _SlotStreams(Streams):
    """The same streams, with a kernel for the many normal numbers of a large grid."""

    def _fill_normal(self, out: Real) -> None:
        from cellfree.phy.ziggurat import fill_normal  # it imports numba

        fill_normal(self._generator.bit_generator, out)


@dataclass(frozen=True)
class Air:
    """The uplink from all users to all APs, from which frames are drawn.

    AP l receives (Zhao and Slock, (1))

        Y_l = H_l [X_p, X] + V_l

    H_l is its channel, [antennas, users], and includes the transmit power. X_p holds the users'
    pilots and X their data symbols, and the noise V_l has unit power. The fading model decides how
    a channel acts that varies over the frame's grid. Interference and ADCs are optional.

    Each frame is a new drop: positions, shadowing, pilot assignment and fading are all drawn anew.

    Attributes:
        seed: The scenario's seed.
        uplink: The sizes and models that the nodes know.
        sites: [APs, 2]: the APs' positions in metres.
        user_positions: The area in which the users are drawn, or their fixed positions, [users, 2].
        snr_db: A user's full transmit power over the noise power at one antenna.
            If the users' powers differ, it is that of the strongest.
        pilot_book: [pilots, pilot slots].
        propagation: The path loss and shadowing. With None, `snr_db` is the SNR at every AP.
        gain_spread: Without path loss, the users' gains are uniform from 1 to 1 + `gain_spread`,
            and are then divided by their mean.
        power_control: The exponent of fractional power control.
        pilot_assignment: "round-robin", "random", "greedy" or "dcc", or each user's pilot.
        other_cells: The number of other cells whose users are drawn. With 0, any interference is
            Gaussian noise.
        recording: Gains from a file in place of `propagation`, and perhaps the fading too.
        power_offsets_db: [users]: each user's full power relative to `snr_db`, or None if all have
            the same.
        power_exponent: The exponent of the power rule "fractional".
        fading_seed: A seed for the fading, the data and the noise alone, which gives other frames
            of the same drops. With None, it is `seed`.
    """

    seed: int
    uplink: Uplink
    sites: Real
    user_positions: Area | Real
    snr_db: float
    pilot_book: Complex
    propagation: PathLoss | None = field(default_factory=Propagation)
    gain_spread: float = 0.0
    power_control: float = 0.0
    pilot_assignment: str | tuple[int, ...] = "round-robin"
    other_cells: int = 0
    recording: Recording | None = None
    power_offsets_db: Real | None = None
    power_exponent: float = 0.0
    fading_seed: int | None = None

    def batch(self, frames: range, observed: Sequence[int], scored: Sequence[int]) -> Batch:
        """Draw a batch of frames for some of the APs.

        Under a power rule that depends on the receiver, the data have full power here, and
        `with_data_power` lowers it.

        Args:
            frames: The frames' numbers in the study.
            observed: The APs whose samples are needed. They must be among `scored`.
            scored: The APs whose true channels are needed.
        """
        uplink = self.uplink
        streams = Streams(self.seed, frames)
        positions = self.positions(streams)
        recorded = self.recording.of_batch(streams, uplink.users) if self.recording else None

        aps = range(len(self.sites)) if self._needs_all_gains else scored
        gains = self._gains(streams, positions, aps, recorded)
        transmit_power = 10 ** (self.snr_db / 10) * power_shares(gains, self.power_control)
        if self.power_offsets_db is not None:
            transmit_power = transmit_power * 10 ** (self.power_offsets_db / 10)
        for ap, gain in gains.items():  # one by one, so that memory never holds two sets of gains
            gains[ap] = gain * transmit_power

        pilots = self._pilots(streams, gains)
        serves, data_power = self._clusters_and_powers(gains, pilots)
        seed = self.seed if self.fading_seed is None else self.fading_seed
        kind = _SlotStreams if uplink.waveform == "nr" else Streams
        large = kind(seed, frames, uplink.stream_block)  # for what grows with the slots
        symbols, messages = draw_data(large, uplink)
        sent = modulate(uplink, pilots, symbols, data_power)
        symbol_energy = self._mean_symbol_energy()
        channel_type = uplink.truth_type(len(self.sites))
        grid = None if uplink.waveform == "flat" else uplink.grid

        channels: dict[int, Complex] = {}
        observations: dict[int, Observation] = {}
        noise: dict[int, Real] = {}
        observed_aps = set(observed)
        for ap in scored:
            statistics = self._statistics(streams, ap, positions, gains[ap])
            channel = self._channel(large, ap, statistics, transmit_power, recorded)
            front_end = FrontEnd(
                gains[ap], uplink.interference, symbol_energy, uplink.quantizer, grid
            )
            output = None
            if ap in observed_aps or front_end.measures_signal:
                signal = uplink.fading.receive(channel, sent)
                signal += large.complex_normal(f"noise {ap}", *signal.shape[1:])
                if uplink.interference:
                    signal += self._interference(large, ap, statistics, pilots)
                output = front_end.convert(signal)

            # The front end scales the samples to unit noise power. Channel and gain follow suit.
            scaled_channel, scaled_gain = channel, gains[ap]
            if uplink.interference or uplink.quantizer:
                noise[ap] = output.noise if output else front_end.noise
                scaled_channel = scale_power(channel, 1 / noise[ap][:, None])
                scaled_gain = gains[ap] / noise[ap][:, None]
            channels[ap] = scaled_channel.astype(channel_type, copy=False)

            if output and ap in observed_aps:
                observations[ap] = Observation(
                    samples=output.samples,
                    gain=scaled_gain,
                    pilots=pilots,
                    constellation=uplink.constellation,
                    scattering=statistics.scattering,
                    interference=uplink.interference,
                    adc=output.adc,
                    serves=serves.get(ap),
                    data_power=data_power,
                )
        return Batch(
            frames=frames,
            pilots=pilots,
            observations=with_overlaps(observations, serves.values()),
            channels=channels,
            symbols=symbols,
            messages=messages,
            gains={ap: gains[ap] for ap in scored},
            noise=noise,
            serves={ap: serves[ap] for ap in scored if serves},
            data_power=data_power,
            user_power=transmit_power,
        )

    @property
    def _needs_all_gains(self) -> bool:
        """Whether what one AP observes depends on the gains at all APs."""
        return (
            self.power_control > 0
            or self.pilot_assignment in ("greedy", "dcc")
            or self.uplink.clustering == "dcc"
            or self.uplink.power_rule == "fractional"
        )

    def positions(self, streams: Streams) -> Real:
        """Return where the users stand, [frames, users, 2]."""
        if isinstance(self.user_positions, Area):
            return self.user_positions.place(streams.uniform("positions", self.uplink.users, 3))
        return np.broadcast_to(self.user_positions, (len(streams.frames), self.uplink.users, 2))

    def _gains(
        self, streams: Streams, positions: Real, aps: Sequence[int], recorded: RecordedBatch | None
    ) -> dict[int, Real]:
        """Return the gains at each of `aps`, [frames, users], without the transmit power."""
        if recorded:
            return {ap: recorded.gain(ap) for ap in aps}
        if self.propagation is None:
            gain = 1 + self.gain_spread * streams.uniform("gains", self.uplink.users)
            return dict.fromkeys(aps, gain / gain.mean(1, keepdims=True))
        return self.propagation.draw_gains(streams, {ap: self.sites[ap] for ap in aps}, positions)

    def _pilots(self, streams: Streams, gains: dict[int, Real]) -> Pilots:
        """Assign a pilot to each user in each frame."""
        users, pilots = self.uplink.users, len(self.pilot_book)
        if self.pilot_assignment == "greedy":
            assignment = assign_greedily(np.stack(list(gains.values()), axis=1), pilots)
        elif self.pilot_assignment == "dcc":
            assignment = assign_at_masters(np.stack(list(gains.values()), axis=1), pilots)
        elif isinstance(self.pilot_assignment, tuple):
            assignment = np.tile(self.pilot_assignment, (len(streams.frames), 1))
        elif self.pilot_assignment == "random":
            assignment = (streams.uniform("pilots", users) * pilots).astype(int)
        else:
            assignment = np.tile(np.arange(users) % pilots, (len(streams.frames), 1))
        return Pilots(self.pilot_book, assignment)

    def _clusters_and_powers(
        self, gains: dict[int, Real], pilots: Pilots
    ) -> tuple[dict[int, Flags], Real | None]:
        """Return `Batch.serves` for all APs, and the data powers of the fractional rule."""
        has_clusters = self.uplink.clustering == "dcc"
        is_fractional = self.uplink.power_rule == "fractional"
        if not (has_clusters or is_fractional):
            return {}, None
        gain = np.stack(list(gains.values()), axis=1)
        serves = form_clusters(gain, pilots.assignment) if has_clusters else None
        data_power = fractional_powers(gain, serves, self.power_exponent) if is_fractional else None
        by_ap = {} if serves is None else {ap: serves[:, ap].copy() for ap in gains}
        return by_ap, data_power

    def _mean_symbol_energy(self) -> float:
        """Return a user's mean energy per slot. It is 1 unless the pilots' energy differs."""
        pilot_energy = power(self.pilot_book).sum(1).mean()
        return float(pilot_energy + self.uplink.data_slots) / self.uplink.slots

    def _statistics(
        self, streams: Streams, ap: int, positions: Real, gain: Real
    ) -> ChannelStatistics:
        """Draw the angles at one AP, and any line of sight that the path loss gives each link."""
        uplink, site = self.uplink, self.sites[ap]
        shares, scattering = None, None
        if self.propagation and 0 < uplink.fading.direct_share < 1:
            shares = self.propagation.draw_direct_shares(streams, ap, site, positions)
        if model := uplink.correlation:
            geometry = self.propagation or Propagation()
            offset_m = geometry.offset(site, positions)
            if model.uses_height:
                ap_m, users_m = geometry.heights_m(ap)
                offset_m = np.dstack([offset_m, np.broadcast_to(users_m - ap_m, gain.shape)])
            angles = model.draw_angles(streams, f"angles {ap}", offset_m)
            if isinstance(model, LineOfSightPerLink):
                assert shares is not None
                angles = model.with_shares(angles, shares)
            scattering = Scattering(angles, model)
        return ChannelStatistics(uplink.antennas, gain, scattering, uplink.fading, shares)

    def _channel(
        self,
        streams: Streams,
        ap: int,
        statistics: ChannelStatistics,
        transmit_power: Real,
        recorded: RecordedBatch | None,
    ) -> Complex:
        """Return one AP's channel, recorded or drawn, including the transmit power."""
        channel = recorded.channel(streams, ap, self.uplink.fading) if recorded else None
        if channel is not None:
            return scale_power(channel, transmit_power)
        return statistics.draw(streams, f"fading {ap}")

    def _interference(
        self, streams: Streams, ap: int, statistics: ChannelStatistics, pilots: Pilots
    ) -> Complex:
        """Return the signal from other cells at one AP, [frames, antennas, slots]."""
        if self.other_cells:
            return draw_interfering_users(
                streams, ap, self.uplink, statistics, pilots, self.other_cells
            )
        return draw_gaussian_interference(streams, ap, self.uplink, statistics)
