"""From a file's bytes to grids of cells: one per worksheet, or one per possible separator."""

import csv
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from charset_normalizer import from_bytes
from defusedxml import DefusedXmlException, ElementTree
from python_calamine import CalamineError, CalamineWorkbook

from dmp.core import limits
from dmp.core.errors import Invalid, Problem

Grid = Callable[[], Iterator[Sequence[Any]]]

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
CELL_NAME = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"')


def grids(data: bytes) -> list[Grid]:
    if len(data) > limits.UPLOAD_BYTES:
        raise _refuse(f"is larger than {limits.UPLOAD_BYTES // limits.MEGABYTE} MB")
    if data.startswith(b"PK\x03\x04"):
        try:
            return _archive(data)
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError):
            raise _refuse("is a damaged or password-protected zip or Excel file") from None
    return _workbook(data) if data.startswith(OLD_EXCEL) else _text(data)


def _refuse(cause: str) -> Invalid:
    return Invalid.at("file", cause)


def _archive(data: bytes) -> list[Grid]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
        raise _refuse(f"unpacks to more than {limits.UNPACKED_BYTES // limits.MEGABYTE} MB")
    names = [name for name in archive.namelist() if not re.match(r"__MACOSX|.*/$", name)]
    if "[Content_Types].xml" in names:
        for name in names:
            if "worksheets/" in name:
                _check_extent(archive.read(name))
        return _workbook(data)
    if len(names) != 1:
        raise _refuse(f"is a zip of {len(names)} files; it must hold exactly one")
    return _text(archive.read(names[0]))


def _check_extent(sheet: bytes) -> None:
    # A sheet is read as a full rectangle, so one stray far cell would exhaust memory.
    columns, rows = 0, 0
    for letters, row in (match.groups() for match in CELL_NAME.finditer(sheet)):
        rows = max(rows, int(row))
        columns = max(columns, 26 ** len(letters) if len(letters) > 1 else letters[0] - 64)
    if columns * rows > limits.CELLS * 5:
        raise _refuse("has cells far outside its table; delete the unused rows and columns")


def _workbook(data: bytes) -> list[Grid]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [
            book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        ]
    except CalamineError as error:
        raise _refuse(f"cannot be opened as an Excel workbook: {error}") from None
    return [partial(iter, sheet) for sheet in sheets]


def _text(data: bytes) -> list[Grid]:
    text = decode(data)
    if text.lstrip().startswith("<"):
        return [partial(iter, _ecb_rates(text))]
    utf8 = data if data.isascii() and len(data) == len(text) else text.encode()
    return [partial(_separated, utf8, separator) for separator in ",;\t|"]


def decode(data: bytes) -> str:
    head = data[:400]
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        encodings = ["utf-32" if head.startswith(b"\xff\xfe\0\0") else "utf-16"]
    elif head.count(0) > len(head) // 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    guess = from_bytes(data[: limits.MEGABYTE]).best()
    seems = f" (it seems to be {guess.encoding})" if guess else ""
    raise _refuse(f"is not text in UTF-8, UTF-16 or Windows-1252{seems}, nor an Excel workbook")


def _separated(utf8: bytes, separator: str) -> Iterator[Sequence[str]]:
    lines = io.TextIOWrapper(io.BytesIO(utf8), encoding="utf-8", newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            yield tuple(map(sys.intern, row))
    except csv.Error as error:
        cause = f"has an unbalanced quotation mark or an oversized cell ({error})"
        raise Invalid([Problem("file", cause, reader.line_num)]) from None


def _ecb_rates(text: str) -> list[list[str]]:
    try:
        root = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise _refuse(f"is not readable XML: {error}") from None
    rates = [
        [day.attrib["time"], rate.get("currency", ""), rate.get("rate", "")]
        for day in root.iter()
        if "time" in day.attrib
        for rate in day
    ]
    return [
        ["date", "currency", "rate"],
        *([day, code, _native(rate)] for day, code, rate in rates),
    ]


def _native(number: str) -> Any:
    """XML has one spelling for numbers, so they need no convention."""
    return float(number) if re.fullmatch(r"\d+(\.\d+)?", number) else number
