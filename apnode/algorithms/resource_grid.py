"""An observation on the resource grid."""

import numpy as np

from cellfree import Observation
from cellfree.arrays import Array, Complex, Real
from cellfree.phy import Multipath


class OnGrid:
    """A pilot is a symbol whose value is certain, and a user who is silent sends a certain 0.

    Attributes:
        samples: [frames, antennas, symbols, subcarriers].
        profile: [frames, users, taps]: each tap's mean power.
        transform: [taps, subcarriers].
    """

    def __init__(self, observation: Observation, multipath: Multipath) -> None:
        self.constellation, self._grid = observation.constellation, multipath.grid
        self._pilots = observation.pilots.sequences
        self.samples: Complex = self._grid.spread(observation.samples)
        self.profile = observation.gain[..., None] * multipath.profile
        self.transform = multipath.transform
        self.data_shape = (*observation.gain.shape, observation.data.shape[-1])

    def data(self, grid: Array) -> Array:
        """From [..., symbols, subcarriers] to [..., data slots]."""
        return self._grid.gather(grid, self._pilots.shape[-1])

    def spread(self, data: Array) -> Array:
        """The reverse of `data`, with zeros for the pilots."""
        return self._grid.spread(
            np.zeros((*data.shape[:-1], self._pilots.shape[-1]), data.dtype), data
        )

    def symbols(self, mean: Complex) -> Complex:
        """The pilots and [frames, users, data slots] as [frames, users, symbols, subcarriers]."""
        return self._grid.spread(self._pilots, mean)

    def unknown(self) -> tuple[Complex, Real]:
        """The mean and the variance of all symbols, before anything is heard."""
        return self.symbols(np.zeros(self.data_shape, complex)), self.spread(
            np.ones(self.data_shape)
        )
