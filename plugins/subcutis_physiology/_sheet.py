"""Rows and numbers from delimited text, as spreadsheets and people write it."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from subcutis.plugin import InputError, read_text

MOST_LINES = 100_000

_NUMBER = re.compile(r"[-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def numbers(self) -> list[int]:
        """The columns that look like numbers."""
        return [column for column, cell in enumerate(self.cells) if _NUMBER.fullmatch(cell)]


@dataclass(frozen=True)
class Sheet:
    path: Path
    delimiter: str
    rows: tuple[Row, ...]
    """Without empty rows and comments."""

    def fault(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.path.name}, line {row.line}: {message}")

    def columns(
        self, rows: tuple[Row, ...], columns: tuple[int, ...], decimal: str | None
    ) -> list[list[float]]:
        """The numbers in these columns. All of them together show which mark is the decimal one."""
        cells = [(row, row.cell(column)) for column in columns for row in rows]
        for row, cell in cells:
            if not _NUMBER.fullmatch(cell):
                raise self.fault(row, _not_a_number(cell if row.numbers else cell or row.cells[-1]))
        marks = decimal or self._decimal_marks(cells)
        numbers = []
        for row, cell in cells:
            readings = {value for mark in marks if (value := _number(cell, mark)) is not None}
            if len(readings) > 1:
                raise self.fault(
                    row,
                    f"{cell!r} is ambiguous: it could be {' or '.join(f'{v:g}' for v in sorted(readings))}. "
                    'Say which is the decimal mark, with decimal = "." or decimal = ","',
                )
            if not readings:
                raise self.fault(
                    row,
                    f"{cell!r} is no number with the decimal mark {marks[0]!r}. Use one mark throughout",
                )
            numbers.append(readings.pop())
        return [numbers[start : start + len(rows)] for start in range(0, len(numbers), len(rows))]

    def _decimal_marks(self, cells: list[tuple[Row, str]]) -> str:
        for _, cell in cells:
            if len(possible := [mark for mark in ".," if _number(cell, mark) is not None]) == 1:
                return possible[0]
        # Semicolons come from places where a point may group thousands.
        return ".," if self.delimiter == ";" or any("," in cell for _, cell in cells) else "."


def read_sheet(path: Path) -> Sheet:
    text = unicodedata.normalize("NFKC", read_text(path))
    text = text.translate(str.maketrans("−’“”", '-\'""', "\u200b\u200e\u200f\ufeff"))
    if text.startswith("PK\x03\x04") or "\x00" in text:
        raise InputError(f"{path.name} is not text. If it is a workbook, export the sheet as CSV")
    if text.count("\n") > MOST_LINES:
        raise InputError(f"{path.name} has more than {MOST_LINES:,} lines. Average it into fewer rows")
    lines = text.split("\n")
    try:
        sheets = [Sheet(path, delimiter, _rows(lines, delimiter)) for delimiter in "\t;|, "]
    except csv.Error as error:
        raise InputError(f"{path.name} is not CSV: {error}. Look for an unclosed quote") from None

    def fit(sheet: Sheet) -> tuple[int, int]:
        # Commas and spaces also occur within cells, so the others win wherever they split as many rows.
        split = [row for row in sheet.rows if len(row.cells) > 1]
        return sum(len(row.numbers) > 1 for row in split), sum(bool(row.numbers) for row in split)

    return max(sheets, key=fit)


def _rows(lines: list[str], delimiter: str) -> tuple[Row, ...]:
    spaced = delimiter == " "
    reader = csv.reader(
        (line.strip() + "\n" if spaced else line + "\n" for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    rows: list[Row] = []
    for cells in reader:
        # A leading apostrophe or ="…" is how a spreadsheet marks a cell as text.
        cells = [cell.strip().removeprefix("=").strip("'\"").strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        # A header may be written as a comment, and "#N/A" is a faulty value.
        may_be_header = len(cells) > 1 and not (rows and rows[-1].numbers)
        if cells and (may_be_header or cells[0][:2] not in ("#", "# ")):
            rows.append(Row(reader.line_num, tuple(cells)))
    return tuple(rows)


def _number(text: str, decimal: str) -> float | None:
    group, mark = ("[,' ]", r"\.") if decimal == "." else ("[.' ]", ",")
    if not re.fullmatch(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)(?:{mark}\d*)?(?:[eE][-+]?\d+)?", text
    ):
        return None
    value = float(re.sub(group, "", text).replace(",", "."))
    return value if math.isfinite(value) else None


def _not_a_number(cell: str) -> str:
    if not cell:
        return "a value is missing. Fill it in, or remove the row"
    if re.search(r"\d:\d\d", cell):
        return f"{cell!r:.40} is a clock time. Give the time that has passed, as a number"
    return f"{cell!r:.40} is not a number. Units go in the header, and notes and totals above it"
