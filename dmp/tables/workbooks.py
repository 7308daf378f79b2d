"""A workbook's sheets, by the reader for its format."""

import io
import zipfile
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from dmp.core import limits
from dmp.core.archives import unpack
from dmp.core.errors import Invalid
from dmp.tables.ods import read_ods
from dmp.tables.released import ATTRIBUTE, CELL, CELL_NAME, FORMULA, VALUE  # noqa: F401
from dmp.tables.sheets import BUILT_IN_FORMATS, NOT_CALCULATED, TELLING_FORMAT, Percentage, Sheet  # noqa: F401
from dmp.tables.xls import read_xls
from dmp.tables.xlsb import survey_xlsb
from dmp.tables.xlsx import Survey, survey_xlsx

OPEN_DOCUMENT = b"application/vnd.oasis.opendocument.spreadsheet"


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    return "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names)


def read_workbook(data: bytes, archive: zipfile.ZipFile | None = None) -> list[Sheet]:
    """`archive` is the same file, unless it is in Excel's old format."""
    if archive is None:
        return read_xls(data)
    names = archive.namelist()
    if "xl/workbook.xml" in names:
        return _with_values(data, list(survey_xlsx(archive)))
    if "xl/workbook.bin" in names:
        return _with_values(data, list(survey_xlsb(archive)))
    if "mimetype" in names and unpack(archive, "mimetype").startswith(OPEN_DOCUMENT):
        return read_ods(unpack(archive, "content.xml"))
    raise Invalid.at("file", "is an office document, but not a workbook")


def sheets(data: bytes, archive: zipfile.ZipFile | None = None) -> dict[str, list[list[Any]]]:
    """The visible sheets' rows, as 0.1.0 gave them."""
    return {each.name: each.rows for each in read_workbook(data, archive) if not each.is_hidden}


def _with_values(data: bytes, surveys: list[Survey]) -> list[Sheet]:
    for survey in surveys:
        survey.extent.check()
    if sum(each.extent.rows * each.extent.columns for each in surveys) > limits.CELLS:
        raise Invalid.at("file", f"has over {limits.CELLS:,} cells")
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for survey in surveys:
            if survey.extent.filled:
                values = book.get_sheet_by_name(survey.sheet.name)
                rows: list[Any] = values.to_python(skip_empty_area=False)
                survey.lay_over(rows)
    except BaseException as error:
        # The library's panics have a class that cannot be imported, and is no Exception.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise Invalid.at("file", f"cannot be opened as an Excel workbook: {error}") from None
    return [survey.sheet for survey in surveys]
