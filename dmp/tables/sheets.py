"""A worksheet as its user sees it, whichever format it was saved in."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any
from xml.parsers import expat

from dmp.core import limits
from dmp.core.errors import Invalid
from dmp.tables.spellings import spreadsheet_text

BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%", "11": "0.00E+00", "48": "##0.0E+0"}
# The formats of ids with leading zeros, of mangled ids, and of percentages.
TELLING_FORMAT = re.compile(r'00+|[#0.]+E\+0+|(?:[^"]|"[^"]*")*[0#?.](?:\\? |" ")?%.*')
LONGEST_FORMAT = 255
NOT_CALCULATED = "#NOT CALCULATED!"
SOME_ERROR = "#VALUE!"
# A sheet of up to this many cells is read however few of them are filled.
SMALL_SHEET = 5_000_000
CELLS_PER_FILLED = 50


class Percentage(str):
    """A cell that shows 2.5% and stores 0.025. Its decimal mark is a point."""


@dataclass
class Sheet:
    """Rows and columns count from 0."""

    name: str
    is_hidden: bool = False
    rows: list[list[Any]] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)

    def put(self, row: int, column: int, value: Any) -> None:
        self.rows += [[] for _ in range(row + 1 - len(self.rows))]
        self.rows[row] += [""] * (column + 1 - len(self.rows[row]))
        self.rows[row][column] = value

    def hide_columns(self, first: int, last: int) -> None:
        self.hidden_columns.update(range(max(first, 0), min(last + 1, limits.COLUMNS)))


@dataclass
class Extent:
    """A sheet is read as a full rectangle, so one stray far cell would exhaust memory."""

    rows: int = 0
    columns: int = 0
    filled: int = 0

    def add(self, row: int, column: int, count: int = 1) -> None:
        if min(row, column) < 0:
            raise ValueError("a cell lies outside the sheet")
        self.rows, self.columns = max(self.rows, row + 1), max(self.columns, column + 1)
        self.filled += count

    @property
    def is_sparse(self) -> bool:
        area = self.rows * self.columns
        return self.rows > limits.ROWS or area > max(SMALL_SHEET, self.filled * CELLS_PER_FILLED)

    @property
    def fits(self) -> bool:
        return not self.is_sparse and self.rows * self.columns <= limits.CELLS

    def check(self) -> None:
        if self.is_sparse:
            cause = "has cells far outside its table; delete the unused rows and columns"
            raise Invalid.at("file", cause)
        if not self.fits:
            raise Invalid.at("file", f"has over {limits.CELLS:,} cells")


def telling_formats(used: Iterable[str], own: dict[str, str]) -> dict[int, str]:
    """By style, the formats that change what a number says. `used` is each style's format id."""
    codes = {
        id: code
        for id, code in (BUILT_IN_FORMATS | own).items()
        if TELLING_FORMAT.fullmatch(code[:LONGEST_FORMAT])
    }
    return {style: codes[id] for style, id in enumerate(used) if id in codes}


def as_shown(number: float, format: str) -> str | float:
    if "%" in format:
        return Percentage(f"{spreadsheet_text(number * 100)}%")
    if not 0 <= number < 10**30 or number != int(number):
        return number
    whole = int(Decimal(repr(number)))
    return f"{whole}E+0" if "E" in format else str(whole).zfill(len(format))


def walk_xml(
    xml: bytes,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None],
    text: Callable[[str], None],
) -> None:
    """Builds no tree, since a sheet may hold millions of cells."""

    def refuse(*_: object) -> None:
        raise ValueError("a workbook has no document type")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text
    parser.Parse(xml, True)
