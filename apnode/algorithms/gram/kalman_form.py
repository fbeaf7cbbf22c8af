"""Converts information to and from a Kalman filter's form, which tolerates coarse quantization.

The Gram matrix G and the matched filter's output u are equivalent to an LMMSE estimate x̂ and a
factor L of its error covariance P:

    P = (I + G)⁻¹ = L Lᴴ,    x̂ = P u.

The entries of G span many decades, but those of L and x̂ are all near 1 or below. Rounding them only
caps each user's SINR, and does not bury the weak users under the strong.
"""

import numpy as np

from cellfree.arrays import Complex, Real, adjoint, diagonal
from cellfree.dsp import Information, invert_plus_identity

_MIN_EIGENVALUE = 1e-13  # of P; double precision cannot resolve a smaller one beside 1
_LEAST_RESOLVED = 2.0**-20  # an eigenvalue in single precision, beside a diagonal of 1
_LEAST_AT_RISK = 1e4  # below this entry of G, all rounding errors are far below 1


def without_unresolved(information: Information) -> Information:
    """Drop the directions of a Gram matrix that are only rounding errors of single precision.

    An AP with fewer antennas than users has a singular G. Once its entries pass 10⁶, their rounding
    errors outweigh the I in I + G, which may then have negative eigenvalues. With D the diagonal of
    G, this keeps those eigenvectors of D^(-1/2) G D^(-1/2) whose eigenvalues are resolved, and
    projects u on them. The scaling by D keeps weak users beside strong ones.
    """
    gram, matched = information.gram.copy(), information.matched.copy()
    strong = diagonal(gram).max(-1) > _LEAST_AT_RISK
    scale = np.sqrt(diagonal(gram[strong]).clip(1))[..., None]
    eigenvalues, vectors = np.linalg.eigh(gram[strong] / scale / adjoint(scale))
    vectors = vectors * (eigenvalues > _LEAST_RESOLVED)[:, None]
    gram[strong] = scale * vectors * eigenvalues[:, None] @ adjoint(scale * vectors)
    matched[strong] = scale * vectors @ (adjoint(vectors) @ (matched[strong] / scale))
    return Information(gram, matched)


def to_kalman(information: Information) -> tuple[Complex, Real]:
    """Compute the estimate x̂ = P u and the Cholesky factor L of P = (I + G)⁻¹.

    Returns:
        x̂, [frames, users, data slots]; and L, folded into a real array of [frames, users, users].
    """
    covariance = invert_plus_identity(information.gram)
    # Rounding can leave P indefinite, and then it would have no Cholesky factor.
    eigenvalues, vectors = np.linalg.eigh(covariance)
    definite = vectors * eigenvalues.clip(_MIN_EIGENVALUE)[:, None] @ adjoint(vectors)
    return covariance @ information.matched, fold(np.linalg.cholesky(definite))


def from_kalman(estimate: Complex, folded: Real, rounding: float) -> Information:
    """Recover the information from what `to_kalman` returned, after it was quantized.

    The rounding errors count as further error of the estimate:

        P = L Lᴴ + rounding² I,    G = P⁻¹ - I,    u = P⁻¹ x̂.

    The eigenvalues of P are capped at 1, so that G stays positive semidefinite.

    Args:
        estimate: [frames, users, data slots]: x̂.
        folded: [frames, users, users]: L, folded.
        rounding: The typical size of the error in one quantized value.
    """
    factor = unfold(folded.astype(float))
    eigenvalues, vectors = np.linalg.eigh(factor @ adjoint(factor))
    precisions = 1 / (eigenvalues + rounding**2).clip(_MIN_EIGENVALUE, 1)[:, None]
    return Information(
        gram=vectors * (precisions - 1) @ adjoint(vectors),
        matched=vectors * precisions @ (adjoint(vectors) @ estimate),
    )


def fold(matrices: Complex) -> Real:
    """Store the lower triangle of each matrix, whose diagonal must be real, as one real matrix.

    For j < k, entry [k, j] holds the real part of that entry, and entry [j, k] its imaginary part.
    """
    is_lower = np.tri(matrices.shape[-1], dtype=bool)
    return np.where(is_lower, matrices.real, matrices.imag.swapaxes(-1, -2))


def unfold(folded: Real) -> Complex:
    """Return the lower triangular matrices that `fold` has stored."""
    return np.asarray(np.tril(folded) + 1j * np.triu(folded, 1).swapaxes(-1, -2))
