"""Groups a constellation's points by their energy |x|², on which alone EP's matrices depend."""

import functools
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Complex, Integers, Real, power
from cellfree.phy import Constellation


class Rings(NamedTuple):
    """A constellation, grouped into rings of equal energy. Point 0 is on ring 0.

    Attributes:
        points: [points].
        of_point: [points]: the number of each point's ring.
        energies: [rings]: |x|².
    """

    points: Complex
    of_point: Integers
    energies: Real


@functools.cache
def rings_of(constellation: Constellation) -> Rings:
    """Return the rings, in single precision."""
    energies = power(constellation.points).round(9).tolist()
    distinct = list(dict.fromkeys(energies))
    return Rings(
        constellation.points.astype(np.complex64),
        np.array([distinct.index(energy) for energy in energies]),
        np.array(distinct, np.float32),
    )
