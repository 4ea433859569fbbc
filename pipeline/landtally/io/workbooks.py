"""A folder's tables as one workbook, since a CSV cannot tell a spreadsheet that 007 is text."""

import csv
import re
from pathlib import Path

import pandas as pd

from .field_files import write_workbook
from .tables import unescaped

WORKBOOK = "tables.xlsx"
_MOST_BYTES = 2**20  # of one table; a workbook takes about two seconds a megabyte
# A number as `write_table` spells one. Spreadsheets keep 15 digits.
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9])?(e[+-]\d{2,3})?|-?inf|")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
# What a spreadsheet turns into a number, a date or a time, and what it shows with our apostrophe.
_MISREAD = re.compile(
    rf"'[=+\-@\t\r].*|[\s$€£(+.,-]*\d[\d\s.,:/%)+-]*(e[+-]?\d+|[ap]m)?|(\d+[ /-]?)?{_MONTH}[ /-]?\d+|\d+[ /-]?{_MONTH}",
    re.IGNORECASE | re.DOTALL,
)


def collect_tables(folder: Path) -> None:
    """Write the folder's CSV files, long ones aside, as sheets of WORKBOOK, if a spreadsheet would misread any."""
    tables = {path.stem: _rows(path) for path in sorted(folder.glob("*.csv")) if path.stat().st_size <= _MOST_BYTES}
    cells = {cell for rows in tables.values() for row in rows for cell in row}
    if any(not _NUMBER.fullmatch(cell) and _MISREAD.fullmatch(cell) for cell in cells):
        write_workbook({name[:31]: _typed(*rows) for name, rows in tables.items()}, folder / WORKBOOK)


def _rows(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file)) or [[]]


def _typed(header: list[str], *rows: list[str]) -> pd.DataFrame:
    """Columns that hold only numbers become numbers; all else stays text."""
    table = pd.DataFrame(rows, columns=range(len(header)), dtype=object)
    for i, column in list(table.items()):
        table[i] = column.map(_number if all(map(_NUMBER.fullmatch, column)) else unescaped)
    return table.set_axis([unescaped(heading) for heading in header], axis=1)


def _number(cell: str) -> float | str:
    return cell if not cell or "inf" in cell else float(cell)  # a workbook has no infinity
