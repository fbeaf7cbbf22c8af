"""The layouts, which are rules for placing the APs, and the area that the APs serve."""

import math

import numpy as np
from scipy.spatial import ConvexHull

from topologies.area import Area, Points

LAYOUTS = {
    "grid": "Rows and columns that are spacing_m apart, as near a square as the count allows.",
    "line": "One row of APs that are spacing_m apart. Users stand in a strip of that width.",
    "random": "Uniform over a square with an area of spacing_m² per AP, drawn once from the seed.",
}
"""Each layout's name, with the description that `cellfree list` prints."""

_UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
_LINE_ASPECT_RATIO = 0.01  # Sites whose width is at most this share of their length form a line.


def lay_out(layout: str, count: int, spacing_m: float, seed: int) -> tuple[Points, Area]:
    """Place the APs by one of `LAYOUTS`.

    With L APs and the spacing d, AP l = 0, ..., L − 1 stands at (east, north) =

        grid:    d (⌊l / R⌋, l mod R), with R = ⌈√L⌉ rows, so the APs fill column after column;
        line:    (d l, 0);
        random:  d √L (u, v), with u and v uniform on [0, 1).

    Args:
        layout: The layout's name.
        count: L.
        spacing_m: d.
        seed: Decides the sites of the layout "random".

    Returns:
        The sites, [APs, 2], and the users' area. For "random", the area is the whole square of side
        d √L. For the other layouts, it is `area_around` the sites.

    Examples:
        >>> sites, area = lay_out("grid", count=4, spacing_m=10.0, seed=0)
        >>> sites.tolist()
        [[0.0, 0.0], [0.0, 10.0], [10.0, 0.0], [10.0, 10.0]]
    """
    if layout == "random":
        side = spacing_m * math.sqrt(count)
        sites = side * np.random.default_rng(seed).random((count, 2))
        return sites, Area(side * _UNIT_SQUARE)
    rows = 1 if layout == "line" else math.ceil(math.sqrt(count))
    column, row = np.divmod(np.arange(count), rows)
    sites = spacing_m * np.stack([column, row], axis=-1)
    return sites, area_around(sites, spacing_m)


def box_around(points: Points, margin_m: float) -> Area:
    """Return the bounding box of the points, [points, 2], with a margin added on each side."""
    low = points.min(0) - margin_m
    high = points.max(0) + margin_m
    return Area(low + (high - low) * _UNIT_SQUARE)


def area_around(sites: Points, width_m: float) -> Area:
    """Return the area that the sites serve, which as a rule is their convex hull.

    The sites' width and length are their extents along their principal axes: the eigenvectors of
    Σ_l (p_l − m)(p_l − m)ᵀ, where p_l is site l and m is the mean of the sites. Sites on a line
    have a hull with next to no area, so they get a strip of their own length instead. A single site
    gets a square.

    Args:
        sites: [APs, 2].
        width_m: The width of the strip, or the side of the square.
    """
    centroid = sites.mean(0)
    offsets = sites - centroid
    _, axes = np.linalg.eigh(offsets.T @ offsets)  # The first column is the short axis.
    rotated = offsets @ axes
    width, length = np.ptp(rotated, axis=0)
    if width > _LINE_ASPECT_RATIO * length:
        return Area(sites[ConvexHull(sites).vertices])
    middle = (rotated.min(0) + rotated.max(0)) / 2
    rotated_corners = middle + (_UNIT_SQUARE - 0.5) * [width_m, length or width_m]
    return Area(centroid + rotated_corners @ axes.T)
