"""A folder's tables as one workbook, since a CSV cannot tell a spreadsheet that 007 is text."""

import csv
import re
from pathlib import Path
from typing import Any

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


def write_workbook(folder: Path) -> None:
    """Write the folder's CSV files, long ones aside, as sheets of WORKBOOK, if a spreadsheet would misread any."""
    tables = {path.stem: _rows(path) for path in sorted(folder.glob("*.csv")) if path.stat().st_size <= _MOST_BYTES}
    cells = {cell for rows in tables.values() for row in rows for cell in row}
    if not any(not _NUMBER.fullmatch(cell) and _MISREAD.fullmatch(cell) for cell in cells):
        return
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for name, (header, *rows) in tables.items():
        sheet = book.create_sheet(name[:31])
        sheet.freeze_panes = "A2"
        numeric = [all(map(_NUMBER.fullmatch, column)) for column in zip(*rows, strict=True)]
        sheet.append([_text(sheet, heading) for heading in header])
        for row in rows:
            sheet.append([_cell(sheet, cell, is_number) for cell, is_number in zip(row, numeric, strict=True)])
    book.save(folder / WORKBOOK)


def _rows(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file)) or [[]]


def _cell(sheet: Any, cell: str, is_number: bool) -> Any:
    if not cell:
        return None
    return float(cell) if is_number and "inf" not in cell else _text(sheet, cell)


def _text(sheet: Any, text: str) -> Any:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", unescaped(text)))
    cell.data_type, cell.number_format = "s", "@"  # or text that starts with = would be stored as a formula
    return cell
