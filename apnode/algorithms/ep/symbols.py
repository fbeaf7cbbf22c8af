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
"""

import math

from cellfree.arrays import Complex, Integers, Real
from cellfree.simd import (
    Lanes,
    View,
    conj,
    exp,
    hermitian_factor,
    hermitian_inverse_diagonal,
    hermitian_solve,
    inline,
    lanes,
    log,
    maximum,
    minimum,
    power,
)

_QPSK_AMPLITUDE = math.sqrt(1 / 2)


@inline
def _softmax(values: View) -> None:
    """Turn logarithms into probabilities in place: exp(value) / Σ exp(value)."""
    largest = values[0]
    for s in range(len(values)):
        largest = maximum(values[s], largest)
    total = lanes(0.0)
    for s in range(len(values)):
        values[s] = exp(values[s] - largest)
        total += values[s]
    scale = 1 / total
    for s in range(len(values)):
        values[s] *= scale


@inline
def _qam_belief(local: View, heard: View, certainty: float, belief: View) -> None:
    """Write each point's log-probability from all evidence: local + heard (eq. 35).

    The largest is shifted to 0, and none is left below -certainty.
    """
    largest = lanes(0.0)
    belief[0] = largest
    for s in range(1, len(belief)):
        belief[s] = local[s - 1] + heard[s - 1]
        largest = maximum(belief[s], largest)
    for s in range(len(belief)):
        belief[s] = maximum(belief[s] - largest, -certainty)


@inline
def qam_moments(local: View, heard: View, points: Complex, pmf: View) -> tuple[Lanes, Lanes]:
    """Return the mean Σ p(x) x and the variance Σ p(x) |x - mean|², with p from all evidence.

    Unlike a demapper's input, this evidence need not split into the two axes, because det S depends
    on |x|. So the sums run over all points. `pmf` is working memory.
    """
    _qam_belief(local, heard, math.inf, pmf)
    _softmax(pmf)
    mean, variance = lanes(0j), lanes(0.0)
    for s in range(len(pmf)):
        mean += pmf[s] * points[s]
    for s in range(len(pmf)):
        variance += pmf[s] * power(points[s] - mean)
    return mean, variance


@inline
def _inner(a: View, b: View) -> Lanes:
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
    matched = (4 * _QPSK_AMPLITUDE) * _inner(mean, white_residual)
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


@inline
def qam_likelihood(
    residual: View, mean: View, points: Complex, rings: Integers, work: View, evidence: View
) -> None:
    """Write each point's -rᴴS⁻¹r - ln det S (eq. 13), less that of point 0, after `whiten`."""
    white_residual, white_mean, _, weights, _ = work
    first = lanes(0.0)
    for ring in range(len(weights)):  # point 0 lies on ring 0, so it comes first
        matched = 2 * _inner(mean, white_residual[ring])
        strength = _inner(mean, white_mean[ring]).real
        common = -_inner(residual, white_residual[ring]).real
        for n in range(len(residual)):
            common += log(weights[ring, n])
        for s in range(len(points)):
            if rings[s] == ring:
                x = lanes(points[s])
                value = common + (conj(x) * matched).real - power(x) * strength
                if s == 0:
                    first = value
                else:
                    evidence[s - 1] = value - first


@inline
def qam_posterior(local: View, heard: View, fresh: View, certainty: float, pmf: View) -> None:
    """Write the weights of the points in eq. 18: p(x) ∝ exp(fresh + local + heard)."""
    _qam_belief(local, heard, certainty, pmf)
    for s in range(1, len(pmf)):
        pmf[s] += fresh[s - 1]
    _softmax(pmf)


@inline
def qam_mixture(pmf: View, points: Complex, rings: Integers, work: View, mixture: View) -> None:
    """Write the channel's mixture (eqs. 17 and 18) for any constellation.

    With the weights p(x), d(x) = conj(x) S⁻¹r, and for each antenna:

        slope = Σ p(x) d(x),    curvature = Σ p(x) (|d(x) - slope|² - |x|² diag(S⁻¹)).
    """
    white_residual, white_mean, diagonal, _, _ = work
    slope, curvature = mixture
    for n in range(len(slope)):
        centre, spread = lanes(0j), lanes(0.0)
        for s in range(len(points)):
            x, ring = lanes(points[s]), rings[s]
            centre += pmf[s] * (conj(x) * white_residual[ring, n] - power(x) * white_mean[ring, n])
        for s in range(len(points)):
            x, ring = lanes(points[s]), rings[s]
            step = conj(x) * white_residual[ring, n] - power(x) * white_mean[ring, n]
            spread += pmf[s] * (power(step - centre) - power(x) * diagonal[ring, n])
        slope[n], curvature[n] = centre, spread
