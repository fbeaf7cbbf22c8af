"""The correlation of one AP's antennas, for each user in a batch of frames."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real
from cellfree.phy.channel.correlation import Correlation

_LOADING = 1e-9  # a narrow spread leaves eigenvalues that rounding would push below 0
_ENTRIES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Scattering:
    """A model, and the angles at which each user's signal arrives.

    Attributes:
        angle_rad: [frames, users]; with a further axis if the model does not take just one angle.
        model: It turns the angles into matrices.
    """

    angle_rad: Real
    model: Correlation

    def __getitem__(self, frames: Integers | slice) -> "Scattering":
        return Scattering(self.angle_rad[frames], self.model)

    def correlation(self, antennas: int) -> Complex:
        """[frames, users, antennas, antennas]."""
        return self._for_all(self._loaded(antennas))

    def root(self, antennas: int) -> Complex:
        """The Cholesky factor of `correlation`."""
        return self._for_all(np.linalg.cholesky(self._loaded(antennas)))

    def modes(self, antennas: int, precision: type = complex) -> tuple[Real, Complex]:
        """The eigenvalues and eigenvectors of `correlation`."""
        if self.model.angles:
            values, vectors = np.linalg.eigh(self._loaded(antennas))
        else:
            values, vectors = _fixed_modes(self.model, antennas)
        values = np.broadcast_to(values.clip(0), (*self.angle_rad.shape[:2], antennas))
        return values, self._for_all(vectors.astype(precision))

    def colour(self, white: Complex) -> Complex:
        """Give independent fading of [frames, antennas, users, ...] this correlation."""
        frames, antennas, users = white.shape[:3]
        columns = white.reshape(frames, antennas, users, -1).swapaxes(1, 2)
        coloured = [self[part].root(antennas) @ columns[part] for part in self._parts(antennas)]
        return np.concatenate(coloured).swapaxes(1, 2).reshape(white.shape)

    def covariance(self, gain: Real, antennas: int) -> Complex:
        """That of the sum of signals of these powers, [frames, users]: [frames, M, M]."""
        sums = [
            np.einsum("fk,fkmn->fmn", gain[part], self[part].correlation(antennas))
            for part in self._parts(antennas)
        ]
        return np.concatenate(sums)

    def _parts(self, antennas: int) -> Iterator[slice]:
        """Few frames at a time, since a large array's matrices dwarf all else in a frame."""
        frames, users = self.angle_rad.shape[:2]
        step = max(1, _ENTRIES_AT_ONCE // (users * antennas**2)) if self.model.angles else frames
        return (slice(first, first + step) for first in range(0, frames, step))

    def _loaded(self, antennas: int) -> Array:
        matrices = self.model.matrices(self.angle_rad, antennas)
        return np.asarray((1 - _LOADING) * matrices + _LOADING * np.eye(antennas), complex)

    def _for_all(self, matrices: Array) -> Complex:
        return np.broadcast_to(matrices, self.angle_rad.shape[:2] + matrices.shape[-2:])


@functools.lru_cache(1)
def _fixed_modes(model: Correlation, antennas: int) -> tuple[Real, Complex]:
    values, vectors = np.linalg.eigh(Scattering(np.zeros((1, 1, 0)), model).correlation(antennas))
    return values, vectors
