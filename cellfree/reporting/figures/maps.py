"""The map of a deployment, to scale, with each link's load."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from cellfree.reporting.figures import plotting
from cellfree.reporting.tables import marked
from cellfree.results.records import Row, SiteMap
from topologies.tree import Link

_MOST_LABELS = 36
_MOST_PANELS = 6
_PALETTE = ListedColormap(colormaps["viridis_r"](np.linspace(0.15, 1, 128)))


def link_loads(row: Row) -> dict[Link, float]:
    """Bits a frame in each link's busier direction."""
    loads: dict[Link, float] = {}
    for a, b, bits in row.link_bits:
        link = min(a, b), max(a, b)
        loads[link] = max(loads.get(link, 0), bits)
    return {link: bits for link, bits in loads.items() if bits}


def by_traffic(rows: Sequence[Row]) -> list[list[Row]]:
    """The rows that send anything, grouped where their loads are the same."""
    groups: dict[object, list[Row]] = {}
    for row in rows:
        if row.fronthaul_bits:
            groups.setdefault(tuple(row.link_bits), []).append(row)
    return list(groups.values())


def load_map(site_map: SiteMap, rows: Sequence[Row]) -> Figure:
    """A panel for each pattern of traffic among the rows of one point."""
    groups = by_traffic(rows)[:_MOST_PANELS] or [[]]
    east, north = np.ptp([*site_map.area, *site_map.sites, *site_map.users], axis=0)
    width = 5.0 if len(site_map.sites) <= _MOST_LABELS else 6.5
    height = 1.1 + (width - 1.4) * float(np.clip(north / east, 0.35, 1.3))
    figure, panels = plotting.panels(len(groups), width, height)
    for axes, group in zip(panels, groups, strict=True):
        _draw_ground(axes, site_map)
        if group:
            axes.set_title("\n".join(map(marked, group[:4])) + "\n..." * (len(group) > 4))
            _draw_loads(figure, axes, site_map, link_loads(group[0]))
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", ncols=len(labels))
    return figure


def _draw_ground(axes: Axes, site_map: SiteMap) -> None:
    sites = np.array(site_map.sites)
    is_small = len(sites) <= _MOST_LABELS
    if site_map.users:
        _dots(axes, site_map.users, "User", s=10, color="#D55E00", marker="^", linewidths=0)
    else:
        axes.fill(*np.array(site_map.area).T, color="#eef2f6", label="Users' area", zorder=0)
    idle = [sites[list(link)] for link in site_map.links]
    axes.add_collection(LineCollection(idle, colors="#b5b5b5", linewidths=0.8, linestyles=":"))
    size = 150 if is_small else 2000 / len(sites)
    _dots(axes, site_map.sites, "AP", s=size, color="white")
    cpu_site = [site_map.sites[site_map.cpu_at]]
    _dots(axes, cpu_site, "CPU's site", s=max(size, 45), color="#ffd98a", marker="s")
    down = [sites[list(link)].mean(0) for link in site_map.down_links]
    if down := [*down, *sites[site_map.down_aps]]:
        _dots(axes, down, "Down", s=45, color="#D55E00", marker="X")
    for ap, site in enumerate(site_map.sites if is_small else ()):
        axes.annotate(str(ap), site, ha="center", va="center_baseline", fontsize=7)
        name = site_map.names[ap][:20] if site_map.names else ""
        axes.annotate(name, site, (0, 8), textcoords="offset points", ha="center", fontsize=6.5)
    axes.set(xlabel="East (m)", ylabel="North (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")


def _dots(axes: Axes, positions: Sequence[Any], label: str, **look: Any) -> None:
    east, north = np.array(positions).T
    look.setdefault("linewidths", 0.7)
    axes.scatter(east, north, label=label, edgecolors="#222222", zorder=3, **look)


def _draw_loads(figure: Figure, axes: Axes, site_map: SiteMap, loads: dict[Link, float]) -> None:
    sites, bits = np.array(site_map.sites), np.array(list(loads.values()))
    segments = [sites[list(link)] for link in loads]
    scale = Normalize(0, bits.max() or 1)
    widths = 1.2 + 2.3 * scale(bits)
    lines = LineCollection(segments, array=bits, cmap=_PALETTE, norm=scale, linewidths=widths)
    axes.add_collection(lines)
    short = EngFormatter(sep="")
    figure.colorbar(
        lines, ax=axes, label="Bits a frame, busier direction", format=short, shrink=0.8
    )
    box = {"facecolor": "white", "edgecolor": "none", "boxstyle": "round,pad=0.15"}
    for segment, load in zip(segments, bits, strict=True) if len(bits) <= _MOST_LABELS else ():
        text = short.format_data(float(f"{load:.3g}"))
        axes.annotate(text, segment.mean(0), ha="center", va="center", fontsize=6.5, bbox=box)
