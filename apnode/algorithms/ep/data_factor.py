"""The kernel of the data factors, (11)-(20): new messages on the symbols and the channels."""

import functools
from collections.abc import Callable

import numba

from apnode.algorithms.ep import symbols
from cellfree.arrays import Complex, Integers, Real
from cellfree.simd import (
    Lanes,
    View,
    compile_kernel,
    complex_scratch,
    complexes,
    conj,
    ending_in,
    everywhere,
    inline,
    lanes,
    maximum,
    power,
    prefetch,
    qpsk_moments,
    real_scratch,
    reals,
    rectangular,
    tiles_type,
    where,
)

_LEAST_SHRINKAGE = 1e-6  # of a variance in one step; a smaller ratio is rounding error


# A Hermitian matrix is "folded" into a real one, with its imaginary parts above the diagonal.


@inline
def _fold_outer_product(mean: View, folded: View) -> None:
    for n in range(len(mean)):
        for i in range(n):
            entry = mean[n] * conj(mean[i])
            folded[n, i], folded[i, n] = entry.real, entry.imag
        folded[n, n] = power(mean[n])


@inline
def _unfold_sum(first: View, second: View, matrix: View) -> None:
    for n in range(len(matrix)):
        for i in range(n):
            matrix[n, i] = rectangular(first[n, i] + second[n, i], first[i, n] + second[i, n])
        matrix[n, n] = first[n, n] + second[n, n]


@inline
def _copy(source: View, target: View) -> None:
    for n in range(len(source)):
        for i in range(len(source)):
            target[n, i] = source[n, i]


@inline
def _set_diagonal(folded: View, value: float) -> None:
    for n in range(len(folded)):
        for i in range(len(folded)):
            folded[n, i] = value if i == n else 0.0


@inline
def _add_user(folded: View, outer: View, variance: View, x_power: Lanes, x_variance: Lanes) -> None:
    """Add one user's term of Cz in (11). `outer` is that of the channel's mean."""
    for n in range(len(folded)):
        for i in range(len(folded)):
            folded[n, i] += x_variance * outer[n, i]
        folded[n, n] += x_power * variance[n]


@inline
def _damp(old: View, fresh: View, damping: float) -> None:
    for i in range(len(fresh)):
        old[i] += damping * (fresh[i] - old[i])


@inline
def _channel_message(k: int, belief: View, mixture: View, damping: float, messages: View) -> None:
    """(19) in natural parameters, damped. Where its precision is not positive, keep the old one."""
    mean, variance, (slope, curvature) = belief[0][k], belief[1][k], mixture
    precision, shift = messages[0][k], messages[1][k]
    for n in range(len(slope)):
        growth = 1 / maximum(1 + variance[n] * curvature[n], _LEAST_SHRINKAGE)
        new_precision = -curvature[n] * growth
        new_shift = slope[n] * growth + mean[n] * new_precision
        weight = where(new_precision > 0, damping, 0.0)
        precision[n] += weight * (new_precision - precision[n])
        shift[n] += weight * (new_shift - shift[n])
        messages[2][k, n] += precision[n]  # (20), while the message is at hand
        messages[3][k, n] += shift[n]


@functools.cache
def data_factor_kernel(antennas: int, order: int, ring_count: int) -> Callable[..., None]:
    """The kernel for this many antennas, constellation points and rings of equal energy."""
    is_qpsk = order == 4
    width = 2 if is_qpsk else order - 1

    def data_factor(
        samples_tiles: Real,  # [blocks, slots, antennas], complex
        mean_tiles: Real,  # [blocks, users, antennas], complex: (33)
        variance_tiles: Real,  # [blocks, users, antennas]
        heard_tiles: Real,  # [blocks, users, slots, width]: the other APs' evidence
        local_tiles: Real,  # the same for this AP's, (13); updated
        precision_tiles: Real,  # [blocks, slots, users, antennas]: (19); updated
        shift_tiles: Real,  # the same, complex; updated
        precision_sum_tiles: Real,  # [blocks, users, antennas]: receives (20)
        shift_sum_tiles: Real,  # the same, complex
        x_mean_tiles: Real,  # [users], complex; working memory, like the next five
        x_variance_tiles: Real,  # [users]
        later_tiles: Real,  # [users, antennas, antennas], folded
        outer_tiles: Real,  # the same
        white_tiles: Real,  # [users, 2, antennas], complex
        diagonal_tiles: Real,  # [users, antennas]
        points: Complex,
        rings: Integers,
        energies: Real,
        damping: float,
        certainty: float,
    ) -> None:
        x_mean, x_variance = complexes(x_mean_tiles), reals(x_variance_tiles)
        later, users = ending_in(reals(later_tiles), (antennas, antennas)), len(later_tiles)
        white, row = ending_in(complexes(white_tiles), (2, antennas)), (antennas,)
        diagonal = ending_in(reals(diagonal_tiles), row)
        outer = ending_in(reals(outer_tiles), (antennas, antennas))
        running, covariance = real_scratch(antennas, antennas), complex_scratch(antennas, antennas)
        unexplained, residual = complex_scratch(antennas), complex_scratch(antennas)
        mixture = complex_scratch(antennas), real_scratch(antennas)
        fresh, pmf = real_scratch(width), real_scratch(order)
        work = (
            complex_scratch(ring_count, antennas),
            complex_scratch(ring_count, antennas),
            real_scratch(ring_count, antennas),
            real_scratch(ring_count, antennas),
            complex_scratch(antennas, antennas),
        )
        # Each step is a short loop over the users, whose rounds the processor can overlap.
        for block in range(len(samples_tiles)):
            mean = ending_in(complexes(mean_tiles)[block], row)
            variance = ending_in(reals(variance_tiles)[block], row)
            belief, coming = (mean, variance), min(block + 1, len(samples_tiles) - 1)
            local, heard = reals(local_tiles)[block], reals(heard_tiles)[block]
            sums = (
                ending_in(reals(precision_sum_tiles)[block], row),
                ending_in(complexes(shift_sum_tiles)[block], row),
            )
            for k in range(users):
                _fold_outer_product(mean[k], outer[k])
                for n in range(antennas):
                    sums[0][k, n] = sums[1][k, n] = 0.0
            was_certain = False
            for t in range(samples_tiles.shape[1]):
                precision = ending_in(reals(precision_tiles)[block, t], row)
                shift = ending_in(complexes(shift_tiles)[block, t], row)
                messages, doubt = (precision, shift, sums[0], sums[1]), lanes(0.0)
                for n in range(antennas):
                    unexplained[n] = complexes(samples_tiles)[block, t, n]
                for k in range(users):
                    own, others = local[k, t], heard[k, t]
                    for i in range(width):  # rows lie too far apart for the processor to foresee
                        prefetch(reals(local_tiles), (coming, k, t, i))
                        prefetch(reals(heard_tiles), (coming, k, t, i))
                    for n in range(antennas):
                        prefetch(precision, (k, n))
                        prefetch(shift, (k, n))
                    if is_qpsk:
                        moments = qpsk_moments(own[0] + others[0], own[1] + others[1])
                    else:
                        moments = symbols.qam_moments(own, others, points, pmf)
                    x_mean[k], x_variance[k] = moments
                    doubt = maximum(moments[1], doubt)
                    for n in range(antennas):
                        unexplained[n] -= moments[0] * mean[k, n]

                # QPSK symbols that are all certain leave S diagonal, and the same in each slot.
                is_certain = is_qpsk and everywhere(doubt == 0)
                is_repeated, was_certain = is_certain and was_certain, is_certain
                # (11) sums over the other users. Gains span 100 dB, so "all but one's own" would
                # cancel: add up the users after k going down, and those before k going up.
                _set_diagonal(running, 0.0)
                for k in range(-1 if is_repeated else users - 1, -1, -1):
                    _copy(running, later[k])
                    x_power = lanes(1.0) if is_qpsk else x_variance[k] + power(x_mean[k])
                    _add_user(running, outer[k], variance[k], x_power, x_variance[k])
                _set_diagonal(running, 1.0)
                for k in range(users):
                    for n in range(antennas):
                        residual[n] = unexplained[n] + x_mean[k] * mean[k, n]
                    if is_repeated:
                        for n in range(antennas):
                            white[k, 0, n] = diagonal[k, n] * residual[n]
                        continue
                    _unfold_sum(running, later[k], covariance)
                    x_power = lanes(1.0) if is_qpsk else x_variance[k] + power(x_mean[k])
                    _add_user(running, outer[k], variance[k], x_power, x_variance[k])
                    symbols.whiten(covariance, residual, mean[k], variance[k], energies, work)
                    if is_qpsk:
                        for n in range(antennas):
                            white[k, 0, n], white[k, 1, n] = work[0][0, n], work[1][0, n]
                            diagonal[k, n] = work[2][0, n]
                    else:
                        symbols.qam_likelihood(residual, mean[k], points, rings, work, fresh)
                        symbols.qam_posterior(local[k, t], heard[k, t], fresh, certainty, pmf)
                        symbols.qam_mixture(pmf, points, rings, work, mixture)
                        _channel_message(k, belief, mixture, damping, messages)
                        _damp(local[k, t], fresh, damping)
                if is_qpsk:
                    for k in range(users):
                        symbols.qpsk_likelihood(mean[k], white[k, 0], fresh)
                        llrs = symbols.qpsk_posterior(local[k, t], heard[k, t], fresh, certainty)
                        _damp(local[k, t], fresh, damping)
                        x_mean[k], x_variance[k] = qpsk_moments(*llrs)
                    for k in range(users):
                        symbols.qpsk_mixture(
                            x_mean[k], x_variance[k], white[k], diagonal[k], mixture
                        )
                        _channel_message(k, belief, mixture, damping, messages)

    return compile_kernel(
        data_factor,
        *map(tiles_type, (5, 5, 4)),
        *[tiles_type(5, contiguous=False)] * 2,
        *map(tiles_type, (5, 6, 4, 5, 3, 2, 4, 4, 5, 3)),
        numba.complex64[::1],
        numba.int64[::1],
        numba.float32[::1],
        numba.float32,
        numba.float32,
    )
