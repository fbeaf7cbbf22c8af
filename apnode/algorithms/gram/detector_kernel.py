"""The kernel of vector EP detection.

The method is that of Céspedes, Olmos, Sánchez-Fernández and Pérez-Cruz: each symbol's discrete
prior is stood in for by a Gaussian, which is refined by matching moments.
"""

import functools
from collections.abc import Callable

import numba

from cellfree.arrays import Real
from cellfree.simd import (
    Lanes,
    View,
    compile_kernel,
    complexes,
    exp,
    hermitian_factor,
    hermitian_inverse_diagonal,
    hermitian_solve,
    inline,
    lanes,
    maximum,
    reals,
    rectangular,
    tiles_type,
    where,
)

_LEAST_VARIANCE = 1e-4
"""Of a symbol, as the next step sees it. Damping could not hold back an infinite precision."""


@inline
def _axis_moments(shift: Lanes, precision: Lanes, levels: Real) -> tuple[Lanes, Lanes]:
    """The mean and variance of a symbol's real or imaginary part."""
    best, likeliest = lanes(-1e38), lanes(0.0)
    for level in levels:
        value = level * (2 * shift - level * precision)
        likeliest, best = where(value > best, level, likeliest), maximum(value, best)
    total, first, second = lanes(0.0), lanes(0.0), lanes(0.0)
    for level in levels:  # moments about the likeliest level keep a tiny variance exact
        away = level - likeliest
        weight = exp(away * (2 * shift - (level + likeliest) * precision))
        total, first, second = total + weight, first + weight * away, second + weight * away * away
    offset = first / total
    return likeliest + offset, maximum(second / total - offset * offset, 0.0)


@inline
def _load(information: View, t: int, prior: View, pull: View, matrix: View, vector: View) -> None:
    users = len(prior)
    for k in range(users):
        for j in range(k):
            matrix[k, j] = rectangular(information[k, j], information[j, k])
        matrix[k, k] = information[k, k] + prior[k]
        matched = rectangular(information[k, users + 2 * t], information[k, users + 2 * t + 1])
        vector[k] = matched + pull[k]


@inline
def _store(target: View, pair: Lanes, third: Lanes) -> None:
    target[0], target[1], target[2] = pair.real, pair.imag, third


def _vector_ep(
    information_tiles: Real,  # the sum over the APs
    symbol_tiles: Real,  # receives soft symbols
    likelihood_tiles: Real,  # the same shape: receives each symbol's shift and precision
    matrix_tiles: Real,  # [users + 3, users], complex; working memory, like the next one
    by_user_tiles: Real,  # [3, users]
    levels: Real,  # those of one axis of the constellation; none for Gaussian symbols
    steps: int,
    damping: float,
) -> None:
    matrix, by_user = complexes(matrix_tiles), reals(by_user_tiles)
    blocks, users, slots, _, _ = symbol_tiles.shape
    vector, mean, pull = matrix[users], matrix[users + 1], matrix[users + 2]
    pivots, variance, prior = by_user[0], by_user[1], by_user[2]
    for block in range(blocks):
        symbols, likelihoods = reals(symbol_tiles)[block], reals(likelihood_tiles)[block]
        for t in range(slots):
            for k in range(users):
                prior[k], pull[k] = 1.0, 0.0  # the stand-in's precision and shift
            for _ in range(steps):
                _load(reals(information_tiles)[block], t, prior, pull, matrix, vector)
                hermitian_factor(matrix, pivots)
                hermitian_solve(matrix, pivots, vector, mean)
                hermitian_inverse_diagonal(matrix, pivots, variance)
                for k in range(users):
                    precision = maximum(1 / variance[k] - prior[k], 0.0)
                    shift = mean[k] / variance[k] - pull[k]
                    x_mean, x_variance = mean[k], variance[k]
                    if len(levels):
                        real, real_variance = _axis_moments(shift.real, precision, levels)
                        imag, imag_variance = _axis_moments(shift.imag, precision, levels)
                        x_mean, x_variance = rectangular(real, imag), real_variance + imag_variance
                    _store(symbols[k, t], x_mean, x_variance)
                    _store(likelihoods[k, t], shift, precision)
                    certainty = 1 / maximum(x_variance, _LEAST_VARIANCE)
                    weight = where(certainty > precision, damping, 0.0)
                    prior[k] += weight * (certainty - precision - prior[k])
                    pull[k] += weight * (certainty * x_mean - shift - pull[k])


@functools.cache
def detector_kernel() -> Callable[..., None]:
    """The kernel, which serves all sizes and constellations."""
    messages = (tiles_type(axes, contiguous=False) for axes in (4, 5, 5))
    own = tiles_type(4), tiles_type(3), numba.float32[::1], numba.int64, numba.float32
    return compile_kernel(_vector_ep, *messages, *own)
