"""LMMSE detection of many users at few antennas, in a time that is proportional to the users."""

import numpy as np

from cellfree.arrays import Complex, Real, adjoint, power
from cellfree.dsp.linear_algebra import invert


def lmmse_over_antennas(channel: Complex, samples: Complex) -> tuple[Complex, Real]:
    """Compute what `lmmse` does, without any matrix of users × users.

    With the MMSE combiner v_k = (I + H Hᴴ)⁻¹ h_k and its response r_k = v_kᴴ h_k = 1 − C_kk, user k
    has the shift v_kᴴ y / (1 − r_k) and the precision r_k / (1 − r_k).

    Beside a strong user, forming I + H Hᴴ would round the noise away. So we stack I on Hᴴ, and take
    the QR factorization. Then Q is R⁻¹ on B = Hᴴ R⁻¹. The combiners are Vᴴ = B R⁻ᴴ, and the
    responses are Vᴴ H = B Bᴴ.

    Args:
        channel: [frames, antennas, users], with fewer antennas than users.
        samples: [frames, antennas, data slots], with white noise of unit power.

    Returns:
        The shifts, [frames, users, data slots], and the precisions, [frames, users, 1].
    """
    frames, antennas, _ = channel.shape
    identity = np.broadcast_to(np.eye(antennas), (frames, antennas, antennas))
    basis, triangle = np.linalg.qr(np.concatenate([identity, adjoint(channel)], axis=1))
    bottom = basis[:, antennas:]
    response = power(bottom).sum(-1)
    error = 1 - response

    # That difference loses its digits where r_k is near 1. The responses add up to less than the
    # number of antennas, so only that many can be. Those users' errors follow from a sum instead:
    # r_k (1 − r_k) = ‖v_k‖² + Σ_(i≠k) |v_kᴴ h_i|², the noise and interference behind the combiner.
    frame, rank = np.arange(frames)[:, None], np.arange(antennas)
    strongest = np.argpartition(response, -antennas)[:, -antennas:]
    leaks = power(bottom[frame, strongest] @ adjoint(basis))
    leaks[frame, rank, antennas + strongest] = 0
    strong = response[frame, strongest]
    error[frame, strongest] = np.divide(leaks.sum(-1), strong, out=1 - strong, where=strong > 0.5)

    # The top of Q is too coarse a copy of R⁻¹ to cancel a strong user's samples.
    white = adjoint(invert(triangle)) @ samples
    return (bottom / error[..., None]) @ white, (response / error)[..., None]
