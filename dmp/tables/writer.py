"""Exports. Text stays text in a spreadsheet, and a negative amount stays a number."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from xlsxwriter import Workbook

from dmp.tables.layout import Layout

Rows = Iterable[Sequence[Any]]

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r']")
SPREADSHEET_DIGITS = 15


def as_json(value: Any) -> Any:
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value.isoformat() if isinstance(value, date) else value


def write_csv(rows: Rows) -> bytes:
    out = io.StringIO()
    csv.writer(out).writerows([_csv_cell(cell) for cell in row] for row in rows)
    text = out.getvalue()
    # Excel needs the mark to see UTF-8; risk systems prefer plain ASCII without it.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _csv_cell(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else as_json(cell)


def write_xlsx(sheets: Mapping[str, Rows]) -> bytes:
    out = io.BytesIO()
    with Workbook(out, {"constant_memory": True}) as book:
        day = book.add_format({"num_format": "yyyy-mm-dd"})
        for number, (title, rows) in enumerate(sheets.items(), start=1):
            name = re.sub(r"[^\w ]", "", title)[:27]
            sheet = book.add_worksheet(f"{number} {name}" if len(sheets) > 1 else name or None)
            sheet.set_column(0, 40, 22)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    _write_cell(sheet, (row, column), cell, day)
    return out.getvalue()


def _write_cell(sheet: Any, place: tuple[int, int], cell: Any, day_format: Any) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(*place, cell)
    elif isinstance(cell, int | Decimal) and _fits_a_float(Decimal(cell)):
        sheet.write_number(*place, float(cell))
    elif isinstance(cell, date) and not isinstance(cell, datetime):
        sheet.write_datetime(*place, cell, day_format)
    elif cell not in (None, ""):
        sheet.write_string(*place, str(as_json(cell)))


def _fits_a_float(number: Decimal) -> bool:
    return len(number.normalize().as_tuple().digits) <= SPREADSHEET_DIGITS


def template(layout: Layout) -> list[list[Any]]:
    examples = {column.name: column.example for column in layout.columns} | layout.wide_example
    cells = [
        Decimal(text) if re.fullmatch(r"-[\d.]+", text) else text for text in examples.values()
    ]
    return [list(examples), cells]
