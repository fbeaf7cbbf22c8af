"""Makes an empty figure with a grid of panels, and places its legend."""

import io
import math
from collections.abc import Collection, Mapping
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellfree.reporting.figures.style import plain

MAX_PANELS = 12
"""The most panels that a figure shows. It says so if there are more."""

_CUT = "Only the first"

LEGEND_BOX: dict[str, Any] = {
    "frameon": True,
    "fancybox": False,
    "framealpha": 1,
    "facecolor": "#f4f4f4",
    "edgecolor": "#999999",
    "borderpad": 0.6,
}
"""A legend stands in a shaded box, so that none of its markers can be taken for a data point."""


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def grid(
    count: int, width: float, height: float, legend_width: float = 0, most_columns: int = 3
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` panels.

    Args:
        count: The number of panels.
        width: The width of one panel, in inches.
        height: The height of one panel, in inches.
        legend_width: The room to leave on the right for a legend, in inches.
        most_columns: The most panels that stand side by side.
    """
    columns = min(2 if count == 4 else count, most_columns)
    rows = math.ceil(count / columns)
    figure = NotebookFigure(figsize=(columns * width + legend_width, rows * height))
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def grid_with_legend(
    count: int, labels: Collection[str], room_for_names: tuple[float, float] = (0, 0)
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, with room on the right for a legend of `labels`.

    Of the `count` panels that are asked for, the figure has at most `MAX_PANELS`.
    `room_for_names` is the width and the height to add to each panel, in inches.
    """
    shown = min(count, MAX_PANELS)
    font = matplotlib.rcParams["font.size"] / 72
    legend_height = 0.5 + 1.55 * font * len(labels)
    legend_width = 0.75 + 0.56 * font * max(map(len, labels)) if labels else 0
    height = max(3.3 + room_for_names[1], legend_height / math.ceil(shown / 3))
    width = 3.4 + room_for_names[0]
    if count == 1:
        width = max(width + 0.8, min(1.27 * height, 6.5))
    figure, all_axes = grid(shown, width, height, legend_width)
    say_if_cut(figure, shown, count)
    return figure, all_axes


def room_for_vertical_names(names: Collection[str]) -> tuple[float, float]:
    """Return the width and the height, in inches, that names on its y axis add to a panel."""
    font = matplotlib.rcParams["font.size"] / 72
    return 0.55 * font * max(map(len, names), default=0), max(1.5 * font * len(names) - 2.5, 0)


def say_if_cut(figure: Figure, shown: int, count: int) -> None:
    """Say above a figure that it has only `shown` of its `count` panels, if that is fewer."""
    if shown < count:
        figure.suptitle(f"{_CUT} {shown} of {count} panels are shown", fontweight="bold")


def left_out(figure: Figure) -> str:
    """Return what `say_if_cut` has written above a figure, if anything."""
    return title if (title := figure.get_suptitle()).startswith(_CUT) else ""


def add_legend(figure: Figure, lines: Mapping[str, Artist], headings: Collection[str] = ()) -> None:
    """Put a legend of these lines, by their labels, in the room that `grid_with_legend` left.

    The labels that are among `headings` are set in bold.
    """
    labels = [plain(label) for label in lines]
    legend = figure.legend(list(lines.values()), labels, loc="outside right center", **LEGEND_BOX)
    for text in legend.get_texts():
        if text.get_text() in headings:
            text.set_fontweight("bold")
