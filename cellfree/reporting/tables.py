"""Arranges results as tables of short texts, for the terminal, notebooks and the report.

Each metric defines its own columns, in `cellfree.metrics.definitions`. This module puts them side
by side, groups the rows by point, and makes the table of paired differences.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from cellfree.metrics import cells
from cellfree.metrics.base import Column
from cellfree.metrics.definitions import METRICS
from cellfree.metrics.definitions.operations import is_untimed
from cellfree.receiver.registry import KINDS
from cellfree.results.records import Difference, Row

NOT_MEASURED = cells.NOT_MEASURED
GENIE_NOTE = "* Genie-aided: it is given the true symbols or the true channel. Others may beat it."
UNTIMED_NOTE = (
    "† It does not declare all of its operations, so that computing takes no time. This flatters"
    " its latency, and its errors at a deadline."
)

# What a point's heading says after its number of frames, by the rule that ended the point.
_STOP_NOTES = {
    None: " so far",
    "frames": "",
    "errors": " (enough errors)",
    "precision": " (precise enough)",
    "time": " (time was up)",
}


def describe_point(point: Mapping[str, Any]) -> str:
    """Return a point of a sweep in words.

    >>> describe_point({"users.power_dbm": 10, "fronthaul.topology": "tree"})
    'users.power_dbm = 10, fronthaul.topology = tree'
    """
    return ", ".join(f"{key} = {value}" for key, value in point.items())


def starred_label(row: Row, label: str | None = None) -> str:
    """Return the row's label, or another, with the marks of `GENIE_NOTE` and `UNTIMED_NOTE`."""
    marks = ("*" if row.bound else "") + ("†" if is_untimed(row) else "")
    return f"{label or row.label} {marks}" if marks else label or row.label


def footnotes(rows: Sequence[Row], shown: Iterable[Column]) -> list[str]:
    """Return the sentences below a table of these rows, which has the columns `shown`."""
    notes = [GENIE_NOTE] if any(row.bound for row in rows) else []
    if any(map(is_untimed, rows)):
        notes.append(UNTIMED_NOTE)
    return notes + [column.note for column in shown if column.note]


def title_of_labels(rows: Sequence[Row]) -> str:
    """Return what the rows' labels name: "Receiver", "Precoder", or "Receiver or precoder"."""
    kinds = dict.fromkeys(KINDS[row.direction] for row in rows)
    return (" or ".join(kinds) or "receiver").capitalize()


def table_columns(rows: Sequence[Row]) -> list[Column]:
    """Return the columns of a table of these rows: the receiver, and what each metric shows."""
    found = [Column(title_of_labels(rows), starred_label)]
    for metric in METRICS:
        found += metric.columns(rows)
    return found


def columns(rows: Sequence[Row]) -> dict[str, Callable[[Row], str]]:
    """Return, by heading, the function that writes a row's cell in each of `table_columns`."""
    return {column.heading: column.cell for column in table_columns(rows)}


def by_point(rows: Sequence[Row]) -> list[tuple[str, list[Row]]]:
    """Group the rows by point, and return each group with its heading."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(describe_point(row.point), []).append(row)
    return [(_heading(point, group), group) for point, group in groups.items()]


def _heading(point: str, rows: Sequence[Row]) -> str:
    """Name a point, its number of frames and its frame rate. Compared runs may differ in those."""
    heading = _either(f"{row.frames:,} frames{_STOP_NOTES[row.stopped_by]}" for row in rows)
    if any(row.fronthaul_bits for row in rows):
        frame_rates = _either(f"{row.frame_rate_hz:,g}" for row in rows)
        heading += f"; Mbit/s at {frame_rates} frames per second"
    return f"{point}: {heading}" if point else heading


def _either(texts: Iterable[str]) -> str:
    """Join the distinct texts with "or"."""
    return " or ".join(dict.fromkeys(texts))


def difference_cells(differences: Sequence[Difference]) -> list[list[str]]:
    """Return a table of paired differences as lines of cells, with the header first.

    A line gives the first receiver's rate minus the second's: the BER with a channel code, and
    otherwise the SER.
    """
    lines = [["Point", "Receiver", "Against", "Rate", "Difference", "95% interval", ""]]
    for pair in differences:
        lines.append([describe_point(pair.point), pair.first, pair.second, *_verdict_cells(pair)])
    return lines if any(pair.point for pair in differences) else [line[1:] for line in lines]


def _verdict_cells(pair: Difference) -> list[str]:
    """Return the cells for the rate's name, the difference, its interval and the verdict."""
    if pair.ber is None:
        assert pair.ser is not None  # without a code, all SERs are of one kind
        name, difference, interval = "SER", pair.ser, pair.ser_interval
    else:
        name, difference, interval = "BER", pair.ber, pair.ber_interval
    if interval is None:
        return [name, cells.rate(difference), "too few errors", ""]
    low, high = interval
    if high < 0:
        verdict = "better"
    elif low > 0:
        verdict = "worse"
    else:
        verdict = "no significant difference"
    return [name, cells.rate(difference), f"{cells.rate(low)} to {cells.rate(high)}", verdict]
