"""The basis in which the antennas fall apart."""

import numpy as np

from cellfree import Observation
from cellfree.arrays import Array, Complex, adjoint


class Modes:
    """If all users have one correlation matrix, so has the interference, (7).

    In that matrix's eigenvectors, each row of the channel fades on its own and has noise of its
    own, here scaled to unit power. Rows with the same statistics form a group: there is one group
    of all rows without correlation, and otherwise a group for each row.

    Attributes:
        samples: [frames, groups, rows, slots].
        amplitude: [frames, groups, users]: the standard deviation of a coefficient.
    """

    def __init__(self, observation: Observation) -> None:
        frames, antennas, slots = observation.samples.shape
        values, self._vectors, samples = np.ones(1), None, observation.samples
        if observation.scattering:
            values, self._vectors = (part[0, 0] for part in observation.scattering.modes(antennas))
            samples = adjoint(self._vectors) @ samples
        interference = observation.interference * observation.gain.sum(1, keepdims=True)
        self._unit = np.sqrt(1 + interference * (values - 1))[..., None]
        self.samples: Complex = (
            samples.reshape(frames, len(values), -1, slots) / self._unit[..., None]
        )
        self.amplitude = np.sqrt(values[:, None] * observation.gain[:, None]) / self._unit

    def at_antennas(self, channel: Array) -> Complex:
        """From [frames, ..., groups, rows, users] to [frames, antennas, users, ...]."""
        unit = np.expand_dims(self._unit, (*range(1, channel.ndim - 3), -1))
        flat = (channel * unit).reshape(*channel.shape[:-3], -1, channel.shape[-1])
        rotated: Complex = flat if self._vectors is None else self._vectors @ flat
        return np.moveaxis(rotated, (-2, -1), (1, 2))
