"""The exact equalizer, which goes through every combination of the users' symbols."""

import functools

import numpy as np

from apnode.algorithms.bp_mf.graph import Likelihood, Moments
from apnode.algorithms.resource_grid import OnGrid
from cellfree.arrays import Complex, Real
from cellfree.phy import LLR_LIMIT, Constellation

MOST_CANDIDATES = 4096

_NEGLIGIBLE = -80.0  # nats below the best candidate; float32 ends soon after
_WEIGHTS_AT_ONCE = 2**16


@functools.cache
def _statistics(constellation: Constellation, users: int) -> Real:
    """For each candidate s: the parts of s and of s sᴴ, then each bit, and each bit's opposite."""
    symbols = np.indices([constellation.order] * users).reshape(users, -1).T
    points, bits = constellation.points[symbols], constellation.labels[symbols]
    outer, bits = points[:, :, None] * points[:, None].conj(), bits.reshape(len(points), -1)
    moments = np.ascontiguousarray(np.hstack([points, outer.reshape(len(points), -1)]))
    return np.hstack([moments.view(float), bits, 1 - bits]).astype(np.float32)


def joint_map(
    gram: Complex, matched: Complex, prior: Real, constellation: Constellation
) -> tuple[Real, Complex, Complex]:
    """(52) to (55). The log-posterior is linear in `_statistics`, and so are its moments.

    Args:
        gram: [elements, users, users].
        matched: [elements, users].
        prior: LLRs, [elements, users, bits].

    Returns:
        The posterior LLRs, which saturate near ±75; E[s]; and E[s sᴴ].
    """
    count, users = matched.shape
    table = _statistics(constellation, users)
    quadratic = np.hstack([2 * matched, -gram.reshape(count, -1)]).astype(np.complex64, order="C")
    parameters = np.hstack(
        [quadratic.view(np.float32), -prior.reshape(count, -1)], dtype=np.float32
    )
    means, step = np.empty((table.shape[1], count), np.float32), _WEIGHTS_AT_ONCE // len(table)
    for part in (slice(first, first + step) for first in range(0, count, step)):
        metric = table[:, : parameters.shape[1]] @ parameters[part].T
        metric -= metric.max(0)
        means[:, part] = table.T @ np.exp(np.maximum(metric, _NEGLIGIBLE, out=metric), out=metric)
    moments, ones, zeros = np.split(means.T, [2 * quadratic.shape[1], parameters.shape[1]], axis=1)
    both: Complex = np.ascontiguousarray(moments / (ones + zeros)[:, :1], float).view(complex)
    llr = np.log(zeros) - np.log(ones)
    return llr.reshape(prior.shape), both[:, :users], both[:, users:].reshape(gram.shape)


class Enumerating:
    """Discrete BP, appendix B."""

    def __init__(self, frames: OnGrid) -> None:
        self._frames = frames
        self._subcarriers = frames.data(np.indices(frames.samples.shape[2:])[1])

    def detect(self, likelihood: Likelihood, prior: Real | None) -> Real:
        """See `Equalizer`."""
        self._gram = np.moveaxis(likelihood.gram, -1, 1)[:, self._subcarriers]
        self._matched = self._frames.data(likelihood.matched).swapaxes(1, 2)
        return self._posterior(prior)[0]

    def believe(self, prior: Real | None) -> Moments:
        """See `Equalizer`."""
        _, mean, second = self._posterior(prior)
        covariance = second.conj() - mean.conj()[:, :, None] * mean[:, None]
        return Moments(self._frames.symbols(mean), self._frames.spread(covariance).sum(3))

    def _posterior(self, prior: Real | None) -> tuple[Real, Complex, Complex]:
        """The extrinsic LLRs and both moments, with the data slots behind the users."""
        qam = self._frames.constellation
        prior = np.zeros((*self._frames.data_shape, qam.bits)) if prior is None else prior
        prior = prior.clip(-LLR_LIMIT, LLR_LIMIT)  # so that the posterior's saturation leaves room
        frames = zip(self._gram, self._matched, prior.swapaxes(1, 2), strict=True)
        llr, mean, second = map(np.array, zip(*(joint_map(*f, qam) for f in frames), strict=True))
        return llr.swapaxes(1, 2) - prior, np.moveaxis(mean, 1, -1), np.moveaxis(second, 1, -1)
