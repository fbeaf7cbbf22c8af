"""Means over the small-scale fading, for the levels of cooperation of Björnson and Sanguinetti.

At level 1 each user is decoded by one AP alone. At levels 2 and 3 each AP combines its own
antennas, and the CPU adds the results, with equal or with optimal weights. At level 4 the CPU
combines all antennas. The means are Monte Carlo estimates, over the draws of `fading_draws.py`.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from cellfree.arrays import Complex, Flags, Real, adjoint, diagonal, power
from cellfree.dsp.detection import mmse_combiners
from cellfree.dsp.estimation import PilotMMSE
from cellfree.dsp.fading_draws import EstimateSampler
from cellfree.dsp.linear_algebra import invert_plus_identity
from cellfree.phy.frames import Observation

_DRAWS = 128  # for each drop of a spectral efficiency
_DRAWS_IN_RECEIVER = 64  # for the weights of each frame that a CPU detects
_COEFFICIENTS_AT_ONCE = 2**17  # limits the memory that the draws take


def _few_frames(observation: Observation, aps: int, draws: int) -> Iterator[slice]:
    """Divide the frames into parts whose draws at this number of APs fit the memory."""
    frames, antennas, _ = observation.samples.shape
    coefficients = draws * aps * antennas * observation.gain.shape[1]
    step = max(1, _COEFFICIENTS_AT_ONCE // coefficients)
    return (slice(start, start + step) for start in range(0, frames, step))


def ergodic_spectral_efficiency(aps: Sequence[Observation], first_ap: int = 0) -> Real:
    r"""Return each user's spectral efficiency with MMSE combining over all antennas of some APs.

    Let $\hat{H}$ stack the APs' channel estimates from the pilots, whitened so that noise and
    estimation errors together have unit power. Then user $k$ achieves

    $$
    \mathrm{E} \log_2 (1 + \mathrm{SINR}_k), \qquad
    1 + \mathrm{SINR}_k = \frac{1}{[(I + \hat{H}^H \hat{H})^{-1}]_{kk}}.
    $$

    The mean is over 128 stratified draws of the fading, with each frame's gains and pilots. The
    samples' values play no part. In the observations that `Receiver.spectral_efficiency` is given,
    each frame has draws of its own, from the scenario's seed. In any others, all frames have the
    same draws. The SINR is capped at 150 dB.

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
    samplers = {ap: EstimateSampler.of(each) for ap, each in enumerate(aps, first_ap)}
    parts = []
    for frames in _few_frames(aps[0], len(aps), _DRAWS):
        by_ap = [each[frames].draw(f"estimates {ap}", _DRAWS) for ap, each in samplers.items()]
        parts.append(np.log1p(_sinr(np.concatenate(by_ap, axis=2))).mean(1) / np.log(2))
    return np.concatenate(parts)


def _sinr(channel: Complex) -> Real:
    """Return [..., users]: the SINRs of MMSE combining, by the smaller of the two inverses."""
    antennas, users = channel.shape[-2:]
    if antennas < users:
        response = np.einsum("...kn,...nk->...k", mmse_combiners(channel), channel).real
        error = 1 - response
    else:
        gram = adjoint(channel) @ channel
        covariance = invert_plus_identity(gram)
        error = diagonal(covariance)
        # (C G)_kk equals 1 - C_kk, but keeps its digits for a weak user.
        response = np.einsum("...kj,...jk->...k", covariance, gram).real
        response = np.where(error < 0.999, 1 - error, response)
    return np.asarray(response.clip(0) / error.clip(1e-15))


def _weighted_response(channel: Complex, weights: Real) -> Complex:
    """Return E v_kᴴ h_i, where v_k is an AP's own MMSE combiner for user k: [frames, k, i].

    The estimate of h_i can stand for h_i, since its error is independent of v_k and has mean 0.

    Args:
        channel: [frames, draws, antennas, users]: the AP's whitened estimates.
        weights: [frames, draws]: each draw's share in the mean.
    """
    frames, draws, antennas, users = channel.shape
    combiners = mmse_combiners(channel)
    stacked = frames, draws * antennas, users  # one product then sums over both axes
    weighted = np.multiply(combiners.swapaxes(2, 3), weights[..., None, None], order="C")
    return weighted.reshape(stacked).swapaxes(1, 2) @ channel.reshape(stacked)


def _response_in_receiver(observation: Observation, ap: int) -> Complex:
    """Return `_weighted_response` over plain draws, which are the same for every frame."""
    draws = _DRAWS_IN_RECEIVER
    means = []
    for frames in _few_frames(observation, 1, draws):
        channel = PilotMMSE(observation[frames]).draw_estimates(draws, seed=ap).swapaxes(1, 2)
        means.append(_weighted_response(channel, np.full(channel.shape[:2], 1 / draws)))
    return np.concatenate(means)


def _response_in_halves(observation: Observation, ap: int) -> Complex:
    """Return `_weighted_response` for two independent halves of the draws: [2, frames, k, i]."""
    sampler = EstimateSampler.of(observation)
    draws = _DRAWS // 2
    halves = []
    for name in (f"estimates {ap}, first half", f"estimates {ap}, second half"):
        means = [
            _weighted_response(*sampler[frames].draw_with_deep_fades(name, draws))
            for frames in _few_frames(observation, 1, draws)
        ]
        halves.append(np.concatenate(means))
    return np.array(halves)


def _of_pilot_sharers(responses: Iterable[Complex], sharing: Flags) -> Complex:
    """Keep each AP's E v_kᴴ h_i for the users i who have user k's pilot. All others are 0.

    Args:
        responses: For each AP, [..., frames, k, i].
        sharing: `Pilots.sharing`.

    Returns:
        [..., frames, users, APs, sharers], with k itself as the first sharer. Where a pilot has
        fewer users than the fullest pilot, zeros fill the last axis.
    """
    frames, users, _ = sharing.shape
    rank = np.where(np.eye(users, dtype=bool), 0, np.where(sharing, 1, 2))
    sharers = np.argsort(rank, axis=-1, kind="stable")[..., : sharing.sum(-1).max()]
    frame, user = np.arange(frames)[:, None, None], np.arange(users)[:, None]
    by_ap = [(response * sharing)[..., frame, user, sharers] for response in responses]
    return np.stack(by_ap, axis=-2)


def large_scale_spectral_efficiency(aps: Sequence[Observation], is_optimal: bool) -> Real:
    r"""Return each user's use-and-then-forget bound, at level 2 or 3 of cooperation.

    The bound is $f = \log_2 (1 + \mathrm{SINR}_k)$, with the SINR that `large_scale_weights`
    defines. Its means are over 128 draws, which are seeded as in `ergodic_spectral_efficiency`,
    and which favour the deep fades that dominate the means at a high SNR. A function of estimated
    means is biased. The jackknife removes that bias, by also computing $f_1$ and $f_2$ from the
    two halves of the draws, and returning

    $$
    2 f - (f_1 + f_2) / 2.
    $$

    Args:
        aps: All APs' observations. The samples' values play no part.
        is_optimal: True for level 3, and False for level 2.

    Returns:
        `[frames, users]`, in bits per data slot. The share of the pilot slots is not deducted.

    Examples:
        With one antenna at 60 dB, the CPU pays over two bits for not knowing the fading.

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import ergodic_spectral_efficiency, large_scale_spectral_efficiency
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.ones((1, 1), complex), assignment=np.array([[0]]))
        >>> ap = Observation(np.zeros((1, 1, 1)), np.array([[1e6]]), pilots, Constellation(2))
        >>> large_scale_spectral_efficiency([ap], is_optimal=True).round()
        array([[15.]])
        >>> ergodic_spectral_efficiency([ap]).round()
        array([[18.]])
    """

    def bound(means: Complex) -> Real:
        return np.asarray(np.log1p(_weights_and_sinr(means, is_optimal)[1]) / np.log(2))

    responses = (_response_in_halves(observation, ap) for ap, observation in enumerate(aps))
    first, second = _of_pilot_sharers(responses, aps[0].pilots.sharing)
    return np.maximum(2 * bound((first + second) / 2) - (bound(first) + bound(second)) / 2, 0)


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
    The means are over 64 draws of the fading, with each frame's gains and pilots. That is enough
    for a receiver's weights. For a spectral efficiency, use `large_scale_spectral_efficiency`.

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
    responses = (_response_in_receiver(observation, ap) for ap, observation in enumerate(aps))
    return _weights_and_sinr(_of_pilot_sharers(responses, aps[0].pilots.sharing), is_optimal)


def weights_for_responses(responses: Complex, is_optimal: bool) -> tuple[Complex, Real]:
    r"""Return what `large_scale_weights` returns, given each AP's mean responses.

    Args:
        responses: `[frames, APs, k, i]`: the mean of $v_{kl}^H h_{il}$, with MMSE combiners. Their
            deviations from that mean are taken as independent between the APs.
        is_optimal: True for level 3, and False for level 2.

    Examples:
        An MMSE estimate with the response 0.9 has an SINR of 9, and two of them have twice that.

        >>> import numpy as np
        >>> from cellfree.dsp import weights_for_responses
        >>> _, sinr = weights_for_responses(np.full((1, 2, 1, 1), 0.9 + 0j), is_optimal=True)
        >>> sinr.round(3)
        array([[18.]])
    """
    frames, _, users, _ = responses.shape
    all_users = np.ones((frames, users, users), bool)
    return _weights_and_sinr(_of_pilot_sharers(responses.swapaxes(0, 1), all_users), is_optimal)


def _weights_and_sinr(means: Complex, is_optimal: bool) -> tuple[Complex, Real]:
    """Compute `large_scale_weights` from the result of `_of_pilot_sharers`."""
    # The APs fade independently, so A = diag(variance) + M Mᴴ. The columns of M are the means
    # E g_ki, and the first is b. With MMSE combiners, the whole diagonal of A equals b.
    own_mean = means[..., 0].real
    variance = np.maximum(own_mean - power(means).sum(-1), 1e-15 * own_mean + 1e-300)
    weights = _optimal_weights(means, variance) if is_optimal else np.ones_like(means[..., :1])

    responses = (adjoint(weights) @ means)[:, :, 0]  # aᴴM: [frames, users, sharers]
    signal = responses[..., 0]
    contamination = power(responses[..., 1:]).sum(-1)
    noise = (power(weights[..., 0]) * variance).sum(-1) + contamination + 1e-300
    shift_weights = (weights[..., 0] * signal[..., None]).conj() / noise[..., None]
    return shift_weights, power(signal) / noise


def _optimal_weights(means: Complex, variance: Real) -> Complex:
    """Return A⁻¹b as [..., APs, 1], by an inverse over the APs or the sharers, if those are fewer.

    Here A = diag(variance) + M Mᴴ, and b is the first column of M, [..., APs, sharers].
    """
    aps, sharers = means.shape[-2:]
    if sharers <= aps:  # the matrix inversion lemma
        scaled = means / variance[..., None]
        return scaled @ invert_plus_identity(adjoint(means) @ scaled)[..., :1]
    deviation = np.sqrt(variance)[..., None]
    white = means / deviation
    return invert_plus_identity(white @ adjoint(white)) @ white[..., :1] / deviation
