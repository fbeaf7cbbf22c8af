"""LMMSE detection."""

from typing import NamedTuple

import numpy as np

from apnode.linear.systems import invert_plus_identity
from cellfree.arrays import Complex, Real, adjoint, diagonal


class Information(NamedTuple):
    """All that samples y = Hx + unit noise say of the symbols. That of several APs adds.

    Attributes:
        gram: HᴴH, [frames, users, users].
        matched: Hᴴy, [frames, users, data slots].
    """

    gram: Complex
    matched: Complex

    @classmethod
    def of(cls, channel: Complex, samples: Complex) -> "Information":
        """From [frames, antennas, users] and [frames, antennas, data slots]."""
        transposed = adjoint(channel)
        return cls(transposed @ channel, transposed @ samples)


def lmmse(information: Information) -> tuple[Complex, Real]:
    """Combine the antennas, remove the bias, and take what is left of the others as Gaussian.

    Returns:
        The shift and precision of each symbol's likelihood, which broadcast to
        [frames, users, data slots]. The precision is the SINR.
    """
    covariance = invert_plus_identity(information.gram)
    error = diagonal(covariance)[..., None]
    response = np.einsum("fkj,fjk->fk", covariance, information.gram).real[..., None]  # 1 - error
    return covariance @ information.matched / error, response.clip(0) / error


def combiners(channel: Complex) -> Complex:
    """The MMSE combiners' adjoints for [..., antennas, users], by way of the antennas."""
    return adjoint(channel) @ invert_plus_identity(channel @ adjoint(channel))
