"""Results as a table of text."""

import io
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cellfree.reporting import tables
from cellfree.results.records import Row

_LEAST_NEEDED_FIRST = ("Symbols", "Busiest link", "Errors", "Bit errors", "SE bit/s/Hz", "Mbit/s")


def as_text(rows: Sequence[Row]) -> str:
    """With all columns."""
    text = io.StringIO()
    print_rows(rows, Console(file=text, force_terminal=False, force_jupyter=False))
    return text.getvalue().strip("\n")


def print_rows(rows: Sequence[Row], console: Console) -> None:
    """A table for each point. A narrow terminal gets fewer columns."""
    columns = tables.columns(rows)
    widths = {
        heading: max(map(len, [*heading.split(), *map(cell, rows)]))
        for heading, cell in columns.items()
    }
    for heading in _LEAST_NEEDED_FIRST if console.is_terminal else ():
        if sum(widths.values()) + 2 * (len(widths) - 1) > console.width:
            widths.pop(heading, None)
    console.width = max(console.width, sum(widths.values()) + 2 * len(widths))  # never cut a number

    for title, group in tables.by_point(rows):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for heading, width in widths.items():
            table.add_column(heading, justify="right" if table.columns else "left", width=width)
        for row in group:
            table.add_row(*(Text(columns[heading](row)) for heading in widths))
        console.print(Text(f"\n{title}", "bold"), table)
    if any(row.bound for row in rows):
        console.print(Text(f"\n{tables.BOUND_NOTE}"))
