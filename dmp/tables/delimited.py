"""Rows from text whose cells a character separates, in any usual encoding."""

import csv
import io
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from charset_normalizer import from_bytes

from dmp.core import limits
from dmp.core.errors import Invalid

# Among equal fits the first wins, so that in a single column a comma is a number's own.
SEPARATORS = ";\t|,"


class Unreadable(tuple[Any, ...]):
    """In place of a line that is no row. Above the header, that does no harm."""

    cause = "has an unbalanced quotation mark or an oversized cell"


def too_many_columns(line: int) -> Invalid:
    return Invalid.at("file", f"has more than {limits.COLUMNS} columns in line {line}")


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
    if data.isascii() and b"\0" in data:
        line = data.count(b"\n", 0, data.index(0)) + 1
        raise Invalid.at("file", f"holds a null character in line {line}")
    guess = from_bytes(data[: limits.MEGABYTE]).best()
    seems = f" (it seems to be {guess.encoding})" if guess else ""
    raise Invalid.at(
        "file", f"is not text in UTF-8, UTF-16 or Windows-1252{seems}, nor an Excel workbook"
    )


def comma_separated(text: str) -> Iterator[Sequence[str]]:
    """For a parser whose format holds a table as CSV."""
    return separated(text.encode(), ",")


def separated(utf8: bytes, separator: str) -> Iterator[Sequence[str]]:
    room = limits.ROW_CHARACTERS

    def measured() -> Iterator[str]:
        """A row is measured before it is split, also if quoted line breaks spread it out."""
        nonlocal room
        for line in _lines(utf8):
            room -= len(line)
            if room < 0:
                raise _too_long(line, reader.line_num + 1)
            yield line

    lines = _stream(utf8) if _rows_are_short(utf8) else measured()
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    numbered = enumerate(_lines(utf8), start=1)
    while True:
        before, room = reader.line_num, limits.ROW_CHARACTERS
        try:
            cells: Sequence[str] = next(reader)
        except StopIteration:
            return
        except csv.Error:
            line = next(line for number, line in numbered if number == reader.line_num)
            # Tab-separated files seldom quote, so there `"Ville" de Paris` means what it says.
            is_literal = separator == "\t" and reader.line_num == before + 1 and "\t" in line
            cells = line.split("\t") if is_literal and line.count('"') % 2 == 0 else Unreadable()
        if len(cells) > limits.SHEET_COLUMNS:
            raise too_many_columns(reader.line_num)
        yield cells


def _too_long(line: str, number: int) -> Invalid:
    if max(map(line.count, SEPARATORS)) >= limits.COLUMNS:
        return too_many_columns(number)
    return Invalid.at(
        "file", f"has a row of over {limits.ROW_CHARACTERS:,} characters in line {number}"
    )


def _lines(utf8: bytes) -> Iterator[str]:
    return iter(partial(_stream(utf8).readline, limits.ROW_CHARACTERS + 1), "")


def _stream(utf8: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(utf8), encoding="utf-8", newline=None)


def _rows_are_short(utf8: bytes) -> bool:
    """A quick proof, which spares most files the measuring of each row."""
    half = limits.ROW_CHARACTERS // 2
    starts = range(0, len(utf8) - half, half)
    return b'"' not in utf8 and all(utf8.find(b"\n", at, at + half) >= 0 for at in starts)
