"""The hardening bound: the SINR of a user that knows only the mean of its effective channel."""

import math
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Complex, Integers, Real, power
from cellfree.phy.downlink import EffectiveChannel


@dataclass(frozen=True)
class Beams:
    """What the users receive of one drop's beams, on average over the fading.

    A beam w_b is a precoding vector of unit mean power that carries one user's data, and gets a
    power of its own. A centralized precoder has one beam for each user. A distributed precoder has
    one for each user at each of its APs, and these fade independently of each other.

    Attributes:
        user: [beams], in ascending order: the user whose data a beam carries.
        mean: [beams, users]: E h_kᴴ w_b, where the noise has unit power.
        variance: [beams, users]: the variance of h_kᴴ w_b. If each user has one beam, the other
            users' means may be given as 0, with their squares in here.
    """

    user: Integers
    mean: Complex
    variance: Real

    @property
    def own_mean(self) -> Complex:
        """The mean of each beam at its own user, [beams]."""
        return self.mean[np.arange(len(self.user)), self.user]

    def with_phase_errors(self, deviation_rad: float, by_ap: Real | None = None) -> "Beams":
        """Return the moments if each AP turns its signal by an independent Gaussian phase.

        With c = E exp(jθ) = exp(−σ² / 2), and g_l for AP l's part of h_kᴴ w_b,

            E Σ_l exp(jθ_l) g_l = c E Σ_l g_l,
            E |Σ_l exp(jθ_l) g_l|² = c² E |Σ_l g_l|² + (1 − c²) Σ_l E |g_l|².

        Args:
            deviation_rad: σ.
            by_ap: Σ_l E |g_l|², as [beams, users], or None if each beam comes from one AP.
        """
        if not deviation_rad:
            return self
        coherence = math.exp(-(deviation_rad**2) / 2)
        if by_ap is None:
            by_ap = self.variance + power(self.mean)
        variance = coherence**2 * self.variance - math.expm1(-(deviation_rad**2)) * by_ap
        return Beams(self.user, coherence * self.mean, variance)

    def joined(self, amplitudes: Real) -> "Beams":
        """Return one beam for each user: the sum of its beams, with these amplitudes [beams]."""
        from scipy import sparse  # large, and few actors need it

        beams, users = self.mean.shape
        adding = sparse.csr_array((amplitudes, (self.user, np.arange(beams))), (users, beams))
        return Beams(np.arange(users), adding @ self.mean, adding.power(2) @ self.variance)

    def signal_and_interference(self) -> tuple[Real, Real]:
        """Return b [k] and c [k, i] of SINR_k = ρ_k b_k / (Σ_i c_ki ρ_i + 1), eq. 7.12 to 7.17.

        Each user must have one beam.
        """
        interference = (self.variance + power(self.mean)).T
        np.fill_diagonal(interference, self.variance.diagonal())
        return power(self.own_mean), interference

    def effective_channel(self, powers: Real) -> EffectiveChannel:
        """Return the terms of the hardening bound (Theorem 6.1), for the powers ρ [beams].

        With u_ki = Σ_b √ρ_b h_kᴴ w_b over the beams of user i,

            SINR_k = |E u_kk|² / (Σ_i E |u_ki|² − |E u_kk|² + 1).
        """
        joined = self.joined(np.sqrt(powers))
        _, interference = joined.signal_and_interference()
        return EffectiveChannel(joined.own_mean, interference.sum(1) + 1)


def stacked(channels: list[EffectiveChannel]) -> EffectiveChannel:
    """Join the effective channels of single drops into one of [frames, users]."""
    means, variances = [each.mean for each in channels], [each.variance for each in channels]
    return EffectiveChannel(np.array(means, complex), np.array(variances))
