"""A batch of frames, split into what each AP observes and the true values that it may not see."""

from dataclasses import dataclass, field, replace

import numpy as np

from cellfree.arrays import Complex, Flags, Integers, Real
from cellfree.phy.adc import Conversion
from cellfree.phy.channel.scattering import Scattering
from cellfree.phy.waveform.constellation import Constellation
from cellfree.phy.waveform.pilots import Pilots


@dataclass(frozen=True)
class Observation:
    r"""What one AP knows of a batch of frames: its samples, and its channel's statistics.

    With block fading, the samples of a frame are

    $$Y = H [X_p, X] + N.$$

    $H$ is the channel, `[antennas, users]`, and includes the transmit power. Its column $k$ has
    the covariance $\beta_k R_k$. $X_p$ holds the users' pilots, and $X$ their data symbols, of unit
    mean energy. Each entry of the noise $N$ has unit power, which includes any interference from
    other cells and the distortion of any ADCs. For a channel that varies over the frame,
    `setting.fading` says how it acts on the symbols.

    Indexing selects frames: `observation[:16]` is the observation of the first 16.

    Attributes:
        samples: $Y$, as `[frames, antennas, pilot slots + data slots]`.
        gain: $\beta$, as `[frames, users]`: the mean power of one channel coefficient, and so a
            user's mean SNR at one antenna.
        pilots: The pilot sequences, and which user sends which.
        constellation: The constellation of the data symbols.
        scattering: The antennas' correlation $R_k$, or None if they fade independently.
        interference: The power from other cells, divided by $\sum_k \beta_k$.
        adc: How the samples were quantized, or None if they are exact. It is None on a grid too,
            where the ADCs sit before the FFT, and their distortion is only a part of the noise.
        serves: `[frames, users]`: the users that this AP serves under `aps.clustering`, or None if
            it serves all.
        data_power: `[frames, users]`: under `users.power_rule`, the share of its pilot's power with
            which a user sends data. Its row of $X$ is then scaled by the root of that share. None
            if pilots and data have the same power.
        is_power_optimized: Whether "max-min" or "sum-se" has chosen `data_power`. These rules hold
            the receiver's combiners and weights fixed at those of full power.
        overlaps: `[frames, users, users]`: whether two users have a serving AP in common. None if
            `serves` is, and where a CPU has rebuilt the observation from a message.
        downlink_gain: For a precoder, `[frames, users]`: a user's mean SNR if one antenna of this
            AP sends at the AP's power limit. None for a receiver.
        frame_numbers: For a precoder, `[frames]`: each frame's number in the study, with which it
            can seed draws of its own. None for a receiver.

    Examples:
        In one frame, one antenna hears one user through the channel 2j, without noise. The pilot
        gives the channel, and the channel gives the data.

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.phy import Constellation, Pilots
        >>> qpsk = Constellation(2)
        >>> pilots = Pilots(book=np.ones((1, 1)), assignment=np.array([[0]]))
        >>> sent = np.array([1, *qpsk.points[[3, 0, 2]]])
        >>> observation = Observation(2j * sent[None, None], np.array([[4.0]]), pilots, qpsk)
        >>> channel = pilots.despread(observation.samples)
        >>> equalized = observation.data / channel
        >>> abs(equalized[..., None] - qpsk.points).argmin(-1)
        array([[[3, 0, 2]]])
    """

    samples: Complex
    gain: Real
    pilots: Pilots
    constellation: Constellation
    scattering: Scattering | None = None
    interference: float = 0.0
    adc: Conversion | None = None
    serves: Flags | None = field(default=None, kw_only=True)
    data_power: Real | None = field(default=None, kw_only=True)
    is_power_optimized: bool = field(default=False, kw_only=True)
    overlaps: Flags | None = field(default=None, kw_only=True)
    downlink_gain: Real | None = field(default=None, kw_only=True)
    frame_numbers: Integers | None = field(default=None, kw_only=True)

    def __getitem__(self, frames: Integers | slice) -> "Observation":
        return replace(
            self,
            samples=self.samples[frames],
            gain=self.gain[frames],
            pilots=self.pilots[frames],
            scattering=None if self.scattering is None else self.scattering[frames],
            adc=None if self.adc is None else self.adc[frames],
            serves=None if self.serves is None else self.serves[frames],
            data_power=None if self.data_power is None else self.data_power[frames],
            overlaps=None if self.overlaps is None else self.overlaps[frames],
            downlink_gain=None if self.downlink_gain is None else self.downlink_gain[frames],
            frame_numbers=None if self.frame_numbers is None else self.frame_numbers[frames],
        )

    @property
    def data(self) -> Complex:
        """The samples of the data slots, `[frames, antennas, data slots]`."""
        return self.samples[..., self.pilots.slots :]

    def noise_covariance(self) -> Complex | None:
        r"""Return the covariance of the noise in one slot (Naraghi-Pour et al., eq. 7).

        Interference has the correlation of the users' channels, and all other noise is white. With
        $c$ for `interference`, and scaled so that the diagonal is 1, the covariance is

        $$C = c \sum_k \beta_k R_k + (1 - c \sum_k \beta_k) I.$$

        Returns:
            `[frames, antennas, antennas]`, or None if the noise is white.
        """
        if not (self.scattering and self.interference):
            return None
        antennas = self.samples.shape[1]
        covariance = self.scattering.covariance(self.interference * self.gain, antennas)
        covariance[:, np.arange(antennas), np.arange(antennas)] = 1 + 1e-9  # never singular
        return covariance


@dataclass(frozen=True)
class Batch:
    """A batch of frames at some of the APs, with the true values against which it is scored.

    Frames from a capture file may lack the true channels or symbols, which are then None.

    Attributes:
        frames: The frames' numbers in the study.
        pilots: The pilot sequences, and which user sends which.
        observations: By AP, what its program may see.
        channels: By AP, the true channel [frames, antennas, users, ...], in the unit of that AP's
            observation.
        symbols: The true symbols, [frames, users, data slots].
        messages: With a code, the true messages, [frames, codewords, message bits].
        gains: By AP, the gains [frames, users], relative to the thermal noise.
        noise: By AP, the power [frames] of all that its observation counts as noise, relative to
            the thermal noise. It is empty without interference and ADCs, where that power is 1.
        serves: By AP, the users that it serves, [frames, users]. It is empty if all serve all.
        data_power: `Observation.data_power`, which is the same at every AP.
        user_power: The users' full power over the thermal noise, which is a factor of `gains`. It
            broadcasts to [frames, users].
    """

    frames: range
    pilots: Pilots
    observations: dict[int, Observation]
    channels: dict[int, Complex] | None
    symbols: Integers | None
    messages: Integers | None = None
    gains: dict[int, Real] = field(default_factory=dict)
    noise: dict[int, Real] = field(default_factory=dict)
    serves: dict[int, Flags] = field(default_factory=dict)
    data_power: Real | None = None
    user_power: Real | None = None
