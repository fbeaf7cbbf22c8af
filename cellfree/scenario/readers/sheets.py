"""Reads .xlsx workbooks and GeoJSON points as rows of text, like those of a CSV file."""

import io
import itertools
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

from cellfree.errors import InputError
from cellfree.scenario import limits
from cellfree.scenario.validation import shown

Sheet = list[tuple[int, list[str]]]

_MOST_COLUMNS = 200


def workbook_sheets(path: Path, content: bytes) -> list[Sheet]:
    """Each sheet's rows, with their numbers. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * limits.TEXT_BYTES:
                raise InputError(f"{path}: unpacked, it exceeds {4 * limits.TEXT_BYTES >> 20} MiB")
        sheets = []
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs state them wrongly
                rows = itertools.islice(sheet.iter_rows(values_only=True), 2**20)
                sheets.append(
                    [(n, _texts(row[:_MOST_COLUMNS])) for n, row in enumerate(rows, 1) if row]
                )
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"{path}: this is no sound .xlsx workbook: {error}") from None
    return sheets


def geojson_sheet(path: Path, text: str) -> Sheet:
    """A header, then a row for each point, numbered by its feature."""
    try:
        root = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON: {error}") from None
    rows = [(0, ["longitude", "latitude", "id", "name"])]
    features = root.get("features", [root])
    for number, feature in enumerate(features if isinstance(features, list) else [], 1):
        geometry = feature.get("geometry", feature) if isinstance(feature, dict) else None
        kind = geometry.get("type") if isinstance(geometry, dict) else None
        if geometry is None or kind not in ("Point", "MultiPoint"):
            raise InputError(f"{path}, feature {number}: it must be a Point, not {shown(kind)}")
        given = feature.get("properties")
        labels = (
            {key.lower(): value for key, value in given.items()} if isinstance(given, dict) else {}
        )
        names = labels.get("id", labels.get("site_id", feature.get("id"))), labels.get("name")
        points = geometry.get("coordinates")
        for point in points if kind == "MultiPoint" and isinstance(points, list) else [points]:
            if not isinstance(point, list) or len(point) < 2:
                raise InputError(f"{path}, feature {number}: it has no longitude and latitude")
            rows.append((number, _texts([*point[:2], *names])))
    return rows


def _texts(cells: Any) -> list[str]:
    whole = (int(c) if isinstance(c, float) and c.is_integer() else c for c in cells)
    return ["" if cell is None else str(cell) for cell in whole]
