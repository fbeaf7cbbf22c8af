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


@inline
def _prefetch_row(row: View, length: int) -> None:
    """Ask for the first `length` values of `row`, which a later step will read."""
    for i in range(length):
        prefetch(row, i)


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
        prior_tiles: Real,  # [users, points]: local + heard; working memory, like the next six
        x_mean_tiles: Real,  # [users], complex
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
            complex_scratch(ring_count, antennas, antennas),
        )
        prior = with_constant_sizes(real_view(prior_tiles), (order,))
        # Each step is a short loop over the users, so that the processor can overlap them. A long
        # loop would leave it waiting for one user's chain of exponentials and divisions.
        blocks, slots = samples_tiles.shape[:2]
        for block in range(blocks):
            mean = with_constant_sizes(complex_view(mean_tiles)[block], row)
            variance = with_constant_sizes(real_view(variance_tiles)[block], row)
            belief = mean, variance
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
            for t in range(slots):
                precision = with_constant_sizes(real_view(precision_tiles)[block, t], row)
                shift = with_constant_sizes(complex_view(shift_tiles)[block, t], row)
                messages = precision, shift, sums[0], sums[1]
                # The evidence lies too far apart for automatic prefetching. Each step below asks
                # for a share of the next slot's memory, since too many requests at once stall.
                next_block, next_t = block, t + 1
                if next_t == slots:
                    next_block, next_t = min(block + 1, blocks - 1), 0
                next_local = real_view(local_tiles)[next_block]
                next_heard = real_view(heard_tiles)[next_block]
                next_precision = real_view(precision_tiles)[next_block, next_t]
                next_shift = complex_view(shift_tiles)[next_block, next_t]

                largest_variance = lanes(0.0)
                for n in range(antennas):
                    unexplained[n] = complex_view(samples_tiles)[block, t, n]
                for k in range(users):
                    if is_qpsk:
                        for bit in range(2):
                            prior[k, bit] = local[k, t, bit] + heard[k, t, bit]
                    else:
                        qam_symbols.add_evidence(local[k, t], heard[k, t], prior[k])
                for k in range(users):
                    _prefetch_row(next_heard[k, next_t], width)
                    if is_qpsk:
                        moments = qpsk_moments(prior[k, 0], prior[k, 1])
                    else:
                        moments = qam_symbols.moments(prior[k], rings.points, weights)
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
                    _prefetch_row(next_shift[k], antennas)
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
                        qam_symbols.posterior(prior[k], fresh, certainty, weights)
                        _prefetch_row(next_local[k, next_t], width)
                        qam_symbols.mixture(weights, rings, work, by_ring, mixture)
                        _channel_message(k, belief, mixture, damping, messages)
                        _damp(local[k, t], fresh, damping)
                        _prefetch_row(next_precision[k], antennas)
                if is_qpsk:
                    for k in range(users):
                        symbols.qpsk_likelihood(mean[k], white[k, 0], fresh)
                        symbols.qpsk_posterior(prior[k], fresh, certainty)
                        _damp(local[k, t], fresh, damping)
                        _prefetch_row(next_local[k, next_t], width)
                    for k in range(users):
                        x_mean[k], x_variance[k] = qpsk_moments(prior[k, 0], prior[k, 1])
                    for k in range(users):
                        _prefetch_row(next_precision[k], antennas)
                        symbols.qpsk_mixture(
                            x_mean[k], x_variance[k], white[k], diagonal[k], mixture
                        )
                        _channel_message(k, belief, mixture, damping, messages)

    return compile_kernel(
        data_factor,
        *map(tiles_type, (5, 5, 4)),
        *[tiles_type(5, contiguous=False)] * 2,
        *map(tiles_type, (5, 6, 4, 5, 3, 3, 2, 4, 4, 5, 3)),
        numba.float32,
        numba.float32,
    )
