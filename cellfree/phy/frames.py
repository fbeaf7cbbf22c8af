"""A batch of frames, split into what an AP may see and what it may not."""

from dataclasses import dataclass, field, replace

import numpy as np

from cellfree.arrays import Complex, Integers, Real
from cellfree.phy.adc import Conversion
from cellfree.phy.channel.scattering import Scattering
from cellfree.phy.waveform.constellation import Constellation
from cellfree.phy.waveform.pilots import Pilots


@dataclass(frozen=True)
class Observation:
    """What one AP knows of a batch of frames. The noise has unit power.

    The model is samples = channel @ [pilots, symbols] + noise, with a channel of
    [frames, antennas, users] that includes the transmit power. The noise includes any
    interference from other cells, and the distortion of any ADCs.

    Attributes:
        samples: [frames, antennas, pilot slots + data slots].
        gain: [frames, users]: the mean power of one channel coefficient.
        pilots: The pilots, and who sends which.
        constellation: That of the data symbols.
        scattering: How the antennas' coefficients are correlated; None if they are not.
        interference: The other cells' part of the noise, over the sum of the gains.
        adc: How the samples were quantized; None if they were not.
    """

    samples: Complex
    gain: Real
    pilots: Pilots
    constellation: Constellation
    scattering: Scattering | None = None
    interference: float = 0.0
    adc: Conversion | None = None

    def __getitem__(self, frames: Integers | slice) -> "Observation":
        return replace(
            self,
            samples=self.samples[frames],
            gain=self.gain[frames],
            pilots=self.pilots[frames],
            scattering=self.scattering and self.scattering[frames],
            adc=self.adc and self.adc[frames],
        )

    @property
    def data(self) -> Complex:
        """[frames, antennas, data slots]."""
        return self.samples[..., self.pilots.slots :]

    def noise_covariance(self) -> Complex | None:
        """[frames, antennas, antennas]: Naraghi-Pour et al., (7). None if the noise is white."""
        if not (self.scattering and self.interference):
            return None
        antennas = self.samples.shape[1]
        covariance = self.scattering.covariance(self.interference * self.gain, antennas)
        covariance[:, np.arange(antennas), np.arange(antennas)] = 1 + 1e-9  # never singular
        return covariance


@dataclass(frozen=True)
class Batch:
    """Some APs' share of a batch of frames, with the truth as far as it is known.

    Attributes:
        frames: The frames' numbers in the study.
        pilots: The pilots, and who sends which.
        observations: By AP.
        channels: By AP, [frames, antennas, users, ...], in the unit of its observation.
        symbols: [frames, users, data slots].
        messages: With a code, [frames, codewords, message bits].
        gains: By AP, [frames, users], over the thermal noise.
        noise: By AP, [frames]: what its observation counts as noise, over the thermal noise.
    """

    frames: range
    pilots: Pilots
    observations: dict[int, Observation]
    channels: dict[int, Complex] | None
    symbols: Integers | None
    messages: Integers | None = None
    gains: dict[int, Real] = field(default_factory=dict)
    noise: dict[int, Real] = field(default_factory=dict)
