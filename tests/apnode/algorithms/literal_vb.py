"""Algorithms 1 to 4 of Thoota and Murthy as printed, for one frame and with no code."""

import numpy as np
from scipy.special import softmax
from scipy.stats import truncnorm


def receive(seen, csir, iterations, channel=None):
    """The channel and the LLRs."""
    qam, adc, pilots, gain = seen.constellation, seen.adc, seen.pilots.sequences[0], seen.gain[0]
    y = (adc.levels(seen.samples) if adc else seen.samples)[0]
    noise = adc.noise[0] if adc else 1.0
    (antennas, slots), (users, known) = y.shape, pilots.shape
    shapes = np.tile(np.eye(antennas), (users, 1, 1))
    if csir == "statistical" and seen.scattering:
        shapes = seen.scattering.correlation(antennas)[0]
    if csir == "none":
        gain = np.full(users, max(np.mean(abs(y) ** 2) - noise, 0.1 * noise) / users)
    z, rate, gain = y.copy(), 1e-4 * gain, gain.copy()
    x = np.hstack([pilots, np.zeros((users, slots - known))])
    energy, trace = abs(x) ** 2, np.zeros(users)
    energy[:, known:] = 0
    h = np.zeros((antennas, users), complex) if channel is None else channel
    f = np.zeros((users, slots - known, qam.order))

    def without(k):
        return z - h @ x + np.outer(h[:, k], x[k])

    def update_channel():
        for k in range(users):
            r = gain[k] * shapes[k]
            sigma = np.linalg.solve(energy[k].sum() / noise * r + np.eye(antennas), r)  # (24)
            h[:, k], trace[k] = sigma @ without(k) @ x[k].conj() / noise, sigma.trace().real  # (25)
            if csir == "none":
                gain[k] = (rate[k] + np.sum(abs(h[:, k]) ** 2) + trace[k]) / antennas  # (33)

    def in_cell(level, mean):  # (27)
        step, deviation = adc.quantizer.step * adc.deviation[0], np.sqrt(noise / 2)
        inner = adc.quantizer.range * adc.deviation[0] - step
        low = np.where(level < -inner, -np.inf, level - step / 2)
        high = np.where(level > inner, np.inf, level + step / 2)
        return truncnorm.mean((low - mean) / deviation, (high - mean) / deviation, mean, deviation)

    if channel is None:
        update_channel()
    for iteration in range(iterations):
        for k in range(users):
            matched = np.outer(h[:, k].conj() @ without(k)[:, known:], qam.points.conj())
            strength = np.sum(abs(h[:, k]) ** 2) + trace[k]
            f[k] = -(strength * abs(qam.points) ** 2 - 2 * matched.real) / noise  # (26)
            q = softmax(f[k], axis=1)  # (9)
            x[k, known:], energy[k, known:] = q @ qam.points, q @ abs(qam.points) ** 2
        if channel is None:
            update_channel()
        if adc and 4 <= iteration < iterations - 1:
            z = in_cell(y.real, (h @ x).real) + 1j * in_cell(y.imag, (h @ x).imag)
    return h, qam.llr(f)
