"""The two steps of Gram EP, as plain calls that hide the kernels' memory."""

from collections.abc import Callable

import numpy as np

from apnode.algorithms.gram.kalman_form import fold, unfold
from cellfree import Observation
from cellfree.arrays import Complex, Real, adjoint, parts
from cellfree.dsp import Information, PilotMMSE
from cellfree.phy import Constellation
from cellfree.simd import as_tiles, frames_innermost, pack_tiles, unpack_complex_tiles, zero_tiles


def kernels() -> tuple[Callable[..., None], Callable[..., None]]:
    """The channel's and the detector's kernels: compiled, or loaded from this host's cache."""
    from apnode.algorithms.gram.channel_kernel import channel_kernel  # these two import numba
    from apnode.algorithms.gram.detector_kernel import detector_kernel

    return channel_kernel(), detector_kernel()


class JointChannel:
    """One AP's joint channel update, for a batch of frames."""

    def __init__(self, observation: Observation) -> None:
        self._frames, antennas, slots = observation.samples.shape
        users, data_slots = observation.gain.shape[1], observation.data.shape[2]
        self._unknown_shape = self._frames, users, data_slots, 3
        self.information, out = frames_innermost(self._frames, users, users + 2 * data_slots)
        self._channel = zero_tiles(len(out), antennas, users, 2)
        known = observation.samples, observation.pilots.sequences, np.sqrt(observation.gain)
        self._arguments = (
            *(out, self._channel, *map(pack_tiles, (*known, PilotMMSE(observation).strength))),
            *(zero_tiles(2, users, slots, 2), zero_tiles(slots)),
            *(zero_tiles(users + 1, users, 2), zero_tiles(2, users)),
        )

    def unknown_symbols(self) -> Real:
        """Soft symbols with mean 0 and variance 1."""
        symbols = np.zeros(self._unknown_shape, np.float32, "F")
        symbols[..., 2] = 1
        return symbols

    def update(self, symbols: Real) -> Real:
        """Estimate the channel from soft symbols. The next call overwrites what this returns."""
        kernels()[0](as_tiles(symbols), *self._arguments)
        return self.information

    @property
    def channel(self) -> Complex:
        """The latest estimate: [frames, antennas, users]."""
        return unpack_complex_tiles(self._channel, self._frames)


def detect(
    information: Real, constellation: Constellation | None, steps: int, damping: float
) -> tuple[Real, Real]:
    """Vector EP; or, with no constellation, LMMSE detection of Gaussian symbols.

    Returns:
        Soft symbols; and in the same layout the shift and precision of each one's likelihood.
    """
    frames, users, columns = information.shape
    shape = frames, users, (columns - users) // 2, 3
    (symbols, symbol_tiles), (likelihood, likelihood_tiles) = (
        frames_innermost(*shape) for _ in range(2)
    )
    levels = (
        np.unique(constellation.points.real.astype(np.float32))
        if constellation
        else np.empty(0, np.float32)
    )
    kernels()[1](
        *(as_tiles(information), symbol_tiles, likelihood_tiles),
        *(zero_tiles(users + 3, users, 2), zero_tiles(3, users)),
        *(levels, steps, np.float32(damping)),
    )
    return symbols, likelihood


def as_matrices(information: Real) -> Information:
    """From the kernels' layout."""
    users = information.shape[1]
    lower = unfold(information[..., :users].astype(float))
    matched = np.ascontiguousarray(information[..., users:], float).view(complex)
    return Information(lower + adjoint(np.tril(lower, -1)), matched)


def as_array(information: Information) -> Real:
    """To the kernels' layout."""
    matched = parts(information.matched).reshape(*information.matched.shape[:2], -1)
    return np.asfortranarray(np.concatenate([fold(information.gram), matched], -1), np.float32)
