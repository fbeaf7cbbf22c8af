"""Reads CSV files, .xlsx workbooks and GeoJSON points as rows of text.

This is the only module that knows those formats. A file does not say which delimiter it uses, or
which of its sheets holds the data. So `candidate_sheets` offers every possibility, and tables.py
takes the first one in which it finds a header.
"""

import csv
import io
import itertools
import json
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from cellfree.errors import InputError
from cellfree.scenario import limits
from cellfree.scenario.text import read_bytes, read_text
from cellfree.scenario.validation import quote_value

_DELIMITERS = "\t;,| "  # in the order in which they are tried
_ZIP_SIGNATURE = b"PK\x03\x04"  # An .xlsx workbook is a zip archive.
_MOST_UNPACKED_BYTES = 4 * limits.TEXT_BYTES
_MOST_WORKBOOK_ROWS = 2**20
_MOST_WORKBOOK_COLUMNS = 200


class Row(NamedTuple):
    """A row's number in the file, counted from 1, and the text of its cells."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """One way to read a file as rows.

    Attributes:
        rows: The rows, in the file's order.
        delimiter: The character at which the lines were split, if the file is CSV.
        row_noun: What an error message calls a row.
    """

    rows: list[Row]
    delimiter: str | None = None
    row_noun: str = "row"


def candidate_sheets(path: Path) -> Iterator[Sheet]:
    """Yield each way to read a file, with cleaned cells, and without empty rows and comments.

    The content decides the format, not the suffix. A workbook yields each visible sheet, GeoJSON
    yields one sheet, and CSV yields one for each delimiter that occurs in the file.
    """
    for sheet in _raw_sheets(path):
        rows = []
        for row in sheet.rows:
            cells = [_clean_cell(cell) for cell in row.cells]
            if any(cells) and not _is_comment(cells):
                rows.append(Row(row.number, cells))
        yield replace(sheet, rows=rows)


def _clean_cell(cell: str) -> str:
    """Normalize Unicode and white space, and unwrap ="...", by which Excel keeps a cell as text."""
    cell = unicodedata.normalize("NFC", cell).replace("\N{ZERO WIDTH SPACE}", "")
    cell = " ".join(cell.split())
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell


def _is_comment(cells: list[str]) -> bool:
    """Tell whether a row is a comment. A row with further cells may be a site named "#1"."""
    return cells[0].startswith("#") and not any(cells[1:])


def _raw_sheets(path: Path) -> Iterable[Sheet]:
    """Tell the file's format from its first bytes, and call the parser of that format."""
    content = read_bytes(path, limits.TEXT_BYTES)
    if content.startswith(_ZIP_SIGNATURE):
        return _workbook_sheets(path, content)
    text = read_text(path)
    if text.lstrip().startswith("{"):
        return [_geojson_sheet(path, text)]
    return (_csv_sheet(path, text, delimiter) for delimiter in _DELIMITERS if delimiter in text)


def _csv_sheet(path: Path, text: str, delimiter: str) -> Sheet:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return Sheet([Row(reader.line_num, cells) for cells in reader], delimiter)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}") from None


def _workbook_sheets(path: Path, content: bytes) -> list[Sheet]:
    """Return a workbook's visible sheets. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked_bytes = sum(entry.file_size for entry in archive.infolist())
        if unpacked_bytes > _MOST_UNPACKED_BYTES:
            limit = f"{_MOST_UNPACKED_BYTES >> 20} MiB"
            raise InputError(f"{path}: the unpacked workbook is larger than the limit of {limit}")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return [_worksheet(each) for each in book.worksheets if each.sheet_state == "visible"]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in many ways.
        raise InputError(f"{path}: this is not a valid .xlsx workbook: {error}") from None


def _worksheet(worksheet: Any) -> Sheet:
    """Return the rows of an openpyxl worksheet, all padded to the same width."""
    worksheet.reset_dimensions()  # Some programs state them wrongly.
    values = itertools.islice(worksheet.iter_rows(values_only=True), _MOST_WORKBOOK_ROWS)
    rows = [
        Row(number, _as_texts(cells[:_MOST_WORKBOOK_COLUMNS]))
        for number, cells in enumerate(values, 1)
        if cells
    ]
    width = max((len(row.cells) for row in rows), default=0)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return Sheet(rows)


def _geojson_sheet(path: Path, text: str) -> Sheet:
    """Return a header, and then a row for each point, which has the number of its feature."""
    try:
        root = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON: {error}") from None
    features = root.get("features", [root])  # The root may be a single feature or geometry.
    if not isinstance(features, list):
        features = []
    rows = [Row(0, ["longitude", "latitude", "id", "name"])]
    for number, feature in enumerate(features, 1):
        for point in _feature_points(feature, f"{path}, feature {number}"):
            rows.append(Row(number, _as_texts([*point[:2], *_feature_names(feature)])))
    return Sheet(rows, row_noun="feature")


def _feature_points(feature: Any, place: str) -> list[list[Any]]:
    """Return the coordinates of each point of a GeoJSON Point or MultiPoint."""
    geometry = feature.get("geometry", feature) if isinstance(feature, dict) else None
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if geometry is None or kind not in ("Point", "MultiPoint"):
        raise InputError(f"{place}: the geometry must be a Point, not {quote_value(kind)}")
    coordinates = geometry.get("coordinates")
    is_multiple = kind == "MultiPoint" and isinstance(coordinates, list)
    points: list[Any] = coordinates if is_multiple else [coordinates]
    if not all(isinstance(point, list) and len(point) >= 2 for point in points):
        raise InputError(f"{place}: the point has no longitude and latitude")
    return points


def _feature_names(feature: dict[str, Any]) -> tuple[Any, Any]:
    """Return the id and the name of a GeoJSON feature. Either may be None."""
    given = feature.get("properties")
    properties = {}
    if isinstance(given, dict):
        properties = {key.lower(): value for key, value in given.items()}
    identifier = properties.get("id", properties.get("site_id", feature.get("id")))
    return identifier, properties.get("name")


def _as_texts(values: Iterable[Any]) -> list[str]:
    """Write values as a CSV file would have them: None as an empty cell, and 3.0 as 3."""
    texts = []
    for value in values:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        texts.append("" if value is None else str(value))
    return texts
