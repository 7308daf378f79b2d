"""What the library does not tell of a binary Excel workbook. The record types are [MS-XLSB]'s."""

import zipfile
from collections.abc import Iterator
from struct import unpack_from

from xlrd import error_text_from_code

from dmp.core.archives import unpack
from dmp.tables.sheets import SOME_ERROR, Sheet, telling_formats
from dmp.tables.xlsx import Survey, sheet_parts

ROW, FORMAT, STYLE, COLUMNS, SHEET, CELL_STYLES = 0, 44, 47, 60, 156, 617
FILLED_CELLS, NUMBERS, ERRORS = range(2, 12), (2, 5, 9), (3, 11)
ROW_IS_HIDDEN = 0x10


def survey_xlsb(archive: zipfile.ZipFile) -> Iterator[Survey]:
    has_styles = "xl/styles.bin" in archive.namelist()
    formats = _formats(unpack(archive, "xl/styles.bin")) if has_styles else {}
    parts = sheet_parts(archive, "workbook.bin")
    for kind, body in _records(unpack(archive, "xl/workbook.bin")):
        if kind == SHEET:
            link, after = _text(body, 8)
            survey = Survey(Sheet(_text(body, after)[0], is_hidden=body[0] != 0))
            if not survey.sheet.is_hidden:
                _walk(survey, unpack(archive, parts[link]), formats)
            yield survey


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(part):
        kind, at = _number(part, at)
        size, at = _number(part, at)
        yield kind, part[at : at + size]
        at += size


def _number(part: bytes, start: int) -> tuple[int, int]:
    """Seven bits to a byte, the lowest first. Also gives where the number ends."""
    number = 0
    for at in range(start, start + 4):
        number |= (part[at] & 0x7F) << 7 * (at - start)
        if part[at] < 0x80:
            break
    return number, at + 1


def _text(body: bytes, start: int) -> tuple[str, int]:
    end = start + 4 + 2 * unpack_from("<I", body, start)[0]
    return body[start + 4 : end].decode("utf-16-le"), end


def _formats(styles: bytes) -> dict[int, str]:
    own, used = dict[str, str](), list[str]()
    for kind, body in _records(styles):
        if kind == FORMAT:
            own[str(unpack_from("<H", body)[0])] = _text(body, 2)[0]
        elif kind == CELL_STYLES:
            # Those before were named styles, which no cell refers to.
            used.clear()
        elif kind == STYLE:
            used.append(str(unpack_from("<H", body, 2)[0]))
    return telling_formats(used, own)


def _walk(survey: Survey, part: bytes, formats: dict[int, str]) -> None:
    row = 0
    for kind, body in _records(part):
        if kind == ROW:
            [row] = unpack_from("<I", body)
            if body[11] & ROW_IS_HIDDEN:
                survey.sheet.hidden_rows.add(row)
        elif kind == COLUMNS and body[16] & 1:
            survey.sheet.hide_columns(*unpack_from("<II", body))
        elif kind in FILLED_CELLS:
            column, style = unpack_from("<II", body)
            survey.extent.add(row, column)
            if kind in ERRORS:
                survey.errors[row, column] = error_text_from_code.get(body[8], SOME_ERROR)
            elif kind in NUMBERS and (format := formats.get(style & 0xFFFFFF)):
                survey.formats[row, column] = format
