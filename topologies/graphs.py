"""The topologies: rules that decide which pairs of APs have a fronthaul link.

Each rule works on any layout. It takes the sites, [APs, 2], and returns the links as a sorted list
of pairs (a, b) with a < b. Below, d(a, b) is the distance between the sites of APs a and b.
"""

import itertools
from collections.abc import Iterable

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from topologies.area import Points
from topologies.routes import centre_and_diameter, distances_from_centroid, spanning_tree
from topologies.tree import Link

TOPOLOGIES = {
    "grid": "Links two APs unless a third is nearer to both. On a grid layout: rows and columns.",
    "tree": "Keeps only the shortest paths of grid to the most central AP: a comb on a grid.",
    "chain": "Starts at AP 0, and links each AP to the nearest AP that is not yet in the chain.",
    "ring": "The chain, with a link from its last AP back to AP 0.",
    "star": "Every AP has a link of its own to the CPU's site.",
    "mesh": "Links every AP to every other AP.",
    "range": "Links all APs that are within range_m of each other.",
}
"""Each topology's name, with the description that `cellfree list` prints."""

_TOLERANCE = 1e-5  # Relative. It lets a range of 133.333 m reach a neighbour 400/3 m away.
_NEAREST_TRIED_FIRST = 16


def sorted_links(links: Iterable[Iterable[int]]) -> list[Link]:
    """Sort links, put the lower AP of each first, and drop duplicates and self-loops.

    Examples:
        >>> sorted_links([(2, 1), (1, 2), (0, 2)])
        [(0, 2), (1, 2)]
    """
    return sorted({(int(min(a, b)), int(max(a, b))) for a, b in links if a != b})


def grid(sites: Points) -> list[Link]:
    """Return the relative neighbourhood graph, which is always connected.

    APs a and b are linked if no AP c is nearer to both than they are to each other:

        max(d(a, c), d(b, c)) ≥ d(a, b)  for all c.
    """
    distance = cdist(sites, sites)
    links = []
    for a, from_a in enumerate(distance):
        threshold = from_a * (1 - _TOLERANCE)
        # Trying only the APs nearest to a as c rules out most b, and saves the full test for them.
        nearest = np.argsort(from_a)[:_NEAREST_TRIED_FIRST]
        is_candidate = np.maximum(from_a[nearest, None], distance[nearest]).min(0) >= threshold
        for b in np.flatnonzero(is_candidate).tolist():
            if np.maximum(from_a, distance[b]).min() >= threshold[b]:
                links.append((a, b))
    return sorted_links(links)


def tree(sites: Points) -> list[Link]:
    """Return the links of `grid` that form its shortest-path tree to the most central AP."""
    links = grid(sites)
    centre, _ = centre_and_diameter(sites, links)
    return spanning_tree(len(sites), links, centre).links


def _nearest_neighbour_tour(sites: Points) -> list[int]:
    """Order the APs: start at AP 0, and always go to the nearest AP that is not yet visited."""
    distance = cdist(sites, sites).round(6)  # so that a tie goes to the lowest number
    tour = [0]
    for _ in range(len(sites) - 1):
        distance[:, tour[-1]] = np.inf
        tour.append(int(distance[tour[-1]].argmin()))
    return tour


def chain(sites: Points) -> list[Link]:
    """Return a path through all sites. On a grid layout, it snakes up and down the columns."""
    return sorted_links(itertools.pairwise(_nearest_neighbour_tour(sites)))


def ring(sites: Points) -> list[Link]:
    """Return the links of `chain`, and one more that joins its ends."""
    return sorted_links(itertools.pairwise([*_nearest_neighbour_tour(sites), 0]))


def star(sites: Points, hub: int | None = None) -> list[Link]:
    """Link every AP to the AP `hub`, which by default is the one nearest the sites' centroid."""
    if hub is None:
        hub = int(distances_from_centroid(sites).argmin())
    return sorted_links((hub, ap) for ap in range(len(sites)))


def mesh(sites: Points) -> list[Link]:
    """Link every pair of APs."""
    return list(itertools.combinations(range(len(sites)), 2))


def within(sites: Points, range_m: float) -> list[Link]:
    """Link every pair of APs with d(a, b) ≤ `range_m`. This is the topology "range"."""
    is_in_range = cdist(sites, sites) <= range_m * (1 + _TOLERANCE)
    first, second = np.nonzero(np.triu(is_in_range, 1))
    return list(zip(first.tolist(), second.tolist(), strict=True))


def connecting_range(sites: Points) -> float:
    """Return the least range at which `within` connects all APs.

    That range is the length of the longest edge of the sites' minimum spanning tree.
    """
    # SciPy takes a length of 0 for a missing edge, but two sites may coincide. So add 1 to each.
    return float(minimum_spanning_tree(cdist(sites, sites) + 1).max() - 1)
