"""Draws who serves whom in one drop: on the map, and as a table of all users and APs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cellfree.arrays import Real
from cellfree.reporting.figures import panels
from cellfree.reporting.figures.maps import draw_markers, label_in_metres
from cellfree.reporting.figures.style import curve_style
from cellfree.results.records import ClusterMap, SiteMap

_HIGHLIGHTED_USERS = 3
_ROLES = {"": "white", "Serves the user": "#9ecae1", "The user's master": "#08306b"}


def cluster_map(site_map: SiteMap) -> Figure | None:
    """Draw a deployment's clusters. Without the users' positions, there is only the table."""
    clusters = site_map.clusters
    if clusters is None:
        return None
    figure, all_axes = panels.grid(2 if clusters.users else 1, width=5.6, height=5.4)
    if clusters.users:
        _draw_on_map(all_axes[0], site_map, clusters)
    _draw_table(all_axes[-1], len(site_map.sites), clusters)
    return figure


def _draw_on_map(axes: Axes, site_map: SiteMap, clusters: ClusterMap) -> None:
    """Join each user to its master, and a few users to all the APs that serve them."""
    sites, users = np.array(site_map.sites), np.array(clusters.users)
    area = np.array(site_map.area)
    period = np.ptp(area, axis=0) if clusters.wraps_around else None
    outline = axes.fill(*area.T, facecolor="#f6f8fa", edgecolor="#c5d0dc", zorder=0)[0]

    def join(ends: Real, others: Real, **style: Any) -> None:
        lines = LineCollection(_shortest_lines(ends, others, period), **style)
        axes.add_collection(lines, autolim=False)
        if period is not None:
            lines.set_clip_path(outline)

    join(users, sites[clusters.masters], colors="#222222", linewidths=1, label="To the master")
    size = min(30, 2000 / len(sites))
    draw_markers(axes, site_map.sites, "AP", s=size, color="white")
    draw_markers(axes, clusters.users, "User", s=size, color="#555555", marker="^", linewidths=0)
    for rank, user in enumerate(_far_apart(users, period)):
        colour = curve_style(rank, rank, "-")["color"]
        serving = sites[clusters.serving[user]]
        join(users[[user]], serving, colors=colour, linewidths=0.7, alpha=0.6, zorder=1)
        label = f"User {user}, with {len(serving)} AP{'s' * (len(serving) > 1)}"
        draw_markers(axes, [users[user]], label, s=80, color=colour, marker="^", linewidths=0)
    axes.set_title("A few users' clusters")
    label_in_metres(axes)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, **panels.LEGEND_BOX)


def _offsets(start: Real, end: Real, period: Real | None) -> Real:
    """Return end − start, or the shortest such offset in an area that wraps around."""
    offset = end - start
    return offset if period is None else offset - period * np.round(offset / period)


def _shortest_lines(starts: Real, ends: Real, period: Real | None) -> list[Real]:
    """Return a line from each end of each pair. They differ where a line wraps around an edge."""
    lines = []
    for start, end in zip(np.broadcast_to(starts, ends.shape), ends, strict=True):
        offset = _offsets(start, end, period)
        lines.append(np.array([start, start + offset]))
        if not np.allclose(start + offset, end):
            lines.append(np.array([end - offset, end]))
    return lines


def _far_apart(users: Real, period: Real | None) -> list[int]:
    """Choose the most central user, and then each time the one farthest from all chosen ones."""
    chosen = [int(np.linalg.norm(users - users.mean(0), axis=1).argmin())]
    while len(chosen) < min(_HIGHLIGHTED_USERS, len(users)):
        distance = np.linalg.norm(_offsets(users[:, None], users[chosen], period), axis=-1).min(1)
        distance[chosen] = -1
        chosen.append(int(distance.argmax()))
    return chosen


def _draw_table(axes: Axes, aps: int, clusters: ClusterMap) -> None:
    """Draw a cell for each user and AP, whose colour is the AP's role for that user."""
    roles = np.zeros((len(clusters.serving), aps), np.uint8)
    for user, (serving, master) in enumerate(zip(clusters.serving, clusters.masters, strict=True)):
        roles[user, serving] = 1
        roles[user, master] = 2
    colours = ListedColormap(list(_ROLES.values()))
    axes.imshow(roles, colours, vmin=0, vmax=2, aspect="auto", interpolation="none")
    axes.set(xlabel="AP", ylabel="User", title="All clusters")
    axes.spines[:].set_visible(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    keys = [Patch(color=colour, label=role) for role, colour in _ROLES.items() if role]
    axes.legend(
        handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, **panels.LEGEND_BOX
    )
