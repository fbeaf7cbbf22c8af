"""The work behind `Results.plot`: it fills in the defaults, and has `figures.curves` draw."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellfree.errors import InputError
from cellfree.reporting import differences, selection
from cellfree.reporting.figures import panels, quantities
from cellfree.reporting.figures.curves import Plot, main_error_rate, varied_keys
from cellfree.reporting.figures.quantities import Quantity
from cellfree.reporting.figures.style import styles_by_label
from cellfree.reporting.tables import describe_point
from cellfree.results.records import Row, RunRecord
from cellfree.scenario.dotted_keys import is_option_key

_log = logging.getLogger(__name__)


def plot(
    results: RunRecord,
    *,
    x: str | None,
    y: str | None,
    receivers: str | Sequence[str] | None,
    where: Mapping[str, Any] | None,
    along: str | None,
    curves: str | Sequence[str],
    against: str | None,
    log_x: bool | None,
    log_y: bool | None,
    ax: Axes | None,
) -> Figure:
    """Draw one quantity against another. `Results.plot` describes the arguments."""
    rows: Sequence[Row] = results.rows
    if not rows:
        raise InputError("this run has no frames yet")
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax: give one matplotlib Axes, not {type(ax).__name__}")
    y = main_error_rate(rows).name if y is None else selection.check_axis("y", y, rows)
    curve_keys = [
        selection.check_key("curves", key, rows) for key in selection.as_list(curves or ())
    ]
    if receivers is not None:
        rows = selection.of_receivers(rows, receivers)
    if where is not None:
        rows = selection.at_points(rows, where)

    free_keys = [key for key in varied_keys(rows) if key not in (y, *curve_keys)]
    if along is not None:
        selection.check_key("along", along, rows)
    if x is None:
        x = along or next(iter(free_keys), "label")
    selection.check_axis("x", x, rows)
    along = _key_along_curves(x, y, along, free_keys, rows)
    if clashes := [key for key in curve_keys if key in (x, y, along)]:
        raise InputError(f"curves: each curve runs along {clashes[0]}; choose another key")

    x_quantity, y_quantity = _quantity("x", x, log_x, rows), _quantity("y", y, log_y, rows)
    if against is not None:
        reference = differences.find_reference(results, against)
        if x == y or y not in ("ser", "ber") or log_y:
            raise InputError(
                "against: a difference needs ser or ber on a linear y axis, and only there"
            )
        rows = _as_differences(rows, results, reference, y)
        y_quantity = Quantity(y, f"{y.upper()} minus that of\n{reference}", is_logarithmic=False)
    chosen, rows = rows, _with_values(rows, x_quantity, y_quantity)
    drawn = {row.label for row in rows}
    omitted = [row for row in chosen if row.label not in drawn]

    if ax is not None:  # There is only one panel.
        curve_keys += [key for key in free_keys if key not in (x, along)]
    styles = styles_by_label(results.rows)
    planned = Plot(rows, x_quantity, y_quantity, styles, along, curve_keys, omitted=omitted)
    if ax is None:
        return _new_figure(planned)
    planned.draw_into(ax)
    for caveat in planned.caveats():  # The room below the panel is the user's.
        _log.warning("%s", caveat)
    assert ax.figure is not None
    return ax.figure.figure  # The first may be a subfigure.


def _new_figure(planned: Plot) -> Figure:
    figure = planned.figure()
    figure.set_layout_engine("constrained")  # It follows whatever the user changes afterwards.
    if left_out := panels.left_out(figure):
        _log.warning("%s: choose points with where, or draw a key as curves", left_out)
    return figure


def _key_along_curves(
    x: str, y: str, along: str | None, free_keys: Sequence[str], rows: Sequence[Row]
) -> str | None:
    """Return the swept key that each curve runs along, or None if there is none."""
    on_axes = [name for name in (x, y) if name in rows[0].point]
    if on_axes and along not in (None, on_axes[0]):
        raise InputError(f"along: the curves run along {on_axes[0]}, since it is on an axis")
    if on_axes or along:
        return along or on_axes[0]
    if {x, y} & {"label", "receiver"}:
        return None
    options = [key for key in free_keys if is_option_key(key)]
    return next(iter([*options, *free_keys]), None)


def _quantity(axis: str, name: str, is_logarithmic: bool | None, rows: Sequence[Row]) -> Quantity:
    """Return the quantity of this name, on the scale that the user asked for, if any."""
    quantity = quantities.of_rows(name, rows)
    values = [value for row in rows if (value := quantity.value(row)) is not None]
    misfits = [value for value in values if isinstance(value, str | bool) or value < 0]
    if is_logarithmic and misfits:
        raise InputError(
            f"{axis}: {name} has the value {misfits[0]}, so its axis cannot be logarithmic"
        )
    if is_logarithmic is None:
        is_logarithmic = quantity.is_logarithmic and not misfits
    return quantity._replace(is_logarithmic=is_logarithmic)


def _as_differences(
    rows: Sequence[Row], results: RunRecord, reference: str, rate: str
) -> list[Row]:
    """Return the other receivers' rows, with their paired differences in place of their rates."""
    pairs = {
        (describe_point(pair.point), pair.first): pair
        for pair in differences.against(results.differences, reference)
    }
    changed = []
    for row in rows:
        if row.label != reference:
            pair = pairs.get((describe_point(row.point), row.label))
            fields = {field: getattr(pair, field, None) for field in (rate, f"{rate}_interval")}
            changed.append(row.model_copy(update=fields))
    if all(getattr(row, rate) is None for row in changed):
        raise InputError(
            f"against: none of these receivers has a paired {rate} with {reference}; a run pairs"
            " the BER only with a channel code, and the SER only on the same side of the decoder"
        )
    return changed


def _with_values(rows: Sequence[Row], x: Quantity, y: Quantity) -> list[Row]:
    """Drop the receivers that have no point to draw, with a warning that names them.

    Raises:
        InputError: If none is left.
    """
    drawn = {row.label for row in rows if x.value(row) is not None and y.value(row) is not None}
    lacking = [each.name for each in (x, y) if any(each.value(row) is None for row in rows)]
    names = " and ".join(dict.fromkeys(lacking))
    if not drawn:
        raise InputError(
            f"no row has a value of {names}: these receivers do not measure it in this scenario,"
            " or the run is older than the field"
        )
    if left_out := dict.fromkeys(row.label for row in rows if row.label not in drawn):
        _log.warning("not drawn, for lack of a value of %s: %s", names, ", ".join(left_out))
    return [row for row in rows if row.label in drawn]
