"""One frame's Kalman passes, on the rows of `Modes`.

A row's state is its coefficients over their amplitudes, so its prior covariance is I. The rows of a
group share their covariance. Throughout, a mean is [groups, rows, users], a covariance is
[groups, users, users], and the passes hold one of each for every slot.
"""

import numpy as np

from cellfree.arrays import Complex, Integers, Real
from cellfree.simd import cached


@cached
def _add_product(total: Complex, left: Complex, right: Complex) -> None:
    for i in range(len(left)):
        for j in range(len(right)):
            factor = left[i, j]
            for k in range(right.shape[1]):
                total[i, k] += factor * right[j, k]


@cached
def _invert(matrix: Complex) -> None:
    """In place, by Gauss and Jordan. A positive definite matrix needs no pivoting."""
    for i in range(len(matrix)):
        scale, matrix[i, i] = 1 / matrix[i, i].real, 1
        for k in range(len(matrix)):
            matrix[i, k] *= scale
        for j in range(len(matrix)):
            if j != i:
                factor, matrix[j, i] = matrix[j, i], 0
                for k in range(len(matrix)):
                    matrix[j, k] -= factor * matrix[i, k]


@cached
def _observe(
    mean: Complex, covariance: Complex, samples: Complex, amplitude: Real, sent: Complex, sign: int
) -> bool:
    """Add one slot's observation: (29) and (31) with (62) and (63). A `sign` of -1 removes it.

    Returns:
        Whether rounding has left the covariances positive.
    """
    groups, rows, users = mean.shape
    scaled, response = np.empty(users, np.complex128), np.empty(users, np.complex128)
    for group in range(groups):
        innovation = float(sign)
        for k in range(users):
            scaled[k] = amplitude[group, k] * sent[k]
        for j in range(users):
            total = 0j
            for k in range(users):
                total += covariance[group, j, k] * scaled[k].conjugate()
            response[j] = total
            innovation += (scaled[j] * total).real
        if not sign * innovation > 0:
            return False
        weight = 1 / innovation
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


@cached
def _detect(
    mean: Complex, samples: Complex, amplitude: Real, points: Complex, likelihood: Complex
) -> Integers:
    """(59) without its bias, and (60). `likelihood` gets each symbol's shift and precision."""
    groups, rows, users = mean.shape
    inverse, matched = np.eye(users, dtype=np.complex128), np.zeros(users, np.complex128)
    channel = np.empty(users, np.complex128)
    for group in range(groups):
        for row in range(rows):
            for j in range(users):
                channel[j] = amplitude[group, j] * mean[group, row, j]
            for j in range(users):
                conjugate = channel[j].conjugate()
                matched[j] += conjugate * samples[group, row]
                for k in range(users):
                    inverse[j, k] += conjugate * channel[k]
    _invert(inverse)
    decisions = np.zeros(users, np.int64)
    for j in range(users):
        shift, precision, best = 0j, 1 / inverse[j, j].real - 1, -np.inf
        for k in range(users):
            shift += inverse[j, k] * matched[k] * (1 + precision)
        for index, point in enumerate(points):
            metric = ((2 * shift - precision * point) * point.conjugate()).real
            if metric > best:
                best, decisions[j] = metric, index
        likelihood[0, j], likelihood[1, j] = shift, precision
    return decisions


@cached
def _predict(covariance: Complex, earlier: Complex, memory: float) -> None:
    """(47) and (55), for one group."""
    for j in range(len(earlier)):
        for k in range(len(earlier)):
            covariance[j, k] = memory * memory * earlier[j, k]
        covariance[j, j] += 1 - memory * memory


@cached
def _smooth(means: Complex, covariances: Complex, slot: int, memory: float) -> None:
    """(57) and (58): from a slot's filtered state, and the next slot's smoothed one."""
    _, groups, rows, users = means.shape
    ahead, inverse, gain, turned, half = np.empty((5, users, users), np.complex128)
    surprise = np.empty((rows, users), np.complex128)
    for group in range(groups):
        covariance = covariances[slot, group]
        _predict(ahead, covariance, memory)
        _predict(inverse, covariance, memory)
        _invert(inverse)
        gain.fill(0)
        _add_product(gain, covariance, inverse)  # (56), which is Hermitian here
        for j in range(users):
            for k in range(users):
                gain[j, k] *= memory
                turned[k, j], half[j, k] = gain[j, k], 0
                ahead[j, k] = covariances[slot + 1, group, j, k] - ahead[j, k]
        _add_product(half, gain, ahead)
        _add_product(covariance, half, gain)
        for row in range(rows):
            for k in range(users):
                surprise[row, k] = (
                    means[slot + 1, group, row, k] - memory * means[slot, group, row, k]
                )
        _add_product(means[slot, group], surprise, turned)


@cached
def _copy(target: Complex, source: Complex, factor: float) -> None:
    for index in range(source.size):
        target.flat[index] = factor * source.flat[index]


@cached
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
    """The filtering pass. From the slot `first_unknown` on, it detects what was `sent`.

    Args:
        samples: [slots, groups, rows].
        sent: [slots, users].
        likelihood: [slots, 2, users].

    Returns:
        Whether the covariances stayed positive.
    """
    is_sound = True
    means[0].fill(0)
    covariances[0].fill(0)
    for slot in range(len(sent)):
        earlier, kept = max(slot - 1, 0), memory if slot else 0.0
        _copy(means[slot], means[earlier], kept)
        for group in range(len(amplitude)):
            _predict(covariances[slot, group], covariances[earlier, group], kept)
        if slot >= first_unknown:
            decisions = _detect(means[slot], samples[slot], amplitude, points, likelihood[slot])
            for user, decision in enumerate(decisions):
                sent[slot, user] = points[decision]
        is_sound &= _observe(
            means[slot], covariances[slot], samples[slot], amplitude, sent[slot], 1
        )
    return is_sound


@cached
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
    """The smoothing pass, which decides each unknown slot again from its cavity. See `forward`."""
    is_sound = True
    for slot in range(len(sent) - 1, -1, -1):
        if slot < len(sent) - 1 and memory == 1:  # (56) is then I, but (55) may be singular
            _copy(means[slot], means[slot + 1], 1.0)
            _copy(covariances[slot], covariances[slot + 1], 1.0)
        elif slot < len(sent) - 1:
            _smooth(means, covariances, slot, memory)
        if slot >= first_unknown:
            state = means[slot], covariances[slot], samples[slot], amplitude, sent[slot]
            is_sound &= _observe(*state, -1)
            decisions = _detect(means[slot], samples[slot], amplitude, points, likelihood[slot])
            for user, decision in enumerate(decisions):
                sent[slot, user] = points[decision]
            is_sound &= _observe(*state, 1)
    return is_sound
