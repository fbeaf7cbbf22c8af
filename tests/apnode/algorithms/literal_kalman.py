"""Algorithm 1 of Naraghi-Pour et al. as printed: on vec(H), with dense matrices and inverses."""

import numpy as np
from numpy.linalg import inv


def receive(seen, memory, iterations):
    """One frame's channel [antennas, users, slots] and decisions, after KF-M and after EP."""
    y, gain, pilots = seen.samples[0], seen.gain[0], seen.pilots.sequences[0]
    (antennas, slots), (users, known), points = y.shape, pilots.shape, seen.constellation.points
    shape = seen.scattering.correlation(antennas)[0, 0] if seen.scattering else np.eye(antennas)
    others = seen.interference * gain.sum()
    r_w, r_h = (1 - others) * np.eye(antennas) + others * shape, np.kron(np.diag(gain), shape)
    q, decided = (1 - memory**2) * r_h, np.zeros((users, slots), int)
    mu, precision, m_r, v_r, m, v = ([None] * slots for _ in range(6))

    def predicted(t):  # (47)
        if not t:
            return np.zeros(users * antennas), r_h
        return memory * m_r[t - 1], memory**2 * v_r[t - 1] + q

    def observe(t, m_o, v_o):
        if t >= known:
            h = m_o.reshape(users, antennas).T
            matched = h.conj().T @ inv(r_w)
            weights = inv(matched @ h + np.eye(users)) @ matched
            x = weights @ y[:, t] / np.diag(weights @ h).real  # (59), without its bias
            decided[:, t] = abs(x[:, None] - points).argmin(1)  # (60)
        s = np.kron(pilots[:, t] if t < known else points[decided[:, t]], np.eye(antennas))
        sigma = inv(s @ v_o @ s.conj().T + r_w)
        zeta = sigma @ (y[:, t] - s @ m_o)
        grad_m = s.conj().T @ zeta  # (62)
        grad_v = s.conj().T @ (np.outer(zeta, zeta.conj()) - sigma) @ s  # (63)
        m[t] = m_o + v_o @ grad_m  # (29)
        v[t] = v_o - v_o @ (np.outer(grad_m, grad_m.conj()) - grad_v) @ v_o  # (31)
        after, before = inv(v[t]), inv(v_o)
        mu[t], precision[t] = after @ m[t] - before @ m_o, after - before  # (34), (35)

    def results():
        return np.reshape(m, (slots, users, antennas)).T, decided[:, known:].copy()

    for t in range(slots):
        observe(t, *predicted(t))
        m_r[t], v_r[t] = m[t], v[t]
    filtered = results()
    for iteration in range(iterations):
        earlier = decided.copy()
        for t in range(slots if iteration else 0):
            m_f, v_f = predicted(t)
            forward = inv(v_f)
            v_r[t] = inv(forward + precision[t])  # (50)
            m_r[t] = v_r[t] @ (forward @ m_f + mu[t])  # (49)
        m[-1], v[-1] = m_r[-1], v_r[-1]
        for t in reversed(range(slots)):
            if t < slots - 1:
                f = q + memory**2 * v_r[t]  # (55)
                j = memory * v_r[t] @ inv(f)  # (56)
                m[t] = m_r[t] + j @ (m[t + 1] - memory * m_r[t])  # (57)
                v[t] = v_r[t] + j @ (v[t + 1] - f) @ j.conj().T  # (58)
            whole = inv(v[t])
            v_o = inv(whole - precision[t])
            observe(t, v_o @ (whole @ m[t] - mu[t]), v_o)
        if np.array_equal(decided, earlier):
            break
    return filtered, results()
