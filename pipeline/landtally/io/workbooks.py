"""Excel workbooks. Unlike a CSV, they can tell a spreadsheet that 007 is text."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .tables import unescaped, without_geometry, xml_safe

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


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any, bold: bool = False) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, xml_safe(value) or None)
        text.data_type = "s"  # or a leading = would make it a formula
        if bold:
            text.font = Font(bold=True)
        return text

    book = Workbook(write_only=True)
    for title, features in sheets.items():
        sheet, table = book.create_sheet(title), without_geometry(features)
        sheet.freeze_panes, sheet.print_title_rows, sheet.page_setup.orientation = "B2", "1:1", "landscape"
        for i, (name, column) in enumerate(table.head(200).items(), start=1):
            widest = 12 if column.dtype.kind == "f" else max((len(str(value)) for value in column), default=0)
            sheet.column_dimensions[get_column_letter(i)].width = min(60, max(len(str(name)), widest) + 2)
        sheet.append([cell(sheet, str(name), True) for name in table.columns])
        for row in table.itertuples(index=False):
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)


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
