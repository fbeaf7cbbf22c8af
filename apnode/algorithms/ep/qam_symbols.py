"""The steps of `symbols` for any constellation, in the notation of that file.

The points of one ring share S, and so share u = S⁻¹(y - mz) and g = S⁻¹mh. Whatever involves the
antennas is therefore done once for each ring: three times for 16-QAM, and not 16 times.

The weights of the points are never divided by their sum. That division comes last, on few values.
"""

from apnode.algorithms.ep.rings import Rings
from apnode.algorithms.ep.symbols import inner
from cellfree.arrays import Complex
from cellfree.simd import Lanes, View, conj, exp, inline, lanes, log, maximum, power

_LEAST_WEIGHT = 1e-30  # below any weight that `exp` returns, other than 0
_PIVOTS_PER_LOG = 4  # the product of this many ratios of pivots is far from overflow


@inline
def _add_evidence(local: View, heard: View, belief: View) -> Lanes:
    """Write each point's log-probability, local + heard (eq. 35), and return the largest."""
    largest = belief[0] = lanes(0.0)
    for s in range(1, len(belief)):
        belief[s] = local[s - 1] + heard[s - 1]
        largest = maximum(belief[s], largest)
    return largest


@inline
def moments(local: View, heard: View, points: Complex, weights: View) -> tuple[Lanes, Lanes]:
    """Return the mean Σ p(x) x and the variance Σ p(x) |x - mean|², with p from all evidence.

    Unlike a demapper's input, this evidence need not split into the two axes, because det S depends
    on |x|. So the sums run over all points. `weights` is working memory.
    """
    largest = _add_evidence(local, heard, weights)
    total, mean, spread = lanes(0.0), lanes(0j), lanes(0.0)
    for s in range(len(weights)):
        weights[s] = exp(weights[s] - largest)
    for s in range(len(weights)):
        total += weights[s]
        mean += weights[s] * points[s]
    scale = 1 / total
    mean *= scale
    for s in range(len(weights)):
        spread += weights[s] * power(points[s] - mean)
    return mean, scale * spread


@inline
def _log_determinant_ratio(inverse_pivots: View, ring: int) -> Lanes:
    """Return ln det S of ring 0, less that of `ring`."""
    total, product, antennas = lanes(0.0), lanes(1.0), len(inverse_pivots[0])
    for n in range(antennas):
        product *= inverse_pivots[ring, n] / inverse_pivots[0, n]
        if (n + 1) % _PIVOTS_PER_LOG == 0 or n + 1 == antennas:
            total += log(product)
            product = lanes(1.0)
    return total


@inline
def likelihood(
    residual: View, mean: View, rings: Rings, whitened: View, work: View, evidence: View
) -> None:
    """Write each point's -rᴴS⁻¹r - ln det S (eq. 13), less that of point 0, after `whiten`.

    That is Re(conj(x) slope) + level, where each ring has

        slope = 2 mhᴴu,    level = -(y - mz)ᴴu - |x|² mhᴴg - ln det S.
    """
    white_residual, white_mean, _, inverse_pivots, _ = whitened
    slope, level, _ = work
    for ring in range(len(level)):
        slope[ring] = 2 * inner(mean, white_residual[ring])
        strength = rings.energies[ring] * inner(mean, white_mean[ring]).real
        level[ring] = -inner(residual, white_residual[ring]).real - strength
    first = level[0] + (conj(rings.points[0]) * slope[0]).real
    level[0] -= first
    for ring in range(1, len(level)):
        level[ring] = level[ring] - first + _log_determinant_ratio(inverse_pivots, ring)
    for s in range(1, len(evidence) + 1):
        x, ring = rings.points[s], rings.of_point[s]
        evidence[s - 1] = level[ring] + x.real * slope[ring].real + x.imag * slope[ring].imag


@inline
def posterior(local: View, heard: View, fresh: View, certainty: float, weights: View) -> None:
    """Write the weights of the points in eq. 18: exp(fresh + local + heard), scaled to at most 1.

    In local + heard, no point is left more than `certainty` below the likeliest.
    """
    likeliest = _add_evidence(local, heard, weights)
    largest = weights[0] = maximum(-likeliest, -certainty)
    for s in range(1, len(weights)):
        weights[s] = maximum(weights[s] - likeliest, -certainty) + fresh[s - 1]
        largest = maximum(weights[s], largest)
    for s in range(len(weights)):
        weights[s] = exp(weights[s] - largest)


@inline
def _ring_moments(weights: View, rings: Rings, centre: View, share: View, spread: View) -> None:
    """Write each ring's P = Σ p(x), μ = Σ p(x) x / P and V = Σ p(x) |x - μ|², over its points."""
    total = lanes(0.0)
    for ring in range(len(share)):
        centre[ring] = share[ring] = spread[ring] = 0.0
    for s in range(len(weights)):
        share[rings.of_point[s]] += weights[s]
        centre[rings.of_point[s]] += weights[s] * rings.points[s]
    for ring in range(len(share)):
        centre[ring] /= maximum(share[ring], _LEAST_WEIGHT)
        total += share[ring]
    for s in range(len(weights)):
        ring = rings.of_point[s]
        spread[ring] += weights[s] * power(rings.points[s] - centre[ring])
    scale = 1 / total
    for ring in range(len(share)):
        share[ring] *= scale
        spread[ring] *= scale


@inline
def mixture(weights: View, rings: Rings, whitened: View, work: View, result: View) -> None:
    """Write the channel's mixture (eqs. 17 and 18). This overwrites g in `whitened`.

    With d(x) = conj(x) S⁻¹r = conj(x) u - |x|² g, each antenna has

        slope = Σ p(x) d(x),    curvature = Σ p(x) (|d(x) - slope|² - |x|² diag(S⁻¹)).

    Within a ring, d is linear in conj(x). So with the ring's mean step D = conj(μ) u - |x|² g,
    these become sums over the rings, in which no variance is found as a difference:

        slope = Σ P D,    curvature = Σ P (|D - slope|² - |x|² diag(S⁻¹)) + V |u|².
    """
    white_residual, step, diagonal, _, _ = whitened
    centre, share, spread = work
    _ring_moments(weights, rings, centre, share, spread)
    for n in range(len(result[0])):
        slope, curvature = lanes(0j), lanes(0.0)
        for ring in range(len(share)):
            known = rings.energies[ring] * step[ring, n]
            step[ring, n] = conj(centre[ring]) * white_residual[ring, n] - known
            slope += share[ring] * step[ring, n]
        for ring in range(len(share)):
            between = power(step[ring, n] - slope) - rings.energies[ring] * diagonal[ring, n]
            curvature += share[ring] * between + spread[ring] * power(white_residual[ring, n])
        result[0][n], result[1][n] = slope, curvature
