"""Ways to wire sites together. Each works on any layout, and gives its links in order."""

import itertools
from collections.abc import Iterable

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from topologies.area import Points
from topologies.routes import centre_and_diameter, spanning_tree
from topologies.tree import Link

TOPOLOGIES = {
    "grid": "Links two APs unless a third is nearer to both: on a grid, its rows and columns.",
    "tree": "The shortest paths of grid to its most central AP: on a grid, a comb.",
    "chain": "From AP 0 on, each AP links to the nearest one not yet reached.",
    "ring": "The chain, closed.",
    "star": "Every AP has a link of its own to the CPU's site.",
    "mesh": "Every AP links to every other.",
    "range": "Links all APs within range_m of each other.",
}

_TOLERANCE = 1e-5  # lets a range of 133.333 m reach a neighbour 400/3 m away


def ordered(links: Iterable[Iterable[int]]) -> list[Link]:
    """Each link once, its lower end first.

    >>> ordered([(2, 1), (1, 2), (0, 2)])
    [(0, 2), (1, 2)]
    """
    return sorted({(int(min(a, b)), int(max(a, b))) for a, b in links if a != b})


def grid(sites: Points) -> list[Link]:
    """The relative neighbourhood graph, which is always connected."""
    distance = cdist(sites, sites)
    links = []
    for a, from_a in enumerate(distance):
        limit, nearest = from_a * (1 - _TOLERANCE), np.argsort(from_a)[:16]
        open_to = np.maximum(from_a[nearest, None], distance[nearest]).min(0) >= limit
        candidates = np.flatnonzero(open_to).tolist()  # the nearest few rule out most pairs
        links += [(a, b) for b in candidates if np.maximum(from_a, distance[b]).min() >= limit[b]]
    return ordered(links)


def tree(sites: Points) -> list[Link]:
    """A shallow spanning tree of `grid`."""
    links = grid(sites)
    return spanning_tree(len(sites), links, centre_and_diameter(sites, links)[0]).links


def _tour(sites: Points) -> list[int]:
    distance = cdist(sites, sites).round(6)
    tour = [0]
    for _ in range(len(sites) - 1):
        distance[:, tour[-1]] = np.inf
        tour.append(int(distance[tour[-1]].argmin()))
    return tour


def chain(sites: Points) -> list[Link]:
    """A path through all sites; on a grid, a snake."""
    return ordered(itertools.pairwise(_tour(sites)))


def ring(sites: Points) -> list[Link]:
    """`chain`, with its ends joined."""
    return ordered(itertools.pairwise([*_tour(sites), 0]))


def star(sites: Points, hub: int | None = None) -> list[Link]:
    """A link from each site to the hub, which by default is the site nearest the middle."""
    if hub is None:
        hub = int(np.linalg.norm(sites - sites.mean(0), axis=1).round(6).argmin())
    return ordered((hub, ap) for ap in range(len(sites)))


def mesh(sites: Points) -> list[Link]:
    """All pairs."""
    return list(itertools.combinations(range(len(sites)), 2))


def within(sites: Points, range_m: float) -> list[Link]:
    """All pairs that are no farther apart than this."""
    first, second = np.nonzero(np.triu(cdist(sites, sites) <= range_m * (1 + _TOLERANCE), 1))
    return list(zip(first.tolist(), second.tolist(), strict=True))


def connecting_range(sites: Points) -> float:
    """The least range at which `within` is connected."""
    return float(minimum_spanning_tree(cdist(sites, sites) + 1).max() - 1)  # 0 would mean no link
