"""MMSE estimates of one AP's channel."""

from typing import NamedTuple

import numpy as np

from apnode.linear.systems import invert_plus_identity
from cellfree.arrays import Complex, Real, adjoint, diagonal, power
from cellfree.phy.frames import Observation


class ChannelBelief(NamedTuple):
    """A channel's estimate, [frames, antennas, users], and each user's error variance."""

    mean: Complex
    variance: Real

    @property
    def strength(self) -> Real:
        """E|h|², averaged over the antennas: [frames, users]."""
        strength: Real = power(self.mean).mean(1) + self.variance
        return strength


def pilot_mmse(observation: Observation) -> ChannelBelief:
    """The MMSE estimate from the pilot slots alone."""
    gain, pilots = observation.gain, observation.pilots
    others = pilots.sharing & ~np.eye(gain.shape[1], dtype=bool)
    contamination = 1 / pilots.energy + np.einsum("fkj,fj->fk", others, gain)
    share = gain / (gain + contamination)
    mean = share[:, None] * pilots.despread(observation.samples)
    return ChannelBelief(mean, share * contamination)


def joint_mmse(observation: Observation, x_mean: Complex, x_variance: Real) -> ChannelBelief:
    """The estimate of all users' channels at once, from the pilots and from soft symbols.

    What is unknown of a slot's symbols counts as noise in that slot. With variances of 0, this is
    the exact MMSE estimate given the symbols.

    Args:
        observation: One AP's.
        x_mean: [frames, users, data slots].
        x_variance: The same shape.
    """
    weights = 1 / (1 + pilot_mmse(observation).strength[:, None] @ x_variance)
    known = observation.pilots.sequences
    amplitude = np.sqrt(observation.gain)[..., None]  # scaling by it lets a gain be 0
    sent = amplitude * np.concatenate([known, x_mean], axis=-1)
    matched = adjoint(amplitude * np.concatenate([known, weights * x_mean], axis=-1))
    covariance = invert_plus_identity(sent @ matched)
    mean = observation.samples @ matched @ covariance * amplitude.swapaxes(1, 2)
    return ChannelBelief(mean, observation.gain * diagonal(covariance))
