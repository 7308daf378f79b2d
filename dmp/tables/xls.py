"""Excel's format until 2003."""

import io
from collections.abc import Iterator
from typing import Any

import xlrd

from dmp.core.errors import Invalid
from dmp.tables.sheets import SOME_ERROR, Sheet, as_shown, telling_formats


def read_xls(data: bytes) -> list[Sheet]:
    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        return list(_sheets(book))
    # On a damaged file the library raises whatever its parsing ran into.
    except Exception:
        cause = "cannot be opened as an Excel workbook: it is damaged or password-protected"
        raise Invalid.at("file", cause) from None


def _sheets(book: Any) -> Iterator[Sheet]:
    own = {str(id): each.format_str or "" for id, each in book.format_map.items()}
    formats = telling_formats((str(style.format_key) for style in book.xf_list), own)
    for found in book.sheets():
        yield Sheet(
            found.name,
            bool(found.visibility),
            [[_value(cell, formats, book.datemode) for cell in row] for row in found.get_rows()],
            {at for at, row in found.rowinfo_map.items() if row.hidden or not row.height},
            {at for at, column in found.colinfo_map.items() if column.hidden or not column.width},
        )


def _value(cell: Any, formats: dict[int, str], epoch: int) -> Any:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, SOME_ERROR)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 2_000_000:
        return xlrd.xldate_as_datetime(cell.value, epoch)
    if cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in formats:
        return as_shown(cell.value, formats[cell.xf_index])
    return cell.value
