"""Distributed precoding: each AP forms a beam for each user that it serves."""

import functools
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from cellfree.arrays import Complex, Flags, Integers, Real
from cellfree.dsp.downlink.drawn import as_drops, drawn_moments, served_directions
from cellfree.dsp.downlink.hardening import Beams, stacked
from cellfree.dsp.downlink.latest import latest_or
from cellfree.dsp.downlink.max_min import distributed_max_min
from cellfree.dsp.downlink.powers import equal_local_powers, raised, scalable_local_powers
from cellfree.dsp.fading_draws import TIMES_THE_DRAWS_IF_FIXED
from cellfree.dsp.user_centric.clusters import served_users
from cellfree.dsp.user_centric.local import LocalCombining, LocalScheme
from cellfree.phy.downlink import EffectiveChannel
from cellfree.phy.frames import Observation

_DRAWS_FOR_RARE_PEAKS = 2048


def _has_rare_peaks(observation: Observation) -> Flags:
    """Return the frames in which an AP nulls about as many strong users as it has antennas.

    Rare draws then make up much of E‖v‖². The power goes with the inverse of its estimate, and so
    is too high on average by that estimate's relative variance, which more draws bring down.
    """
    antennas = observation.samples.shape[1]
    gains = -np.sort(-observation.gain * served_users(observation))
    rest = 1 + gains[:, antennas + 2 :].sum(1)
    return np.asarray((gains > 100 * rest[:, None]).sum(1) >= max(antennas - 1, 1))


class LocalPrecoding:
    r"""One AP's precoding vectors, and what the users receive of them on average.

    The AP normalizes its direction $v_{kl}$ for user $k$ by the mean over the fading,

    $$w_{kl} = \sqrt{\rho_{kl}} \, v_{kl} / \sqrt{\mathrm{E} \|v_{kl}\|^2},$$

    and is at its limit if $\sum_k \rho_{kl} = 1$. A *link* below is a frame and a user that the AP
    serves in it, in the order of `np.nonzero(serves)`.

    Args:
        observation: The AP's observation, with its `downlink_gain`. Only `weights` needs samples.
        directions: A scheme of `LocalCombining`, or a function from such an observation to the
            directions, as `[frames, antennas, users]`.
        ap: The AP's number, which seeds the draws of the fading.

    Attributes:
        serves: `[frames, users]`.
        mean: `[links, users i]`: $\mathrm{E} \, h_{il}^H w_{kl}$ for $\rho_{kl} = 1$, where the
            channel has the downlink's gain.
        variance: `[links, users i]`: the variance of $h_{il}^H w_{kl}$.

    Examples:
        The scalable powers go with the roots of the gains:

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import LocalPrecoding
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.eye(2, dtype=complex), assignment=np.array([[0, 1]]))
        >>> gain = np.array([[1.0, 9.0]])
        >>> ap = Observation(np.ones((1, 4, 2)), gain, pilots, Constellation(2), downlink_gain=gain)
        >>> LocalPrecoding(ap, "mr", ap=0).powers("scalable")
        array([[0.25, 0.75]])
    """

    def __init__(
        self,
        observation: Observation,
        directions: LocalScheme | Callable[[Observation], Complex],
        ap: int,
    ) -> None:
        self._observation, self._directions, self._ap = as_drops(observation), directions, ap
        self.serves: Flags = served_users(observation)
        if isinstance(directions, str):
            mean, variance, norm = latest_or(self._moments, (directions, ap), [self._observation])
        else:
            drawn = drawn_moments(self._as_central, [self._observation], ap)
            mean, variance = drawn.mean[self.serves], drawn.variance[self.serves]
            norm = drawn.norm[self.serves][:, 0]
        self._inverse_norm = np.zeros(self.serves.shape)
        self._inverse_norm[self.serves] = raised(norm, -1)
        ratio = np.asarray(observation.downlink_gain) * raised(observation.gain, -1)
        factors = self._inverse_norm[self.serves][:, None] * ratio[np.nonzero(self.serves)[0]]
        self.mean: Complex = mean.conj() * np.sqrt(factors)
        self.variance: Real = variance * factors

    def _combining_for(self, observation: Observation) -> LocalCombining:
        assert isinstance(self._directions, str)
        return LocalCombining(observation, self._directions, self._ap, at_full_power=True)

    @functools.cached_property
    def _combining(self) -> LocalCombining:
        return self._combining_for(self._observation)

    def _moments(self) -> tuple[Complex, Real, Real]:
        """Return a built-in scheme's `mean`, `variance` and `norm` of `LocalMoments`, by link."""
        observation, frame_of_link = self._observation, np.nonzero(self.serves)[0]
        shape = len(frame_of_link), self.serves.shape[1]
        fields = np.zeros(shape, complex), np.zeros(shape), np.zeros(shape[0])
        needs_more = _has_rare_peaks(observation) & (self._directions != "mr")
        times = 1 if observation.known is None else TIMES_THE_DRAWS_IF_FIXED
        more = times * _DRAWS_FOR_RARE_PEAKS
        for frames, draws in ((~needs_more, None), (needs_more, more)):
            if not frames.any():
                continue
            some = observation[np.flatnonzero(frames)]
            known = (self._combining if frames.all() else self._combining_for(some)).moments(draws)
            for field, values in zip(fields, (known.mean, known.variance, known.norm), strict=True):
                field[frames[frame_of_link]] = values[known.users >= 0]
        return fields

    def _as_central(self, aps: Sequence[Observation]) -> Complex:
        assert not isinstance(self._directions, str)
        return np.asarray(self._directions(aps[0]))[:, None]

    def powers(self, rule: Literal["scalable", "equal"], exponent: float = 0.5) -> Real:
        r"""Return $\rho$, as `[frames, users]`, by a rule that needs no other AP.

        Args:
            rule: "scalable" (6.36), or "equal".
            exponent: $\upsilon$ of the scalable rule.
        """
        if rule == "equal":
            return equal_local_powers(self.serves, len(self._observation.pilots.book))
        gain = np.asarray(self._observation.downlink_gain)
        return scalable_local_powers(gain, self.serves, exponent)

    def weights(self, powers: Real) -> Complex:
        """Return the vectors $w$ of each frame's pilots, as `[frames, antennas, users]`."""
        if isinstance(self._directions, str):
            directions = self._combining.combiners
        else:
            directions = served_directions(self._as_central, [self._observation])[:, 0]
        return np.asarray(directions * np.sqrt(powers * self._inverse_norm)[:, None])

    def flops(self) -> Integers | None:
        """Count the operations of `weights`, `[frames]`, or return None for a function's."""
        if not isinstance(self._directions, str):
            return None
        scaling = 2 * self._observation.samples.shape[1] * self.serves.sum(1)
        return np.asarray(self._combining.combiner_flops() + scaling)


class DistributedBound:
    r"""The hardening bound of a distributed precoder, and the powers that maximize its least SINR.

    The APs fade independently. With $g_{kil} = h_{kl}^H w_{il}$ and the phase errors $\theta_l$,
    user $k$ receives user $i$'s symbol through $u_{ki} = \sum_l e^{j \theta_l} g_{kil}$, and

    $$
    \mathrm{SINR}_k = \frac{|\mathrm{E} \, u_{kk}|^2}
    {\sum_i \mathrm{E} |u_{ki}|^2 - |\mathrm{E} \, u_{kk}|^2 + 1}.
    $$

    Args:
        aps: For each AP, the `serves`, `mean` and `variance` of its `LocalPrecoding`.
        phase_error_rad: The standard deviation of $\theta_l$.

    Examples:
        One AP's beams reach two users with the power gains 1 and 4, and nothing else disturbs them:

        >>> import numpy as np
        >>> from cellfree.dsp import DistributedBound
        >>> bound = DistributedBound([(np.ones((1, 2), bool), np.diag([1, 2]), np.zeros((2, 2)))])
        >>> powers, has_converged = bound.max_min()
        >>> powers.round(3), bound.effective_channel(powers).sinr.round(3)
        (array([[[0.8, 0.2]]]), array([[0.8, 0.8]]))
    """

    def __init__(
        self, aps: Sequence[tuple[Flags, Complex, Real]], phase_error_rad: float = 0.0
    ) -> None:
        serves, means, variances = zip(*aps, strict=True)
        self._serves = np.stack(serves, 1)
        self._mean = np.concatenate(means, dtype=complex)
        self._variance = np.concatenate(variances, dtype=float)
        self._ap, self._frame, self._user = np.nonzero(np.stack(serves))
        self._phase_error_rad = phase_error_rad

    def _beams(self, frame: int) -> tuple[Beams, Integers]:
        """Return the beams of one frame, and the AP of each."""
        links = np.flatnonzero(self._frame == frame)
        links = links[np.argsort(self._user[links], kind="stable")]
        beams = Beams(self._user[links], self._mean[links], self._variance[links])
        return beams.with_phase_errors(self._phase_error_rad), self._ap[links]

    def effective_channel(self, powers: Real) -> EffectiveChannel:
        r"""Return the terms of the bound, for the powers $\rho$ as `[frames, APs, users]`."""
        channels = []
        for frame, of_frame in enumerate(powers):
            beams, ap = self._beams(frame)
            channels.append(beams.effective_channel(of_frame[ap, beams.user]))
        return stacked(channels)

    def max_min(self) -> tuple[Real, Flags]:
        """Return the max-min powers, `[frames, APs, users]`, and in which frames they converged."""
        powers, has_converged = np.zeros(self._serves.shape), np.zeros(len(self._serves), bool)
        for frame, of_frame in enumerate(powers):
            beams, ap = self._beams(frame)
            of_frame[ap, beams.user], has_converged[frame] = distributed_max_min(beams, ap)
        return powers, has_converged
