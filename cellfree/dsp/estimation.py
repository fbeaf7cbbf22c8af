"""MMSE estimates of one AP's channel."""

import functools
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Array, Complex, Real, adjoint, diagonal, power
from cellfree.dsp.linear_algebra import invert_plus_identity
from cellfree.phy.frames import Observation


class PilotMMSE:
    """The MMSE estimate from the pilot slots alone, with the statistics that go with it.

    Where antennas fade independently, each matrix over them is a multiple of the identity, and is
    held as 1 × 1.

    Attributes:
        channel: [frames, antennas, users].
    """

    def __init__(self, observation: Observation) -> None:
        self._pilots, self._antennas = observation.pilots, observation.samples.shape[1]
        prior: Array = observation.gain[..., None, None]
        if observation.scattering:
            prior = prior * observation.scattering.correlation(self._antennas)
        others = self._pilots.sharing & ~np.eye(prior.shape[1], dtype=bool)
        contamination: Array = (others @ prior.reshape(*prior.shape[:2], -1)).reshape(prior.shape)
        coloured = observation.noise_covariance()
        self._noise: Array = np.eye(prior.shape[-1])[None] if coloured is None else coloured
        contamination += self._noise[:, None] / self._pilots.energy[..., None, None]
        self._despread_covariance = prior + contamination
        self._filter = prior @ _inverse(self._despread_covariance)
        self._error = self._filter @ contamination
        despread = self._pilots.despread(observation.samples)
        self.channel = _times(self._filter, despread.swapaxes(1, 2)[..., None])[..., 0].swapaxes(
            1, 2
        )

    @property
    def strength(self) -> Real:
        """E|h|², averaged over the antennas: [frames, users]."""
        strength: Real = power(self.channel).mean(1) + diagonal(self._error).mean(-1)
        return strength

    def whiten(self, values: Complex) -> Complex:
        """Transform [frames, antennas, ...] so that noise and channel errors have unit power."""
        return _times(self._whitener, values.reshape(*values.shape[:2], -1)).reshape(values.shape)

    def draws(self, count: int, seed: int) -> Complex:
        """Whitened estimates under other fading: [frames, antennas, count, users].

        All frames use the same random numbers, so a frame's draws do not depend on its batch.
        """
        shape = len(self._pilots.book), self._antennas, 2 * count
        normal = np.random.default_rng(seed).normal(0, 0.5**0.5, shape).view(complex)
        shaping = self._filter @ _root(self._despread_covariance)
        return self.whiten(np.moveaxis(_times(shaping, normal[self._pilots.assignment]), 1, -1))

    @functools.cached_property
    def _whitener(self) -> Array:
        return _inverse(_root(self._error.sum(1) + self._noise))


def _inverse(matrices: Array) -> Array:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


def _root(matrices: Array) -> Array:
    return np.sqrt(matrices) if matrices.shape[-1] == 1 else np.linalg.cholesky(matrices)


def _times(matrices: Array, columns: Array) -> Array:
    product: Array = matrices * columns if matrices.shape[-1] == 1 else matrices @ columns
    return product


class ChannelBelief(NamedTuple):
    """A channel's estimate, [frames, antennas, users], and each user's error variance."""

    mean: Complex
    variance: Real


def joint_mmse(observation: Observation, x_mean: Complex, x_variance: Real) -> ChannelBelief:
    """The estimate of all users' channels at once, from the pilots and from soft symbols.

    What is unknown of a slot's symbols counts as noise in that slot. With variances of 0, and
    antennas that fade independently, this is the exact MMSE estimate given the symbols.

    Args:
        observation: One AP's.
        x_mean: [frames, users, data slots].
        x_variance: The same shape.
    """
    weights = 1 / (1 + PilotMMSE(observation).strength[:, None] @ x_variance)
    known = observation.pilots.sequences
    amplitude = np.sqrt(observation.gain)[..., None]  # scaling by it lets a gain be 0
    sent = amplitude * np.concatenate([known, x_mean], axis=-1)
    matched = adjoint(amplitude * np.concatenate([known, weights * x_mean], axis=-1))
    covariance = invert_plus_identity(sent @ matched)
    mean = observation.samples @ matched @ covariance * amplitude.swapaxes(1, 2)
    return ChannelBelief(mean, observation.gain * diagonal(covariance))


def known_symbols_mmse(observation: Observation, symbols: Complex) -> Complex:
    """The exact MMSE estimate, [frames, antennas, users], given [frames, users, data slots]."""
    if not observation.scattering:
        return joint_mmse(observation, symbols, np.zeros(symbols.shape)).mean
    antennas, users = observation.samples.shape[1], symbols.shape[1]
    roots = np.sqrt(observation.gain)[..., None, None] * observation.scattering.root(antennas)
    slots = np.concatenate([observation.pilots.sequences, symbols], axis=-1)
    estimates = []
    for root, sent, samples in zip(roots, slots, observation.samples, strict=True):
        # The unknowns are white: antennas × users of them, which `mixing` turns into channels.
        mixing, owner = np.concatenate(root, axis=1), np.arange(users).repeat(antennas)
        gram = (adjoint(mixing) @ mixing) * (sent.conj() @ sent.T)[np.ix_(owner, owner)]
        matched = (mixing.conj() * (samples @ adjoint(sent))[:, owner]).sum(0)
        white = np.linalg.solve(gram + np.eye(len(gram)), matched)
        estimates.append((mixing * white).reshape(antennas, users, antennas).sum(-1))
    return np.array(estimates)
