"""Shows what the public functions return as tables below the cells of a Jupyter notebook."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from cellfree.metrics import cells
from cellfree.reporting import tables
from cellfree.reporting.pages import fill_template
from cellfree.results.records import Row

Item = TypeVar("Item")


def is_running() -> bool:
    """Return whether this process is a notebook's kernel. IPython in a terminal is none."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def part(name: str, *arguments: Any) -> str:
    """Return the HTML of a macro of notebook.html.jinja, with the style sheet."""
    return fill_template("notebook.html.jinja", name=name, arguments=arguments)


def rows_html(
    rows: Sequence[Row], note: str = "", summary: Sequence[str] = (), warnings: Sequence[str] = ()
) -> str:
    """Return the table of rows, with a note above it, and the other lines folded away below."""
    return part("results", tables.template_values(rows), note, summary, warnings)


class _ListWithTable(list[Item]):
    """A list that a notebook shows as the HTML that a function makes of its items."""

    def __init__(self, items: list[Item], html: Callable[[list[Item]], str]) -> None:
        super().__init__(items)
        self._html = html

    def _repr_html_(self) -> str | None:
        return self._html(self) if self else None

    def __reduce__(self) -> tuple[Any, ...]:  # a copy or a pickle is a plain list
        return list, (list(self),)


def as_table(
    items: list[Item], lines: Callable[[list[Item]], list[list[str]]], summary: Sequence[str] = ()
) -> list[Item]:
    """In a notebook, return a list that shows as a table. Elsewhere, return the list as it is.

    Args:
        items: The list.
        lines: Turns the items into lines of cells, with the header first.
        summary: Lines to fold away below the table.
    """
    if not is_running():
        return items
    return _ListWithTable(items, lambda shown: part("listing", lines(shown), summary))


def plan_cells(points: list[dict[str, Any]]) -> list[list[str]]:
    """Return the result of `cellfree.plan` as lines of cells, with the header first."""
    counts = {
        "frames": "Frames",
        "aps": "APs",
        "antennas": "Antennas per AP",
        "users": "Users",
        "links": "Links",
        "hops_across": "Hops across",
        "actors": "Actors",
    }
    labels = dict.fromkeys(label for point in points for label in point["fronthaul_bits"])
    header = ["Point", *counts.values(), "Memory GiB", "Median SNR dB"]
    lines = [header + [f"Bits/frame of {label}" for label in labels]]
    for point in points:
        snr_db = point["median_snr_db"]
        line = [tables.describe_point(point["point"]), *(cells.whole(point[key]) for key in counts)]
        line.append(f"{point['memory_bytes'] / 2**30:.1f}")
        line.append(cells.NOT_MEASURED if snr_db is None else f"{snr_db:.1f}")
        for bits in map(point["fronthaul_bits"].get, labels):
            line.append("known only by a run" if bits is None else cells.whole(bits))
        lines.append(line)
    return lines if any(point["point"] for point in points) else [line[1:] for line in lines]
