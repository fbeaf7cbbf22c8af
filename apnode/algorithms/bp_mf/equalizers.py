"""The factor between the symbols of one resource element. The receivers differ in nothing else."""

import numpy as np

from apnode.algorithms.bp_mf.graph import Likelihood, Moments
from apnode.algorithms.resource_grid import OnGrid
from cellfree.arrays import Array, Complex, Real
from cellfree.dsp import SoftSymbols, demap

_LEAST_VARIANCE = 1e-8


class _SymbolBySymbol:
    """Gives each symbol a Gaussian message, which is then demapped on its own."""

    def __init__(self, frames: OnGrid) -> None:
        self._frames = frames

    def _demapped(self, shift: Complex, precision: Real, prior: Real | None) -> SoftSymbols:
        return demap(shift, precision, self._frames.constellation, prior)


class Cancelling(_SymbolBySymbol):
    """Mean field, (15): the others' means are taken out, and their variances are ignored."""

    def __init__(self, frames: OnGrid, mean: Complex | None = None) -> None:
        super().__init__(frames)
        self._mean = frames.unknown()[0] if mean is None else mean

    def detect(self, likelihood: Likelihood, prior: Real | None) -> Real:
        """See `Equalizer`."""
        own = np.einsum("fnnk->fnk", likelihood.gram).real[:, :, None]
        others = np.einsum("fnjk,fjtk->fntk", likelihood.gram, self._mean) - own * self._mean
        parts = likelihood.matched - others, np.broadcast_to(own, others.shape)
        self._shift, self._precision = map(self._frames.data, parts)
        return self._demapped(self._shift, self._precision, prior).llr

    def believe(self, prior: Real | None) -> Moments:
        """See `Equalizer`."""
        _, mean, variance = self._demapped(self._shift, self._precision, prior)
        self._mean = self._frames.symbols(mean)
        return Moments.independent(self._mean, self._frames.spread(variance))


class Extrinsic(_SymbolBySymbol):
    """Gaussian BP, (48) to (51), whose prior has the moments of the decoder's distribution."""

    def __init__(self, frames: OnGrid) -> None:
        super().__init__(frames)
        self._prior: tuple[Complex, Real] = (
            np.zeros(frames.data_shape, complex),
            np.ones(frames.data_shape),
        )
        self._subcarriers = frames.data(np.indices(frames.samples.shape[2:])[1])

    def detect(self, likelihood: Likelihood, prior: Real | None) -> Real:
        """See `Equalizer`."""
        self._gram = likelihood.gram.take(self._subcarriers, axis=-1)
        self._matched = self._frames.data(likelihood.matched)
        mean, covariance = self._posterior()
        precision = 1 / np.einsum("fnnd->fnd", covariance).real
        self._shift, self._precision = mean * precision - self._prior[0], precision - self._prior[1]
        return self._demapped(self._shift, self._precision, prior).llr

    def believe(self, prior: Real | None) -> Moments:
        """See `Equalizer`."""
        self._prior = self._gaussian(prior)
        mean, covariance = self._posterior()
        return Moments(self._frames.symbols(mean), self._frames.spread(covariance).sum(3).conj())

    def _gaussian(self, prior: Real | None) -> tuple[Complex, Real]:
        """The shift and precision that stand for the constellation and the decoder's LLRs."""
        return _natural(self._demapped(0 * self._shift, np.zeros(1), prior))

    def _posterior(self) -> tuple[Complex, Complex]:
        matrix, users = self._gram.copy(), np.arange(self._gram.shape[1])
        matrix[:, users, users] += self._prior[1]
        covariance = _inverted(matrix)
        return np.einsum("fnjd,fjd->fnd", covariance, self._matched + self._prior[0]), covariance


class Expectation(Extrinsic):
    """Gaussian BP with the prior from EP: the belief's moments, over the equalizer's message."""

    def _gaussian(self, prior: Real | None) -> tuple[Complex, Real]:
        """(24) and (25). Where they give no Gaussian, the belief itself goes."""
        shift, precision = _natural(self._demapped(self._shift, self._precision, prior))
        is_proper = precision > self._precision
        return shift - is_proper * self._shift, precision - is_proper * self._precision


def _natural(belief: SoftSymbols) -> tuple[Complex, Real]:
    precision = 1 / np.maximum(belief.variance, _LEAST_VARIANCE, dtype=float)
    return belief.mean * precision, precision


def _inverted(matrices: Array) -> Complex:
    """Gauss and Jordan in place, on positive definite matrices of [frames, n, n, many]."""
    for pivot in range(matrices.shape[1]):
        scale, column = 1 / matrices[:, pivot, pivot].real, matrices[:, :, pivot].copy()
        matrices[:, :, pivot], matrices[:, pivot, pivot], column[:, pivot] = 0, 1, 0
        matrices[:, pivot] *= scale[:, None]
        matrices -= column[:, :, None] * matrices[:, None, pivot]
    return matrices
