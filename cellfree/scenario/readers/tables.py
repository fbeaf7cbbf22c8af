"""Reads a table as spreadsheets and people save it: any delimiter, a title, empty rows."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from cellfree.errors import InputError
from cellfree.scenario import limits
from cellfree.scenario.readers.sheets import geojson_sheet, workbook_sheets
from cellfree.scenario.readers.text import read_bytes, read_text
from cellfree.scenario.validation import shown

Row = tuple[int, list[str]]
"""A row's number in the file, from 1, and its cells."""

Columns = Mapping[str, Collection[str]]
"""Each column that a reader knows, with the headings that it goes by, the best first."""

_DELIMITERS = "\t;,| "
_GEOJSON = "{}"  # in place of a delimiter
_ROWS_ABOVE_HEADER = 50


@dataclass(frozen=True)
class Table:
    """The rows below a header, and the place of each known column in them."""

    path: Path
    delimiter: str
    headings: list[str]
    columns: dict[str, int]
    rows: list[Row]

    def texts(self, column: str) -> list[str]:
        """A column's cells; a short row gives an empty one."""
        index = self.columns[column]
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def error(self, index: int, cause: str) -> InputError:
        """An error about one of `rows`."""
        unit = "feature" if self.delimiter == _GEOJSON else "row"
        return InputError(f"{self.path}, {unit} {self.rows[index][0]}: {cause}")

    def numbers(
        self, *columns: str, small: bool = False, optional: bool = False
    ) -> list[list[float]]:
        """Some columns as numbers. `small` ones are below 1000, so a comma in them is decimal.

        An empty cell of an `optional` column gives NaN.
        """
        texts = [[_tidy_number(text) for text in self.texts(column)] for column in columns]
        mark = _decimal_mark([text for column in texts for text in column])
        if mark is None and (small or self.delimiter == ";"):
            mark = "," if any("," in text for column in texts for text in column) else "."
        return [
            [
                math.nan
                if optional and not text
                else self._number(index, column, text, mark, small)
                for index, text in enumerate(cells)
            ]
            for column, cells in zip(columns, texts, strict=True)
        ]

    def _number(self, index: int, column: str, text: str, mark: str | None, small: bool) -> float:
        cell = f"{column} {shown(self.texts(column)[index])}" if not _is_plain(text) else ""
        if not text:
            raise self.error(index, f"{column} is empty")
        if mark is None and _GROUPED[","].fullmatch(text):
            raise self.error(
                index, f"in {cell}, is the comma decimal? Write it with a point or none"
            )
        grouping = "." if mark == "," else ","
        if not small and _GROUPED[grouping].fullmatch(text):
            text = text.replace(grouping, "")
        text = text.replace(",", ".")
        if not _is_plain(text) or not math.isfinite(float(text)):
            raise self.error(index, f"{cell or column} is not a number")
        return float(text)


_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def _is_plain(text: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) is not None


def _tidy_number(text: str) -> str:
    text = unicodedata.normalize("NFKC", text)
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").strip("°' ")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)  # thousands, set apart


def _decimal_mark(texts: Sequence[str]) -> str | None:
    """The mark that some number shows to be the decimal one."""
    for mark in ",.":
        for text in texts:
            if re.search(rf"\{mark}\d*([eE].*)?$", text) and not _GROUPED[mark].fullmatch(text):
                return mark
    return None


def read_table(path: Path, known: Columns, needed: Sequence[Sequence[str]]) -> Table | None:
    """Find the header: the first row that has all columns of one of the groups `needed`."""
    for delimiter, rows in readings(path):
        for position, (_, cells) in enumerate(rows[:_ROWS_ABOVE_HEADER]):
            headings = [_heading(cell) for cell in cells]
            columns = {
                column: headings.index(found[0])
                for column, names in known.items()
                if (found := [name for name in names if name in headings])
            }
            if any(set(group) <= columns.keys() for group in needed):
                body = [row for row in rows[position + 1 :] if row[1] != cells]
                table = Table(path, delimiter, headings, columns, body)
                _check_rows(table)
                return table
    return None


def _check_rows(table: Table) -> None:
    """Refuse what would be misread. In a row longer than the header, cells may have shifted."""
    headings = table.headings
    for column, index in table.columns.items():
        if headings.count(headings[index]) > 1:
            raise InputError(f"{table.path}: two columns are headed {column}; rename one")
    for index, (_, cells) in enumerate(table.rows):
        if _heading(cells[0]) in ("total", "totals", "sum", "mean", "average"):
            raise table.error(index, f"{shown(cells[0])} looks like a summary; remove that row")
        if any(cells[len(headings) :]):
            cause = f"it has {len(cells)} cells, but the header has {len(headings)}"
            raise table.error(index, f"{cause}; put quotes around cells that hold a delimiter")


def readings(path: Path) -> Iterator[tuple[str, list[Row]]]:
    """Each way to read the file: a delimiter, and the rows that are neither empty nor comments."""
    for delimiter, rows in _raw_readings(path):
        filled = [(n, tidy) for n, cells in rows if any(tidy := [_tidy(cell) for cell in cells])]
        remarks = {n for n, cells in filled if cells[0].startswith("#") and not any(cells[1:])}
        yield delimiter, [row for row in filled if row[0] not in remarks]


def _raw_readings(path: Path) -> Iterator[tuple[str, list[Row]]]:
    content = read_bytes(path, limits.TEXT_BYTES)
    if content.startswith(b"PK\x03\x04"):
        for sheet in workbook_sheets(path, content):
            width = max((len(cells) for _, cells in sheet), default=0)
            yield "", [(n, cells + [""] * (width - len(cells))) for n, cells in sheet]
        return
    text = read_text(path)
    if text.lstrip().startswith("{"):
        yield _GEOJSON, geojson_sheet(path, text)
        return
    for delimiter in filter(text.__contains__, _DELIMITERS):
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield delimiter, [(reader.line_num, cells) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}, row {reader.line_num}: {error}") from None


def _tidy(cell: str) -> str:
    cell = " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _heading(cell: str) -> str:
    """Only the letters and digits, in lower case: "X (m)" becomes "xm"."""
    return "".join(filter(str.isalnum, cell.lower()))
