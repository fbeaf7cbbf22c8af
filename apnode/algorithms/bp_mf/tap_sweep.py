"""Estimates of a user's taps, whose powers are known."""

import numpy as np

from apnode.algorithms.resource_grid import OnGrid
from cellfree.arrays import Complex, Real, diagonal


def tap_information(
    frames: OnGrid, user: int, precision: Real, shift: Complex
) -> tuple[Complex, Complex, Complex]:
    """A message on the frequency response, times the prior, for taps scaled to unit power.

    Returns:
        The way from those taps to the response, [frames, subcarriers, taps]; their precision
        matrix; and their shift, [frames, taps, antennas].
    """
    shaping = np.sqrt(frames.profile[:, user, None]) * frames.transform.T
    matching = shaping.conj().swapaxes(1, 2)
    matrix = np.eye(shaping.shape[-1]) + matching @ (precision[..., None] * shaping)
    return shaping, matrix, matching @ shift.swapaxes(1, 2)


class TapSweep:
    """Mean field over the taps, (60) to (63): each in turn, given the others' newest means."""

    def __init__(self, frames: OnGrid) -> None:
        count, users, taps = frames.profile.shape
        self._frames = frames
        self._taps = np.zeros((users, count, taps, frames.samples.shape[1]), complex)

    def __call__(self, user: int, precision: Real, shift: Complex) -> tuple[Complex, Real]:
        """See `Estimator`. One sweep is a triangular system."""
        shaping, matrix, matched = tap_information(self._frames, user, precision, shift)
        later = np.triu(matrix, 1) @ self._taps[user]
        self._taps[user] = np.linalg.solve(np.tril(matrix), matched - later)
        variance = (self._frames.profile[:, user] / diagonal(matrix)).sum(1, keepdims=True)
        return (shaping @ self._taps[user]).swapaxes(1, 2), variance
