"""The passes of Algorithm 1 over a few frames."""

from collections.abc import Callable

import numpy as np

from apnode.algorithms.kalman.modes import Modes
from cellfree import Observation
from cellfree.arrays import Complex, Flags, Integers, Real, parts


class Tracker:
    """Each slot's belief in the channel, and its symbols as last decided.

    A slot's message, (34) and (35), follows from its decision, so only the decision is stored.

    Attributes:
        diverged: [frames]: where rounding has broken a covariance.
    """

    def __init__(self, observation: Observation, memory: float, symbols: Integers | None) -> None:
        """`memory` is the AR coefficient of (10). With `symbols`, all slots are pilots."""
        from apnode.algorithms.kalman import kernel  # it imports numba

        self._kernel = kernel
        self._modes, self._memory = Modes(observation), memory
        self._constellation, self._pilots = observation.constellation, observation.pilots.slots
        self._samples = np.ascontiguousarray(np.moveaxis(self._modes.samples, -1, 1), complex)
        frames, slots, groups, rows = self._samples.shape
        users = observation.gain.shape[1]
        self._means = np.empty((frames, slots, groups, rows, users), complex)
        self._covariances = np.empty((frames, slots, groups, users, users), complex)
        self._likelihood = np.zeros((frames, slots, 2, users), complex)
        self._sent = np.zeros((frames, slots, users), complex)
        self._sent[:, : self._pilots] = observation.pilots.sequences.swapaxes(1, 2)
        if symbols is not None:
            self._sent[:, self._pilots :] = self._constellation.points[symbols].swapaxes(1, 2)
        self.diverged = np.zeros(frames, bool)

    def filter(self, *, detect: bool, only: Flags | None = None) -> None:
        """Forwards. Without `detect`, the decisions stay as they are."""
        self._run(self._kernel.forward, detect, only)
        self._best_informed = -1

    def smooth(self, *, detect: bool, only: Flags | None = None) -> None:
        """Backwards, after `filter`."""
        self._run(self._kernel.backward, detect, only)
        self._best_informed = 0

    def _run(self, one_pass: Callable[..., bool], detect: bool, only: Flags | None) -> None:
        for frame in range(len(self._sent)) if only is None else np.flatnonzero(only):
            self.diverged[frame] |= not one_pass(
                *(self._means[frame], self._covariances[frame], self._samples[frame]),
                *(self._modes.amplitude[frame], self._memory, self._constellation.points),
                *(self._sent[frame], self._likelihood[frame]),
                self._pilots if detect else self._sent.shape[1],
            )

    @property
    def symbols(self) -> Integers:
        """[frames, users, data slots]."""
        return self._constellation.nearest(parts(self._sent[:, self._pilots :].swapaxes(1, 2)))

    @property
    def likelihood(self) -> tuple[Complex, Real]:
        """The shift and the precision behind each decision."""
        shift, precision = self._likelihood[:, self._pilots :].transpose(2, 0, 3, 1)
        return shift, precision.real

    def channel(self, *, by_slot: bool) -> Complex:
        """[frames, antennas, users, slots]; or only that of the slot where the last pass ended."""
        channel = self._means * self._modes.amplitude[:, None, :, None]
        return self._modes.at_antennas(channel if by_slot else channel[:, self._best_informed])
