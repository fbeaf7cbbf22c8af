"""Means over the fading, for the levels of cooperation of Björnson and Sanguinetti."""

from collections.abc import Sequence

import numpy as np

from cellfree.arrays import Complex, Real, adjoint, diagonal, power
from cellfree.dsp.detection import mmse_combiners
from cellfree.dsp.estimation import PilotMMSE
from cellfree.dsp.linear_algebra import invert_plus_identity
from cellfree.phy.frames import Observation

DRAWS = 64
"""Of the fading, for each mean."""

_DRAWN_AT_ONCE = 2**18


def _draws(observation: Observation, ap: int) -> Complex:
    """[frames, draws, antennas, users]."""
    return PilotMMSE(observation).draws(DRAWS, seed=ap).swapaxes(1, 2)


def ergodic_efficiency(aps: Sequence[Observation], first_ap: int = 0) -> Real:
    """E log2(1 + SINR) with MMSE combining over all antennas of `aps`: [frames, users]."""
    channel = np.concatenate([_draws(seen, ap) for ap, seen in enumerate(aps, first_ap)], axis=2)
    if channel.shape[2] < channel.shape[3]:
        error = 1 - np.einsum("...kn,...nk->...k", mmse_combiners(channel), channel).real
    else:
        error = diagonal(invert_plus_identity(adjoint(channel) @ channel))
    efficiency: Real = -np.log2(error.clip(1e-15, 1)).mean(1)
    return efficiency


def _mean_response(observation: Observation, ap: int) -> Complex:
    """E v_kᴴh_i under local MMSE combining: [frames, k, i]."""
    frames, antennas, _ = observation.samples.shape
    step = max(1, _DRAWN_AT_ONCE // (DRAWS * antennas * observation.gain.shape[1]))
    means = []
    for start in range(0, frames, step):
        channel = _draws(observation[start : start + step], ap)
        stacked = len(channel), DRAWS * antennas, -1
        filters = mmse_combiners(channel).swapaxes(2, 3).reshape(stacked)
        means.append(filters.swapaxes(1, 2) @ channel.reshape(stacked) / DRAWS)
    return np.concatenate(means)


def large_scale_weights(aps: Sequence[Observation], is_optimal: bool) -> tuple[Complex, Real]:
    """How the CPU adds up the APs' local estimates, knowing only the channels' statistics.

    With g_ki the vector over APs of v_kᴴh_i, b = E g_kk and A = Σ_i E g_ki g_kiᴴ + diag(E‖v_k‖²),
    the optimal weights are A⁻¹b. The APs fade independently, so A is a diagonal plus the outer
    products of the means, which only users with k's pilot have. With MMSE combiners, A's whole
    diagonal is b.

    Returns:
        Weights, [frames, users, APs], whose sum of products with the local estimates is the shift
        of each symbol's likelihood; and its precision, the use-and-then-forget SINR.
    """
    sharing = aps[0].pilots.sharing
    rank = np.where(np.eye(sharing.shape[1], dtype=bool), 0, 2 - sharing)  # the user itself first
    sharers = np.argsort(rank, axis=-1, kind="stable")[..., : sharing.sum(-1).max()]
    means = np.stack(
        [
            np.take_along_axis(_mean_response(seen, ap) * sharing, sharers, -1)
            for ap, seen in enumerate(aps)
        ],
        axis=2,
    )  # [frames, users, APs, sharers]
    own = means[..., 0].real
    spread = np.maximum(own - power(means).sum(-1), 1e-15 * own + 1e-300)
    weights = np.ones_like(means[..., :1])
    if is_optimal:
        scaled = means / spread[..., None]
        weights = scaled @ invert_plus_identity(adjoint(means) @ scaled)[..., :1]
    responses = (adjoint(weights) @ means)[:, :, 0]
    noise = (power(weights[..., 0]) * spread).sum(-1) + power(responses[..., 1:]).sum(-1) + 1e-300
    shifting = (weights[..., 0] * responses[..., :1]).conj() / noise[..., None]
    return shifting, power(responses[..., 0]) / noise
