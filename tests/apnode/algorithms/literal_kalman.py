"""Algorithm 1 of Naraghi-Pour et al. as printed: on vec(H), with dense matrices and inverses.

This is the slow twin of `apnode.algorithms.kalman`. For each slot, m and v are the mean and the
covariance of the belief in vec(H). The suffix _f marks the prediction, _r the filtered belief, and
_o the cavity, which lacks the slot's own observation. That observation's message has the shift mu.
"""

import numpy as np
from numpy.linalg import inv


def receive(observation, slot_correlation, iterations):
    """Return the channel, [antennas, users, slots], and the decisions, after KF-M and after EP."""
    y = observation.samples[0]
    gain = observation.gain[0]
    pilots = observation.pilots.sequences[0]
    points = observation.constellation.points
    antennas, slots = y.shape
    users, pilot_slots = pilots.shape
    correlation = np.eye(antennas)
    if observation.scattering:
        correlation = observation.scattering.correlation(antennas)[0, 0]
    interference = observation.interference * gain.sum()
    r_w = (1 - interference) * np.eye(antennas) + interference * correlation  # (7)
    r_h = np.kron(np.diag(gain), correlation)
    q = (1 - slot_correlation**2) * r_h
    decided = np.zeros((users, slots), int)
    mu, precision, m_r, v_r, m, v = ([None] * slots for _ in range(6))

    def predicted(t):  # (47)
        if not t:
            return np.zeros(users * antennas), r_h
        return slot_correlation * m_r[t - 1], slot_correlation**2 * v_r[t - 1] + q

    def observe(t, m_o, v_o):
        if t >= pilot_slots:
            h = m_o.reshape(users, antennas).T
            matched = h.conj().T @ inv(r_w)
            weights = inv(matched @ h + np.eye(users)) @ matched
            x = weights @ y[:, t] / np.diag(weights @ h).real  # (59), without its bias
            decided[:, t] = abs(x[:, None] - points).argmin(1)  # (60)
        s = np.kron(pilots[:, t] if t < pilot_slots else points[decided[:, t]], np.eye(antennas))
        sigma = inv(s @ v_o @ s.conj().T + r_w)
        zeta = sigma @ (y[:, t] - s @ m_o)
        grad_m = s.conj().T @ zeta  # (62)
        grad_v = s.conj().T @ (np.outer(zeta, zeta.conj()) - sigma) @ s  # (63)
        m[t] = m_o + v_o @ grad_m  # (29)
        v[t] = v_o - v_o @ (np.outer(grad_m, grad_m.conj()) - grad_v) @ v_o  # (31)
        after, before = inv(v[t]), inv(v_o)
        mu[t], precision[t] = after @ m[t] - before @ m_o, after - before  # (34), (35)

    def results():
        return np.reshape(m, (slots, users, antennas)).T, decided[:, pilot_slots:].copy()

    for t in range(slots):
        observe(t, *predicted(t))
        m_r[t], v_r[t] = m[t], v[t]
    filtered = results()
    for iteration in range(iterations):
        earlier = decided.copy()
        if iteration > 0:
            for t in range(slots):
                m_f, v_f = predicted(t)
                forward = inv(v_f)
                v_r[t] = inv(forward + precision[t])  # (50)
                m_r[t] = v_r[t] @ (forward @ m_f + mu[t])  # (49)
        m[-1], v[-1] = m_r[-1], v_r[-1]
        for t in reversed(range(slots)):
            if t < slots - 1:
                f = q + slot_correlation**2 * v_r[t]  # (55)
                j = slot_correlation * v_r[t] @ inv(f)  # (56)
                m[t] = m_r[t] + j @ (m[t + 1] - slot_correlation * m_r[t])  # (57)
                v[t] = v_r[t] + j @ (v[t + 1] - f) @ j.conj().T  # (58)
            whole = inv(v[t])
            v_o = inv(whole - precision[t])
            observe(t, v_o @ (whole @ m[t] - mu[t]), v_o)
        if np.array_equal(decided, earlier):
            break
    return filtered, results()
