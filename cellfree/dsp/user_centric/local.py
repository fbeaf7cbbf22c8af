"""Distributed combining: one AP combines its own antennas for the users that it serves."""

import functools
from typing import Literal, NamedTuple

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Integers, Real, adjoint, power
from cellfree.dsp.detection import mmse_combiners
from cellfree.dsp.estimation import pilot_mmse_flops
from cellfree.dsp.linear_algebra import (
    multiply,
    product_flops,
    whitening_matrix,
)
from cellfree.dsp.user_centric.averages import averages
from cellfree.dsp.user_centric.clusters import Network, Scheme, cluster_flops, served_first
from cellfree.phy.frames import Observation

LocalScheme = Literal["l-mmse", "lp-mmse", "mr"]
# A local scheme is a central one, in a network of one AP.
_AS_CENTRAL: dict[str, Scheme] = {"l-mmse": "mmse", "lp-mmse": "p-mmse", "mr": "mr"}


class LocalMoments(NamedTuple):
    r"""The means over the fading of what one AP's combiners $v_k$ pass, (5.23) and (5.27).

    There is a row for each user $k$ that the AP serves, in rising order. Where a frame has fewer
    such users than others of its batch, its last rows have the user −1, and hold zeros. The true
    channel of user $i$, at full power, is $h_i$.

    Attributes:
        users: `[frames, rows]`: the user $k$ of each row.
        mean: `[frames, rows, users i]`: $m_{ki} = \mathrm{E} \, v_k^H h_i$. It is exactly 0 unless
            $i$ has the pilot of $k$.
        variance: `[frames, rows, users i]`: $\mathrm{E} |v_k^H h_i|^2 - |m_{ki}|^2$. Unlike the
            second moment, it keeps its meaning when it is rounded to single precision.
        noise: `[frames, rows]`: $\mathrm{E} \, v_k^H N v_k$, with the noise covariance $N$.
        norm: `[frames, rows]`: $\mathrm{E} \|v_k\|^2$, which is the same if the noise is white.
            Only the downlink needs it.

    Examples:
        MR at an AP of four antennas, which serves only the second of two users:

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import LocalCombining
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.eye(2, dtype=complex), assignment=np.array([[0, 1]]))
        >>> gain = np.array([[1.0, 3.0]])
        >>> ap = Observation(np.zeros((1, 4, 2)), gain, pilots, Constellation(2), serves=gain > 2)
        >>> moments = LocalCombining(ap, "mr", ap=0).moments()
        >>> moments.users, moments.mean.real, moments.variance
        (array([[1]]), array([[[0., 9.]]]), array([[[ 9., 27.]]]))
    """

    users: Integers
    mean: Complex
    variance: Real
    noise: Real
    norm: Real


class LocalCombining:
    r"""One AP's combiners over its own antennas, for the users that it serves.

    Let $\hat{h}_i$ be user $i$'s estimate from `PilotMMSE`, $C_i$ its error covariance, $p_i$ its
    data power and $N$ the noise covariance. With the equation numbers of Demir, Björnson and
    Sanguinetti, the combiner is $v_k = \sqrt{p_k} \, Q^{-1} \hat{h}_k$, where

    | `scheme` | $Q$ |
    |---|---|
    | `"l-mmse"` (5.29) | $\sum_i p_i (\hat{h}_i \hat{h}_i^H + C_i) + N$, over all users |
    | `"lp-mmse"` (5.39) | The same, over the users that the AP serves |
    | `"mr"` (5.32) | None: $v_k = \hat{h}_k$ |

    Args:
        observation: The AP's observation, with its `serves` and `data_power`.
        scheme: One of the three names above.
        ap: The AP's number. It seeds the draws of `moments`, so that the APs' errors average out.
        at_full_power: Whether to make the combiners for $p_i = 1$, whatever the users send. The
            downlink does so, and so do the power rules "max-min" and "sum-se".

    Examples:
        One antenna hears a user at 20 dB, who sends the pilot 1 and then the symbol −1:

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import LocalCombining
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.ones((1, 1), complex), assignment=np.array([[0]]))
        >>> samples, gain = np.array([[[10j, -10j]]]), np.array([[100.0]])
        >>> observation = Observation(samples, gain, pilots, Constellation(2))
        >>> combiners = LocalCombining(observation, "lp-mmse", ap=0).combiners
        >>> (combiners.conj() * observation.data).real.round(2)
        array([[[-0.99]]])
    """

    def __init__(
        self, observation: Observation, scheme: LocalScheme, ap: int, *, at_full_power: bool = False
    ) -> None:
        if scheme not in _AS_CENTRAL:
            raise ValueError(f"the scheme must be one of {tuple(_AS_CENTRAL)}, not {scheme!r}")
        self._observation, self._scheme, self._ap = observation, scheme, ap
        self._network = Network([observation], _AS_CENTRAL[scheme], at_full_power)
        self._estimator = self._network.lone_estimates
        self._serves = self._network.serves[:, 0]

    @property
    def channel(self) -> Complex:
        r"""The estimates $\hat{h}$ of all users, as `[frames, antennas, users]`."""
        return self._estimator.channel

    @functools.cached_property
    def combiners(self) -> Complex:
        """The combiners $v$, in the shape of `channel`. They are 0 for a user who is not served."""
        if self._scheme == "mr":
            return self.channel * self._serves[:, None]
        needed = served_first(self._serves | (self._scheme == "l-mmse"))
        chosen = np.arange(len(needed))[:, None], needed
        powers = (self._network.assumed_power * (self._serves | (self._scheme == "l-mmse")))[chosen]
        errors = np.einsum("fk,fkmn->fmn", powers, self._estimator.error_covariance[chosen])
        whitening = whitening_matrix(errors + self._estimator.noise_covariance)
        channel = self.channel.swapaxes(1, 2)[chosen] * np.sqrt(powers)[..., None]
        rows = mmse_combiners(multiply(whitening, channel.swapaxes(1, 2)))
        values = multiply(adjoint(whitening), adjoint(rows)).swapaxes(1, 2)
        combiners = np.zeros(self.channel.shape, complex)
        combiners.swapaxes(1, 2)[chosen] = values * self._serves[chosen][..., None]
        return combiners

    def moments(self, draws: int | None = None) -> LocalMoments:
        r"""Return the means over the fading, which depend only on each frame's statistics.

        MR has the closed forms (5.33) to (5.35). With $B_{ik} = \mathrm{E} \, \hat{h}_i
        \hat{h}_k^H$ and the channel's covariance $R_i$, the mean is $\mathrm{tr} \, B_{ik}$, the
        variance $\mathrm{tr} (B_{kk} R_i)$ and the norm $\mathrm{tr} \, B_{kk}$.

        The other schemes take 256 draws, or 1024 / antennas if that is more, and favour the deep
        fades that dominate the means at a high SNR. The draws are seeded and multiplied as in
        `CentralCombining.moments`. In the test described there, the spectral efficiency of
        `LargeScaleDecoding` had a bias of at most 0.2%, and a user's RMS error was at most 1.2%.
        A single `norm` is less certain: its RMS error was 4 to 6%, and rare ones were off by a
        factor of 2 with one antenna.

        Args:
            draws: The least number of draws of the fading for each frame, in place of the default.
        """
        users = served_first(self._serves)
        is_row = np.take_along_axis(self._serves, users, axis=1)
        if self._scheme == "mr":
            return LocalMoments(np.where(is_row, users, -1), *self._closed_forms(users, is_row))
        by_user = (*users.shape, self._serves.shape[1])
        fields = [np.zeros(by_user, complex), *map(np.zeros, (by_user, users.shape, users.shape))]
        for frame, each in enumerate(averages(self._network, draws, self._ap)):
            means = each.mean, each.variance, each.noise, each.norm_by_ap[:, 0]
            for array, values in zip(fields, means, strict=True):
                array[frame, : len(values)] = values
        return LocalMoments(np.where(is_row, users, -1), *fields)

    def _closed_forms(self, users: Integers, is_row: Flags) -> list[Array]:
        """Return MR's fields of `LocalMoments` for the users [frames, rows]."""
        root, pilots = self._estimator.estimate_root, self._observation.pilots.assignment
        frame = np.arange(len(users))[:, None]
        copies = self.channel.shape[1] // root.shape[-1]  # of a 1 × 1 matrix on the diagonal

        def flat(matrices: Array) -> Complex:
            entries = matrices.reshape(*matrices.shape[:2], root.shape[-1] ** 2)
            return np.ascontiguousarray(entries, complex)

        def real_traces(left: Array, right: Array) -> Real:
            """Return Re tr(leftᴴ right) for each pair of a left and a right matrix in a frame."""
            return np.asarray(flat(left).view(float) @ flat(right).view(float).swapaxes(1, 2))

        own_root = root[frame, users] * is_row[..., None, None]
        own = copies * (own_root @ adjoint(own_root))
        mean = flat(copies * own_root.conj()) @ flat(root).swapaxes(1, 2)
        mean[pilots[frame, users, None] != pilots[:, None]] = 0
        variance = real_traces(own, self._estimator.covariance)
        noise = real_traces(own, self._estimator.noise_covariance[:, None])[..., 0]
        return [mean, variance, noise, copies * power(own_root).sum((2, 3))]

    def combiner_flops(self) -> Integers:
        """Count the operations for the needed estimates and for `combiners`, `[frames]`."""
        observation = self._observation
        users = self.channel.shape[2]
        flops = []
        for served in self._serves.sum(1).tolist():
            needed = users if self._scheme == "l-mmse" else served
            count = pilot_mmse_flops(observation, needed)
            if self._scheme != "mr":
                count += cluster_flops(observation, 1, needed, served)
            flops.append(count)
        return np.array(flops)

    def detection_flops(self) -> Integers:
        """Count the products $v_k^H y$ in each frame's data slots, `[frames]`."""
        flops: Integers = self._serves.sum(1) * product_flops(1, *self._observation.data.shape[1:])
        return flops
