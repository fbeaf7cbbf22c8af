"""The correlation matrices of one AP's antennas, for each user in a batch of frames."""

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
    r"""The antenna correlation at one AP: a model, and each user's angles of arrival.

    The channel of user $k$, whose gain is $\beta_k$, has the covariance

    $$E[h_k h_k^H] = \beta_k R_k.$$

    Only the angles are stored, and the methods compute the matrices $R_k$ from them. An AP finds
    its own in `observation.scattering`. A CPU that was sent the angles rebuilds them with
    `Scattering(angle_rad, setting.correlation)`. Indexing selects frames.

    Attributes:
        angle_rad: `[frames, users]` if the model takes one angle for each user, and otherwise
            `[frames, users, model.angles]`.
        model: The model that turns the angles into matrices.

    Examples:
        A receiver builds the matrix of one user who stands due east. With an angular spread of
        15°, one of the two eigenvectors holds most of that user's power:

        >>> import numpy as np
        >>> import cellfree
        >>> from cellfree.phy import Scattering
        >>> class Mine(cellfree.Receiver):
        ...     async def run(self, node):
        ...         return None
        ...
        ...     def advise(self, setting):
        ...         scattering = Scattering(np.zeros((1, 1)), setting.correlation)
        ...         eigenvalues, _ = scattering.modes(antennas=2)
        ...         print(eigenvalues[0, 0].round(2))
        ...         return []
        >>> _ = cellfree.plan({}, receivers=[Mine()], set={"channel.model": "local-scattering"})
        [0.27 1.73]
    """

    angle_rad: Real
    model: Correlation

    def __getitem__(self, frames: Integers | slice) -> "Scattering":
        return Scattering(self.angle_rad[frames], self.model)

    def correlation(self, antennas: int) -> Complex:
        """Return the matrices $R_k$, as `[frames, users, antennas, antennas]`.

        The model's matrices are mixed with $10^{-9}$ times the identity, which keeps them positive
        definite.
        """
        return self._broadcast(self._loaded_matrices(antennas))

    def root(self, antennas: int) -> Complex:
        """Return the lower triangular $L_k$ with $L_k L_k^H = R_k$, in the shape of $R_k$."""
        return self._broadcast(np.linalg.cholesky(self._loaded_matrices(antennas)))

    def modes(self, antennas: int, precision: type = complex) -> tuple[Real, Complex]:
        r"""Return the eigendecomposition $R_k = U_k \Lambda_k U_k^H$.

        Args:
            antennas: The number of antennas at the AP.
            precision: The dtype of the eigenvectors.

        Returns:
            The eigenvalues in rising order, `[frames, users, antennas]`, and the matrices $U_k$
            whose columns are the eigenvectors, `[frames, users, antennas, antennas]`.
        """
        if self.model.angles:
            values, vectors = np.linalg.eigh(self._loaded_matrices(antennas))
        else:
            values, vectors = _fixed_modes(self.model, antennas)
        values = np.broadcast_to(values.clip(0), (*self.angle_rad.shape[:2], antennas))
        return values, self._broadcast(vectors.astype(precision))

    def colour(self, white: Complex) -> Complex:
        """Give independent fading $g_k$ this correlation: return $L_k g_k$, with $L_k$ from `root`.

        Args:
            white: `[frames, antennas, users, ...]`. Every slot or tap gets the same correlation.

        Returns:
            An array of the same shape.
        """
        frames, antennas, users = white.shape[:3]
        columns = white.reshape(frames, antennas, users, -1).swapaxes(1, 2)
        coloured = [self[chunk].root(antennas) @ columns[chunk] for chunk in self._chunks(antennas)]
        return np.concatenate(coloured).swapaxes(1, 2).reshape(white.shape)

    def covariance(self, gain: Real, antennas: int) -> Complex:
        r"""Return the covariance of the sum of all users' signals, $\sum_k \beta_k R_k$.

        Args:
            gain: `[frames, users]`: the power $\beta_k$ of each user's signal.
            antennas: The number of antennas at the AP.

        Returns:
            `[frames, antennas, antennas]`.
        """
        sums = [
            np.einsum("fk,fkmn->fmn", gain[chunk], self[chunk].correlation(antennas))
            for chunk in self._chunks(antennas)
        ]
        return np.concatenate(sums)

    def _chunks(self, antennas: int) -> Iterator[slice]:
        """Yield a few frames at a time, since a large array's matrices would fill the memory."""
        frames, users = self.angle_rad.shape[:2]
        step = max(1, _ENTRIES_AT_ONCE // (users * antennas**2)) if self.model.angles else frames
        return (slice(first, first + step) for first in range(0, frames, step))

    def _loaded_matrices(self, antennas: int) -> Array:
        """Return the model's matrices with diagonal loading, not yet broadcast to all users."""
        matrices = self.model.matrices(self.angle_rad, antennas)
        loaded = np.asarray((1 - _LOADING) * matrices, complex)
        np.einsum("...nn->...n", loaded)[...] += _LOADING
        return loaded

    def _broadcast(self, matrices: Array) -> Complex:
        """Return a read-only view with a matrix for every frame and user."""
        return np.broadcast_to(matrices, self.angle_rad.shape[:2] + matrices.shape[-2:])


@functools.lru_cache(1)
def _fixed_modes(model: Correlation, antennas: int) -> tuple[Real, Complex]:
    """Decompose the one matrix of a model without angles, once for all batches."""
    values, vectors = np.linalg.eigh(Scattering(np.zeros((1, 1, 0)), model).correlation(antennas))
    return values, vectors
