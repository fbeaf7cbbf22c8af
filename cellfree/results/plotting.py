"""What all figures share: their look, their panels, and each receiver's colour."""

import contextlib
import io
import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellfree.results.records import Row

MOST_PANELS = 12

# The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_COLOURS += ["#882255", "#999933", "#332288", "#888888"]
_MARKERS = "osD^vP<>Xph*d"
_STYLE = {
    "text.parse_math": False,  # a name with $ in it stays text
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e3e3e3",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw and render in our style, whatever the user's own settings are."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(count: int, width: float, height: float, legend: float = 0) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each of this size in inches, with room for a legend."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure((columns * width + legend, rows * height), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend_panels(count: int, labels: Collection[str]) -> tuple[Figure, list[Axes]]:
    """Panels beside a legend of these labels."""
    height = max(3.3, 0.19 * len(labels) + 0.4) if count <= 3 else 3.3
    width = 1.27 * height if count == 1 else 3.4
    return panels(count, width, height, 0.6 + 0.07 * max(map(len, labels)))


def pens(rows: Sequence[Row]) -> dict[str, dict[str, Any]]:
    """Each label's colour, marker and line, the same in all figures. Bounds are dashed."""
    by_label = {row.label: row for row in rows}
    names = list(dict.fromkeys(row.receiver for row in rows))
    hues = list(by_label) if len(by_label) <= len(_COLOURS) else names  # with many, by receiver
    return {
        label: {
            "color": _COLOURS[hues.index(label if label in hues else row.receiver) % len(_COLOURS)],
            "marker": _MARKERS[index % len(_MARKERS)],
            "linestyle": "--" if row.bound else "-",
        }
        for index, (label, row) in enumerate(by_label.items())
    }


def logarithmic(axis: Any) -> None:
    """Label a logarithmic axis in plain text, since mathematics is not parsed."""
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

    def label(value: float, _: int) -> str:
        digit, exponent = f"{value:.0e}".split("e")
        low, high = sorted(axis.get_view_interval())
        if digit != "1" and (high > 30 * low or (high > 4 * low and digit not in "25")):
            return ""
        return f"{digit}×" * (digit != "1") + f"10{str(int(exponent)).translate(raised)}"

    axis.set_major_formatter(label)
    axis.set_minor_formatter(label)


def render(figure: Figure, kind: str) -> bytes:
    """The figure as a PNG or PDF file."""
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=170)
    figure.set_layout_engine("none")  # laying out is slow, and once is enough
    return content.getvalue()
