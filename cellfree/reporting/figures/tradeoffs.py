"""Figures with a panel for each point of the sweep: what the receivers pay, and what they get."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cellfree.reporting.figures import curves, plotting
from cellfree.reporting.tables import describe, marked
from cellfree.results.records import Row

Pens = dict[str, dict[str, Any]]


def _by_point(
    rows: Sequence[Row],
    shows: Callable[[Row], object],
    draw: Callable[[Axes, list[Row], Pens], None],
    legend: dict[str, Any] | None,
) -> Figure | None:
    """Draw the rows that it `shows`. `legend` changes the pens there; with None there is none."""
    pens, groups = plotting.pens(rows), dict[str, list[Row]]()
    for row in filter(shows, rows):
        groups.setdefault(describe(row.point), []).append(row)
    if not groups:
        return None
    shown = list(groups.items())[: plotting.MOST_PANELS]
    labels = {marked(row): row.label for _, group in shown for row in group}
    figure, panels = plotting.legend_panels(len(shown), labels)
    for axes, (title, group) in zip(panels, shown, strict=True):
        axes.set_title(title.replace(", ", "\n"))
        axes.grid()
        draw(axes, group, pens)
    if legend is not None:
        handles = [Line2D([], [], **pens[label] | legend) for label in labels.values()]
        plotting.legend(figure, handles, labels)
    return figure


def frontier_of(rows: Sequence[Row]) -> list[Row]:
    """The rows that no other beats in both errors and bits, the cheapest first. Bounds are out."""
    read = curves.decisive(rows).read
    rated = [(row, rate) for row in rows if (rate := read(row)[0]) is not None and not row.bound]
    frontier, best = [], np.inf
    for row, rate in sorted(rated, key=lambda pair: (pair[0].fronthaul_bits, pair[1])):
        if rate < best:
            frontier.append(row)
            best = rate
    return frontier


def frontier(rows: Sequence[Row]) -> Figure | None:
    """Errors against fronthaul bits, if any receiver sends some."""
    if not any(row.fronthaul_bits for row in rows):
        return None

    def draw(axes: Axes, group: list[Row], pens: Pens) -> None:
        loads = [row.fronthaul_bits for row in group if row.fronthaul_bits] or [100]
        measure = curves.decisive(group)
        nothing = 10 ** (np.floor(np.log10(min(loads))) - 0.5)  # where a load of 0 stands
        axes.set(xscale="log", xlabel="Fronthaul bits a frame", ylabel=measure.title)
        plotting.logarithmic(axes.xaxis)
        for row in group:
            pen = pens[row.label] | {"markersize": 6}
            curves.draw(axes, [(row.fronthaul_bits or nothing, row)], measure, pen)
        best = frontier_of(group)
        bits = [row.fronthaul_bits or nothing for row in best]
        rates = [rate or (ends or (0, 0))[1] for rate, ends in map(measure.read, best)]
        ring: dict[str, Any] = {
            "marker": "o",
            "markersize": 13,
            "markerfacecolor": "none",
            "zorder": 1,
        }
        (line,) = axes.step(bits, rates, where="post", color="#777777", linewidth=1, **ring)
        axes.legend([line], ["Frontier"], loc="lower left", borderaxespad=2)
        if any(not row.fronthaul_bits for row in group):
            axes.axvline(nothing * 2, color="white", linewidth=5, zorder=0.9)
            axes.annotate(
                "none",
                (nothing, 0),
                (0, 4),
                ("data", "axes fraction"),
                "offset points",
                ha="center",
            )

    return _by_point(rows, lambda row: row.ser is not None, draw, {"linestyle": "none"})


def iterations(rows: Sequence[Row], measure: curves.Measure) -> Figure | None:
    """An error measure against the iteration."""

    def draw(axes: Axes, group: list[Row], pens: Pens) -> None:
        axes.set(xlabel="Iteration", ylabel=measure.title)
        if measure.is_rate:
            axes.set_yscale("log")
            plotting.logarithmic(axes.yaxis)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        for row in group:
            values = [value or np.nan for value in measure.by_iteration(row)]
            axes.plot(np.arange(len(values)) + 1, values, **pens[row.label], markevery=0.12)

    return _by_point(rows, lambda row: any(measure.by_iteration(row)), draw, {})


def efficiency(rows: Sequence[Row]) -> Figure | None:
    """The distribution of the users' spectral efficiency."""

    def draw(axes: Axes, group: list[Row], pens: Pens) -> None:
        axes.set(xlabel="Spectral efficiency (bit/s/Hz)", ylabel="CDF over users and drops")
        for row in group:
            values = np.sort(row.se_by_user, axis=None)
            shares = np.arange(1, len(values) + 1) / len(values)
            axes.plot(values, shares, **pens[row.label], markevery=0.15)
        axes.set(xlim=(0, None), ylim=(0, 1))

    return _by_point(rows, lambda row: row.se_by_user, draw, {})


def link_loads(rows: Sequence[Row]) -> Figure | None:
    """Each directed link's load, the busiest first."""

    def draw(axes: Axes, group: list[Row], pens: Pens) -> None:
        axes.set(yscale="log", xlabel="Directed link, busiest first", ylabel="Bits a frame")
        plotting.logarithmic(axes.yaxis)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        for row in group:
            loads = sorted((bits for _, _, bits in row.link_bits if bits), reverse=True)
            axes.plot(np.arange(len(loads)) + 1, loads, **pens[row.label], markevery=0.12)

    return _by_point(rows, lambda row: row.fronthaul_bits, draw, {})


def latency(rows: Sequence[Row]) -> Figure | None:
    """The virtual time to the last decision."""

    def draw(axes: Axes, group: list[Row], pens: Pens) -> None:
        axes.set(xscale="log", xlabel="Latency (µs)")
        plotting.logarithmic(axes.xaxis)
        for place, row in enumerate(group):
            axes.plot(1e6 * row.latency_s, place, **pens[row.label], markersize=6)
        axes.set_yticks(range(len(group)), [marked(row) for row in group])
        axes.set_ylim(len(group) - 0.5, -0.5)

    return _by_point(rows, lambda row: row.latency_s, draw, None)
