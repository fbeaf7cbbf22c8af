"""Centralized precoding: the CPU forms one beam for each user, over all APs that serve it."""

import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np

from cellfree.arrays import Complex, Integers, Real, power
from cellfree.dsp.downlink.drawn import Directions, as_drops, drawn_moments, served_directions
from cellfree.dsp.downlink.hardening import Beams, stacked
from cellfree.dsp.downlink.latest import latest_or
from cellfree.dsp.downlink.max_min import centralized_max_min
from cellfree.dsp.downlink.powers import equal_central_powers, raised, scalable_central_powers
from cellfree.dsp.user_centric.central import CentralCombining
from cellfree.dsp.user_centric.clusters import Scheme, served_users
from cellfree.phy.frames import Observation


class CentralPrecoding:
    r"""The CPU's precoding vectors, their powers, and the effective channel that they give.

    User $k$'s direction $v_k$ spans the APs that serve it. It is normalized by its mean over the
    fading, and not in each frame:

    $$w_k = \sqrt{\rho_k} \, v_k / \sqrt{\mathrm{E} \|v_k\|^2}.$$

    AP $l$ sends the share $q_{kl} = \mathrm{E} \|v_{kl}\|^2 / \mathrm{E} \|v_k\|^2$ of that power,
    and every rule keeps $\sum_k \rho_k q_{kl} \le 1$, which is the AP's limit.

    Args:
        aps: Each AP's observation, with its `downlink_gain`. Only `weights` needs the samples.
        directions: A scheme of `CentralCombining`, or a function from such observations to the
            directions, as `[frames, APs, antennas, users]`.
        rule: "scalable" (7.43), "equal" or "max-min".
        exponents: $\upsilon$ and $\kappa$ of the scalable rule.
        phase_error_rad: The standard deviation of each AP's phase error.

    Attributes:
        powers: $\rho$, as `[frames, users]`.
        effective_channel: The terms of the hardening bound.

    Examples:
        One user is served by two APs of equal gains, so it can have the power of both:

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import CentralPrecoding
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.ones((1, 1), complex), assignment=np.array([[0]]))
        >>> gain = np.array([[10.0]])
        >>> ap = Observation(np.ones((1, 8, 1)), gain, pilots, Constellation(2), downlink_gain=gain)
        >>> CentralPrecoding([ap, ap], "mr", "max-min").powers.round()
        array([[2.]])
    """

    def __init__(
        self,
        aps: Sequence[Observation],
        directions: Scheme | Directions,
        rule: Literal["scalable", "equal", "max-min"],
        exponents: tuple[float, float] = (-0.5, 0.5),
        phase_error_rad: float = 0.0,
    ) -> None:
        self._aps, self._directions = [as_drops(each) for each in aps], directions
        gain = np.stack([each.gain for each in aps], 1)
        downlink_gain = np.stack([np.asarray(each.downlink_gain) for each in aps], 1)
        serves = np.stack([served_users(each) for each in aps], 1)
        by_ap, by_user = _factors(downlink_gain * raised(gain, -1))

        # An AP's observation is its channel over √by_ap. Its part of a direction is divided by that
        # too, or the APs' parts would no longer cancel at the other users.
        response, variance, incoherent, norm = self._moments()
        norm = norm / by_ap[:, None]
        inverse_norm = raised(norm.sum(2), -1)
        scale = inverse_norm[:, :, None] * by_user[:, None]
        users = np.arange(gain.shape[2])
        powers, channels = [], []
        for frame, factors in enumerate(scale):
            mean = np.diag(response[frame].conj()) * np.sqrt(factors)
            beams = Beams(users, mean, variance[frame] * factors)
            beams = beams.with_phase_errors(phase_error_rad, incoherent[frame] * factors)
            shares = norm[frame].T * inverse_norm[frame]
            if rule == "max-min":
                chosen = centralized_max_min(beams, shares)
            elif rule == "equal":
                chosen = equal_central_powers(shares, len(aps[0].pilots.book))
            else:
                network = downlink_gain[frame], serves[frame], shares
                chosen = scalable_central_powers(*network, *exponents)
            powers.append(chosen)
            channels.append(beams.effective_channel(chosen))
        self.powers: Real = np.array(powers)
        self.effective_channel = stacked(channels)
        self._scale = np.sqrt((self.powers * inverse_norm)[:, None] / by_ap[..., None])

    @functools.cached_property
    def _combining(self) -> CentralCombining:
        assert isinstance(self._directions, str)
        return CentralCombining(self._aps, self._directions, at_full_power=True)

    def _moments(self) -> tuple[Complex, Real, Real, Real]:
        """Return E v_kᴴ h_k, and `interference`, `incoherent` and `norm` of `CentralMoments`."""
        if isinstance(self._directions, str):
            place = self._directions, "CPU"
            known = latest_or(lambda: self._combining.moments(), place, self._aps)
            return known.response.sum(2), known.interference, known.incoherent, known.norm
        mean, variance, incoherent, norm = drawn_moments(self._directions, self._aps, 0)
        leakage = power(mean) * (1 - np.eye(mean.shape[1]))
        return np.diagonal(mean, axis1=1, axis2=2), variance + leakage, incoherent, norm

    def weights(self) -> Complex:
        """Return the vectors $w$ of each frame's pilots, as `[frames, APs, antennas, users]`."""
        if isinstance(self._directions, str):
            return self._combining.combiners * self._scale[:, :, None]
        return served_directions(self._directions, self._aps) * self._scale[:, :, None]

    def flops(self) -> Integers | None:
        """Count the operations of `weights`, `[frames]`, or return None for a function's."""
        if not isinstance(self._directions, str):
            return None
        scaling = 2 * self._aps[0].samples.shape[1] * np.count_nonzero(self._scale, axis=(1, 2))
        return np.asarray(self._combining.combiner_flops() + scaling)


def _factors(ratio: Real) -> tuple[Real, Real]:
    """Write [frames, APs, users] as a product of [frames, APs] and [frames, users], but for its 0s.

    The downlink's gain over the observation's has these two factors: the noise of the AP's front
    end, by which its observation is scaled, and the AP's power over the user's.
    """
    is_known = ratio > 0
    logarithm = np.log(ratio, out=np.zeros(ratio.shape), where=is_known)

    def mean(values: Real, axis: int) -> Real:
        return np.asarray(values.sum(axis, where=is_known) / np.maximum(is_known.sum(axis), 1))

    by_ap = mean(logarithm - mean(logarithm, 1)[:, None], 2)
    return np.exp(by_ap), np.exp(mean(logarithm - by_ap[..., None], 1))
