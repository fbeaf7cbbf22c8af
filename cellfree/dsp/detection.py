"""LMMSE detection."""

from typing import NamedTuple

import numpy as np

from cellfree.arrays import Complex, Real, adjoint, diagonal
from cellfree.dsp.linear_algebra import invert_plus_identity
from cellfree.phy.frames import Observation

_KERNEL_USERS, _KERNEL_SLOTS = 16, 4  # beyond these, LAPACK and BLAS are worth their calls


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
    _, users, slots = information.matched.shape
    if users <= _KERNEL_USERS and slots <= _KERNEL_SLOTS:
        return _lmmse_for_few_slots(information)
    covariance = invert_plus_identity(information.gram)
    error = diagonal(covariance)[..., None]
    response = np.einsum("fkj,fjk->fk", covariance, information.gram).real[..., None]  # 1 - error
    return covariance @ information.matched / error, response.clip(0) / error


def _lmmse_for_few_slots(information: Information) -> tuple[Complex, Real]:
    from cellfree.dsp.lmmse_kernel import GROUP, lmmse_kernel  # it imports numba

    frames, users, slots = information.matched.shape
    kind = np.result_type(*information, np.complex64)
    shift, precision = np.empty((frames, users, slots), complex), np.empty((frames, users, 1))
    lmmse_kernel(kind == np.complex64)(
        *(np.ascontiguousarray(part, kind) for part in information),
        *(shift, precision, np.zeros((users + 2, users, 2 * GROUP))),
    )
    return shift, precision


def detect_lmmse(channel: Complex, samples: Complex) -> tuple[Complex, Real]:
    """`lmmse` for a known channel, which may have a last axis for the pilot and data slots.

    Args:
        channel: [frames, antennas, users, ...].
        samples: [frames, antennas, data slots].
    """
    if channel.ndim == 3:
        return lmmse(Information.of(channel, samples))
    frames, antennas, slots = samples.shape
    each_slot = np.moveaxis(channel[..., -slots:], -1, 1).reshape(frames * slots, antennas, -1)
    found = lmmse(Information.of(each_slot, samples.swapaxes(1, 2).reshape(-1, antennas, 1)))
    shift, precision = (part.reshape(frames, slots, -1).swapaxes(1, 2) for part in found)
    return np.asarray(shift), precision.real


def whiten_noise(observation: Observation, values: Complex) -> Complex:
    """Transform [frames, antennas, ...] so that the observation's noise becomes white."""
    covariance = observation.noise_covariance()
    if covariance is None:
        return values
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    return np.reshape(whitener @ values.reshape(*values.shape[:2], -1), values.shape)


def mmse_combiners(channel: Complex) -> Complex:
    """The MMSE combiners' adjoints for [..., antennas, users], by way of the antennas."""
    return adjoint(channel) @ invert_plus_identity(channel @ adjoint(channel))
