"""Figures of an error measure against the swept key."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path

from cellfree.reporting.figures import plotting
from cellfree.reporting.key_names import axis_title
from cellfree.reporting.tables import describe, marked
from cellfree.results.records import Row

_ARROW = Path(
    [(-3, 0), (3, 0), (0, 0), (0, -10), (-2.5, -6), (0, -10), (2.5, -6)],
    [Path.MOVETO, Path.LINETO] * 3 + [Path.LINETO],
)


class Measure(NamedTuple):
    """A quantity to plot, under the name that its fields have in a row."""

    field: str
    title: str
    is_rate: bool

    def read(self, row: Row) -> tuple[float | None, tuple[float, float] | None]:
        """Its value and its interval."""
        return getattr(row, self.field), getattr(row, f"{self.field}_interval")

    def by_iteration(self, row: Row) -> list[float]:
        """Its value after each iteration, if the receiver told."""
        return list(getattr(row, f"{self.field}_by_iteration"))


SER = Measure("ser", "Symbol error rate", True)
BER = Measure("ber", "Bit error rate", True)
BLER = Measure("bler", "Block error rate", True)
NMSE = Measure("nmse_db", "Channel NMSE (dB)", False)


def decisive(rows: Sequence[Row]) -> Measure:
    """The rate that counts in the end."""
    return BER if any(row.blocks for row in rows) else SER


def against_sweep(rows: Sequence[Row], measure: Measure) -> Figure | None:
    """A curve for each receiver, and a panel for each value of any other swept keys."""
    pens = plotting.pens(rows)
    rows = [row for row in rows if measure.read(row)[0] is not None]
    if not rows:
        return None
    key = _axis_key(rows)
    groups: dict[str, list[Row]] = {}
    for row in rows:
        others = {name: value for name, value in row.point.items() if name != key}
        groups.setdefault(describe(others), []).append(row)

    shown = list(groups.items())[: plotting.MOST_PANELS]
    figure, panels = plotting.legend_panels(len(shown), {marked(row) for row in rows})
    handles = {}
    for axes, (title, group) in zip(panels, shown, strict=True):
        axes.sharey(panels[0])
        axes.set(
            title=title.replace(", ", "\n"),
            xlabel=axis_title(key or ""),
            ylabel=measure.title,
        )
        axes.grid()
        placed = sorted(zip(_places(axes, group, key), group, strict=True), key=lambda p: p[0])
        for label in dict.fromkeys(row.label for row in group):
            own = [(x, row) for x, row in placed if row.label == label]
            handles[marked(own[0][1])] = draw(axes, own, measure, pens[label])
    plotting.legend(figure, handles.values(), handles)
    return figure


def draw(
    axes: Axes, placed: Sequence[tuple[float, Row]], measure: Measure, pen: dict[str, Any]
) -> Any:
    """Draw rows with their intervals.

    A rate of 0 becomes an arrow down from its upper bound, unless that lies far above the curve.
    """
    readings = [(x, *measure.read(row)) for x, row in placed]
    if measure.is_rate:
        axes.set_yscale("log")
        plotting.logarithmic(axes.yaxis)
    lowest = min((value for _, value, _ in readings if value), default=np.inf)
    for x, value, interval in readings:
        if interval and measure.is_rate and not value:
            bound = interval[1] if interval[1] <= 10 * lowest else np.nan
            axes.plot(x, bound, marker=_ARROW, markersize=20, color=pen["color"], mfc="none")
        elif interval and value is not None:
            low = max(interval[0], value / 100) if measure.is_rate else interval[0]
            axes.vlines(x, low, interval[1], color=pen["color"], linewidth=0.8)
    values = [np.nan if measure.is_rate and not value else value for _, value, _ in readings]
    return axes.plot([x for x, _, _ in readings], np.array(values, float), **pen)[0]


def _axis_key(rows: Sequence[Row]) -> str | None:
    """The swept key with the most values; a numeric one if there is one."""

    def rank(key: str) -> tuple[bool, int]:
        values = {row.point[key] for row in rows}
        return len(values) > 1 and not any(isinstance(v, str) for v in values), len(values)

    return max(rows[0].point, key=rank, default=None)


def _places(axes: Axes, rows: Sequence[Row], key: str | None) -> list[float]:
    """Each row's place along the axis. With no sweep, the receivers stand side by side."""
    values = [row.point[key] if key else row.label for row in rows]
    distinct = list(dict.fromkeys(values))
    if not any(isinstance(value, str) for value in values):
        if len(distinct) <= 8:
            axes.set_xticks([float(value) for value in distinct])
        return [float(value) for value in values]
    names = [str(value) for value in distinct] if key else []
    axes.set_xticks(range(len(names)), names)
    axes.set_xlim(-0.5, len(distinct) - 0.5)
    return [distinct.index(value) for value in values]
