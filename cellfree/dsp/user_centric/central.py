"""Centralized combining: the CPU combines all antennas of the APs that serve a user."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from cellfree.arrays import Complex, Integers, Real, adjoint, power
from cellfree.dsp.estimation import pilot_mmse_flops, whiten_flops
from cellfree.dsp.linear_algebra import (
    multiply,
    product_flops,
)
from cellfree.dsp.power_control import SinrTerms
from cellfree.dsp.user_centric.averages import averages
from cellfree.dsp.user_centric.clusters import (
    Network,
    Scheme,
    Summary,
    cluster_flops,
    served_first,
)
from cellfree.phy.frames import Observation


class CentralMoments(NamedTuple):
    r"""The means over the fading of what the CPU's combiners $v_k$ pass.

    The part of $v_k$ at AP $l$ is $v_{kl}$, and $h_i$ is user $i$'s true channel at full power.

    Attributes:
        response: `[frames, users k, APs]`: $\mathrm{E} \, v_{kl}^H h_{kl}$. Its sum over the APs is
            $\mathrm{E} \, v_k^H h_k$.
        norm: `[frames, users k, APs]`: $\mathrm{E} \|v_{kl}\|^2$.
        interference: `[frames, k, i]`: $\mathrm{E} |v_k^H h_i|^2$, less
            $|\mathrm{E} \, v_k^H h_k|^2$ on the diagonal.
        incoherent: `[frames, k, i]`: $\sum_l \mathrm{E} |v_{kl}^H h_{il}|^2$. It is what
            $\mathrm{E} |v_k^H h_i|^2$ would be if each AP added a uniformly random phase.
        noise: `[frames, users]`: $\mathrm{E} \, v_k^H N v_k$, with the noise covariance $N$.

    Examples:
        >>> import numpy as np
        >>> from cellfree.dsp import CentralMoments
        >>> one = np.ones((1, 1, 1))
        >>> moments = CentralMoments(3 * one, 2 * one, one, 10 * one, noise=2 * one[0])
        >>> moments.sinr_terms().sinr(np.ones((1, 1)))
        array([[3.]])
    """

    response: Complex
    norm: Real
    interference: Real
    incoherent: Real
    noise: Real

    def sinr_terms(self) -> SinrTerms:
        """Return the terms of the uplink's use-and-then-forget SINR, (5.9)."""
        return SinrTerms(power(self.response.sum(2)), self.interference, self.noise)


class CentralCombining:
    r"""The CPU's combiners, each over the antennas of the APs that serve one user.

    For user $k$, stack only its APs. There, $\hat{h}_i$ is user $i$'s estimate from `PilotMMSE`,
    $C_i$ its error covariance, $p_i$ its data power and $N$ the noise covariance. The set $S_k$
    holds the users who have a serving AP in common with $k$. With the equation numbers of Demir,
    Björnson and Sanguinetti, the combiner is $v_k = \sqrt{p_k} \, Q_k^{-1} \hat{h}_k$, where

    | `scheme` | $Q_k$ |
    |---|---|
    | `"mmse"` (5.11) | $\sum_i p_i (\hat{h}_i \hat{h}_i^H + C_i) + N$, over all users |
    | `"p-mmse"` (5.16) | The same, over $S_k$ |
    | `"p-rzf"` (5.18) | $\sum_{i \in S_k} p_i \hat{h}_i \hat{h}_i^H + N$ |
    | `"mr"` (5.14) | None: $v_k = \hat{h}_k$ |

    Whatever made $v_k$, its SINR (5.5) counts all users, at the powers with which they send:

    $$
    \mathrm{SINR}_k = \frac{p_k |v_k^H \hat{h}_k|^2}
    {\sum_{i \ne k} p_i |v_k^H \hat{h}_i|^2 + v_k^H (\sum_i p_i C_i + N) v_k}.
    $$

    Args:
        aps: Each AP's observation, with its `serves` and `data_power`. Only `detect` needs the
            samples of the data slots.
        scheme: One of the four names above.
        at_full_power: Whether to make the combiners for $p_i = 1$, whatever the users send. The
            downlink does so, and so do the power rules "max-min" and "sum-se".

    Examples:
        Two APs of four antennas each serve one of two users, who have pilots of their own. Neither
        cluster knows of the other user, so partial MMSE loses against MMSE.

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import CentralCombining
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.eye(2, dtype=complex), assignment=np.array([[0, 1]]))
        >>> aps = [
        ...     Observation(np.zeros((1, 4, 2)), gain, pilots, Constellation(2), serves=gain > 50)
        ...     for gain in np.array([[[100.0, 30.0]], [[30.0, 100.0]]])
        ... ]
        >>> full, partial = (CentralCombining(aps, scheme) for scheme in ("mmse", "p-mmse"))
        >>> full.spectral_efficiency() > partial.spectral_efficiency() + 2
        array([[ True,  True]])
    """

    def __init__(
        self, aps: Sequence[Observation], scheme: Scheme, *, at_full_power: bool = False
    ) -> None:
        if scheme not in get_args(Scheme):
            raise ValueError(f"the scheme must be one of {get_args(Scheme)}, not {scheme!r}")
        self._network = Network(aps, scheme, at_full_power)

    @functools.cached_property
    def channel(self) -> Complex:
        r"""The estimates $\hat{h}$, as `[frames, APs, antennas, users]`."""
        return np.array([each.channel for each in self._summaries], complex)

    @functools.cached_property
    def _summaries(self) -> list[Summary]:
        return [self._network.summary(frame) for frame in range(len(self._network))]

    @functools.cached_property
    def combiners(self) -> Complex:
        """The combiners $v$, in the shape of `channel`. They are 0 where an AP does not serve."""
        combiners = np.zeros_like(self.channel)
        for frame, channel in enumerate(self.channel):
            for cluster in self._summaries[frame].clusters:
                needed = channel[cluster.aps[:, None], :, cluster.needed].swapaxes(1, 2)
                values = cluster.combiners(needed).swapaxes(1, 2)
                combiners[frame, cluster.aps[:, None], :, cluster.served] = values
        return combiners

    def detect(self) -> tuple[Complex, Real]:
        """Combine the data slots, and return a Gaussian likelihood for each symbol of unit energy.

        Returns:
            The shifts, `[frames, users, data slots]`, and the SINRs, `[frames, users, 1]`.
        """
        network = self._network
        frames, _, _, users = self.channel.shape
        responses = np.zeros((frames, users, users), complex)
        estimates = np.zeros((frames, users, network.aps[0].data.shape[2]), complex)
        noise = np.zeros((frames, users))
        frame = np.arange(frames)[:, None]
        disturbances = np.array([each.disturbance for each in self._summaries])
        for ap, observation in enumerate(network.aps):  # each adds only to its own users' sums
            rows = frame, served_first(network.serves[:, ap])
            filters = self.combiners[:, ap].swapaxes(1, 2)[rows].conj()
            responses[rows] += filters @ self.channel[:, ap]
            estimates[rows] += filters @ observation.data
            coloured = multiply(disturbances[:, ap], adjoint(filters))
            noise[rows] += np.einsum("fkn,fnk->fk", filters, coloured).real
        responses *= np.sqrt(network.sent_power)[:, None]
        own = np.diagonal(responses, axis1=1, axis2=2)
        noise += power(responses).sum(2, where=~np.eye(users, dtype=bool)) + 1e-300
        return (own.conj() / noise)[..., None] * estimates, (power(own) / noise)[..., None]

    def spectral_efficiency(self, draws: int | None = None) -> Real:
        r"""Return $\mathrm{E} \log_2 (1 + \mathrm{SINR}_k)$, (5.4), as `[frames, users]`.

        It is in bits per data slot, so the share of the pilot slots is not deducted.

        Args:
            draws: As for `moments`.
        """
        efficiency = np.zeros(self._network.sent_power.shape)
        for frame, each in enumerate(averages(self._network, draws)):
            efficiency[frame, each.users] = each.rate
        return efficiency

    def moments(self, draws: int | None = None) -> CentralMoments:
        """Return the means over the fading, which depend only on each frame's statistics.

        A frame takes 256 stratified draws, and a drop of a spectral efficiency 128. MR and small
        networks take up to 1024. At a node, all frames have the same random numbers, so that a
        frame's means do not depend on its batch. In the observations that
        `Receiver.spectral_efficiency` is given, each drop has its own. If all those drops have the
        same statistics, they share one result from 32 times the draws.

        The default for a drop was tested with six seeds against 8192 draws, on one drop each of 40
        users with 100 APs of 4 antennas and with 400 of 1, at 20 and at 50 dBm. For P-MMSE and
        P-RZF, the bias of the mean spectral efficiency was at most 0.1%, or 0.5% after max-min
        power control. A user's RMS error was at most 0.7%, and 1.2% with MR. That of a user's
        total `norm` was 4%.

        Args:
            draws: The least number of draws of the fading for each frame, in place of the default.
        """
        frames, aps, users = self._network.serves.shape
        moments = CentralMoments(
            response=np.zeros((frames, users, aps), complex),
            norm=np.zeros((frames, users, aps)),
            interference=np.zeros((frames, users, users)),
            incoherent=np.zeros((frames, users, users)),
            noise=np.zeros((frames, users)),
        )
        for frame, each in enumerate(averages(self._network, draws)):
            is_other = each.users[:, None] != np.arange(users)
            interference = each.variance + power(each.mean) * is_other
            fields = each.own_by_ap, each.norm_by_ap, interference, each.incoherent, each.noise
            for array, values in zip(moments, fields, strict=True):
                array[frame, each.users] = values
        return moments

    def combiner_flops(self) -> Integers:
        """Count the operations for `channel` and `combiners` in each frame, `[frames]`."""
        network = self._network
        first = network.aps[0]
        flops = np.full(len(network), len(network.aps) * pilot_mmse_flops(first))
        if network.scheme == "mr":
            return flops
        for frame, summary in enumerate(self._summaries):
            for cluster in summary.clusters:
                sizes = len(cluster.aps), len(cluster.suppressed), len(cluster.served)
                flops[frame] += cluster_flops(first, *sizes)
        return flops

    def detection_flops(self) -> Integers:
        """Count what `detect` adds in each frame, `[frames]`: the SINRs and the combining."""
        first = self._network.aps[0]
        antennas, slots = first.data.shape[1:]
        users = first.gain.shape[1]
        for_each_link = product_flops(1, antennas, users + slots + 1) + whiten_flops(first, 1)
        flops: Integers = self._network.serves.sum((1, 2)) * for_each_link + 4 * users**2
        return flops
