"""The kernel that finds what each data slot says of the symbols and of the channels.

In one slot, the AP receives y = Σ_k h_k x_k + n, with noise of unit power. User k's channel has the
mean m_k and the diagonal covariance C_k. As in Zhao and Slock (eq. 33), this belief stands in for
the channel's extrinsic message in every slot. Its symbol has the mean x̄_k and the variance v_k,
from this AP's last evidence and the other APs' (eqs. 34 and 35). Each user k takes four steps.

1. The other users are Gaussian interference, with the mean and the covariance (eq. 11)

       mz = Σ_(i≠k) x̄_i m_i,    Cz = Σ_(i≠k) (v_i + |x̄_i|²) C_i + v_i m_i m_iᴴ.

2. It finds each point's likelihood, which is the new evidence, and the channel's posterior mean m'
   and variance C' given this slot: see `symbols`.
3. The slot's message to the channel is that posterior over the belief (eq. 19). For each antenna,
   it has the precision λ = 1/C' - 1/C_k and the shift γ = m'/C' - m_k/C_k.
4. It adds up λ and γ over the slots (eq. 20), for the pilot factor.

A Hermitian matrix is stored "folded" into a real one: the real parts on and below the diagonal, and
the imaginary parts above it.
"""

import functools
from collections.abc import Callable

import numba

from apnode.algorithms.ep import qam_symbols, symbols
from apnode.algorithms.ep.rings import rings_of
from cellfree.arrays import Real
from cellfree.phy import Constellation
from cellfree.simd import (
    Lanes,
    View,
    all_lanes,
    compile_kernel,
    complex_scratch,
    complex_view,
    conj,
    inline,
    lanes,
    make_complex,
    maximum,
    power,
    prefetch,
    qpsk_moments,
    real_scratch,
    real_view,
    tiles_type,
    where,
    with_constant_sizes,
)

_LEAST_SHRINKAGE = 1e-6  # of a variance in one step; a smaller ratio is rounding error


@inline
def _fold_outer_product(mean: View, folded: View) -> None:
    """Write m mᴴ, folded."""
    for n in range(len(mean)):
        for i in range(n):
            entry = mean[n] * conj(mean[i])
            folded[n, i], folded[i, n] = entry.real, entry.imag
        folded[n, n] = power(mean[n])


@inline
def _unfold_sum(first: View, second: View, matrix: View) -> None:
    """Write the lower triangle of the sum of two folded matrices."""
    for n in range(len(matrix)):
        for i in range(n):
            matrix[n, i] = make_complex(first[n, i] + second[n, i], first[i, n] + second[i, n])
        matrix[n, n] = first[n, n] + second[n, n]


@inline
def _copy(source: View, target: View) -> None:
    for n in range(len(source)):
        for i in range(len(source)):
            target[n, i] = source[n, i]


@inline
def _set_diagonal(folded: View, value: float) -> None:
    """Set a matrix to `value` times the identity."""
    for n in range(len(folded)):
        for i in range(len(folded)):
            folded[n, i] = value if i == n else 0.0


@inline
def _add_user(folded: View, outer: View, variance: View, x_power: Lanes, x_variance: Lanes) -> None:
    """Add one user's term of Cz: E|x|² C + v m mᴴ. `outer` is m mᴴ, and `variance` is C."""
    for n in range(len(folded)):
        for i in range(len(folded)):
            folded[n, i] += x_variance * outer[n, i]
        folded[n, n] += x_power * variance[n]


@inline
def _damp(old: View, fresh: View, damping: float) -> None:
    """Move `old` towards `fresh`: old + damping × (fresh - old)."""
    for i in range(len(fresh)):
        old[i] += damping * (fresh[i] - old[i])


@inline
def _channel_message(k: int, belief: View, mixture: View, damping: float, messages: View) -> None:
    """Update the damped message from this slot to user k's channel, and add it to the sums.

    `mixture` gives the posterior as m' = m + C slope and C' = C + C² curvature. So eq. 19 becomes

        λ = -curvature / (1 + C curvature),    γ = slope / (1 + C curvature) + m λ.

    Where λ is not positive, the old message stays; the paper does not treat that case.
    """
    mean, variance, (slope, curvature) = belief[0][k], belief[1][k], mixture
    precision, shift = messages[0][k], messages[1][k]
    for n in range(len(slope)):
        growth = 1 / maximum(1 + variance[n] * curvature[n], _LEAST_SHRINKAGE)
        new_precision = -curvature[n] * growth
        new_shift = slope[n] * growth + mean[n] * new_precision
        weight = where(new_precision > 0, damping, 0.0)
        precision[n] += weight * (new_precision - precision[n])
        shift[n] += weight * (new_shift - shift[n])
        messages[2][k, n] += precision[n]  # the sums over slots, while the message is at hand
        messages[3][k, n] += shift[n]


@functools.cache
def data_factor_kernel(antennas: int, constellation: Constellation) -> Callable[..., None]:
    """Compile or load the kernel for this number of antennas and this constellation."""
    order, rings = constellation.order, rings_of(constellation)
    ring_count = len(rings.energies)
    is_qpsk = order == 4
    width = 2 if is_qpsk else order - 1

    def data_factor(
        samples_tiles: Real,  # [blocks, slots, antennas], complex
        mean_tiles: Real,  # [blocks, users, antennas], complex: m
        variance_tiles: Real,  # [blocks, users, antennas]: the diagonal of C
        heard_tiles: Real,  # [blocks, users, slots, width]: the other APs' evidence
        local_tiles: Real,  # the same for this AP's; updated
        precision_tiles: Real,  # [blocks, slots, users, antennas]: λ; updated
        shift_tiles: Real,  # the same, complex: γ; updated
        precision_sum_tiles: Real,  # [blocks, users, antennas]: receives the sum of λ
        shift_sum_tiles: Real,  # the same, complex: receives the sum of γ
        x_mean_tiles: Real,  # [users], complex; working memory, like the next five
        x_variance_tiles: Real,  # [users]
        later_tiles: Real,  # [users, antennas, antennas], folded: Cz of the users after k
        outer_tiles: Real,  # the same: m mᴴ
        white_tiles: Real,  # [users, 2, antennas], complex: S⁻¹(y - mz) and S⁻¹m
        diagonal_tiles: Real,  # [users, antennas]: the diagonal of S⁻¹
        damping: float,
        certainty: float,  # the limit on the prior that weights the points, in nats
    ) -> None:
        x_mean, x_variance = complex_view(x_mean_tiles), real_view(x_variance_tiles)
        later, users = (
            with_constant_sizes(real_view(later_tiles), (antennas, antennas)),
            len(later_tiles),
        )
        white, row = with_constant_sizes(complex_view(white_tiles), (2, antennas)), (antennas,)
        diagonal = with_constant_sizes(real_view(diagonal_tiles), row)
        outer = with_constant_sizes(real_view(outer_tiles), (antennas, antennas))
        running, covariance = real_scratch(antennas, antennas), complex_scratch(antennas, antennas)
        unexplained, residual = complex_scratch(antennas), complex_scratch(antennas)
        mixture = complex_scratch(antennas), real_scratch(antennas)
        fresh, weights = real_scratch(width), real_scratch(order)
        by_ring = complex_scratch(ring_count), real_scratch(ring_count), real_scratch(ring_count)
        work = (
            complex_scratch(ring_count, antennas),
            complex_scratch(ring_count, antennas),
            real_scratch(ring_count, antennas),
            real_scratch(ring_count, antennas),
            complex_scratch(antennas, antennas),
        )
        # Each step is a short loop over the users, so that the processor can overlap them.
        for block in range(len(samples_tiles)):
            mean = with_constant_sizes(complex_view(mean_tiles)[block], row)
            variance = with_constant_sizes(real_view(variance_tiles)[block], row)
            belief = mean, variance
            next_block = min(block + 1, len(samples_tiles) - 1)
            local, heard = real_view(local_tiles)[block], real_view(heard_tiles)[block]
            sums = (
                with_constant_sizes(real_view(precision_sum_tiles)[block], row),
                with_constant_sizes(complex_view(shift_sum_tiles)[block], row),
            )
            for k in range(users):
                _fold_outer_product(mean[k], outer[k])
                for n in range(antennas):
                    sums[0][k, n] = sums[1][k, n] = 0.0
            was_certain = False
            for t in range(samples_tiles.shape[1]):
                precision = with_constant_sizes(real_view(precision_tiles)[block, t], row)
                shift = with_constant_sizes(complex_view(shift_tiles)[block, t], row)
                messages = precision, shift, sums[0], sums[1]
                largest_variance = lanes(0.0)
                for n in range(antennas):
                    unexplained[n] = complex_view(samples_tiles)[block, t, n]
                for k in range(users):
                    own, others = local[k, t], heard[k, t]
                    for i in range(width):  # these lie too far apart for automatic prefetching
                        prefetch(real_view(local_tiles), (next_block, k, t, i))
                        prefetch(real_view(heard_tiles), (next_block, k, t, i))
                    for n in range(antennas):
                        prefetch(precision, (k, n))
                        prefetch(shift, (k, n))
                    if is_qpsk:
                        moments = qpsk_moments(own[0] + others[0], own[1] + others[1])
                    else:
                        moments = qam_symbols.moments(own, others, rings.points, weights)
                    x_mean[k], x_variance[k] = moments
                    largest_variance = maximum(moments[1], largest_variance)
                    for n in range(antennas):
                        unexplained[n] -= moments[0] * mean[k, n]

                # QPSK symbols that are all certain leave S diagonal, and the same in each slot.
                is_certain = is_qpsk and all_lanes(largest_variance == 0)
                is_repeated, was_certain = is_certain and was_certain, is_certain
                # Cz sums over the other users. Gains span 100 dB, so subtracting user k from the
                # sum of all would cancel. Instead, add up the users after k going down, and those
                # before k going up.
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
                    symbols.whiten(covariance, residual, mean[k], variance[k], rings.energies, work)
                    if is_qpsk:
                        for n in range(antennas):
                            white[k, 0, n], white[k, 1, n] = work[0][0, n], work[1][0, n]
                            diagonal[k, n] = work[2][0, n]
                    else:
                        qam_symbols.likelihood(residual, mean[k], rings, work, by_ring, fresh)
                        qam_symbols.posterior(local[k, t], heard[k, t], fresh, certainty, weights)
                        qam_symbols.mixture(weights, rings, work, by_ring, mixture)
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
        numba.float32,
        numba.float32,
    )
