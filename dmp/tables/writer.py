"""Exports. Text stays text in a spreadsheet, and a negative amount stays a number."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from datetime import date, datetime
from decimal import Decimal
from itertools import chain, islice
from tempfile import TemporaryDirectory
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.utility import xl_rowcol_to_cell

from dmp.core import limits
from dmp.core.errors import Refused
from dmp.tables.layout import Layout

Rows = Iterable[Sequence[Any]]

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r']")
SPREADSHEET_DIGITS = 15
# Excel's own limits. The library drops what exceeds them without an error.
SHEET_ROWS = 1_048_576
CELL_CHARACTERS = 32_767
NAME_CHARACTERS = 31
# With a hyphen, which no table's sheet has in its name.
LONG_TEXTS = "Over-long texts"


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


def write_xlsx(
    sheets: Mapping[str, Rows] | Sequence[tuple[str, Rows]], *, scratch_files: bool = True
) -> bytes:
    """What exceeds a sheet goes on in the next, and what exceeds a cell in a last sheet."""
    named = list(sheets.items() if isinstance(sheets, Mapping) else sheets)
    out = io.BytesIO()
    with ExitStack() as stack:
        options: dict[str, Any] = {"in_memory": True}
        if scratch_files:
            options = {"constant_memory": True, "tmpdir": stack.enter_context(TemporaryDirectory())}
        writer = _Writer(Workbook(out, options | {"use_zip64": True}))
        for number, (title, rows) in enumerate(named, start=1):
            name = re.sub(r"[^\w ]", "", title)[:27]
            writer.add(
                f"{number} {name}"[:NAME_CHARACTERS] if len(named) > 1 else name or "Sheet1", rows
            )
        writer.close()
    return out.getvalue()


class _Writer:
    def __init__(self, book: Workbook) -> None:
        self.book = book
        self.day = book.add_format({"num_format": "yyyy-mm-dd"})
        self.long_texts: list[list[Any]] = []

    def add(self, name: str, rows: Rows) -> None:
        """Each further sheet repeats the first row, which is the header."""
        left = iter(rows)
        header = next(left, ())
        self._sheet(name, chain([header], islice(left, SHEET_ROWS - 1)))
        for part, first in enumerate(left, start=2):
            suffix = f" (part {part})"
            more = chain([header, first], islice(left, SHEET_ROWS - 2))
            self._sheet(name[: NAME_CHARACTERS - len(suffix)] + suffix, more)

    def close(self) -> None:
        if self.long_texts:
            self.add(LONG_TEXTS, [["Sheet", "Cell", "Part", "Text"], *self.long_texts])
        self.book.close()

    def _sheet(self, name: str, rows: Rows) -> None:
        sheet = self.book.add_worksheet(name)
        sheet.set_column(0, 40, 22)
        for row, cells in enumerate(rows):
            if len(cells) > limits.SHEET_COLUMNS:
                raise Refused(f"Excel holds {limits.SHEET_COLUMNS:,} columns. Export this as CSV.")
            for column, cell in enumerate(cells):
                self._cell(sheet, (row, column), cell)

    def _cell(self, sheet: Any, place: tuple[int, int], cell: Any) -> None:
        if isinstance(cell, bool):
            sheet.write_boolean(*place, cell)
        elif isinstance(cell, int | Decimal) and _fits_a_float(Decimal(cell)):
            sheet.write_number(*place, float(cell))
        elif isinstance(cell, date) and not isinstance(cell, datetime):
            sheet.write_datetime(*place, cell, self.day)
        elif cell not in (None, ""):
            text = str(as_json(cell))
            fits = len(text) <= CELL_CHARACTERS
            sheet.write_string(*place, text if fits else self._set_aside(sheet, place, text))

    def _set_aside(self, sheet: Any, place: tuple[int, int], text: str) -> str:
        for part, start in enumerate(range(0, len(text), CELL_CHARACTERS), start=1):
            piece = text[start : start + CELL_CHARACTERS]
            self.long_texts.append([sheet.name, xl_rowcol_to_cell(*place), part, piece])
        return f'Too long for a cell: the sheet "{LONG_TEXTS}" has it all. It starts: {text[:200]}'


def _fits_a_float(number: Decimal) -> bool:
    return len(number.normalize().as_tuple().digits) <= SPREADSHEET_DIGITS


def template(layout: Layout, currency: str = "EUR") -> list[list[Any]]:
    examples = {c.name: currency if c.example == "EUR" else c.example for c in layout.columns}
    examples |= {name: text for name, text in layout.wide_example.items() if name != currency}
    cells = [
        Decimal(text) if re.fullmatch(r"-[\d.]+", text) else text for text in examples.values()
    ]
    return [list(examples), cells]
