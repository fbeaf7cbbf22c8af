"""LMMSE detection."""

import numpy as np

from apnode.linear.systems import invert_plus_identity
from cellfree.arrays import Complex, Real, adjoint, diagonal
from cellfree.phy.constellation import Constellation


def lmmse(channel: Complex, samples: Complex, noise: Real, constellation: Constellation) -> Real:
    """Combine the antennas, remove the bias, and take what is left of the others as Gaussian.

    Args:
        channel: [frames, antennas, users].
        samples: [frames, antennas, data slots].
        noise: [frames, antennas]: the power of the noise and of the channel's errors.
        constellation: That of the symbols.

    Returns:
        Log-likelihoods, [frames, users, data slots, points].
    """
    matched = adjoint(channel / noise[..., None])
    gram = matched @ channel
    covariance = invert_plus_identity(gram)
    error = diagonal(covariance)[..., None]
    response = np.einsum("fkj,fjk->fk", covariance, gram).real[..., None]  # 1 - error
    shift = covariance @ (matched @ samples) / error
    return constellation.log_likelihood(shift, response / error)
