"""Ways to place APs, and the area that they serve."""

import math

import numpy as np
from scipy.spatial import ConvexHull

from topologies.area import Area, Points

LAYOUTS = {
    "grid": "Rows and columns, spacing_m apart, as near a square as the count allows.",
    "line": "One row, spacing_m apart. Users stand in a strip of that width.",
    "random": "Uniform over a square that gives each AP spacing_m², drawn once from the seed.",
}

_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
_FLAT = 0.01  # sites this much narrower than they are long count as a line


def lay_out(layout: str, count: int, spacing_m: float, seed: int) -> tuple[Points, Area]:
    """The sites, [APs, 2], and the users' area, for one of `LAYOUTS`.

    >>> lay_out("grid", 4, 10.0, 0)[0].tolist()
    [[0.0, 0.0], [0.0, 10.0], [10.0, 0.0], [10.0, 10.0]]
    """
    if layout == "random":
        side = spacing_m * math.sqrt(count)
        return side * np.random.default_rng(seed).random((count, 2)), Area(side * _SQUARE)
    rows = 1 if layout == "line" else math.ceil(math.sqrt(count))
    sites = spacing_m * np.stack(np.divmod(np.arange(count), rows), axis=-1)
    return sites, area_around(sites, spacing_m)


def box_around(points: Points, margin_m: float) -> Area:
    """The rectangle that holds the points, with this margin on each side."""
    low, high = points.min(0) - margin_m, points.max(0) + margin_m
    return Area(low + (high - low) * _SQUARE)


def area_around(sites: Points, width_m: float) -> Area:
    """The sites' convex hull. Sites on a line get a strip, and a lone one a square, this wide."""
    centre = sites.mean(0)
    axes = np.linalg.eigh((sites - centre).T @ (sites - centre))[1]  # across, then along
    turned = (sites - centre) @ axes
    across, along = np.ptp(turned, axis=0)
    if across > _FLAT * along:
        return Area(sites[ConvexHull(sites).vertices])
    middle = (turned.min(0) + turned.max(0)) / 2
    return Area(centre + (middle + (_SQUARE - 0.5) * [width_m, along or width_m]) @ axes.T)
