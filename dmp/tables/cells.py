"""One cell's value, by its column's type."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from stdnum import isin, lei

from dmp.core import limits
from dmp.core.documents import exact_number
from dmp.tables.currencies import currency_code, currency_or_subunit
from dmp.tables.layout import Column, Type, plain
from dmp.tables.sheets import Percentage
from dmp.tables.spellings import MONTHS, date_readings, number_readings, spreadsheet_text

MONTH = "|".join(name[:3].title() for name in MONTHS)
MANGLED = re.compile(rf"\d+([.,]\d+)?[eE]\+\d+|\d\d?-({MONTH})")
ERROR = re.compile(r"#([A-Z/0 ]+[!?]|N/A|NV|GETTING_DATA)")
CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
# Copied along from web pages and PDFs: they would make two equal-looking ids differ.
INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
SPACES = re.compile(r"[^\S\x0b\x0c\x1c-\x1f]+")
# How exports keep a spreadsheet from turning an id into a number.
KEPT_AS_TEXT = re.compile(r'="([^"]*)"')
ESCAPED = re.compile(r"'(?=[=+\-@'])")
FLAGS = dict.fromkeys(("yes", "y", "true", "1", "x", "ja", "wahr"), True) | dict.fromkeys(
    ("no", "n", "false", "0", "nein", "falsch"), False
)
NO_VALUE = {"n/a", "na", "-"}
NUMERIC = (Type.INTEGER, Type.DECIMAL)
# A number with three decimals is left out: 1.200 could also mean 1200.
PLAIN_CELLS = {
    Type.CODE: r"(?!\d\d?-)\w[\w-]*",
    Type.INTEGER: r"-?\d{1,16}",
    Type.DECIMAL: r"-?\d{1,16}(?:\.\d{4,20}|\.\d\d?)?",
}
PLAIN_LINES = {
    type: re.compile(rf"(?:{cell}\n)*", re.ASCII).fullmatch for type, cell in PLAIN_CELLS.items()
}


class InPercent(Decimal):
    """A figure that was written with a percent sign."""


def is_empty(cell: Any, column: Column) -> bool:
    return isinstance(cell, str) and _says_nothing(_tidied(cell), column)


def _says_nothing(text: str, column: Column) -> bool:
    return not text or (column.type in (*NUMERIC, Type.DATE) and text.casefold() in NO_VALUE)


def readings(cell: Any, column: Column, stated: str = "") -> dict[str, Any]:
    """Every value that the cell can have, by convention; under "" if it needs none."""
    text = _tidied(cell) if isinstance(cell, str) else spreadsheet_text(cell)
    if _says_nothing(text, column):
        if column.required and not column.may_be_empty:
            raise ValueError("is required")
        return {"": column.default}
    if text[0] == "#" and ERROR.fullmatch(text):
        raise ValueError(f"holds a spreadsheet's {text}; mend the cell, and save the file again")
    if column.type is Type.DATE:
        return date_readings(text, stated)
    if column.type not in NUMERIC:
        return {"": _text(cell, unicodedata.normalize("NFC", text), column)}
    if column.rate_or_spread and text.endswith("%"):
        return {mark: InPercent(n) for mark, n in _numbers(cell, text[:-1]).items()}
    return _numbers(cell, text.removesuffix("%") if column.in_percent else text)


def _numbers(cell: Any, text: str) -> dict[str, Decimal]:
    if isinstance(cell, str) and not isinstance(cell, Percentage):
        return number_readings(text)
    if text.endswith("%"):
        raise ValueError(f"{text} is formatted as a percentage; format the cell as a number")
    return {"": exact_number(text)}


def _tidied(cell: str) -> str:
    text = cell.strip() if cell.isascii() else INVISIBLE.sub("", cell).strip()
    if "  " in text or not text.isprintable():
        text = SPACES.sub(" ", text)
    return kept[1].strip() if (kept := KEPT_AS_TEXT.fullmatch(text)) else text


def plain_values(cells: Sequence[Any], column: Column) -> Sequence[Any] | None:
    """Many cells at once, if none needs a closer look. In most files none does."""
    are_plain = PLAIN_LINES.get(column.type)
    if not are_plain or column.choices or column.check or set(map(type, cells)) != {str}:
        return None
    lines = "\n".join(cells) + "\n"
    if lines.count("\n") != len(cells) or not are_plain(lines):
        return None
    if column.type is Type.CODE:
        return cells if max(map(len, cells)) <= column.longest else None
    numbers: list[Any] = list(map(int if column.type is Type.INTEGER else Decimal, cells))
    return numbers if column.minimum is None or min(numbers) >= column.minimum else None


def finish(value: Any, column: Column) -> Any:
    if value is None or value is column.default:
        return value
    if column.type is Type.INTEGER:
        if value != int(value):
            raise ValueError(f"{value} is not a whole number")
        value = int(value)
    if column.type in NUMERIC and not -limits.LARGEST_WHOLE < value < limits.LARGEST_WHOLE:
        raise ValueError("has more than 16 digits")
    if column.minimum is not None and value < column.minimum:
        raise ValueError(f"{value} is below {column.minimum}")
    return column.check(value) if column.check else value


def _text(cell: Any, text: str, column: Column) -> Any:
    if CONTROL.search(text):
        raise ValueError("holds a control character")
    if column.type is Type.BOOLEAN:
        if text.casefold() not in FLAGS:
            raise ValueError(f"{text[:60]!r} is neither yes nor no")
        return FLAGS[text.casefold()]
    if column.type is Type.CODES:
        return [part.strip() for part in re.split(r"[;,|]", text) if part.strip()]
    if column.type is not Type.TEXT and _is_mangled(cell, text):
        raise ValueError(
            f"{text!r} looks like an id that a spreadsheet turned into a number or a date; "
            "format the column as text and type the id again"
        )
    longest = max(200, column.longest) if column.type in (Type.TEXT, Type.EMAIL) else column.longest
    if len(text) > longest:
        raise ValueError(f"is longer than {longest} characters")
    # Our own CSV exports put an apostrophe before text that would run as a formula.
    text = text[1:] if ESCAPED.match(text) else text
    return _choice(text, column) if column.choices else _identifier(text, column)


def _is_mangled(cell: Any, text: str) -> bool:
    if isinstance(cell, float):
        return abs(cell) >= 1e11
    return isinstance(cell, date) or bool(MANGLED.fullmatch(text))


def _choice(text: str, column: Column) -> str:
    for choice in column.choices:
        if plain(choice) == plain(text):
            return choice
    raise ValueError(f"{text!r} is not one of {', '.join(column.choices)}")


def is_isin(text: str) -> bool:
    """By its check digit alone: lists of prefixes lack EZ, XT and former countries."""
    code = isin.compact(text)
    has_form = re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}[0-9]", code)
    return bool(has_form) and isin.calc_check_digit(code[:-1]) == code[-1]


def _is_lei(text: str) -> bool:
    return lei.is_valid(text) and len(lei.compact(text)) == 20


def _identifier(text: str, column: Column) -> str:
    type = column.type
    if type is Type.CURRENCY:
        return currency_or_subunit(text) if column.in_subunits else currency_code(text)
    if type in (Type.ISIN, Type.LEI):
        standard, is_valid = (isin, is_isin) if type is Type.ISIN else (lei, _is_lei)
        if not is_valid(text):
            raise ValueError(f"{text!r} is not a valid {type}: check its length and check digits")
        return standard.compact(text)
    if type is Type.EMAIL and not re.fullmatch(r"[^@\s]+@[^@\s]+\.[^@\s]+", text):
        raise ValueError(f"{text!r} is not an e-mail address")
    return text
