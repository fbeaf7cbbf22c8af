"""Reads a list of links, whose ends are the sites' names or their numbers."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cellfree.errors import InputError
from cellfree.scenario import limits
from cellfree.scenario.readers.tables import Table, read_table, readings
from cellfree.scenario.schema import Fronthaul
from cellfree.scenario.validation import shown, validate
from topologies.tree import Link

_COLUMNS = {
    "from": ["from", "source", "src", "a", "u", "i", "ap1", "apa", "site1", "sitea", "node1"],
    "to": ["to", "target", "dst", "b", "v", "j", "ap2", "apb", "site2", "siteb", "node2"],
    "rate_mbps": ["ratembps", "ratembits"],
    "delay_us": ["delayus", "delayµs", "delayμs"],
    "loss": ["loss"],
    "down": ["down"],
}
_UNITLESS = {"rate": "rate_mbps", "delay": "delay_us", "latency": "delay_us"}
_TRUTH = {"": False, "0": False, "no": False, "false": False, "1": True, "yes": True, "true": True}

Namings = Sequence[Sequence[str]]
"""The ways in which the sites are named: for each, a name for every AP."""


def read_links(path: Path, aps: int, namings: Namings) -> dict[Link, dict[str, Any]]:
    """The links, each with those of its properties that the file gives."""
    table = read_table(path, _COLUMNS, [("from", "to")]) or _two_columns(path, namings)
    if len(table.rows) > limits.LINKS:
        raise InputError(f"{path}: it has {len(table.rows)} links; the limit is {limits.LINKS}")
    ends = [
        end for pair in zip(table.texts("from"), table.texts("to"), strict=True) for end in pair
    ]
    numbers = _resolve(table, ends, aps, namings)
    links: dict[Link, dict[str, Any]] = {}
    for index, properties in enumerate(_properties(table)):
        a, b = sorted(numbers[2 * index : 2 * index + 2])
        if a == b:
            raise table.error(index, f"it links {shown(ends[2 * index])} to itself")
        if links.setdefault((a, b), properties) != properties:
            raise table.error(
                index, "this link stands above with other values; both ways are alike"
            )
    return links


def _properties(table: Table) -> list[dict[str, Any]]:
    """For each row, its cells that are not empty."""
    for heading in table.headings:
        for start, column in _UNITLESS.items():
            if heading.startswith(start) and column not in table.columns:
                raise InputError(f"{table.path}: convert the {start} column, and head it {column}")
    columns: list[str] = [
        name for name in ("rate_mbps", "delay_us", "loss") if name in table.columns
    ]
    numbers = dict(zip(columns, table.numbers(*columns, optional=True), strict=True))
    downs = table.texts("down") if "down" in table.columns else [""] * len(table.rows)
    rows = []
    for index, down in enumerate(downs):
        row = {
            name: cells[index] for name, cells in numbers.items() if not math.isnan(cells[index])
        }
        validate(Fronthaul, row, f"{table.path}, row {table.rows[index][0]}")
        if down.lower() not in _TRUTH:
            raise table.error(index, f"down must be yes or no, not {shown(down)}")
        rows.append(row | {"down": True} if _TRUTH[down.lower()] else row)
    return rows


def first_number(numbers: Sequence[int], aps: int) -> int:
    """Whether links count their APs from 0 or from 1. A connected graph names them all."""
    return int(bool(numbers) and min(numbers) >= 1 and max(numbers) == aps)


def _two_columns(path: Path, namings: Namings) -> Table:
    """A table with no header that we know: its links start at the first row that holds one."""
    names = {name.casefold() for naming in namings for name in naming}
    for delimiter, rows in readings(path):
        for position, (_, cells) in enumerate(rows):
            ends = [cell for cell in cells if cell]
            if any(_number(end) is not None or end.casefold() in names for end in ends):
                if len(ends) == 2:
                    columns = {"from": cells.index(ends[0]), "to": cells.index(ends[0]) + 1}
                    return Table(path, delimiter, [], columns, rows[position:])
                break
    raise InputError(f'{path}: found no links; give two columns, headed "from" and "to"')


def _number(text: str) -> int | None:
    """A whole number, also as 3.0 or 3.000e+00."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return int(value) if value.is_integer() else None


def _resolve(table: Table, ends: list[str], aps: int, namings: Namings) -> list[int]:
    folded = [end.casefold() for end in ends]
    known = [[name.casefold() for name in naming] for naming in namings]
    best = max(known, key=lambda names: len(set(folded) & set(names)), default=[])
    numbers = [number for end in ends if (number := _number(end)) is not None]
    is_named = set(folded) <= set(best)
    could_be_numbered = len(numbers) == len(ends) and max(numbers, default=0) <= aps

    if is_named or (not could_be_numbered and set(folded) & set(best)):
        places: dict[str, list[int]] = {}
        for ap, name in enumerate(best):
            places.setdefault(name, []).append(ap)
        for index, name in enumerate(folded):
            if len(matches := places.get(name, [])) != 1:
                cause = f"{len(matches) or 'no'} sites are named {shown(ends[index])}"
                raise table.error(index // 2, cause)
        return [places[name][0] for name in folded]

    first = first_number(numbers, aps)
    for index, end in enumerate(ends):
        if (number := _number(end)) is None or not 0 <= number - first < aps:
            raise table.error(index // 2, f"{shown(end)} is no AP; they count from 0 to {aps - 1}")
    return [number - first for number in numbers]
