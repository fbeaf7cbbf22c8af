"""A batch of frames, split into what an AP may see and what it may not."""

from dataclasses import dataclass

from cellfree.arrays import Complex, Integers, Real
from cellfree.phy.constellation import Constellation
from cellfree.phy.pilots import Pilots
from cellfree.phy.scattering import Scattering


@dataclass(frozen=True)
class Observation:
    """What one AP knows of a batch of frames. The noise has unit power.

    The model is samples = channel @ [pilots, symbols] + noise, with a channel of
    [frames, antennas, users] that includes the transmit power.

    Attributes:
        samples: [frames, antennas, pilot slots + data slots].
        gain: [frames, users]: the mean power of one channel coefficient.
        pilots: The pilots, and who sends which.
        constellation: That of the data symbols.
        scattering: How the antennas' coefficients are correlated; None if they are not.
    """

    samples: Complex
    gain: Real
    pilots: Pilots
    constellation: Constellation
    scattering: Scattering | None = None

    def __getitem__(self, frames: Integers | slice) -> "Observation":
        scattering = self.scattering and self.scattering[frames]
        arrays = self.samples[frames], self.gain[frames], self.pilots[frames]
        return Observation(*arrays, self.constellation, scattering)

    @property
    def data(self) -> Complex:
        """[frames, antennas, data slots]."""
        return self.samples[..., self.pilots.slots :]


@dataclass(frozen=True)
class Batch:
    """Some APs' share of a batch of frames, with the truth as far as it is known.

    Attributes:
        frames: The frames' numbers in the study.
        pilots: The pilots, and who sends which.
        observations: By AP.
        channels: By AP, [frames, antennas, users].
        symbols: [frames, users, data slots].
    """

    frames: range
    pilots: Pilots
    observations: dict[int, Observation]
    channels: dict[int, Complex] | None
    symbols: Integers | None
