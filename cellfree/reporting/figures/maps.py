"""Draws the map of a deployment, to scale, with the load of each fronthaul link."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter

from cellfree.reporting.figures import panels
from cellfree.reporting.tables import starred_label
from cellfree.results.records import Row, SiteMap
from topologies.tree import Link

MAX_PANELS = 6
"""The most panels that a map shows. It says so if there are more."""

_MAX_LABELS = 36  # With more APs or links than this, their labels would cover each other.
_MAX_RECEIVERS_IN_TITLE = 4
_MAX_LINEAR_SPAN = 20
_LOAD_COLOURS = ListedColormap(colormaps["viridis_r"](np.linspace(0.15, 1, 128)))


def group_by_traffic(rows: Sequence[Row]) -> list[list[Row]]:
    """Group the rows that put the same load on every link, and drop those that send nothing."""
    groups: dict[object, list[Row]] = {}
    for row in rows:
        if row.fronthaul_bits:
            groups.setdefault(tuple(row.link_bits), []).append(row)
    return list(groups.values())


def load_scale(rows: Sequence[Row]) -> Normalize:
    """Return one scale for all the rows' links. It is logarithmic if their loads differ widely."""
    bits = [load for row in rows for load in _busier_direction_loads(row).values()] or [1]
    if max(bits) > _MAX_LINEAR_SPAN * min(bits):
        return LogNorm(min(bits), max(bits))
    return Normalize(0, max(bits))


def load_map(site_map: SiteMap, rows: Sequence[Row], scale: Normalize) -> Figure:
    """Draw a deployment, with a panel for each group of receivers that load the links alike.

    Args:
        site_map: The positions of the APs and users, and the links.
        rows: The rows of one point of the sweep. If none sends anything, the map has no loads.
        scale: The scale of the links' colours and widths, from `load_scale`.
    """
    all_groups = group_by_traffic(rows)
    groups = all_groups[:MAX_PANELS] or [[]]
    east_extent, north_extent = np.ptp([*site_map.area, *site_map.sites, *site_map.users], axis=0)
    width = 5.0 if len(site_map.sites) <= _MAX_LABELS else 6.5
    height = 1.1 + (width - 1.4) * float(np.clip(north_extent / east_extent, 0.35, 1.3))
    figure, all_axes = panels.grid(len(groups), width, height)
    panels.say_if_cut(figure, len(groups), len(all_groups))
    for axes, group in zip(all_axes, groups, strict=True):
        _draw_deployment(axes, site_map)
        if group:
            axes.set_title(_title(group))
            _draw_loads(figure, axes, site_map, _busier_direction_loads(group[0]), scale)
    handles, labels = all_axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", ncols=len(labels), **panels.LEGEND_BOX)
    return figure


def _title(rows: Sequence[Row]) -> str:
    lines = [starred_label(row) for row in rows[:_MAX_RECEIVERS_IN_TITLE]]
    if len(rows) > len(lines):
        lines.append(f"and {len(rows) - len(lines)} more")
    return "\n".join(lines)


def _busier_direction_loads(row: Row) -> dict[Link, float]:
    """Return the bits per frame in the busier direction of each link that carries any."""
    loads: dict[Link, float] = {}
    for sender, recipient, bits in row.link_bits:
        link = min(sender, recipient), max(sender, recipient)
        loads[link] = max(loads.get(link, 0), bits)
    return {link: bits for link, bits in loads.items() if bits}


def _draw_deployment(axes: Axes, site_map: SiteMap) -> None:
    """Draw the users or their area, the APs, the CPU, the links as dotted lines, and failures."""
    sites = np.array(site_map.sites)
    has_room_for_labels = len(sites) <= _MAX_LABELS
    if site_map.users:
        draw_markers(axes, site_map.users, "User", s=10, color="#D55E00", marker="^", linewidths=0)
    else:
        east, north = np.array(site_map.area).T
        axes.fill(
            east, north, facecolor="#eef2f6", edgecolor="#c5d0dc", label="Users' area", zorder=0
        )
    segments = [sites[list(link)] for link in site_map.links]
    axes.add_collection(LineCollection(segments, colors="#b5b5b5", linewidths=0.8, linestyles=":"))

    size = 150 if has_room_for_labels else 2000 / len(sites)
    draw_markers(axes, site_map.sites, "AP", s=size, color="white")
    cpu_site = [site_map.sites[site_map.cpu_at]]
    draw_markers(axes, cpu_site, "AP with the CPU", s=max(size, 45), color="#ffd98a", marker="s")
    failures = [sites[list(link)].mean(axis=0) for link in site_map.down_links]
    failures += [sites[ap] for ap in site_map.down_aps]
    if failures:
        draw_markers(axes, failures, "Out of service", s=45, color="#D55E00", marker="X")
    if has_room_for_labels:
        _label_aps(axes, site_map)
    label_in_metres(axes)


def label_in_metres(axes: Axes) -> None:
    """Give a map its two axes, with the same scale."""
    axes.set(xlabel="East (m)", ylabel="North (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")


def draw_markers(axes: Axes, positions: Sequence[Any], label: str, **style: Any) -> None:
    """Mark positions on a map. The style is that of `Axes.scatter`."""
    east, north = np.array(positions).T
    style.setdefault("linewidths", 0.7)
    axes.scatter(east, north, label=label, edgecolors="#222222", zorder=3, **style)


def _label_aps(axes: Axes, site_map: SiteMap) -> None:
    """Write each AP's number inside its marker, and its name, if it has one, above."""
    for ap, site in enumerate(site_map.sites):
        axes.annotate(str(ap), site, ha="center", va="center_baseline", fontsize=7)
        if site_map.names:
            name = site_map.names[ap][:20]
            axes.annotate(name, site, (0, 8), textcoords="offset points", ha="center", fontsize=6.5)


def _draw_loads(
    figure: Figure, axes: Axes, site_map: SiteMap, loads: dict[Link, float], scale: Normalize
) -> None:
    """Draw each loaded link with a colour and a width that grow with its bits per frame."""
    sites = np.array(site_map.sites)
    bits = np.array(list(loads.values()))
    segments = [sites[list(link)] for link in loads]
    widths = 1.2 + 2.3 * scale(bits)
    lines = LineCollection(segments, array=bits, cmap=_LOAD_COLOURS, norm=scale, linewidths=widths)
    axes.add_collection(lines)
    formatter = EngFormatter(sep="")  # It writes 2300 as 2.3k.
    label = "Payload bits per frame, busier direction"
    bar = figure.colorbar(lines, ax=axes, label=label, format=formatter, shrink=0.8)
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    if len(loads) > _MAX_LABELS:
        return
    box = {"facecolor": "white", "edgecolor": "none", "boxstyle": "round,pad=0.15"}
    for segment, load in zip(segments, bits, strict=True):
        text = formatter.format_data(float(f"{load:.3g}"))
        axes.annotate(text, segment.mean(axis=0), ha="center", va="center", fontsize=6.5, bbox=box)
