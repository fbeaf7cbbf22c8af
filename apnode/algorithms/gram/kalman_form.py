"""Information as an LMMSE estimate and a factor of its error covariance.

A Gram matrix spans many decades, but in this form every value is near 1 or below. Rounding then
only caps each user's SINR, and does not bury the weak users under the strong.
"""

import numpy as np

from cellfree.arrays import Complex, Real, adjoint
from cellfree.dsp import Information, invert_plus_identity

_FLOOR = 1e-13  # of an error variance; below it, double precision cannot tell


def to_kalman(information: Information) -> tuple[Complex, Real]:
    """The estimate, [frames, users, data slots], and the Cholesky factor as users² real values."""
    covariance = invert_plus_identity(information.gram)
    values, vectors = np.linalg.eigh(covariance)
    factor = np.linalg.cholesky(vectors * values.clip(_FLOOR)[:, None] @ adjoint(vectors))
    return covariance @ information.matched, fold(factor)


def from_kalman(estimate: Complex, folded: Real, rounding: float) -> Information:
    """The inverse of `to_kalman`, for values that have errors of about `rounding`."""
    factor = unfold(folded.astype(float))
    values, vectors = np.linalg.eigh(factor @ adjoint(factor))
    precisions = 1 / (values + rounding**2).clip(_FLOOR, 1)[:, None]
    gram = vectors * (precisions - 1) @ adjoint(vectors)
    return Information(gram, vectors * precisions @ (adjoint(vectors) @ estimate))


def fold(matrices: Complex) -> Real:
    """A lower triangle with a real diagonal as one real matrix: the imaginary parts go above."""
    return np.asarray(np.tril(matrices.real) + np.tril(matrices.imag, -1).swapaxes(-1, -2))


def unfold(folded: Real) -> Complex:
    """The inverse of `fold`."""
    return np.asarray(np.tril(folded) + 1j * np.triu(folded, 1).swapaxes(-1, -2))
