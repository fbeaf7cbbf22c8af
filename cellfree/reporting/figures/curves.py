"""Draws any quantity against any other, with a curve for each receiver."""

from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cellfree.reporting.figures import caveats, families, panels, quantities
from cellfree.reporting.figures.marks import draw_curve
from cellfree.reporting.figures.notes import Note, add_notes
from cellfree.reporting.figures.quantities import Quantity
from cellfree.reporting.figures.scales import Scale
from cellfree.reporting.figures.style import CurveStyle, curve_style, plain, styles_by_label
from cellfree.reporting.key_names import name_and_unit
from cellfree.reporting.tables import describe_point, starred_label
from cellfree.results.records import Row

SER = quantities.of_field("ser")
BER = quantities.of_field("ber")
BLER = quantities.of_field("bler")
NMSE = quantities.of_field("nmse_db")

_LINES = ("-", "--", ":", "-.")
_COMPACTION = 0.8  # The inches that a compact panel saves, in width and in height.
_MAX_NOTES = 60  # In a panel with more points than this, only the ends of each curve get a note.


def main_error_rate(rows: Sequence[Row]) -> Quantity:
    """Return the BLER of a 5G slot, the BER of other coded frames, and otherwise the SER."""
    if any(row.goodput_mbps is not None for row in rows):
        return BLER
    return BER if any(row.blocks for row in rows) else SER


def varied_keys(rows: Sequence[Row]) -> list[str]:
    """Return the swept keys that have several values: numeric keys first, then by their number."""
    values = {key: {row.point[key] for row in rows} for key in rows[0].point}

    def rank(key: str) -> tuple[bool, int]:
        return any(isinstance(value, str | bool) for value in values[key]), -len(values[key])

    return sorted((key for key in values if len(values[key]) > 1), key=rank)


def against_sweep(rows: Sequence[Row], metric: Quantity) -> Figure | None:
    """Draw a report's figure of a metric against the first of `varied_keys`, or else the receiver.

    An upper limit is left out if it would lie more than a decade above its curve's lowest point,
    where it says nothing.

    Returns:
        The figure, or None if no row has this metric.
    """
    styles = styles_by_label(rows)
    rows = [row for row in rows if metric.value(row) is not None]
    if not rows:
        return None
    key = next(iter(varied_keys(rows)), None)
    x = quantities.of_rows(key or "label", rows)
    return Plot(rows, x, metric, styles, along=key, hides_far_limits=True).figure()


@dataclass(frozen=True)
class Plot:
    """Which rows to draw, and how to arrange them into curves and panels.

    A swept key that is not on an axis, `along` or in `curve_keys` gets a panel for each value.
    So do the uplink and the downlink.

    Attributes:
        rows: The rows to draw.
        x: The quantity on the horizontal axis.
        y: The quantity on the vertical axis.
        styles: Each receiver's style, by its label.
        along: The swept key whose values a curve runs through. With None, a curve runs through a
            family of receivers, unless an axis names the receivers.
        curve_keys: The swept keys that get a curve for each value.
        hides_far_limits: Whether to leave out the upper limits that lie far above their curves.
        is_compact: Whether many panels are made smaller, and their titles are in words.
        omitted: Rows that have nothing to draw, which the note below the figure may name.
    """

    rows: Sequence[Row]
    x: Quantity
    y: Quantity
    styles: dict[str, CurveStyle]
    along: str | None = None
    curve_keys: Sequence[str] = ()
    hides_far_limits: bool = False
    is_compact: bool = False
    omitted: Sequence[Row] = ()

    def figure(self) -> Figure:
        """Draw a new figure, whose panels share their scales."""
        rows_by_panel: dict[tuple[str, str, str], list[Row]] = {}
        is_by_direction = self._has_panels_by_direction()
        for row in self.rows:
            parts = [row.direction.capitalize() if is_by_direction else "", self._title(row)]
            panel = ", ".join(filter(None, parts)), self.x.axis_title(row), self.y.axis_title(row)
            rows_by_panel.setdefault(panel, []).append(row)
        shown = [row for rows in list(rows_by_panel.values())[: panels.MAX_PANELS] for row in rows]
        x, y = Scale(self.x, shown), Scale(self.y, shown)
        names = self._curves(shown) if self._needs_legend() else {}
        room = _room_for_names(x, y)
        if self.is_compact and len(rows_by_panel) > 2:
            room = room[0] - _COMPACTION, room[1] - _COMPACTION
        figure, all_axes = panels.grid_with_legend(len(rows_by_panel), names, room)
        styles = self._styles()
        lines: dict[str, Line2D] = {}
        for axes, (titles, rows) in zip(all_axes, rows_by_panel.items(), strict=False):
            axes.sharex(all_axes[0])
            axes.sharey(all_axes[0])
            title, x_title, y_title = map(plain, titles)
            axes.set(title=title.replace(", ", "\n"), xlabel=x_title, ylabel=y_title)
            lines |= self._draw_panel(axes, rows, x, y, styles)
        if names:
            panels.add_legend(figure, {name: lines[name] for name in names})
        caveats.write_below(figure, self.caveats())
        return figure

    def caveats(self) -> list[str]:
        """Return what a reader must know of values that are missing, too good or meaningless."""
        return caveats.caveats([*self.rows, *self.omitted], [self.x.name, self.y.name])

    def draw_into(self, axes: Axes) -> None:
        """Draw all curves into a panel that exists, and add them to its legend."""
        x, y = Scale(self.x, self.rows, axes.xaxis), Scale(self.y, self.rows, axes.yaxis)
        for axis, quantity in [(axes.xaxis, self.x), (axes.yaxis, self.y)]:
            titles = {quantity.axis_title(row) for row in self.rows}
            axis.set_label_text(plain(titles.pop() if len(titles) == 1 else quantity.title))
        if not axes.get_title():
            axes.set_title(plain(self._title(self.rows[0])))
        earlier, _ = axes.get_legend_handles_labels()
        styles = self._styles()
        taken = [
            (each.get_color(), each.get_marker()) for each in earlier if isinstance(each, Line2D)
        ]
        if any((style["color"], style["marker"]) in taken for style in styles.values()):
            styles = {
                name: curve_style(index, index, styles[name]["linestyle"])
                for index, name in enumerate(styles, len(earlier))
            }
        lines = self._draw_panel(axes, self.rows, x, y, styles)
        if self._needs_legend():
            handles = [*earlier, *lines.values()]
            axes.legend(handles, [str(each.get_label()) for each in handles], **panels.LEGEND_BOX)

    def _draw_panel(
        self, axes: Axes, rows: Sequence[Row], x: Scale, y: Scale, styles: dict[str, CurveStyle]
    ) -> dict[str, Line2D]:
        """Draw the rows' curves with their notes, and return each curve's line by its name."""
        x.set_up(axes, "x")
        y.set_up(axes, "y")
        axes.grid(True)
        lines = {}
        notes = []
        for name, curve in self._curves(rows).items():
            curve = self._in_order(curve, x)
            if self.hides_far_limits:
                curve = _without_far_limits(curve, self.y)
            lines[name] = draw_curve(axes, curve, x, y, styles[name] | {"label": plain(name)})
            points = [(x.position(row), y.position(row)) for row in curve]
            texts = self._notes(curve) if len(set(points)) > 1 else [""] * len(curve)
            if len(rows) > _MAX_NOTES:
                texts[1:-1] = [""] * len(texts[1:-1])
            colour = styles[name]["color"]
            notes += [Note(*at, text, colour) for at, text in zip(points, texts, strict=True)]
        add_notes(axes, notes)
        return lines

    def _title(self, row: Row) -> str:
        """Return the values of the keys that tell the panels apart."""
        elsewhere = (self.x.name, self.y.name, self.along, *self.curve_keys)
        point = {key: value for key, value in row.point.items() if key not in elsewhere}
        if not self.is_compact:
            return describe_point(point)
        return ", ".join(_in_words(key, value) for key, value in point.items())

    def _has_panels_by_direction(self) -> bool:
        """Tell whether the rows have both directions, and no axis sets them apart."""
        is_on_axis = self._names_receivers() or "direction" in (self.x.name, self.y.name)
        return not is_on_axis and len({row.direction for row in self.rows}) > 1

    def _names_receivers(self) -> bool:
        return "label" in (self.x.name, self.y.name)

    def _needs_legend(self) -> bool:
        return bool(self.curve_keys) or not self._names_receivers()

    def _members(self) -> dict[str, families.Member]:
        """Return each label's family. Along a swept key, each receiver is a family by itself."""
        labels = list(dict.fromkeys(row.label for row in self.rows))
        if self.along or self._names_receivers():
            return {label: families.Member(label, "") for label in labels}
        return families.members(labels)

    def _variant(self, row: Row) -> str:
        return describe_point({key: row.point[key] for key in self.curve_keys})

    def _curves(self, rows: Sequence[Row]) -> dict[str, list[Row]]:
        """Group rows into curves, by the curves' names in the legend."""
        members = self._members()
        stages = {(self.x.stage(row), self.y.stage(row)) for row in self.rows}
        curves: dict[str, list[Row]] = {}
        for row in rows:
            parts = [starred_label(row, members[row.label].family), self._variant(row)]
            if len(stages) > 1 and (self.x.stage(row) or self.y.stage(row)):
                parts.append(
                    "stage unstated" if row.ser_stage == "unstated" else str(row.ser_stage)
                )
            curves.setdefault(", ".join(filter(None, parts)), []).append(row)
        return curves

    def _styles(self) -> dict[str, CurveStyle]:
        """Return each curve's style. Its colour names the receiver, unless there is only one."""
        members = self._members()
        all_families = list(dict.fromkeys(member.family for member in members.values()))
        variants = list(dict.fromkeys(self._variant(row) for row in self.rows))
        styles = {}
        for name, (row, *_) in self._curves(self.rows).items():
            family = all_families.index(members[row.label].family)
            variant = variants.index(self._variant(row))
            if len(variants) > 1:
                colour = family if len(all_families) > 1 else variant
                styles[name] = curve_style(colour, variant, _LINES[variant % len(_LINES)])
            elif len(all_families) < len(members):
                styles[name] = curve_style(family, family, "--" if row.bound else "-")
            else:
                styles[name] = self.styles[row.label]
        return styles

    def _in_order(self, curve: list[Row], x: Scale) -> list[Row]:
        """Sort a curve's rows by the key that it runs along if that is a number, and else by x."""
        if self.along:
            along = Scale(quantities.of_key(self.along, self.rows), self.rows)
            if not along.names:
                return sorted(curve, key=along.position)
        return sorted(curve, key=lambda row: (self.x.value(row) is None, x.position(row)))

    def _notes(self, curve: list[Row]) -> list[str]:
        """Return what tells each point of a curve from the others, if no axis shows it."""
        if self.along is None:
            members = self._members()
            return [members[row.label].note for row in curve]
        if self.along in (self.x.name, self.y.name):
            return [""] * len(curve)
        return [families.option_note(self.along, row.point[self.along]) for row in curve]


def _in_words(key: str, value: object) -> str:
    """Write a swept key with its value.

    >>> _in_words("compute.cpu_gflops", 30.0), _in_words("compute.cpu_gflops", "none")
    ('CPU speed: 30 GFLOP/s', 'CPU speed: no limit')
    """
    name, unit = name_and_unit(key)
    if unit and isinstance(value, int | float):
        return f"{name}: {value:,.10g} {unit}"
    return f"{name}: {'no limit' if unit and value == 'none' else value}"


def _without_far_limits(curve: list[Row], rate: Quantity) -> list[Row]:
    """Take the value from each row whose upper limit is over a decade above the lowest rate."""
    measured = [rate.value(row) for row in curve if rate.value(row)]
    if not (rate.is_rate and measured):
        return curve
    return [
        row.model_copy(update={rate.name: None})
        if rate.value(row) == 0 and max(rate.interval(row) or [0]) > 10 * min(measured)
        else row
        for row in curve
    ]


def _room_for_names(x: Scale, y: Scale) -> tuple[float, float]:
    """Return the width and the height, in inches, that names on the axes add to a panel."""
    font = matplotlib.rcParams["font.size"] / 72
    width, height = panels.room_for_vertical_names(y.names)
    if x.is_slanted:
        width += max(2 * font * len(x.names) - 2.5, 0) + 0.2 * font * x.longest_name
        height += 0.36 * font * x.longest_name
    return width, height
