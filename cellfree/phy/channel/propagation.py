"""Large-scale propagation: the mean power that reaches an AP from a user."""

from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Real


@dataclass(frozen=True)
class Propagation:
    """Path loss with log-normal shadowing. The defaults are Zhao and Slock's, section VIII.

    Attributes:
        height_m: That of the APs above the users.
        shadowing_db: Its standard deviation.
        shadowing_distance_m: Over this distance between two users, their shadowing's correlation
            halves. That at different APs is independent.
        period_m: If the ground wraps around, its size to the east and to the north.

    >>> round(float(10 * np.log10(Propagation().path_gain(np.array([60.0, 80.0])))), 1)
    -103.4
    """

    gain_at_1m_db: float = -30.0
    exponent: float = 3.67
    height_m: float = 0.0
    shadowing_db: float = 0.0
    shadowing_distance_m: float = 9.0
    period_m: Real | None = None

    def offset(self, origin: Real, target: Real) -> Real:
        """The shortest way between points of [..., 2]."""
        offset = target - origin
        if self.period_m is not None:
            offset -= self.period_m * np.rint(offset / self.period_m)
        return offset

    def path_gain(self, offset: Real) -> Real:
        """The gain to users at these offsets from an AP. A distance counts as at least 1 m."""
        squared = np.maximum(offset[..., 0] ** 2 + offset[..., 1] ** 2 + self.height_m**2, 1.0)
        gain: Real = 10 ** (self.gain_at_1m_db / 10) * squared ** (-self.exponent / 2)
        return gain

    def shadowing_root(self, positions: Real) -> Real:
        """[..., users, users]: it turns standard normal draws into the users' shadowing, in dB."""
        offsets = self.offset(positions[..., None, :], positions[..., None, :, :])
        correlation = 2 ** (-np.linalg.norm(offsets, axis=-1) / self.shadowing_distance_m)
        # Not by Cholesky: two users may stand at one spot, and wrapping can bend a small
        # eigenvalue below 0. The symmetric root is also unique.
        values, vectors = np.linalg.eigh(correlation)
        scaled = vectors * np.sqrt(values.clip(0))[..., None, :]
        root: Real = self.shadowing_db * scaled @ vectors.swapaxes(-1, -2)
        return root
