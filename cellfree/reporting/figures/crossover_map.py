"""Draws which side needs fewer bits, and by what factor, with a cell for each point of a sweep.

The swept keys are nested as in a pivot table: the first ones go down the side, and the others along
the top. Each load has a panel. The size follows from the cells and the labels, so this figure
places its own parts, in inches from its top left corner.
"""

import itertools
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from cellfree.reporting.crossover import LOADS, Crossover
from cellfree.reporting.crossover_words import cell_text
from cellfree.reporting.figures.panels import NotebookFigure
from cellfree.reporting.key_names import axis_title
from cellfree.scenario.schema import Value

MAX_ROWS = 48
"""The most rows of cells in a panel. The figure says so if there are more."""

_MAX_COLUMNS = 16
_PAGE_WIDTH = 7.2  # Panels stand side by side if they fit two columns of a journal.
_FONT_SIZE = 6.5
_CHARACTER_WIDTH = 0.053
_CELL_WIDTH = 0.36
_CELL_HEIGHT = 0.2
_LINE_HEIGHT = 0.16
_GAP = 0.1
_SCALE_HEIGHT = 0.72
_SCALE_WIDTH = 3.4
_LONGEST_VALUE = 16  # characters
_WIDEST_SCALE = 16

# Orange and purple, without their dark ends, so that black text stays readable in grey too.
_COLOURS = ListedColormap(colormaps["PuOr"](np.linspace(0.22, 0.78, 255)))


class _Nest(NamedTuple):
    """The keys along one edge of a panel, and their values in each row or column of cells."""

    keys: list[str]
    places: list[tuple[Value, ...]]

    def groups(self, level: int) -> Iterator[tuple[str, int, int]]:
        """Yield each label of the key at a level, with the start and end of its places."""
        start = 0
        for values, group in itertools.groupby(self.places, lambda place: place[: level + 1]):
            end = start + len(list(group))
            text = str(values[-1])
            yield text if len(text) <= _LONGEST_VALUE else f"…{text[-_LONGEST_VALUE:]}", start, end
            start = end


class _PlacedFigure(NotebookFigure):
    """A figure whose axes have fixed places."""

    def tight_layout(self, **room: object) -> None:
        """Leave the axes where they are."""


def factor_map(found: Sequence[Crossover], title: str) -> Figure:
    """Draw a panel for each load, all on one logarithmic scale that is centred on a factor of 1."""
    down, across = _nests(found)
    if len(down.places) > MAX_ROWS:
        title += f"\nOnly the first {MAX_ROWS} of {len(down.places)} rows are shown"
        down = _Nest(down.keys, down.places[:MAX_ROWS])
    cell_width = max([_CELL_WIDTH, *_widths_per_place(across)])
    panel_width = cell_width * len(across.places)
    panel_width = max(panel_width, _text_width(*LOADS.values()) * 1.3)
    margin = _GAP + max(sum(_label_widths(down)), _text_width(*map(axis_title, across.keys)))
    head = _LINE_HEIGHT * (len(across.keys) + 1.3) + _heading_height(down)
    panel_height = _CELL_HEIGHT * len(down.places)

    is_side_by_side = margin + len(LOADS) * (panel_width + _GAP) <= _PAGE_WIDTH
    columns, rows = (len(LOADS), 1) if is_side_by_side else (1, len(LOADS))
    body_width = margin + columns * (panel_width + _GAP)
    width = max(body_width, _SCALE_WIDTH + 4 * _GAP, 1.25 * _text_width(*title.splitlines()))
    top = _GAP + _LINE_HEIGHT * len(title.splitlines())
    height = top + rows * (head + panel_height + _GAP) + _SCALE_HEIGHT
    figure = _PlacedFigure(figsize=(width, height), dpi=160)  # its type is small for a screen
    figure.set_layout_engine("none")
    figure.suptitle(title, y=1 - _GAP / 2 / height, fontsize=_FONT_SIZE + 1.5)

    scale = _scale(found)
    for index, (load, name) in enumerate(LOADS.items()):
        row, column = divmod(index, columns)
        left = (width - body_width) / 2 + margin + column * (panel_width + _GAP)
        upper = top + head + row * (head + panel_height + _GAP)
        axes = _add_axes(figure, left, upper, panel_width, panel_height)
        axes.set(xlim=(0, len(across.places)), ylim=(len(down.places), 0), label=load)
        axes.set_axis_off()
        _write(axes, name, (len(across.places) / 2, 0), (0, head - _LINE_HEIGHT / 2), weight="bold")
        _draw_cells(axes, [each for each in found if each.load == load], down, across, scale)
        _label_columns(axes, across, _heading_height(down), with_names=column == 0)
        _draw_rules(axes, down, across)
        if column == 0:
            _label_rows(axes, down)
    _draw_scale(figure, scale)
    return figure


def _nests(found: Sequence[Crossover]) -> tuple[_Nest, _Nest]:
    """Divide the keys that vary between the side and the top, so that a panel is about square."""
    values = {key: list(dict.fromkeys(each.point[key] for each in found)) for key in found[0].point}
    keys = [key for key in values if len(values[key]) > 1]

    def nest(chosen: list[str]) -> _Nest:
        return _Nest(chosen, list(itertools.product(*(values[key] for key in chosen))))

    splits = [(nest(keys[:count]), nest(keys[count:])) for count in range(len(keys) + 1)]
    fitting = [split for split in splits if len(split[1].places) <= _MAX_COLUMNS]
    return min(fitting, key=lambda split: max(len(split[0].places), 1.5 * len(split[1].places)))


def _scale(found: Sequence[Crossover]) -> ScalarMappable:
    """Return colours for the factors from 1/x to x, with a power of two x that covers them."""
    factors = [each.factor for each in found if each.factor and math.isfinite(each.factor)]
    octaves = math.ceil(max([1, *(abs(math.log2(factor)) for factor in factors)]))
    end = min(2**octaves, _WIDEST_SCALE)
    return ScalarMappable(LogNorm(1 / end, end), _COLOURS)


def _draw_cells(
    axes: Axes, found: Sequence[Crossover], down: _Nest, across: _Nest, scale: ScalarMappable
) -> None:
    """Colour the cells that have a winner, and write each cell's result into it."""
    for each in found:
        row = tuple(each.point[key] for key in down.keys)
        if row not in down.places:
            continue
        x = across.places.index(tuple(each.point[key] for key in across.keys))
        y = down.places.index(row)
        colour = (1.0, 1.0, 1.0, 1.0)
        if each.factor is not None and each.winner != "undecided":
            colour = tuple(scale.to_rgba(np.clip([each.factor], *scale.get_clim()))[0])
        axes.add_patch(Rectangle((x, y), 1, 1, facecolor=colour, edgecolor="#cccccc", lw=0.3))
        weight = "bold" if each.winner == "decentralized" else "normal"  # This tells in grey too.
        _write(axes, cell_text(each), (x + 0.5, y + 0.5), weight=weight, size=_FONT_SIZE - 0.7)


def _draw_rules(axes: Axes, down: _Nest, across: _Nest) -> None:
    """Draw lines between the groups of cells, which are heavier for the outer keys."""
    for nest, draw in ((down, axes.axhline), (across, axes.axvline)):
        for level in range(len(nest.keys) - 1):
            for _, start, _ in list(nest.groups(level))[1:]:
                draw(start, color="#333333", linewidth=0.9 / (1 + 1.5 * level))


def _label_columns(axes: Axes, across: _Nest, raised: float, with_names: bool) -> None:
    for level, key in enumerate(across.keys):
        up = raised + _LINE_HEIGHT * (len(across.keys) - level - 0.5)
        for text, start, end in across.groups(level):
            _write(axes, text, ((start + end) / 2, 0), (0, up))
            y = -(up - _LINE_HEIGHT / 2) / _CELL_HEIGHT
            axes.plot([start + 0.1, end - 0.1], [y, y], color="#999999", lw=0.4, clip_on=False)
        if with_names:
            _write(axes, axis_title(key), (0, 0), (-_GAP / 2, up), ha="right", style="italic")


def _label_rows(axes: Axes, down: _Nest) -> None:
    widths = _label_widths(down)
    for level, key in enumerate(down.keys):
        x = widths[level] / 2 - sum(widths[level:])
        _write(axes, "\n".join(_heading(key)), (0, 0), (x, 0.02), va="bottom", style="italic")
        for text, start, end in down.groups(level):
            _write(axes, text, (0, (start + end) / 2), (x, 0))


def _draw_scale(figure: Figure, scale: ScalarMappable) -> None:
    width, height = figure.get_size_inches()
    left, upper = (width - _SCALE_WIDTH) / 2, height - _SCALE_HEIGHT + _LINE_HEIGHT
    axes = _add_axes(figure, left, upper, _SCALE_WIDTH, 0.1)
    bar = figure.colorbar(scale, cax=axes, orientation="horizontal")
    octaves = round(math.log2(scale.get_clim()[1]))
    powers = range(-octaves, octaves + 1)
    bar.set_ticks([2.0**power for power in powers], labels=[str(2 ** abs(p)) for p in powers])
    bar.minorticks_off()
    axes.tick_params(labelsize=_FONT_SIZE, length=2)
    axes.set_xlabel("The other side's wire bits over the winner's", fontsize=_FONT_SIZE)
    axes.set_title("C: centralized wins", loc="left", fontsize=_FONT_SIZE, pad=3)
    axes.set_title("D: decentralized wins", loc="right", fontsize=_FONT_SIZE, pad=3, weight="bold")


def _add_axes(figure: Figure, left: float, upper: float, width: float, height: float) -> Axes:
    """Add axes whose place and size are given in inches, from the figure's top left corner."""
    full_width, full_height = figure.get_size_inches()
    bottom = 1 - (upper + height) / full_height
    return figure.add_axes((left / full_width, bottom, width / full_width, height / full_height))


def _write(
    axes: Axes,
    text: str,
    cell: tuple[float, float],
    shift: tuple[float, float] = (0, 0),
    **style: Any,
) -> None:
    """Write a text at a position in cells, shifted to the right and upwards by some inches."""
    points = 72 * shift[0], 72 * shift[1]
    style = {"ha": "center", "va": "center", "size": _FONT_SIZE, "parse_math": False, **style}
    axes.annotate(text, cell, points, textcoords="offset points", annotation_clip=False, **style)


def _heading(key: str) -> list[str]:
    """Return the lines of a key's name above a narrow column."""
    return textwrap.wrap(axis_title(key), 9, break_long_words=False)


def _heading_height(down: _Nest) -> float:
    return 0.11 * max((len(_heading(key)) for key in down.keys), default=0)


def _label_widths(down: _Nest) -> list[float]:
    """Return the width of each key's column of labels."""
    return [
        _text_width(*_heading(key), *(text for text, _, _ in down.groups(level)))
        for level, key in enumerate(down.keys)
    ]


def _widths_per_place(across: _Nest) -> Iterator[float]:
    """Yield the width of a cell that each label along the top needs."""
    for level in range(len(across.keys)):
        for text, start, end in across.groups(level):
            yield (_text_width(text) - 0.06) / (end - start)


def _text_width(*texts: str) -> float:
    """Estimate the width of the longest text, with some room around it."""
    return 0.06 + _CHARACTER_WIDTH * max(map(len, texts), default=0)
