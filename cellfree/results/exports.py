"""Rows at full precision, for spreadsheets, MATLAB and pandas."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from cellfree.arrays import Array
from cellfree.results.records import Row

_LISTS = {"link_bits", "se_by_user", "ser_by_iteration", "ber_by_iteration", "nmse_db_by_iteration"}


def flat(row: Row) -> dict[str, Any]:
    """A row with one value in each field: the swept keys and the intervals' ends get their own."""
    fields: dict[str, Any] = {}
    for name, value in row.model_dump(exclude=_LISTS).items():
        if name == "point":
            fields |= value
        elif name.endswith("_interval"):
            stem = name.removesuffix("_interval")
            fields[f"{stem}_low"], fields[f"{stem}_high"] = value or (None, None)
        else:
            fields[name] = value
    return fields


def as_csv(rows: Sequence[Row]) -> str:
    """One line for each row."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(flat(rows[0]))
    writer.writerows(map(_inert, flat(row).values()) for row in rows)
    return text.getvalue()


def as_columns(rows: Sequence[Row]) -> dict[str, Array]:
    """A column vector for each field, under a name that MATLAB takes. Null becomes NaN."""
    fields, columns = [flat(row) for row in rows], {}
    for name in fields[0]:
        values = [each[name] for each in fields]
        if name == "stopped_by" or any(isinstance(value, str) for value in values):
            column = np.array(["" if value is None else str(value) for value in values], object)
        else:
            column = np.array(values, float)
        columns[name.replace(".", "_")] = column[:, None]
    return columns


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from taking text for a formula."""
    is_risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_risky else value
