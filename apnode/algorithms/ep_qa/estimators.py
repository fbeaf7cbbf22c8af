"""The channel estimators of the mean-field baselines. See `Estimator`."""

import numpy as np

from apnode.algorithms.bp_mf.tap_sweep import tap_information
from apnode.algorithms.resource_grid import OnGrid
from cellfree.arrays import Complex, Real, adjoint, diagonal


def joint_taps(frames: OnGrid, user: int, precision: Real, shift: Complex) -> tuple[Complex, Real]:
    """The exact posterior, with all of the user's taps at once."""
    shaping, matrix, matched = tap_information(frames, user, precision, shift)
    weights = shaping @ np.linalg.inv(matrix)
    return (weights @ matched).swapaxes(1, 2), (weights * shaping.conj()).sum(-1).real


class MarkovGroups:
    """Takes groups of neighbouring subcarriers for a Markov chain, and smooths along it.

    The step's noise is nearly singular, so the smoother is in the form of Bryson and Frazier,
    which inverts no covariance.
    """

    def __init__(self, frames: OnGrid, size: int) -> None:
        self._gain, self._size = frames.profile.sum(-1), size
        shape = frames.profile.sum((0, 1))
        shape = shape / shape.sum() if shape.any() else shape
        near, far = frames.transform[:, :size].T, frames.transform[:, size : 2 * size].T
        self._within, across = (part * shape @ adjoint(near) for part in (near, far))
        self._step = across @ np.linalg.pinv(self._within, 1e-12, hermitian=True)
        self._novelty = self._within - self._step @ adjoint(across)

    def __call__(self, user: int, precision: Real, shift: Complex) -> tuple[Complex, Real]:
        """See `Estimator`."""
        (frames, antennas, _), gain = shift.shape, self._gain[:, user, None, None]
        identity = np.eye(self._size)
        weights = precision.reshape(frames, -1, self._size, 1).swapaxes(0, 1)
        shifts = shift.reshape(frames, antennas, -1, self._size).transpose(2, 0, 3, 1)
        mean, covariance, trail = np.zeros_like(shifts[0]), gain * self._within, []
        for weight, heard in zip(weights, shifts, strict=True):
            softening = np.linalg.inv(identity + weight * covariance)
            surprise = softening @ (heard - weight * mean)
            information = softening * weight.swapaxes(1, 2)
            carry = self._step @ (identity - covariance @ information)
            trail.append((mean, covariance, surprise, information, carry))
            mean = self._step @ (mean + covariance @ surprise)
            covariance = carry @ covariance @ adjoint(self._step) + gain * self._novelty

        pull, firmness, means, variances = np.zeros_like(mean), np.zeros_like(covariance), [], []
        for mean, covariance, surprise, information, carry in reversed(trail):
            pull = surprise + adjoint(carry) @ pull
            firmness = information + adjoint(carry) @ firmness @ carry
            means.append(mean + covariance @ pull)
            variances.append(diagonal(covariance - covariance @ firmness @ covariance))
        return np.hstack(means[::-1]).swapaxes(1, 2), np.hstack(variances[::-1]).clip(0)
