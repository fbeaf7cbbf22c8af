"""Draws the channel of one AP from its three parts: the gains, the correlation and the fading."""

from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.phy.channel.fading import Fading
from cellfree.phy.channel.scattering import Scattering
from cellfree.streams import Streams


@dataclass(frozen=True)
class ChannelStatistics:
    """The distribution of one AP's channel, in each frame of a batch.

    Attributes:
        antennas: The number of antennas at the AP.
        gain: [frames, users]: the mean power β of each user's channel at one antenna.
        scattering: The users' correlation matrices R, or None for independent antennas.
        fading: The model of the fading g, which has unit power.
    """

    antennas: int
    gain: Real
    scattering: Scattering | None
    fading: Fading

    def draw(self, streams: Streams, name: str) -> Complex:
        """Draw h_k = √β_k R_k^(1/2) g_k for each user k, from the random streams called `name`.

        Returns:
            [frames, antennas, users, *fading.shape].
        """
        channel = self.fading.draw(streams, name, self.antennas, self.gain.shape[1])
        if self.scattering:
            channel = self.scattering.colour(channel)
        channel *= _amplitude(self.gain, channel)
        return channel


def scale_power(channel: Complex, factor: Real) -> Complex:
    """Multiply the power of [frames, antennas, users, ...] by a factor of [frames, users]."""
    return np.asarray(channel * _amplitude(factor, channel))


def _amplitude(power: Real, channel: Complex) -> Real:
    """Return the square root of [frames, users], with axes that broadcast against `channel`."""
    return np.expand_dims(np.sqrt(power), (1, *range(3, channel.ndim)))
