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
        members: [points]: the points' numbers, ring by ring.
        bounds: [rings + 1]: ring r has the members from bounds[r] up to bounds[r + 1].
        energies: [rings]: |x|².
    """

    points: Complex
    members: Integers
    bounds: Integers
    energies: Real


@functools.cache
def rings_of(constellation: Constellation) -> Rings:
    """Return the rings, in single precision."""
    energies = power(constellation.points).round(9).tolist()
    distinct = list(dict.fromkeys(energies))
    ring_of_point = np.array([distinct.index(energy) for energy in energies])
    return Rings(
        constellation.points.astype(np.complex64),
        np.argsort(ring_of_point, kind="stable"),
        np.cumsum([0, *np.bincount(ring_of_point)]),
        np.array(distinct, np.float32),
    )
