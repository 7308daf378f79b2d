"""From a file's bytes to grids of cells: one per worksheet, or one per possible separator."""

import gzip
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, islice
from pathlib import Path
from typing import IO, Any, cast
from xml.parsers.expat import ExpatError

from defusedxml import ElementTree

from dmp.core import limits
from dmp.core.archives import BOUNDED_METHODS, unpack
from dmp.core.errors import Invalid
from dmp.tables.delimited import SEPARATORS, Unreadable, decode, separated
from dmp.tables.layout import Parser, XmlParser
from dmp.tables.markup import is_markup, markup_rows
from dmp.tables.sheets import Sheet
from dmp.tables.spool import Spool
from dmp.tables.workbooks import is_workbook, read_workbook
from dmp.tables.xml_files import XmlFile

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
NO_CONTENT = r"__MACOSX|.*(/|\.DS_Store)$"
OTHER_FORMATS = {
    b"%PDF-": "a PDF",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\xfd7zXZ": "an xz archive",
    b"BZh91AY": "a bzip2 archive",
    b"{\\rtf": "an RTF document",
    b"MIME-Version:": "a web page (MHTML)",
}
IS_DAMAGED = "is a damaged or password-protected archive or workbook"
DAMAGED = (
    *(zipfile.BadZipFile, zlib.error, ElementTree.ParseError, ExpatError, struct.error, OSError),
    *(RuntimeError, EOFError, ValueError, LookupError, ArithmeticError),
)


@dataclass(frozen=True)
class Grid:
    rows: Callable[[], Iterator[Sequence[Any]]]
    sheet: str = ""
    other_sheets: Sequence[str] = ()
    # Both count from 0.
    hidden_rows: Collection[int] = ()
    hidden_columns: Collection[int] = ()
    # What its parser left out, in sentences.
    remarks: Sequence[str] = ()


def grids(
    data: bytes | Path,
    bound: limits.Bound | None = None,
    parsers: Sequence[Parser | XmlParser] = (),
    options: Mapping[str, str] | None = None,
) -> list[Grid]:
    """XML that is given by its path is never held whole."""
    size = data.stat().st_size if isinstance(data, Path) else len(data)
    _check_bytes("is larger than", size, limits.UPLOAD_BYTES, bound)
    of_xml = [each for each in parsers if isinstance(each, XmlParser)]
    if of_xml and (grid := _streamed(_xml_files(data, bound), of_xml, options or {})):
        return [grid]
    data = data.read_bytes() if isinstance(data, Path) else data
    try:
        content = _unpacked(data, bound)
        if content.startswith(OLD_EXCEL):
            return _sheets(read_workbook(content))
        if content.startswith(ZIP):
            if not is_workbook(archive := _opened(content, bound)):
                raise _refuse("is an archive inside an archive; unpack it first")
            return _sheets(read_workbook(content, archive))
    except DAMAGED:
        raise _refuse(IS_DAMAGED) from None
    return _text(content, [each for each in parsers if isinstance(each, Parser)], options or {})


def files_in(data: bytes, bound: limits.Bound | None = None) -> dict[str, bytes]:
    """By name, the files of a zip that may hold several. Anything else is one file, unnamed."""
    try:
        if not data.startswith(ZIP) or is_workbook(archive := _opened(data, bound)):
            return {"": data}
        if any(each.compress_type not in BOUNDED_METHODS for each in archive.infolist()):
            raise _refuse("is packed by a method that we do not read; use a plain zip")
        if len(names := _names_in(archive)) > limits.FILES_IN_ZIP:
            raise _refuse(f"is a zip of over {limits.FILES_IN_ZIP} files")
        files = {name: unpack(archive, name) for name in sorted(names)}
    except DAMAGED:
        raise _refuse(IS_DAMAGED) from None
    for size in accumulate(_unpacked_size(each, bound) for each in files.values()):
        _check_bytes("unpacks to more than", size, limits.UNPACKED_BYTES, bound)
    return files


def _unpacked_size(data: bytes, bound: limits.Bound | None) -> int:
    """A file in a zip may be packed itself. If it is damaged, its reader will say so."""
    with suppress(*DAMAGED):
        if data.startswith(GZIP):
            return len(_gunzipped(data, bound))
        if data.startswith(ZIP):
            return sum(entry.file_size for entry in _opened(data, bound).infolist())
    return len(data)


def unwrapped(found: Sequence[Grid]) -> list[Grid]:
    """A spreadsheet that opened a file with the wrong separator holds each line in one cell."""
    for grid in found:
        if all(map(_is_one_cell, grid.rows())):
            lines = (str(row[0]) if row else "" for row in grid.rows())
            utf8 = "\n".join(lines).encode()
            return [
                Grid(partial(separated, utf8, separator), "", grid.other_sheets, grid.hidden_rows)
                for separator in SEPARATORS
            ]
    return []


def _is_one_cell(row: Sequence[Any]) -> bool:
    return not isinstance(row, Unreadable) and all(cell == "" for cell in row[1:])


def _refuse(cause: str) -> Invalid:
    return Invalid.at("file", cause)


def _check_bytes(verb: str, size: int, most: int, bound: limits.Bound | None = None) -> None:
    most = bound.file_bytes if bound else most
    if size > most:
        cause = f"{verb} {most // limits.MEGABYTE} MB"
        raise _refuse(f"{cause}. {bound.rule}" if bound else cause)


def _source(data: bytes | Path) -> IO[bytes] | Path:
    return data if isinstance(data, Path) else io.BytesIO(data)


def _opened(data: bytes | Path, bound: limits.Bound | None) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(_source(data))
    size = sum(entry.file_size for entry in archive.infolist())
    _check_bytes("unpacks to more than", size, limits.UNPACKED_BYTES, bound)
    return archive


def _unpacked(data: bytes, bound: limits.Bound | None) -> bytes:
    """The one file in an archive. Anything else, a workbook too, stays as it is."""
    if data.startswith(GZIP):
        return _gunzipped(data, bound)
    if not data.startswith(ZIP) or is_workbook(archive := _opened(data, bound)):
        return data
    names = _names_in(archive)
    if len(names) != 1:
        raise _refuse(f"is a zip of {len(names)} files; it must hold exactly one")
    return unpack(archive, names[0])


def _names_in(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not re.match(NO_CONTENT, name)]


def _xml_files(data: bytes | Path, bound: limits.Bound | None) -> list[XmlFile]:
    """What may be XML. Nothing is unpacked yet."""
    plain = XmlFile(lambda: data.open("rb") if isinstance(data, Path) else io.BytesIO(data))
    with plain.open() as stream:
        start = stream.read(len(ZIP))
    if start.startswith(GZIP):
        return [XmlFile(lambda: cast(IO[bytes], gzip.open(_source(data))))]
    if start != ZIP:
        return [plain]
    try:
        archive = _opened(data, bound)
    except DAMAGED:
        return []
    entries = [each for each in archive.infolist() if not re.match(NO_CONTENT, each.filename)]
    if is_workbook(archive) or any(each.compress_type not in BOUNDED_METHODS for each in entries):
        return []
    return [XmlFile(partial(archive.open, each), each.filename) for each in entries]


def _streamed(
    files: list[XmlFile], parsers: Sequence[XmlParser], options: Mapping[str, str]
) -> Grid | None:
    roots = [file.root() for file in files]
    for parser in parsers:
        others = [f for f, root in zip(files, roots, strict=True) if not parser.recognises(*root)]
        if len(others) == len(files):
            continue
        if others:
            raise others[0].refuse(f"is not {parser.name}, as other files in the zip are")
        remarks: list[str] = []
        found = map(_as_cells, parser.rows(files, options, remarks))
        # One row too many is enough to refuse the file.
        rows = Spool(islice(found, limits.ROWS + 2))
        return Grid(partial(iter, rows), remarks=remarks)
    return None


def _gunzipped(data: bytes, bound: limits.Bound | None) -> bytes:
    content = io.BytesIO()
    with gzip.open(io.BytesIO(data)) as packed:
        while part := packed.read(limits.MEGABYTE):
            content.write(part)
            _check_bytes("unpacks to more than", content.tell(), limits.UNPACKED_BYTES, bound)
    return content.getvalue()


def _sheets(sheets: list[Sheet]) -> list[Grid]:
    visible = [each for each in sheets if not each.is_hidden]
    names = [each.name for each in visible if each.rows]
    names += [f"{each.name} (hidden)" for each in sheets if each.is_hidden]
    return [
        Grid(
            partial(iter, each.rows),
            each.name,
            [other for other in names if other != each.name],
            each.hidden_rows,
            each.hidden_columns,
        )
        for each in visible
    ]


def _text(data: bytes, parsers: Sequence[Parser], options: Mapping[str, str]) -> list[Grid]:
    for start, format in OTHER_FORMATS.items():
        if data.startswith(start):
            raise _refuse(f"is {format}, which is not a format that we read; save it as CSV")
    plain = data.isascii() and b"\0" not in data and not data.endswith(b"\x1a")
    utf8 = data if plain else decode(data).encode()
    for parser in parsers:
        if parser.recognises(utf8):
            rows = list(map(_as_cells, parser.rows(utf8, options)))
            return [Grid(partial(iter, rows))]
    if is_markup(utf8):
        _check_bytes("is XML of more than", len(utf8), limits.XML_BYTES)
        return [Grid(partial(iter, markup_rows(utf8.decode())))]
    if re.match(rb'\s*(\[\s*)?\{\s*"', utf8):
        raise _refuse("this JSON is not a format that we read")
    # Twice the rows, because some programs end each with an empty line.
    if any(end in utf8 and utf8.count(end) > 2 * limits.ROWS for end in (b"\n", b"\r")):
        raise _refuse(f"has over {limits.ROWS:,} rows")
    return [Grid(partial(separated, utf8, separator)) for separator in SEPARATORS]


def _as_cells(row: Sequence[Any]) -> Sequence[Any]:
    return ["" if cell is None else cell for cell in row] if None in row else row
