"""BiG-AMP, from the recursion of Parker, Schniter and Cevher, for Gaussian noise of unit power."""

import numpy as np

from cellfree.arrays import Array, Complex, Real, adjoint, power
from cellfree.dsp import demap
from cellfree.phy import Constellation

_SETTLED = 1e-5  # the channel's relative squared change, as in section IV
_BLOWN_UP = 100.0  # the channel's energy, over what the samples allow


def solve(
    samples: Complex,
    pilots: Complex,
    gain: Real,
    constellation: Constellation,
    iterations: int,
    damping: float,
) -> tuple[Complex, Real, bool]:
    """One frame, of samples [antennas, slots], pilots [users, pilot slots] and gains [users].

    Returns:
        The channel, the LLRs, and whether it blew up. If so, they are those from the pilots alone.
    """
    samples, gain = samples.astype(np.complex64), gain.astype(np.float32)
    data = slice(pilots.shape[1], None)
    x = np.zeros((len(gain), samples.shape[1]), np.complex64)
    x_variance = np.zeros(x.shape, np.float32)
    x[:, : data.start], x_variance[:, data] = pilots, 1
    h = np.zeros((len(samples), len(gain)), np.complex64)
    h_variance: Real = np.broadcast_to(gain, h.shape).copy()
    residual, weight = np.zeros_like(samples), np.zeros(samples.shape, np.float32)
    h_bar, x_bar, most_energy = h, x.copy(), _BLOWN_UP * power(samples).mean(1).sum()

    for iteration in range(iterations):
        step = damping if iteration else 1.0
        spread = power(h) @ x_variance + h_variance @ power(x)
        new_weight = 1 / (spread + h_variance @ x_variance + 1)
        new_residual = (samples - h @ x + residual * spread) * new_weight
        residual, weight = _damped(residual, new_residual, step), _damped(weight, new_weight, step)
        h_old, x_old = h_bar, x_bar
        h_bar, x_bar = _damped(h_bar, h, step), _damped(x_bar, x, step)

        precision = power(h_bar).T @ weight
        shift = adjoint(h_bar) @ residual + x_bar * precision - x_old * (h_variance.T @ weight)
        llr, x[:, data], x_variance_new = demap(shift[:, data], precision[:, data], constellation)

        precision = weight @ power(x_bar).T
        shift = residual @ adjoint(x_bar) + h_bar * precision - h_old * (weight @ x_variance.T)
        h_variance, x_variance[:, data] = gain / (1 + gain * precision), x_variance_new
        before, h = h, h_variance * shift

        if iteration <= 1:
            safe = before, llr
        elif not power(h).sum() <= most_energy:
            return *safe, True
        elif power(h - before).sum() <= _SETTLED * power(h).sum():
            break
    return h, llr, False


def _damped(old: Array, new: Array, step: float) -> Array:
    return np.asarray(old + step * (new - old))
