"""A figure of the report before it is drawn, and the sentences that several captions share."""

from collections.abc import Sequence
from typing import NamedTuple

from cellfree.receiver.base import Direction
from cellfree.reporting.figures.quantities import Quantity
from cellfree.reporting.figures.rendering import DrawFunction
from cellfree.reporting.pages import FigureTable
from cellfree.results.records import Row

BARS = "Bars are 95% confidence intervals, with each frame as one sample."
ARROWS = "An arrow marks a point with no errors, and starts at the upper end of its interval."


class PlannedFigure(NamedTuple):
    """A figure that is not drawn yet. `name` names its files; see `PageFigure` for the rest."""

    name: str
    title: str
    caption: str
    draw: DrawFunction
    table: FigureTable | None = None


def direction_of(rows: Sequence[Row]) -> Direction:
    """Return the direction of the rows of one figure, which all have the same."""
    return rows[0].direction if rows else "uplink"


def has_point_without_errors(rows: Sequence[Row], rate: Quantity) -> bool:
    """Return whether a figure of this error rate has an arrow."""
    return any(rate.value(row) == 0 for row in rows)


def marks_on_curves(rows: Sequence[Row], rate: Quantity) -> str:
    """Explain the bars and any arrows in a figure of an error rate against a swept key."""
    if has_point_without_errors(rows, rate):
        return f"{BARS} {ARROWS} Arrows far above their curves are left out."
    return BARS
