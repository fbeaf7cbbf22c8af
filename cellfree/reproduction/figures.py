"""Draws a paper's figure from the results of its experiments."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cellfree.reporting.figures import curves, plotting
from cellfree.reporting.key_names import axis_title
from cellfree.reproduction import cases, schema, wording
from cellfree.reproduction.measurements import Readings
from cellfree.reproduction.uncertain import Uncertain

_TITLES = {each.field: each.title for each in (curves.SER, curves.BER, curves.NMSE)}
_DASHES = ("-", "--", ":", "-.")


def draw(wanted: schema.Figure, known: Sequence[cases.Case], readings: Readings) -> Figure:
    """A rate of 0 is left out. A receiver has one colour in all figures of its paper."""
    drawn = {
        panel: {
            name: (readings.row(next(iter(curve.values()))[0]).bound, points)
            for name, curve in named.items()
            if (points := _points(wanted, curve, readings))
        }
        for panel, named in list(cases.curves(wanted, known).items())[: plotting.MOST_PANELS]
    }
    seen = {
        name
        for named in drawn.values()
        for name, (_, points) in named.items()
        if any(math.isfinite(point.value) for point in points.values())
    }
    labels = {
        name: ", ".join(map(wording.setting, wanted.curves, name))
        + " *" * (is_bound and "receiver" in wanted.curves)
        + " (no errors)" * (name not in seen)
        for named in drawn.values()
        for name, (is_bound, _) in named.items()
    }
    receivers = [case["receiver"] for case in known if wanted.curves[0] == "receiver"]
    colours = list(dict.fromkeys([*receivers, *(name[0] for name in labels)]))
    dashes = list(dict.fromkeys(name[1:] for name in labels))
    labels = dict(sorted(labels.items(), key=lambda item: colours.index(item[0][0])))
    figure, panels = plotting.legend_panels(len(drawn), [*labels.values()] or [""])
    handles = {}
    for axes, (panel, named) in zip(panels, drawn.items(), strict=True):
        axes.sharey(panels[0])
        _frame(axes, wanted, panel, [x for _, points in named.values() for x in points])
        for name, (_, points) in named.items():
            dash = dashes.index(name[1:])
            pen = plotting.pen(colours.index(name[0]), colours.index(name[0]), _DASHES[dash % 4])
            handles[name] = _curve(axes, points, pen | ({"mfc": "white"} if dash else {}))
    plotting.legend(figure, [handles[name] for name in labels], labels.values())
    return figure


def _points(wanted: schema.Figure, curve: cases.Curve, readings: Readings) -> dict[Any, Uncertain]:
    if wanted.x == "iteration":
        values = readings.by_iteration(curve[None][0], wanted.quantity)
        points = {number: Uncertain(value) for number, value in enumerate(values, 1)}
    else:
        points = {x: readings.read(repeats, wanted.quantity) for x, repeats in curve.items()}
    if not any(math.isfinite(point.value) for point in points.values()):
        return {}
    is_linear = wanted.quantity == "nmse_db"
    return {x: p if is_linear or p.value else Uncertain(math.nan) for x, p in points.items()}


def _frame(axes: Axes, wanted: schema.Figure, panel: Any, places: Sequence[Any]) -> None:
    title = wording.setting(wanted.panels, panel) if wanted.panels else ""
    quantity = _TITLES.get(wanted.quantity, "Seconds for a frame")
    axes.set(title=title, xlabel=axis_title(wanted.x), ylabel=quantity)
    axes.grid()
    is_whole = all(isinstance(x, int) for x in places)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=is_whole))
    if wanted.quantity != "nmse_db":
        axes.set_yscale("log")
        plotting.logarithmic(axes.yaxis)


def _curve(axes: Axes, points: dict[Any, Uncertain], pen: dict[str, Any]) -> Any:
    floor = 0.1 if axes.get_yscale() == "log" else None  # a bar ends a decade below its point
    bars = [
        (x, max(low, floor * value) if floor else low, high)
        for x, (value, low, high) in points.items()
        if math.isfinite(value + low + high)
    ]
    if bars:
        axes.vlines(*zip(*bars, strict=True), color=pen["color"], linewidth=0.8)
    return axes.plot(list(points), [point.value for point in points.values()], **pen)[0]
