"""Prints results on standard output."""

import json
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cellfree.results import records, tables
from cellfree.results.records import Row

_LEAST_NEEDED_FIRST = ("Symbols", "Busiest link", "Errors", "SE bit/s/Hz", "Mbit/s")


def show(rows: Sequence[Row], as_json: bool) -> None:
    """One JSON object, or a table for each point."""
    if as_json:
        print(json.dumps({"format": records.FORMAT, "rows": [row.model_dump() for row in rows]}))
        return
    console = Console(highlight=False)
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
