"""A workbook's visible sheets, with the cells whose stored value is not what the user sees."""

import io
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from defusedxml import ElementTree
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from dmp.core import limits
from dmp.core.archives import unpack
from dmp.core.errors import Invalid
from dmp.tables.spellings import spreadsheet_text

Sheet = list[list[Any]]

CELL_NAME = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"')
CELL = re.compile(r"<(?:\w+:)?c ([^>]*[^>/])>(.*?)</(?:\w+:)?c>", re.DOTALL)
ATTRIBUTE = re.compile(r'(\w+)="([^"]*)"')
VALUE = re.compile(r"<(?:\w+:)?v>([^<]+)")
FORMULA = re.compile(r"<(?:\w+:)?f[ >/]")
BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%", "11": "0.00E+00", "48": "##0.0E+0"}
TELLING_FORMAT = re.compile(r'00+|[#0.]+E\+0+|[^"]*[0#](\\? )?%.*')
NOT_CALCULATED = "#NOT CALCULATED!"


class Percentage(str):
    """A cell that shows 2.5% and stores 0.025. Its decimal mark is a point."""


def sheets(data: bytes, archive: zipfile.ZipFile | None = None) -> dict[str, Sheet]:
    """`archive` is the same file, unless it is in Excel's old format."""
    for name in archive.namelist() if archive else ():
        if archive and "worksheets/" in name:
            _check_extent(unpack(archive, name))
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        found = {
            each.name: book.get_sheet_by_name(each.name).to_python(skip_empty_area=False)
            for each in book.sheets_metadata
            if each.visible == SheetVisibleEnum.Visible
        }
    except CalamineError as error:
        raise Invalid.at("file", f"cannot be opened as an Excel workbook: {error}") from None
    if archive and "xl/workbook.xml" in archive.namelist():
        formats = _telling_formats(archive)
        for name, part in _parts(archive):
            if name in found:
                _show(found[name], unpack(archive, part).decode(errors="replace"), formats)
    return found


def hidden_sheets(data: bytes) -> list[str]:
    about = CalamineWorkbook.from_filelike(io.BytesIO(data)).sheets_metadata
    return [each.name for each in about if each.visible != SheetVisibleEnum.Visible]


def _check_extent(sheet: bytes) -> None:
    # A sheet is read as a full rectangle, so one stray far cell would exhaust memory.
    columns, rows = 0, 0
    for letters, row in (match.groups() for match in CELL_NAME.finditer(sheet)):
        rows = max(rows, int(row))
        columns = max(columns, 26 ** len(letters) if len(letters) > 1 else letters[0] - 64)
    if columns * rows > limits.CELLS * 5:
        raise Invalid.at(
            "file", "has cells far outside its table; delete the unused rows and columns"
        )


def _elements(archive: zipfile.ZipFile, part: str, path: str) -> list[dict[str, str]]:
    if part not in archive.namelist():
        return []
    found = ElementTree.fromstring(unpack(archive, part)).iterfind(path)
    return [{key.rpartition("}")[2]: value for key, value in each.items()} for each in found]


def _parts(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "{*}Relationship")
    targets = {each["Id"]: each["Target"] for each in links}
    for each in _elements(archive, "xl/workbook.xml", "{*}sheets/{*}sheet"):
        target = targets[each["id"]]
        yield each["name"], target[1:] if target.startswith("/") else f"xl/{target}"


def _telling_formats(archive: zipfile.ZipFile) -> dict[str, str]:
    """By style: the formats of percentages, of ids with leading zeros, and of mangled ids."""
    own = _elements(archive, "xl/styles.xml", "{*}numFmts/{*}numFmt")
    codes = BUILT_IN_FORMATS | {each["numFmtId"]: each["formatCode"] for each in own}
    styles = _elements(archive, "xl/styles.xml", "{*}cellXfs/{*}xf")
    used = {str(at): codes.get(each.get("numFmtId", ""), "") for at, each in enumerate(styles)}
    return {style: code for style, code in used.items() if TELLING_FORMAT.fullmatch(code)}


def _show(sheet: Sheet, xml: str, formats: dict[str, str]) -> None:
    """The library reads an error, or a formula that was never calculated, as an empty cell."""
    if not (formats or 't="e"' in xml or FORMULA.search(xml)):
        return
    for cell in CELL.finditer(xml):
        about = dict(ATTRIBUTE.findall(cell[1]))
        value = VALUE.search(cell[2])
        kind = about.get("t", "n")
        format = formats.get(about.get("s", ""))
        if kind == "e":
            _put(sheet, about["r"], value[1] if value else "#VALUE!")
        elif kind == "n" and not value and FORMULA.search(cell[2]):
            _put(sheet, about["r"], NOT_CALCULATED)
        elif kind == "n" and value and format and (text := _formatted(Decimal(value[1]), format)):
            _put(sheet, about["r"], text)


def _formatted(number: Decimal, format: str) -> str | None:
    if "%" in format:
        return Percentage(f"{spreadsheet_text(float(number * 100))}%")
    if not 0 <= number < 10**30 or number != int(number):
        return None
    return f"{int(number)}E+0" if "E" in format else str(int(number)).zfill(len(format))


def _put(sheet: Sheet, name: str, text: str) -> None:
    letters = name.rstrip("0123456789")
    row, column = int(name[len(letters) :]), 0
    for letter in letters:
        column = column * 26 + ord(letter) - 64
    sheet += [[] for _ in range(row - len(sheet))]
    sheet[row - 1] += [""] * (column - len(sheet[row - 1]))
    sheet[row - 1][column - 1] = text
