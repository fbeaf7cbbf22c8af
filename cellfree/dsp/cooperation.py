"""Means over the small-scale fading, for the levels of cooperation of Björnson and Sanguinetti.

At level 1 each user is decoded by one AP alone. At levels 2 and 3 each AP combines its own
antennas, and the CPU adds the results, with equal or with optimal weights. At level 4 the CPU
combines all antennas. The means are Monte Carlo estimates, over `PilotMMSE.draw_estimates`.
"""

from collections.abc import Sequence

import numpy as np

from cellfree.arrays import Complex, Real, adjoint, diagonal, power
from cellfree.dsp.detection import mmse_combiners
from cellfree.dsp.estimation import PilotMMSE
from cellfree.dsp.linear_algebra import invert_plus_identity
from cellfree.phy.frames import Observation

DRAWS = 64
"""The number of realizations of the fading in each mean."""

_COEFFICIENTS_AT_ONCE = 2**18  # limits the memory that the draws take


def _draw_estimates(observation: Observation, ap: int) -> Complex:
    """Draw the whitened channel estimates of the AP `ap`: [frames, draws, antennas, users]."""
    return PilotMMSE(observation).draw_estimates(DRAWS, seed=ap).swapaxes(1, 2)


def ergodic_spectral_efficiency(aps: Sequence[Observation], first_ap: int = 0) -> Real:
    r"""Return each user's spectral efficiency with MMSE combining over all antennas of some APs.

    Let $\hat{H}$ stack the APs' channel estimates from the pilots, whitened so that noise and
    estimation errors together have unit power. Then user $k$ achieves

    $$
    \mathrm{E} \log_2 (1 + \mathrm{SINR}_k), \qquad
    1 + \mathrm{SINR}_k = \frac{1}{[(I + \hat{H}^H \hat{H})^{-1}]_{kk}}.
    $$

    The mean is over 64 draws of the fading, with each frame's gains and pilots. The samples' values
    play no part. The SINR is capped at 150 dB.

    Args:
        aps: The observations of the APs that cooperate: all APs at level 4, or one at level 1.
        first_ap: The number of the first of these APs. Each AP's number seeds its draws.

    Returns:
        `[frames, users]`, in bits per data slot. The share of the pilot slots is not deducted.

    Examples:
        A second AP adds to what one user gets from one antenna at 10 dB.

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import ergodic_spectral_efficiency
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.ones((1, 1), complex), assignment=np.array([[0]]))
        >>> ap = Observation(np.zeros((1, 1, 1)), np.array([[10.0]]), pilots, Constellation(2))
        >>> ergodic_spectral_efficiency([ap]).round(), ergodic_spectral_efficiency([ap, ap]).round()
        (array([[2.]]), array([[3.]]))
    """
    channel = np.concatenate(
        [_draw_estimates(observation, ap) for ap, observation in enumerate(aps, first_ap)], axis=2
    )
    _, _, antennas, users = channel.shape
    if antennas < users:  # the same mean square error, from the smaller of the two inverses
        error = 1 - np.einsum("...kn,...nk->...k", mmse_combiners(channel), channel).real
    else:
        error = diagonal(invert_plus_identity(adjoint(channel) @ channel))
    efficiency: Real = -np.log2(error.clip(1e-15, 1)).mean(1)
    return efficiency


def _mean_response(observation: Observation, ap: int) -> Complex:
    """Return E v_kᴴ h_i, where v_k is the AP's own MMSE combiner for user k: [frames, k, i].

    The estimate of h_i can stand for h_i, since its error is independent of v_k and has mean 0.
    """
    frames, antennas, _ = observation.samples.shape
    users = observation.gain.shape[1]
    step = max(1, _COEFFICIENTS_AT_ONCE // (DRAWS * antennas * users))
    means = []
    for start in range(0, frames, step):
        channel = _draw_estimates(observation[start : start + step], ap)
        stacked = len(channel), DRAWS * antennas, users  # one product then sums over both axes
        combiners = mmse_combiners(channel).swapaxes(2, 3).reshape(stacked)
        means.append(combiners.swapaxes(1, 2) @ channel.reshape(stacked) / DRAWS)
    return np.concatenate(means)


def _responses_to_pilot_sharers(aps: Sequence[Observation]) -> Complex:
    """Return each AP's E v_kᴴ h_i for the users i who have user k's pilot. All others give 0.

    Returns:
        [frames, users, APs, sharers], with k itself as the first sharer. Where a pilot has fewer
        users than the fullest pilot, zeros fill the last axis.
    """
    sharing = aps[0].pilots.sharing
    is_self = np.eye(sharing.shape[1], dtype=bool)
    rank = np.where(is_self, 0, np.where(sharing, 1, 2))
    sharers = np.argsort(rank, axis=-1, kind="stable")[..., : sharing.sum(-1).max()]
    by_ap = [
        np.take_along_axis(_mean_response(observation, ap) * sharing, sharers, axis=-1)
        for ap, observation in enumerate(aps)
    ]
    return np.stack(by_ap, axis=2)


def large_scale_weights(aps: Sequence[Observation], is_optimal: bool) -> tuple[Complex, Real]:
    r"""Return the weights with which a CPU that knows only statistics adds up the APs' estimates.

    Each AP $l$ estimates user $k$'s symbol as $v_{kl}^H y_l$, with its own MMSE combiner. Let
    $g_{ki}$ be the vector of $v_{kl}^H h_{il}$ over the APs, and $D_k$ the diagonal matrix of the
    noise powers $\mathrm{E} \, v_{kl}^H v_{kl}$. With

    $$
    b = \mathrm{E} \, g_{kk}, \qquad A = \sum_i \mathrm{E} \, g_{ki} g_{ki}^H + D_k,
    $$

    a sum with the weights $a^H$ has the use-and-then-forget SINR

    $$
    \mathrm{SINR}_k = \frac{|a^H b|^2}{a^H A a - |a^H b|^2}.
    $$

    Level 2 takes $a_l = 1$. Level 3, large-scale fading decoding, takes the optimum $a = A^{-1} b$.
    The means are over 64 draws of the fading, with each frame's gains and pilots.

    Args:
        aps: All APs' observations. The samples' values play no part.
        is_optimal: True for level 3, and False for level 2.

    Returns:
        The weights, `[frames, users, APs]`, and the SINRs, `[frames, users]`. The weights are
        conjugated and scaled already: their sum of products with the APs' estimates is the shift of
        a symbol's likelihood, and the SINR is its precision.

    Examples:
        With one strong and one weak AP, equal weights lose against the optimal ones.

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import large_scale_weights
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.ones((1, 1), complex), assignment=np.array([[0]]))
        >>> aps = [
        ...     Observation(np.zeros((1, 4, 1)), np.array([[gain]]), pilots, Constellation(2))
        ...     for gain in (100.0, 1.0)
        ... ]
        >>> _, optimal = large_scale_weights(aps, is_optimal=True)
        >>> _, equal = large_scale_weights(aps, is_optimal=False)
        >>> bool(optimal[0, 0] > 5 * equal[0, 0])
        True
    """
    # The APs fade independently, so A = diag(variance) + M Mᴴ. The columns of M are the means
    # E g_ki, and the first is b. With MMSE combiners, the whole diagonal of A equals b.
    means = _responses_to_pilot_sharers(aps)
    own_mean = means[..., 0].real
    variance = np.maximum(own_mean - power(means).sum(-1), 1e-15 * own_mean + 1e-300)
    if is_optimal:  # A⁻¹b by the matrix inversion lemma, which inverts over the sharers only
        scaled = means / variance[..., None]
        weights = scaled @ invert_plus_identity(adjoint(means) @ scaled)[..., :1]
    else:
        weights = np.ones_like(means[..., :1])

    responses = (adjoint(weights) @ means)[:, :, 0]  # aᴴM: [frames, users, sharers]
    signal = responses[..., 0]
    contamination = power(responses[..., 1:]).sum(-1)
    noise = (power(weights[..., 0]) * variance).sum(-1) + contamination + 1e-300
    shift_weights = (weights[..., 0] * signal[..., None]).conj() / noise[..., None]
    return shift_weights, power(signal) / noise
