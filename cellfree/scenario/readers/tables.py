"""Finds the table in a file, and returns its columns by name, as text or as numbers.

Spreadsheets and people put a title above the header, spell headings in many ways, and add columns
of their own. `read_table` accepts all of that, and refuses what it might misread. The readers of
positions and of links are built on it.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cellfree.errors import InputError
from cellfree.scenario.readers import number_formats
from cellfree.scenario.readers.sheets import Row, Sheet, candidate_sheets
from cellfree.scenario.validation import quote_value

KnownColumns = Mapping[str, Collection[str]]
"""Each column that a reader knows, with the headings that it may have, the preferred one first.

Headings are written with only their letters and digits, in lower case.
"""

_ROWS_SEARCHED_FOR_HEADER = 50
_SUMMARY_WORDS = ("total", "totals", "sum", "mean", "average")


@dataclass(frozen=True)
class Table:
    """The data below a header.

    Attributes:
        path: The file, for error messages.
        body: The rows below the header, and how they were read.
        headings: All headings, with only their letters and digits, in lower case.
        columns: For each known column that the file has, its index in a row.
    """

    path: Path
    body: Sheet
    headings: list[str]
    columns: dict[str, int]

    @property
    def rows(self) -> list[Row]:
        """The rows below the header."""
        return self.body.rows

    def error(self, index: int, cause: str) -> InputError:
        """Return an error about `rows[index]`, which names the file and the row's number in it."""
        return InputError(f"{self.path}, {self.body.row_noun} {self.rows[index].number}: {cause}")

    def texts(self, column: str) -> list[str]:
        """Return a column's cells. A row that ends before the column gives an empty cell."""
        index = self.columns[column]
        return [row.cells[index] if index < len(row.cells) else "" for row in self.rows]

    def numbers(
        self, columns: Sequence[str], below_1000: bool = False, optional: bool = False
    ) -> list[list[float]]:
        """Return some columns as numbers, [columns][rows]. The columns share one decimal mark.

        Args:
            columns: The names of the columns.
            below_1000: Whether the values are too small to have thousands, so a comma is decimal.
            optional: Whether a cell may be empty. An empty cell then gives NaN.

        Raises:
            InputError: If a cell is not a number, or its comma is ambiguous.
        """
        cleaned = {
            column: [number_formats.clean_number(cell) for cell in self.texts(column)]
            for column in columns
        }
        # Spreadsheets separate cells by semicolons in the countries where the comma is decimal.
        mark = number_formats.find_decimal_mark(
            [text for texts in cleaned.values() for text in texts],
            comma_is_likely=below_1000 or self.body.delimiter == ";",
        )

        def number(column: str, index: int) -> float:
            text = cleaned[column][index]
            if not text:
                if optional:
                    return math.nan
                raise self.error(index, f"{column} is empty")
            if number_formats.is_ambiguous(text, mark):
                question = f"in {self._describe_cell(column, index)}, is the comma decimal?"
                raise self.error(index, f"{question} If so, write a point; if not, remove it")
            value = number_formats.parse_number(text, mark, below_1000)
            if value is None:
                raise self.error(index, f"{self._describe_cell(column, index)} is not a number")
            return value

        return [[number(column, index) for index in range(len(self.rows))] for column in columns]

    def _describe_cell(self, column: str, index: int) -> str:
        return f"{column} {quote_value(self.texts(column)[index])}"


def read_table(path: Path, known: KnownColumns, required: Sequence[Sequence[str]]) -> Table | None:
    """Find the header in a file, and return the table below it, or None if there is no header.

    Args:
        path: A CSV file, an .xlsx workbook, or GeoJSON points.
        known: The columns to look for. The file may have further columns.
        required: Alternative groups of known columns. The header is the first row that has all
            columns of one group.

    Raises:
        InputError: If the file cannot be read, or the table might be misread.
    """
    for sheet in candidate_sheets(path):
        for position, header in enumerate(sheet.rows[:_ROWS_SEARCHED_FOR_HEADER]):
            headings = [_simplify_heading(cell) for cell in header.cells]
            columns = _find_columns(headings, known)
            if any(set(group) <= columns.keys() for group in required):
                # A file that was joined from several files repeats the header.
                rows = [row for row in sheet.rows[position + 1 :] if row.cells != header.cells]
                table = Table(path, replace(sheet, rows=rows), headings, columns)
                _check_table(table)
                return table
    return None


def _simplify_heading(cell: str) -> str:
    """Keep only the letters and digits, in lower case: "X (m)" becomes "xm"."""
    return "".join(filter(str.isalnum, cell.lower()))


def _find_columns(headings: list[str], known: KnownColumns) -> dict[str, int]:
    """Return the index of each known column that is among the headings."""
    columns = {}
    for column, spellings in known.items():
        found = [spelling for spelling in spellings if spelling in headings]
        if found:
            columns[column] = headings.index(found[0])
    return columns


def _check_table(table: Table) -> None:
    """Refuse a repeated heading, a row of totals, and a row whose cells may have shifted."""
    headings = table.headings
    for column, index in table.columns.items():
        if headings.count(headings[index]) > 1:
            raise InputError(f"{table.path}: two columns are headed {column}; rename one")
    for index, (_, cells) in enumerate(table.rows):
        if _simplify_heading(cells[0]) in _SUMMARY_WORDS:
            cause = f"{quote_value(cells[0])} looks like a summary"
            raise table.error(index, f"{cause}; remove that row")
        if any(cells[len(headings) :]):
            cause = f"the row has {len(cells)} cells, but the header has {len(headings)}"
            raise table.error(index, f"{cause}; put quotes around cells that hold a delimiter")
