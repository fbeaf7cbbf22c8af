"""Draws the error rate against the fronthaul load, with a line for each family of receivers.

The points of a sweep that differ only in options of the receivers have the same air and network,
so they share a panel.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cellfree.reporting.figures import curves, families, panels, quantities
from cellfree.reporting.figures.marks import draw_curve
from cellfree.reporting.figures.notes import Note, add_notes
from cellfree.reporting.figures.quantities import Quantity
from cellfree.reporting.figures.scales import Scale
from cellfree.reporting.figures.style import CurveStyle, curve_style
from cellfree.reporting.tables import describe_point, starred_label
from cellfree.results.records import Row
from cellfree.scenario.dotted_keys import is_option_key

DETAIL_FACTOR = 4
"""The detail shows the rates up to this factor above the lowest, and the same range of loads."""

_MIN_POINTS_FOR_DETAIL = 12
_COLOURS = 10  # The next colour is grey, which is kept for genie-aided receivers.
_BAND: CurveStyle = {"color": "#dcdcdc", "linewidth": 6, "solid_capstyle": "butt", "zorder": 1}


def pareto_frontier(rows: Sequence[Row], load: Quantity | None = None) -> list[Row]:
    """Return the rows that no other row beats in both errors and load, cheapest first.

    Genie-aided receivers take no part. A row with no errors has not shown that its rate is 0, and
    counts with the upper end of its interval, where it is drawn.
    """
    bits = (load or quantities.loads(rows)[0]).value
    rate = Scale(curves.main_error_rate(rows), rows).position
    candidates = [row for row in rows if not row.bound and not np.isnan(rate(row))]
    frontier: list[Row] = []
    for row in sorted(candidates, key=lambda row: (bits(row), rate(row))):
        if not frontier or rate(row) < rate(frontier[-1]):
            frontier.append(row)
    return frontier


def errors_against_load(rows: Sequence[Row], detail: bool = False) -> Figure | None:
    """Draw the error rate against the load, over a band that marks the Pareto frontier.

    Args:
        rows: All rows of a run.
        detail: Whether to show only the corner of few errors and few bits. A run has that figure
            only if all its points share one crowded panel.

    Returns:
        The figure, or None if it has nothing to show.
    """
    load, _ = quantities.loads(rows)
    rows = [row for row in rows if row.ser is not None]
    if not any(load.value(row) for row in rows):
        return None
    members = families.members([row.label for row in rows])
    legend = _family_styles(rows, members)
    styles = {name: style for by_name in legend.values() for name, style in by_name.items()}
    rows_by_panel: dict[str, list[Row]] = {}
    for row in rows:
        rows_by_panel.setdefault(describe_point(_scenario_keys(row)), []).append(row)
    is_crowded = len(rows) >= _MIN_POINTS_FOR_DETAIL * len(rows_by_panel)
    if detail:
        corner = _corner(rows, load) if is_crowded and len(rows_by_panel) == 1 else []
        if not 2 < len(corner) < len(rows):
            return None
        rows_by_panel = dict.fromkeys(rows_by_panel, corner)

    shown = {_name(row, members) for each in rows_by_panel.values() for row in each}
    entries = _legend_entries(legend, shown)
    room = (1.8, 1.0) if is_crowded else (0.0, 0.0)
    figure, all_axes = panels.grid_with_legend(len(rows_by_panel), entries, room)
    for axes, (title, panel_rows) in zip(all_axes, rows_by_panel.items(), strict=False):
        axes.set_title(title.replace(", ", "\n"))
        frontier = pareto_frontier(rows if detail else panel_rows, load)
        _draw_panel(axes, panel_rows, load, members, styles, frontier)
    panels.add_legend(figure, entries, headings=[f"{side}:" for side in legend])
    return figure


def _draw_panel(
    axes: Axes,
    rows: Sequence[Row],
    load: Quantity,
    members: dict[str, families.Member],
    styles: dict[str, CurveStyle],
    frontier: Sequence[Row],
) -> None:
    x, y = Scale(load, rows), Scale(curves.main_error_rate(rows), rows)
    axes.set(xlabel=load.title, ylabel=y.quantity.title)
    axes.grid()
    x.set_up(axes, "x")
    y.set_up(axes, "y")
    # A receiver that lacks a swept option has the same row at each of the option's values.
    distinct = {(row.label, x.position(row), y.position(row)): row for row in rows}.values()
    points_by_label = Counter(row.label for row in distinct)
    rows_by_family: dict[str, list[Row]] = {}
    notes = []
    for row in sorted(distinct, key=x.position):
        name = _name(row, members)
        rows_by_family.setdefault(name, []).append(row)
        swept = _receiver_keys(row) if points_by_label[row.label] > 1 else {}
        parts = [members[row.label].note, *(families.option_note(*each) for each in swept.items())]
        text = ", ".join(filter(None, parts))
        notes.append(Note(x.position(row), y.position(row), text, styles[name]["color"]))
    for name, family in rows_by_family.items():
        draw_curve(axes, family, x, y, styles[name] | {"label": name})
    add_notes(axes, notes)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # The band may run on beyond the panel.
    loads, rates = [x.position(row) for row in frontier], [y.position(row) for row in frontier]
    if frontier:
        loads.append(max(loads[-1], axes.get_xlim()[1]))
        axes.step(loads, [*rates, rates[-1]], where="post", **_BAND)


def _corner(rows: Sequence[Row], load: Quantity) -> list[Row]:
    """Of the rows with nearly the fewest errors, return those with nearly the fewest bits."""
    rate = Scale(curves.main_error_rate(rows), rows).position
    real = [row for row in rows if not row.bound and load.value(row)]
    lowest = min(map(rate, real), default=0)
    accurate = [row for row in real if rate(row) <= DETAIL_FACTOR * lowest]
    cheapest = min(map(load.value, accurate), default=0)
    return [row for row in accurate if load.value(row) <= DETAIL_FACTOR * cheapest]


def _name(row: Row, members: dict[str, families.Member]) -> str:
    return starred_label(row, members[row.label].family)


def _receiver_keys(row: Row) -> dict[str, Any]:
    return {key: value for key, value in row.point.items() if is_option_key(key)}


def _scenario_keys(row: Row) -> dict[str, Any]:
    return {key: value for key, value in row.point.items() if key not in _receiver_keys(row)}


def _family_styles(
    rows: Sequence[Row], members: dict[str, families.Member]
) -> dict[str, dict[str, CurveStyle]]:
    """Return each family's style by its name, for each side that has a family."""
    sides = {name: families.side(row) for name, row in {_name(r, members): r for r in rows}.items()}
    in_order = sorted(sides, key=lambda name: families.SIDES.index(sides[name]))
    by_side: dict[str, dict[str, CurveStyle]] = {}
    for index, name in enumerate(in_order):
        style = curve_style(index % _COLOURS, index, "-") | {"markersize": 5.5, "linewidth": 1}
        by_side.setdefault(sides[name], {})[name] = style | families.STYLE_BY_SIDE[sides[name]]
    return by_side


def _legend_entries(
    by_side: dict[str, dict[str, CurveStyle]], shown: set[str]
) -> dict[str, Artist]:
    """Return the frontier's band, and each side's heading with those of its families that show."""
    entries: dict[str, Artist] = {"Pareto frontier": Line2D([], [], **_BAND)}
    for side, styles in by_side.items():
        lines = {name: Line2D([], [], **style) for name, style in styles.items() if name in shown}
        if lines:
            entries |= {f"{side}:": Line2D([], [], linestyle="none"), **lines}
    return entries
