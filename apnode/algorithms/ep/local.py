"""One AP's part of Algorithm 1, with a fallback for the frames on which it blows up."""

from collections.abc import Callable

import numpy as np

from apnode.algorithms.ep import evidence
from cellfree import Observation
from cellfree.arrays import Complex, Integers, Real, power
from cellfree.dsp import joint_mmse
from cellfree.phy import Constellation
from cellfree.simd import (
    as_tiles,
    blocks_for,
    frames_innermost,
    pack_tiles,
    put_frames,
    unpack_complex_tiles,
    zero_tiles,
)

# The misfit of a sound belief is near 1, but may pass through hundreds on its way there.
_MISFIT_WHILE_ITERATING = 1000.0
_MISFIT_AT_THE_END = 100.0

CERTAINTY = float(-np.log(1e-300))
"""In (18), no point's prior is less likely than another's by more than this, in nats."""


def _rings(constellation: Constellation) -> tuple[Integers, Real]:
    """Each point's ring of equal energy, and the rings' energies. Point 0 lies on ring 0."""
    energies = power(constellation.points).round(9).tolist()
    distinct = list(dict.fromkeys(energies))
    return np.array([distinct.index(e) for e in energies], np.int64), np.array(distinct, np.float32)


def kernels(antennas: int, constellation: Constellation) -> tuple[Callable[..., None], ...]:
    """The pilot and data factors' kernels: compiled, or loaded from this host's cache."""
    from apnode.algorithms.ep.data_factor import data_factor_kernel  # these two import numba
    from apnode.algorithms.ep.pilot_factor import pilot_factor_kernel

    ring_count = len(_rings(constellation)[1])
    return pilot_factor_kernel(), data_factor_kernel(antennas, constellation.order, ring_count)


class LocalEP:
    """The messages that one AP holds for a batch of frames.

    Users who share a pilot correct the same residual at once, and at high SNR they can overshoot
    more with each iteration. The sign of it is a belief that no longer explains the pilots. From
    then on, this AP takes that frame's belief from `joint_mmse` in place of (30).

    Attributes:
        diverged: [frames]: where that has happened.
    """

    def __init__(
        self, observation: Observation, damping: float, certainty: float = CERTAINTY
    ) -> None:
        self._observation, constellation = observation, observation.constellation
        frames, antennas, slots = observation.data.shape
        users, blocks = observation.gain.shape[1], blocks_for(frames)
        self.diverged = np.zeros(frames, bool)

        # With the frames innermost, the kernel works on evidence where it lies.
        shape = frames, users, slots, evidence.width(constellation)
        self._local, self._local_tiles = frames_innermost(*shape)
        self._samples = pack_tiles(observation.data.swapaxes(1, 2))
        self._mean = zero_tiles(blocks, users, antennas, 2)
        self._variance = zero_tiles(blocks, users, antennas)
        self._misfit = zero_tiles(blocks)
        precision = zero_tiles(blocks, slots, users, antennas)
        shift = zero_tiles(blocks, slots, users, antennas, 2)
        sums = zero_tiles(blocks, users, antennas), zero_tiles(blocks, users, antennas, 2)
        scratch = zero_tiles(users, 2), zero_tiles(users)

        pilots = observation.pilots
        despread = pilots.despread(observation.samples).swapaxes(1, 2)
        self._pilot_factor, self._data_factor = kernels(antennas, constellation)
        self._pilot_arguments = (
            *map(pack_tiles, (despread, 1 / pilots.energy, observation.gain, pilots.assignment)),
            *(*sums, self._mean, self._variance, self._misfit),
            *(*scratch, zero_tiles(users)),
        )
        self._data_arguments = (
            *(self._local_tiles, precision, shift, *sums),
            *(*scratch, *zero_tiles(2, users, antennas, antennas)),
            *(zero_tiles(users, 2, antennas, 2), zero_tiles(users, antennas)),
            *(constellation.points.astype(np.complex64), *_rings(constellation)),
            *(np.float32(damping), np.float32(certainty)),
        )

    def no_evidence(self) -> Real:
        """What an AP has heard before the first exchange."""
        return np.zeros_like(self._local)

    def update(self, heard: Real) -> Real:
        """One iteration, given the other APs' evidence.

        Returns:
            This AP's evidence, (13). The next update overwrites it.
        """
        self._believe(heard, _MISFIT_WHILE_ITERATING)
        self._data_factor(
            self._samples, self._mean, self._variance, as_tiles(heard), *self._data_arguments
        )
        return self._local

    def channel(self, heard: Real) -> Complex:
        """The channel's estimate after the last update: [frames, antennas, users]."""
        self._believe(heard, _MISFIT_AT_THE_END)
        return unpack_complex_tiles(self._mean, len(heard)).swapaxes(1, 2)

    def _believe(self, heard: Real, tolerated_misfit: float) -> None:
        self._pilot_factor(*self._pilot_arguments)
        self.diverged |= ~(self._misfit.reshape(-1)[: len(heard)] <= tolerated_misfit)
        if not self.diverged.any():
            return
        frames, constellation = np.flatnonzero(self.diverged), self._observation.constellation
        belief = evidence.log_likelihood(self._local[frames] + heard[frames], constellation)
        joint = joint_mmse(self._observation[frames], *constellation.moments(belief))
        put_frames(self._mean, frames, joint.mean.swapaxes(1, 2))
        put_frames(self._variance, frames, joint.variance[..., None])
