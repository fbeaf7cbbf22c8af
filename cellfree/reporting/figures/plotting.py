"""What all figures share: their look, their panels, and each receiver's colour."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator

from cellfree.results.records import Row

MOST_PANELS = 12
_DPI = 160
_LONG_AXIS = 50  # the ratio of its ends

# The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_COLOURS += ["#882255", "#999933", "#332288", "#888888"]
_MARKERS = "osD^vP<>Xph*d"
_STYLE = {
    "text.parse_math": False,  # a name with $ in it stays text
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # finding room for a title measures every tick's label again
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
def _styled() -> Iterator[None]:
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
    figure = Figure((columns * width + legend, rows * height))
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend_panels(count: int, labels: Collection[str]) -> tuple[Figure, list[Axes]]:
    """Panels beside a legend of these labels."""
    height = max(3.3, 0.19 * len(labels) + 0.4) if count <= 3 else 3.3
    width = 1.27 * height if count == 1 else 3.4
    return panels(count, width, height, 0.6 + 0.07 * max(map(len, labels)))


def pen(colour: int, marker: int, line: str) -> dict[str, Any]:
    """The look of a curve, with the colour and the marker of these numbers."""
    look = _COLOURS[colour % len(_COLOURS)], _MARKERS[marker % len(_MARKERS)], line
    return dict(zip(("color", "marker", "linestyle"), look, strict=True))


def pens(rows: Sequence[Row]) -> dict[str, dict[str, Any]]:
    """Each label's colour, marker and line, the same in all figures. Bounds are dashed."""
    by_label = {row.label: row for row in rows}
    names = list(dict.fromkeys(row.receiver for row in rows))
    hues = list(by_label) if len(by_label) <= len(_COLOURS) else names  # with many, by receiver
    return {
        label: pen(
            hues.index(label if label in hues else row.receiver), index, "--" if row.bound else "-"
        )
        for index, (label, row) in enumerate(by_label.items())
    }


class _LogLabels(Formatter):
    """Powers of ten in plain text, since mathematics is not parsed. A short axis is linear."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (x, x)
        if high < 3 * low:
            return f"{x:,.6g}" if 1e-3 <= x < 1e6 else _scientific(x)
        text = _scientific(x)
        minor = "" if high > _LONG_AXIS * low else "25" if high > 8 * low else "2357"
        return text if text.startswith("10") or text[0] in minor else ""


class _LogTicks(LogLocator):
    """On a short axis, a few round numbers. Those out of sight are left out: a tick is costly."""

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Values that differ only by rounding would leave an axis of no length."""
        low, high = super().nonsingular(v0, v1)
        return (low / 1.5, high * 1.5) if low < high < 1.001 * low else (low, high)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if high < 3 * low:
            ticks = MaxNLocator(4).tick_values(low, high)
        else:
            ticks = super().tick_values(vmin, vmax)
        digits = "125" if high > _LONG_AXIS * low else "123456789"
        return [x for x in ticks if 0.999 * low <= x <= 1.001 * high and f"{x:e}"[0] in digits]


def _scientific(value: float) -> str:
    digits, exponent = f"{value:.3e}".split("e")
    power = "10" + str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return power if float(digits) == 1 else f"{float(digits):g}×{power}"


def logarithmic(axis: Any) -> None:
    """Give a logarithmic axis labels that can be read at any span."""
    axis.set_major_locator(_LogTicks())
    axis.set_minor_locator(_LogTicks(subs="auto"))
    axis.set_major_formatter(_LogLabels())
    axis.set_minor_formatter(_LogLabels())


def legend(figure: Figure, handles: Iterable[Any], labels: Iterable[str]) -> None:
    """Fill the room that `legend_panels` has left."""
    figure.legend(list(handles), list(labels), loc="center right")


Drawing = Callable[[], Figure | None]


class Picture(NamedTuple):
    """A finished figure. `width` is what it takes on a page, in pixels."""

    png: bytes
    pdf: bytes
    width: int

    @property
    def image(self) -> str:
        """For a page to embed."""
        return base64.b64encode(self.png).decode()


def publish(drawings: Mapping[str, Drawing], files: dict[str, bytes]) -> dict[str, Picture]:
    """By name, those that have something to show. Their files are added to `files`."""
    made = {name: _picture(drawing) for name, drawing in drawings.items()}
    pictures = {name: picture for name, picture in made.items() if picture}
    for name, picture in pictures.items():
        files |= {f"figures/{name}.png": picture.png, f"figures/{name}.pdf": picture.pdf}
    return pictures


def _picture(drawing: Drawing) -> Picture | None:
    with _styled():
        if (figure := drawing()) is None:
            return None
        _lay_out(figure)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
        figure.savefig(pdf, format="pdf", dpi=_DPI)
    return Picture(png.getvalue(), pdf.getvalue(), round(105 * figure.get_figwidth()))


def _lay_out(figure: Figure) -> None:
    """In one pass. A layout engine would draw the figure three more times for each file."""
    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure)
    right, bottom = 1.0, 0.0
    for each in figure.legends:
        box = each.get_window_extent().transformed(figure.transFigure.inverted())
        right, bottom = (box.x0, 0.0) if box.y1 > 0.5 else (1.0, box.y1)  # beside, or below
    figure.tight_layout(pad=0.6, w_pad=1.2, h_pad=1.2, rect=(0, bottom, right, 1))
    figure.set_layout_engine(None)
