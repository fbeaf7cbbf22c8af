"""The look that all figures share, and the colour, marker and line of each receiver's curve."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib

from cellfree.results.records import Row

CurveStyle = dict[str, Any]
"""The keyword arguments of `Axes.plot` that give a curve its colour, marker and line."""

# The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_COLOURS += ["#882255", "#999933", "#332288", "#888888"]
_MARKERS = "osD^vP<>Xph*d"
_SETTINGS = {
    "text.parse_math": False,  # A user's label may contain $, and must stay plain text.
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # Automatic placement is slow: it measures every tick label again.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e3e3e3",
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse Type 3 fonts.
}


@contextlib.contextmanager
def report_style() -> Iterator[None]:
    """Use the report's matplotlib settings inside the block, and restore the user's after it."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)  # type: ignore[arg-type]
        # A label may have characters that the font lacks. The page's tables still show them.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def plain(text: str) -> str:
    """Return a text that matplotlib shows as it is, even if it takes $ to begin a formula."""
    return text.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else text


def curve_style(colour: int, marker: int, line: str) -> CurveStyle:
    """Return the style of one curve.

    Args:
        colour: An index into the list of colours, which repeats after its end.
        marker: An index into the list of markers, which repeats too.
        line: A line style of matplotlib, such as "--".
    """
    return {
        "color": _COLOURS[colour % len(_COLOURS)],
        "marker": _MARKERS[marker % len(_MARKERS)],
        "linestyle": line,
    }


def styles_by_label(rows: Sequence[Row]) -> dict[str, CurveStyle]:
    """Return the style of each receiver's label, which is the same in all figures of these rows.

    Genie-aided receivers get dashed lines. If there are more labels than colours, then the labels
    of one receiver (with different options) share a colour, and differ in their markers. A
    receiver that repeats an earlier one's colour gets a dash-dotted line.
    """
    row_by_label = {row.label: row for row in rows}
    receivers = list(dict.fromkeys(row.receiver for row in rows))
    has_enough_colours = len(row_by_label) <= len(_COLOURS)
    styles = {}
    for index, (label, row) in enumerate(row_by_label.items()):
        colour = index if has_enough_colours else receivers.index(row.receiver)
        line = "-" if colour < len(_COLOURS) else "-."
        styles[label] = curve_style(colour, marker=index, line="--" if row.bound else line)
    return styles
