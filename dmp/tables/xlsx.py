"""What the library does not tell of an Excel workbook: errors, formats, and what is hidden."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from defusedxml import ElementTree

from dmp.core import limits
from dmp.core.archives import unpack
from dmp.tables.sheets import (
    NOT_CALCULATED,
    SOME_ERROR,
    Extent,
    Sheet,
    as_shown,
    telling_formats,
    walk_xml,
)

CELL_NAME = re.compile(r"\$?([A-Za-z]{1,7})\$?(\d+)")
COLUMN_NAMES = re.compile(rb'<c r="([A-Z]{1,3})\d{1,7}"')
LAST_DIGITS = re.compile(rb'<c r="[A-Z]{1,3}(\d{1,7})"')
# Anything but cells and rows as Excel writes them, with a value and on show.
NEEDS_A_LOOK = (
    *(b't="e"', b"t='e'", b"<f>", b"<f ", b"<f/", b":sheetData", b"\0", b"<c>", b"<c\n", b"<c\t"),
    *(b'hidden="1', b'hidden="t', b"hidden='", b' ht="0"', b' width="0"'),
)
YES = ("1", "true")


@dataclass
class Survey:
    """What one sheet's own part says, to be laid over the values that the library reads."""

    sheet: Sheet
    extent: Extent = field(default_factory=Extent)
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    formats: dict[tuple[int, int], str] = field(default_factory=dict)

    def lay_over(self, rows: list[list[object]]) -> None:
        self.sheet.rows = rows
        for (row, column), format in self.formats.items():
            cells = rows[row] if row < len(rows) else []
            number = cells[column] if column < len(cells) else None
            if isinstance(number, int | float) and not isinstance(number, bool):
                cells[column] = as_shown(float(number), format)
        for (row, column), error in self.errors.items():
            self.sheet.put(row, column, error)


def elements(archive: zipfile.ZipFile, part: str, path: str) -> list[dict[str, str]]:
    if part not in archive.namelist():
        return []
    found = ElementTree.fromstring(unpack(archive, part)).iterfind(path)
    return [{key.rpartition("}")[2]: value for key, value in each.items()} for each in found]


def sheet_parts(archive: zipfile.ZipFile, workbook: str) -> dict[str, str]:
    """By the id under which the workbook refers to each."""
    links = elements(archive, f"xl/_rels/{workbook}.rels", "{*}Relationship")
    targets = {each["Id"]: each["Target"] for each in links}
    return {id: to[1:] if to.startswith("/") else f"xl/{to}" for id, to in targets.items()}


def survey_xlsx(archive: zipfile.ZipFile) -> Iterator[Survey]:
    own = elements(archive, "xl/styles.xml", "{*}numFmts/{*}numFmt")
    styles = elements(archive, "xl/styles.xml", "{*}cellXfs/{*}xf")
    formats = telling_formats(
        (each.get("numFmtId", "") for each in styles),
        {each["numFmtId"]: each["formatCode"] for each in own},
    )
    parts = sheet_parts(archive, "workbook.xml")
    for each in elements(archive, "xl/workbook.xml", "{*}sheets/{*}sheet"):
        survey = Survey(Sheet(each["name"], each.get("state", "visible") != "visible"))
        if not survey.sheet.is_hidden:
            xml = unpack(archive, parts[each["id"]])
            if not formats and (extent := _plain_extent(xml)):
                survey.extent = extent
            else:
                walk = _Walk(survey, formats)
                walk_xml(xml, walk.start, walk.end, walk.text)
        yield survey


def _plain_extent(xml: bytes) -> Extent | None:
    """A quick proof, which spares most sheets the walk from cell to cell."""
    if any(mark in xml for mark in NEEDS_A_LOOK):
        return None
    extent, start = Extent(), 0
    while start < len(xml):
        end = xml.find(b"<", start + limits.MEGABYTE) % (len(xml) + 1)
        if names := COLUMN_NAMES.findall(xml, start, end):
            row = max(map(int, set(LAST_DIGITS.findall(xml, start, end))))
            column = max(_column(name.decode()) for name in set(names))
            extent.add(row - 1, column, len(names))
        start = end
    return extent if extent.fits and extent.filled == xml.count(b"<c ") else None


@lru_cache(limits.SHEET_COLUMNS)
def _column(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1


class _Walk:
    """A row or a cell that does not name its place follows the one before."""

    def __init__(self, survey: Survey, formats: dict[int, str]) -> None:
        self.survey = survey
        self.formats = {str(style): format for style, format in formats.items()}
        self.row = self.column = -1
        self.cell: dict[str, str] = {}
        self.value = ""
        self.has_formula = self.is_inline = self.in_value = False

    def start(self, tag: str, about: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        self.in_value = name == "v"
        if name == "c":
            self._start_cell(about)
        elif name == "f":
            self.has_formula = True
        elif name == "is":
            self.is_inline = True
        elif name == "row":
            self.row, self.column = int(about.get("r", self.row + 2)) - 1, -1
            if about.get("hidden") in YES or about.get("ht") == "0":
                self.survey.sheet.hidden_rows.add(self.row)
        elif name == "col" and (about.get("hidden") in YES or about.get("width") == "0"):
            self.survey.sheet.hide_columns(int(about["min"]) - 1, int(about["max"]) - 1)

    def _start_cell(self, about: dict[str, str]) -> None:
        self.cell, self.value, self.has_formula, self.is_inline = about, "", False, False
        if "r" not in about:
            self.column += 1
        elif name := CELL_NAME.fullmatch(about["r"]):
            self.row, self.column = int(name[2]) - 1, _column(name[1])
        else:
            raise ValueError("a cell's name is damaged")

    def text(self, text: str) -> None:
        if self.in_value:
            self.value += text

    def end(self, tag: str) -> None:
        self.in_value = False
        if tag != "c" and not tag.endswith(":c"):
            return
        kind, place = self.cell.get("t", "n"), (self.row, self.column)
        if self.value or self.has_formula or self.is_inline or kind != "n":
            self.survey.extent.add(*place)
        if kind == "e":
            self.survey.errors[place] = self.value or SOME_ERROR
        elif kind == "n" and self.has_formula and not self.value:
            self.survey.errors[place] = NOT_CALCULATED
        elif kind == "n" and self.value and (format := self.formats.get(self.cell.get("s", "0"))):
            self.survey.formats[place] = format
