"""What one data slot says of one user's symbol and channel: the inner steps of `data_factor`.

The slot's samples are y. The other users' interference has the mean mz and the covariance Cz, and
this user's channel has the mean mh and the diagonal covariance Ch. For a point x, let

    S = I + Cz + |x|² Ch,    r = y - mz - x mh.

The point's log-likelihood (Zhao and Slock, eq. 13) is -rᴴS⁻¹r - ln det S. Given x, the channel has
the mean mh + conj(x) Ch S⁻¹r and the covariance Ch - |x|² Ch S⁻¹ Ch (eq. 17; the paper's form
divides by x, and this one does not). S depends on x only through |x|², so it is inverted once for
each ring of points of equal energy.

The channel's posterior is the mixture of these Gaussians over the points (eq. 18). It is returned
as a `slope` and a `curvature` for each antenna: the mixture has the mean mh + Ch slope and the
variance Ch + Ch² curvature. That spares the next step a difference of nearly equal numbers, which
float32 could not afford.

QPSK has one ring, and its steps are here. Those of all other constellations are in `qam_symbols`.
"""

import math

from cellfree.arrays import Real
from cellfree.simd import (
    Lanes,
    View,
    conj,
    hermitian_factor,
    hermitian_inverse_diagonal,
    hermitian_solve,
    inline,
    maximum,
    minimum,
    power,
)

_QPSK_AMPLITUDE = math.sqrt(1 / 2)


@inline
def inner(a: View, b: View) -> Lanes:
    """Return aᴴb, summed over the antennas of `b`."""
    total = conj(a[0]) * b[0]
    for n in range(1, len(b)):
        total += conj(a[n]) * b[n]
    return total


@inline
def whiten(
    covariance: View, residual: View, mean: View, variance: View, energies: Real, work: View
) -> None:
    """Apply S⁻¹ to y - mz and to mh, once for each ring of points of equal energy.

    Args:
        covariance: I + Cz.
        residual: y - mz.
        mean: mh.
        variance: The diagonal of Ch.
        energies: |x|² of each ring.
        work: Receives S⁻¹(y - mz), S⁻¹mh, the diagonal of S⁻¹ and the pivots' inverses, each
            [rings, antennas]. Its last member is room for one matrix.
    """
    white_residual, white_mean, diagonal, weights, matrix = work
    for ring in range(len(weights)):
        for n in range(len(residual)):
            for i in range(n):
                matrix[n, i] = covariance[n, i]
            matrix[n, n] = covariance[n, n].real + energies[ring] * variance[n]
        hermitian_factor(matrix, weights[ring])
        hermitian_solve(matrix, weights[ring], residual, white_residual[ring])
        hermitian_solve(matrix, weights[ring], mean, white_mean[ring])
        hermitian_inverse_diagonal(matrix, weights[ring], diagonal[ring])


@inline
def qpsk_likelihood(mean: View, white_residual: View, evidence: View) -> None:
    """Write the two LLRs of QPSK: the real and imaginary part of 2√2 mhᴴS⁻¹(y - mz) (eq. 13)."""
    matched = (4 * _QPSK_AMPLITUDE) * inner(mean, white_residual)
    evidence[0], evidence[1] = matched.real, matched.imag


@inline
def qpsk_posterior(local: View, heard: View, fresh: View, certainty: float) -> tuple[Lanes, Lanes]:
    """Return the LLRs that weight the points in eq. 18: fresh + clip(local + heard, ±certainty)."""
    return (
        fresh[0] + minimum(maximum(local[0] + heard[0], -certainty), certainty),
        fresh[1] + minimum(maximum(local[1] + heard[1], -certainty), certainty),
    )


@inline
def qpsk_mixture(
    x_mean: Lanes, x_variance: Lanes, white: View, diagonal: View, mixture: View
) -> None:
    """Write the channel's mixture (eqs. 17 and 18) for QPSK, where all points have the same S.

    With the symbol's posterior mean x̄ and variance v, and for each antenna:

        slope = conj(x̄) S⁻¹(y - mz) - S⁻¹mh,    curvature = v |S⁻¹(y - mz)|² - diag(S⁻¹).

    `white` holds S⁻¹(y - mz) and S⁻¹mh, and `diagonal` holds diag(S⁻¹).
    """
    slope, curvature = mixture
    for n in range(len(slope)):
        slope[n] = conj(x_mean) * white[0, n] - white[1, n]
        curvature[n] = x_variance * power(white[0, n]) - diagonal[n]
