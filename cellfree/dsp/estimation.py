"""Minimum mean square error (MMSE) estimates of one AP's channel, from pilots and from data.

All of them take the channel as constant over a frame, and as Gaussian with mean 0.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Array, Complex, Real, adjoint, diagonal, power
from cellfree.dsp.linear_algebra import (
    cholesky,
    cholesky_flops,
    gram_flops,
    inverse_diagonal_flops,
    invert,
    invert_plus_identity,
    multiply,
    product_flops,
    solve_flops,
    whitening_matrix,
)
from cellfree.dsp.sharers import sum_over_other_sharers
from cellfree.phy.frames import Observation


class PilotMMSE:
    r"""The MMSE estimate of one AP's channel from the pilot slots alone, with its error statistics.

    User $k$'s channel $h_k$ has the covariance $R_k$: its gain times the antennas' correlation
    matrix. Correlating the samples with the user's pilot gives $z_k$, which is $h_k$ plus the
    channels of the other users $i$ with that pilot, plus noise. With the noise covariance $N$ and
    the pilot's energy $E_k$, that disturbance has the covariance $Q_k = \sum_i R_i + N / E_k$. The
    estimate and its error covariance are

    $$
    \hat{h}_k = R_k (R_k + Q_k)^{-1} z_k, \qquad C_k = R_k (R_k + Q_k)^{-1} Q_k.
    $$

    Args:
        observation: One AP's samples, gains and pilots.

    Attributes:
        channel: `[frames, antennas, users]`: the estimates $\hat{h}_k$.
        error_covariance: `[frames, users, antennas, antennas]`: $C_k$. If the antennas fade
            independently, each matrix is a multiple of the identity, and is given as 1 × 1.
        noise_covariance: `[frames or 1, antennas, antennas]`: $N$, also as 1 × 1 in that case.

    Examples:
        Two users share a pilot. The estimator can only split the sample by their gains, 6 and 3,
        beside a noise power of 1. That is pilot contamination.

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import PilotMMSE
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.ones((1, 1), complex), assignment=np.array([[0, 0]]))
        >>> samples, gain = np.ones((1, 1, 1), complex), np.array([[6.0, 3.0]])
        >>> PilotMMSE(Observation(samples, gain, pilots, Constellation(2))).channel.real
        array([[[0.6, 0.3]]])
    """

    def __init__(self, observation: Observation) -> None:
        self._pilots = observation.pilots
        self._antennas = observation.samples.shape[1]
        # The matrices here are [frames, users, antennas, antennas]. If the antennas fade
        # independently, each is a multiple of the identity, and is held as 1 × 1.
        prior: Array = observation.gain[..., None, None]
        if observation.scattering:
            prior = prior * observation.scattering.correlation(self._antennas)
        size = prior.shape[-1]
        coloured_noise = observation.noise_covariance()
        noise = np.eye(size)[None] if coloured_noise is None else coloured_noise
        self.noise_covariance: Array = noise

        disturbance = sum_over_other_sharers(prior, observation.gain, self._pilots)
        disturbance += noise[:, None] / self._pilots.energy[..., None, None]
        self._despread_covariance = prior + disturbance
        self._filter = prior @ self._once_per_pilot(invert)
        self.error_covariance = self._filter @ disturbance

        despread = self._pilots.despread(observation.samples).swapaxes(1, 2)
        estimate = multiply(self._filter, despread[..., None])[..., 0]
        self.channel: Array = estimate.swapaxes(1, 2)

    @property
    def mean_power(self) -> Real:
        r"""The posterior mean power of one channel coefficient of each user, `[frames, users]`.

        For $M$ antennas, it is $(\hat{h}_k^H \hat{h}_k + \mathrm{tr} \, C_k) / M$.
        """
        mean_power: Real = power(self.channel).mean(1) + diagonal(self.error_covariance).mean(-1)
        return mean_power

    def whiten(self, values: Complex) -> Complex:
        r"""Transform samples or a channel so that noise and estimation errors together are white.

        A detector that takes $\hat{H}$ for the channel meets noise of the covariance
        $N + \sum_k C_k = L L^H$. This returns $L^{-1} v$ for each vector $v$ over the antennas.
        Apply it to both `channel` and the data samples before detection.

        Args:
            values: `[frames, antennas, ...]`.

        Returns:
            An array of the same shape.
        """
        columns = values.reshape(*values.shape[:2], -1)
        return multiply(self._whitening_matrix, columns).reshape(values.shape)

    @property
    def estimate_root(self) -> Array:
        """The matrices of `shaping` for the estimates as they are, without whitening."""
        root: Array = self._filter @ self._once_per_pilot(cholesky)
        return root

    @property
    def shaping(self) -> Array:
        r"""The matrices $A_k$ for which the whitened estimate of user $k$ is $A_k w$.

        The vector $w$ is white, and the same for all users of one pilot. The shape is
        `[frames, users, antennas, antennas]`. If the antennas fade independently, each matrix is a
        multiple of the identity, and is given as 1 × 1.
        """
        return multiply(self._whitening_matrix[:, None], self.estimate_root)

    def draw_estimates(self, count: int, seed: int) -> Complex:
        """Draw the whitened estimates that other realizations of the fading and noise would give.

        The gains and pilots stay those of each frame, so a mean over the draws is a mean over the
        small-scale fading. All frames use the same random numbers, so that a frame's draws do not
        depend on its batch.

        Args:
            count: The number of draws for each frame.
            seed: The seed of the random numbers. Give each AP its own, as APs fade independently.

        Returns:
            `[frames, antennas, count, users]`.
        """
        shape = len(self._pilots.book), self._antennas, 2 * count
        white_by_pilot = np.random.default_rng(seed).normal(0, 0.5**0.5, shape).view(complex)
        estimates = multiply(self.estimate_root, white_by_pilot[self._pilots.assignment])
        return self.whiten(np.moveaxis(estimates, 1, -1))

    def _once_per_pilot(self, function: Callable[[Array], Array]) -> Array:
        """Apply a function to each user's R + Q, which the users of one pilot have in common."""
        covariance, pilots = self._despread_covariance, self._pilots
        frames, users, size, _ = covariance.shape
        if size == 1 or users <= len(pilots.book) or pilots.despread_noise is not None:
            return function(covariance)
        frame = np.arange(frames)[:, None]
        user_of_pilot = np.zeros((frames, len(pilots.book)), int)
        user_of_pilot[frame, pilots.assignment] = np.arange(users)
        return function(covariance[frame, user_of_pilot])[frame, pilots.assignment]

    @functools.cached_property
    def _whitening_matrix(self) -> Array:
        return whitening_matrix(self.error_covariance.sum(1) + self.noise_covariance)


class ChannelBelief(NamedTuple):
    """A channel estimate with its error variances.

    Attributes:
        mean: `[frames, antennas, users]`: the estimate.
        variance: `[frames, users]`: the error variance of each of a user's coefficients.
    """

    mean: Complex
    variance: Real


def joint_mmse(observation: Observation, x_mean: Complex, x_variance: Real) -> ChannelBelief:
    r"""Estimate all users' channels at once, from the pilots and from soft data symbols.

    Let $Y$ hold the samples of all slots, $X$ the pilots and the symbols' means, and the diagonal
    matrix $B$ the gains. What is unknown of the symbols in slot $t$ counts as noise in that slot,
    which gets the weight $w_t = 1 / (1 + \sum_k q_k v_{kt})$. Here $v_{kt}$ is a symbol's variance,
    0 for a pilot, and $q_k$ is `PilotMMSE.mean_power`. With $W = \mathrm{diag}(w)$,

    $$
    C = (B^{-1} + X W X^H)^{-1}, \qquad \hat{H} = Y W X^H C.
    $$

    This makes no use of correlation between the antennas. If there is none, and the variances are
    0, it is the exact MMSE estimate given the symbols.

    Args:
        observation: One AP's samples, gains and pilots.
        x_mean: `[frames, users, data slots]`: the data symbols' means.
        x_variance: `[frames, users, data slots]`: their variances.

    Returns:
        A named tuple of `mean`, the estimate of `[frames, antennas, users]`, and `variance`, the
        error variances $C_{kk}$ of `[frames, users]`.

    Examples:
        A data symbol that is certain helps as much as a pilot, and an unknown one does not help.

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import joint_mmse
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.ones((1, 1), complex), assignment=np.array([[0]]))
        >>> samples = np.ones((1, 1, 2), complex)  # one pilot slot, and one data slot
        >>> observation = Observation(samples, np.ones((1, 1)), pilots, Constellation(2))
        >>> one, zero = np.ones((1, 1, 1)), np.zeros((1, 1, 1))
        >>> joint_mmse(observation, x_mean=one, x_variance=zero).variance.round(3)
        array([[0.333]])
        >>> joint_mmse(observation, x_mean=zero, x_variance=one).variance.round(3)
        array([[0.5]])
    """
    weights = 1 / (1 + PilotMMSE(observation).mean_power[:, None] @ x_variance)
    pilots = observation.pilots.sequences
    # With A = √B, C = A (I + A X W Xᴴ A)⁻¹ A. This form allows a gain of 0.
    amplitude = np.sqrt(observation.gain)[..., None]
    sent = amplitude * np.concatenate([pilots, x_mean], axis=-1)
    correlator = adjoint(amplitude * np.concatenate([pilots, weights * x_mean], axis=-1))
    covariance = invert_plus_identity(sent @ correlator)
    mean = observation.samples @ correlator @ covariance * amplitude.swapaxes(1, 2)
    return ChannelBelief(mean, variance=observation.gain * diagonal(covariance))


def despread_flops(observation: Observation) -> int:
    """Count the correlation of each antenna's pilot slots with each pilot that can be in use."""
    antennas, users = observation.samples.shape[1], observation.gain.shape[1]
    pilots, slots = observation.pilots.book.shape
    return product_flops(antennas, slots, min(pilots, users))


def pilot_mmse_flops(observation: Observation, users: int | None = None) -> int:
    """Count `PilotMMSE`: despreading, and each user's filter, which follows from statistics.

    With `users`, only that many users' estimates are counted.
    """
    antennas = observation.samples.shape[1]
    users = observation.gain.shape[1] if users is None else users
    per_user = product_flops(antennas, antennas, 1) if observation.scattering else 2 * antennas
    return int(despread_flops(observation) + users * per_user)


def whiten_flops(observation: Observation, columns: int) -> int:
    """Count `PilotMMSE.whiten`: a triangular matrix, or only a factor, for each column."""
    antennas: int = observation.samples.shape[1]
    return (4 * antennas**2 if observation.scattering else 2 * antennas) * columns


def whitened_estimate_flops(observation: Observation) -> int:
    """Count what comes before a linear detector: `PilotMMSE`, and whitening channel and data."""
    columns = observation.gain.shape[1] + observation.data.shape[2]
    return pilot_mmse_flops(observation) + whiten_flops(observation, columns)


def joint_mmse_flops(observation: Observation) -> int:
    """Count `joint_mmse`, given the powers q: the weights, the two products, and the solution."""
    _, antennas, slots = observation.samples.shape
    users = observation.gain.shape[1]
    products = 6 * users * slots + gram_flops(users, slots) + product_flops(antennas, slots, users)
    variances = inverse_diagonal_flops(users)
    return int(products + cholesky_flops(users) + solve_flops(users, antennas) + variances)
