"""The mean-field link between the symbols and the channel, which passes moments both ways."""

from typing import NamedTuple, Protocol

import numpy as np

from apnode.algorithms.resource_grid import OnGrid
from cellfree.arrays import Complex, Real, power


class Likelihood(NamedTuple):
    """(19) and (70): the message exp(2 Re(sᴴ matched) - sᴴ gram s) on each element's symbols s.

    Attributes:
        gram: [frames, users, users, subcarriers].
        matched: [frames, users, symbols, subcarriers].
    """

    gram: Complex
    matched: Complex


class Moments(NamedTuple):
    """A belief in the symbols, pilots included.

    Attributes:
        mean: [frames, users, symbols, subcarriers].
        covariance: E[conj(s) sᵀ] less the means' part, summed over the OFDM symbols:
            [frames, users, users, subcarriers].
    """

    mean: Complex
    covariance: Complex

    @classmethod
    def independent(cls, mean: Complex, variance: Real) -> "Moments":
        """With a variance for each symbol, shaped like the mean."""
        return cls(mean, np.eye(mean.shape[1], dtype=complex)[..., None] * variance.sum(2)[:, None])


class Equalizer(Protocol):
    """The factor between each element's symbols, with the demapper."""

    def detect(self, likelihood: Likelihood, prior: Real | None) -> Real:
        """The LLRs for the decoder."""

    def believe(self, prior: Real | None) -> Moments:
        """The belief from the last likelihood, with the decoder's new answer."""


class Estimator(Protocol):
    """The prior on a user's taps."""

    def __call__(self, user: int, precision: Real, shift: Complex) -> tuple[Complex, Real]:
        """From a message on the user's frequency response to that response's mean and variance.

        `shift` and the mean are [frames, antennas, subcarriers]; the others [frames, subcarriers].
        """


class MeanFieldGraph:
    """The subgraph of (32), around any equalizer."""

    def __init__(
        self, frames: OnGrid, equalizer: Equalizer, estimator: Estimator, learns_noise: bool = False
    ) -> None:
        self._frames, self._equalizer, self._estimator = frames, equalizer, estimator
        count, antennas, _, subcarriers = frames.samples.shape
        users = frames.profile.shape[1]
        self._response = np.zeros((count, antennas, users, subcarriers), complex)
        self._variance = np.zeros((count, users, subcarriers))
        self._learns_noise, self._noise_precision = learns_noise, np.ones((count, 1, 1, 1))

        pilots, variance = frames.unknown()
        self._correlate(Moments.independent(pilots, 0 * variance))  # unknown data would shrink it
        self._estimate()
        self._correlate(Moments.independent(pilots, variance))

    def detect(self, prior: Real | None) -> Real:
        """See `Graph`."""
        likelihood = _likelihood(self._frames, self._response, self._variance)
        if self._learns_noise:
            self._noise_precision = 1 / self._mean_squared_error(likelihood)[:, None, None, None]
            likelihood = Likelihood(*(self._noise_precision * part for part in likelihood))
        return self._equalizer.detect(likelihood, prior)

    def learn(self, prior: Real | None) -> Complex:
        """See `Graph`."""
        self._correlate(self._equalizer.believe(prior))
        self._estimate()
        transform = self._frames.transform
        return np.asarray(self._response @ transform.conj().T / transform.shape[1])

    def _correlate(self, belief: Moments) -> None:
        """(21): all that the samples say of the channel, given this belief."""
        self._gram = _products(belief.mean, belief.mean) + belief.covariance
        self._matched = _products(belief.mean, self._frames.samples).swapaxes(1, 2)

    def _estimate(self) -> None:
        """(58) and (59): one user after another, with the others' newest means taken out."""
        weight = self._noise_precision[..., 0]
        for user in range(self._response.shape[2]):
            self._response[:, :, user] = 0
            others = np.einsum("fnk,fmnk->fmk", self._gram[:, user], self._response)
            shift = weight * (self._matched[:, :, user] - others)
            precision = weight[:, 0] * self._gram[:, user, user].real
            self._response[:, :, user], self._variance[:, user] = self._estimator(
                user, precision, shift
            )

    def _mean_squared_error(self, likelihood: Likelihood) -> Real:
        """E|y - Σ w x|² for one sample, under both beliefs."""
        samples = self._frames.samples
        terms = (
            power(samples),
            -2 * self._response.conj() * self._matched,
            likelihood.gram * self._gram,
        )
        total = sum(term.real.reshape(len(samples), -1).sum(1) for term in terms)
        return np.asarray(total / samples[0].size)


class KnownChannel:
    """An equalizer alone, given the taps: [frames, antennas, users, taps]."""

    def __init__(self, frames: OnGrid, equalizer: Equalizer, taps: Complex) -> None:
        self._equalizer, self._taps = equalizer, taps
        self._likelihood = _likelihood(frames, taps @ frames.transform)

    def detect(self, prior: Real | None) -> Real:
        """See `Graph`."""
        return self._equalizer.detect(self._likelihood, prior)

    def learn(self, prior: Real | None) -> Complex:
        """There is nothing to learn."""
        return self._taps


def _likelihood(frames: OnGrid, response: Complex, variance: Real | None = None) -> Likelihood:
    """(70), for a response [frames, antennas, users, subcarriers] and each user's variance."""
    by_user = response.swapaxes(1, 2)
    gram, users = _products(by_user, by_user), np.arange(by_user.shape[1])
    if variance is not None:
        gram[:, users, users] += response.shape[1] * variance
    return Likelihood(gram, _products(by_user, frames.samples.swapaxes(1, 2)))


def _products(left: Complex, right: Complex) -> Complex:
    """For each subcarrier, Σ_j conj(left[a, j]) right[b, j]: [frames, a, b, subcarriers]."""
    product = np.moveaxis(left, -1, 1).conj() @ np.moveaxis(right, -1, 1).swapaxes(2, 3)
    return np.ascontiguousarray(np.moveaxis(product, 1, -1))
