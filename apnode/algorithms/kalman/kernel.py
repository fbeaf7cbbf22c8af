"""The compiled Kalman filter and smoother for one frame. Equations are Naraghi-Pour et al.'s.

In the basis of `Modes`, each row of the channel is a state of its own. A row's state g holds its
coefficients divided by their standard deviations a, so its prior covariance is I. With the symbols
s_t, the row's sample y_t, and the correlation c from one slot to the next, called `memory` here,

    g_t = c g_(t-1) + √(1 - c²) white noise,    y_t = Σ_k a_k s_kt g_kt + noise of unit power.

The belief in g_t has a mean m and a covariance V, and the rows of a group share V. Throughout, a
mean is [groups, rows, users], a covariance is [groups, users, users], and `amplitude`, which is a,
is [groups, users]. The passes hold a mean and a covariance for every slot.
"""

import numpy as np

from cellfree.arrays import Complex, Integers, Real
from cellfree.simd import (
    compile_on_call,
    hermitian_factor,
    hermitian_inverse_diagonal,
    hermitian_solve,
)


@compile_on_call
def _add_product(total: Complex, left: Complex, right: Complex) -> None:
    """Add the matrix product left @ right to `total`."""
    for i in range(len(left)):
        for j in range(len(right)):
            factor = left[i, j]
            for k in range(right.shape[1]):
                total[i, k] += factor * right[j, k]


@compile_on_call
def _copy_scaled(target: Complex, source: Complex, factor: float) -> None:
    """Write factor × source into `target`."""
    for index in range(source.size):
        target.flat[index] = factor * source.flat[index]


@compile_on_call
def _observe(
    mean: Complex, covariance: Complex, samples: Complex, amplitude: Real, sent: Complex, sign: int
) -> bool:
    """Add one slot's samples to the belief, in place, or remove them from it.

    This is (29) and (31), with (62) and (63). With x_k = a_k s_k, each row's update is

        r = V conj(x),    d = sign + xᵀr,    m ← m + r (y - xᵀm) / d,    V ← V - r rᴴ / d.

    Args:
        samples: [groups, rows].
        sent: [users]: the symbols s.
        sign: 1 adds the samples. -1 removes samples that were added with the same symbols.

    Returns:
        Whether d had the sign that it must have. If not, rounding has broken a covariance.
    """
    groups, rows, users = mean.shape
    scaled = np.empty(users, np.complex128)  # x
    response = np.empty(users, np.complex128)  # r
    for group in range(groups):
        innovation_variance = float(sign)  # d
        for k in range(users):
            scaled[k] = amplitude[group, k] * sent[k]
        for j in range(users):
            total = 0j
            for k in range(users):
                total += covariance[group, j, k] * scaled[k].conjugate()
            response[j] = total
            innovation_variance += (scaled[j] * total).real
        if not sign * innovation_variance > 0:
            return False
        weight = 1 / innovation_variance
        for row in range(rows):
            error = samples[group, row]
            for k in range(users):
                error -= scaled[k] * mean[group, row, k]
            for k in range(users):
                mean[group, row, k] += error * weight * response[k]
        for j in range(users):
            for k in range(users):
                covariance[group, j, k] -= response[j] * response[k].conjugate() * weight
    return True


@compile_on_call
def _detect(
    mean: Complex, samples: Complex, amplitude: Real, points: Complex, likelihood: Complex
) -> Integers:
    """Decide one slot's symbols by LMMSE detection, (59), and the nearest point, (60).

    The channel H has the entries a_k m_k. With C = (I + HᴴH)⁻¹, user k's likelihood has the shift
    (C Hᴴy)_k / C_kk and the precision 1 / C_kk - 1. The paper slices the biased estimate C Hᴴy. We
    slice the unbiased one, shift / precision, which is the same for QPSK and right for 16-QAM.

    Args:
        samples: [groups, rows].
        points: [points]: the constellation.
        likelihood: [2, users]: receives the shifts and the precisions.

    Returns:
        [users]: the indices of the decided points.
    """
    groups, rows, users = mean.shape
    matrix = np.eye(users, dtype=np.complex128)  # becomes the lower triangle of I + HᴴH
    matched, channel, estimate = np.zeros((3, users), np.complex128)
    for group in range(groups):
        for row in range(rows):
            for j in range(users):
                channel[j] = amplitude[group, j] * mean[group, row, j]
            for j in range(users):
                conjugate = channel[j].conjugate()
                matched[j] += conjugate * samples[group, row]
                for k in range(j + 1):
                    matrix[j, k] += conjugate * channel[k]
    factor_weights, error_variance = np.empty((2, users))
    hermitian_factor(matrix, factor_weights)
    hermitian_solve(matrix, factor_weights, matched, estimate)
    hermitian_inverse_diagonal(matrix, factor_weights, error_variance)

    decisions = np.zeros(users, np.int64)
    for j in range(users):
        precision = 1 / error_variance[j] - 1
        shift = estimate[j] * (1 + precision)
        best = -np.inf
        for index, point in enumerate(points):
            log_likelihood = ((2 * shift - precision * point) * point.conjugate()).real
            if log_likelihood > best:
                best = log_likelihood
                decisions[j] = index
        likelihood[0, j] = shift
        likelihood[1, j] = precision
    return decisions


@compile_on_call
def _predict(predicted: Complex, covariance: Complex, memory: float) -> None:
    """Write one group's covariance for the next slot, F = c² V + (1 - c²) I: (47) and (55)."""
    for j in range(len(covariance)):
        for k in range(len(covariance)):
            predicted[j, k] = memory * memory * covariance[j, k]
        predicted[j, j] += 1 - memory * memory


@compile_on_call
def _smooth(means: Complex, covariances: Complex, slot: int, memory: float) -> None:
    """Turn a slot's filtered belief into its smoothed one, given the next slot's smoothed belief.

    With the next slot's mean m' and covariance V', and the predicted covariance F of (55),

        J = c V F⁻¹               (56)
        m ← m + J (m' - c m)      (57)
        V ← V + J (V' - F) Jᴴ     (58)

    V and F commute, so J is Hermitian.
    """
    _, groups, rows, users = means.shape
    predicted, change, gain, gain_transposed, product = np.empty((5, users, users), np.complex128)
    mean_change = np.empty((rows, users), np.complex128)
    column = np.empty(users, np.complex128)
    factor_weights = np.empty(users)
    for group in range(groups):
        covariance = covariances[slot, group]
        _predict(predicted, covariance, memory)
        for j in range(users):
            for k in range(users):
                change[j, k] = covariances[slot + 1, group, j, k] - predicted[j, k]

        hermitian_factor(predicted, factor_weights)
        for k in range(users):  # column k of J solves F x = c V[:, k]
            for j in range(users):
                column[j] = memory * covariance[j, k]
            hermitian_solve(predicted, factor_weights, column, gain_transposed[k])
            for j in range(users):
                gain[j, k] = gain_transposed[k, j]

        product.fill(0)
        _add_product(product, gain, change)
        _add_product(covariance, product, gain)
        for row in range(rows):
            for k in range(users):
                predicted_mean = memory * means[slot, group, row, k]
                mean_change[row, k] = means[slot + 1, group, row, k] - predicted_mean
        _add_product(means[slot, group], mean_change, gain_transposed)


@compile_on_call
def forward(
    means: Complex,
    covariances: Complex,
    samples: Complex,
    amplitude: Real,
    memory: float,
    points: Complex,
    sent: Complex,
    likelihood: Complex,
    first_unknown: int,
) -> bool:
    """Run the Kalman filter: in each slot, predict the channel, detect, and add the samples.

    The prediction (47) has the mean c m and the covariance c² V + (1 - c²) I.

    Args:
        means: [slots, groups, rows, users]: receives the filtered means.
        covariances: [slots, groups, users, users]: receives the filtered covariances.
        samples: [slots, groups, rows].
        amplitude: [groups, users].
        memory: The channel's correlation c from one slot to the next.
        points: [points]: the constellation.
        sent: [slots, users]: the symbols. Each slot that is detected receives its decisions.
        likelihood: [slots, 2, users]: each detected slot receives its shifts and precisions.
        first_unknown: The first slot to detect. Earlier slots keep the symbols in `sent`.

    Returns:
        Whether the covariances stayed positive definite, as far as `_observe` can tell.
    """
    is_positive = True
    means[0].fill(0)
    covariances[0].fill(0)
    for slot in range(len(sent)):
        previous = max(slot - 1, 0)
        correlation = memory if slot else 0.0  # with 0, the prediction for slot 0 is the prior
        _copy_scaled(means[slot], means[previous], correlation)
        for group in range(len(amplitude)):
            _predict(covariances[slot, group], covariances[previous, group], correlation)
        if slot >= first_unknown:
            decisions = _detect(means[slot], samples[slot], amplitude, points, likelihood[slot])
            for user, decision in enumerate(decisions):
                sent[slot, user] = points[decision]
        is_positive &= _observe(
            means[slot], covariances[slot], samples[slot], amplitude, sent[slot], 1
        )
    return is_positive


@compile_on_call
def backward(
    means: Complex,
    covariances: Complex,
    samples: Complex,
    amplitude: Real,
    memory: float,
    points: Complex,
    sent: Complex,
    likelihood: Complex,
    first_unknown: int,
) -> bool:
    """Run the Kalman smoother after `forward`, and decide each unknown slot again on the way.

    A slot is decided from its cavity, the smoothed belief with that slot's own samples removed. The
    samples are then added back with the new decisions. The arguments and the result are those of
    `forward`, and `means` and `covariances` are smoothed in place.
    """
    is_positive = True
    last = len(sent) - 1
    for slot in range(last, -1, -1):
        mean, covariance = means[slot], covariances[slot]
        if slot < last and memory == 1:  # J of (56) is then I, but F of (55) may be singular
            _copy_scaled(mean, means[slot + 1], 1.0)
            _copy_scaled(covariance, covariances[slot + 1], 1.0)
        elif slot < last:
            _smooth(means, covariances, slot, memory)
        if slot >= first_unknown:
            is_positive &= _observe(mean, covariance, samples[slot], amplitude, sent[slot], -1)
            decisions = _detect(mean, samples[slot], amplitude, points, likelihood[slot])
            for user, decision in enumerate(decisions):
                sent[slot, user] = points[decision]
            is_positive &= _observe(mean, covariance, samples[slot], amplitude, sent[slot], 1)
    return is_positive
