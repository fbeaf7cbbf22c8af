"""An AP's estimates of all users' channels, which is the work that grows with APs × users."""

from typing import NamedTuple

import numpy as np

from cellfree.arrays import Array, Complex, adjoint
from cellfree.dsp.estimation import PilotMMSE
from cellfree.phy.frames import Observation

_MOST_ANTENNAS_IN_KERNEL = 8  # for more, NumPy's products are as fast


class Estimates(NamedTuple):
    """The attributes of `PilotMMSE` with these names, and each channel's `covariance` R."""

    channel: Complex
    error_covariance: Array
    noise_covariance: Array
    estimate_root: Array
    covariance: Array


def estimates_of(observation: Observation) -> Estimates:
    """Return what `PilotMMSE` gives. For a few correlated antennas, a kernel does the work."""
    pilots, scattering = observation.pilots, observation.scattering
    frames, antennas, _ = observation.samples.shape
    is_small = 1 < antennas <= _MOST_ANTENNAS_IN_KERNEL
    if not (scattering and is_small and pilots.despread_noise is None):
        plain = PilotMMSE(observation)
        root, error = plain.estimate_root, plain.error_covariance
        covariance = root @ adjoint(root) + error
        return Estimates(plain.channel, error, plain.noise_covariance, root, covariance)

    from cellfree.dsp.user_centric.estimates_kernel import estimate  # it imports numba

    coloured_noise = observation.noise_covariance()
    noise = np.eye(antennas)[None] if coloured_noise is None else coloured_noise
    covariance = observation.gain[..., None, None] * scattering.correlation(antennas)
    covariance = np.ascontiguousarray(covariance)
    error, root = np.empty_like(covariance), np.empty_like(covariance)
    channel = np.array(pilots.despread(observation.samples).swapaxes(1, 2), complex, order="C")
    estimate(
        (0,) * antennas,
        covariance,
        np.array(np.broadcast_to(noise, (frames, antennas, antennas)), complex, order="C"),
        np.array(pilots.assignment, np.int64, order="C"),
        np.array(pilots.energy, float, order="C"),
        channel,
        error,
        root,
    )
    return Estimates(channel.swapaxes(1, 2), error, noise, root, covariance)
