"""Numbers and dates as people write them. Each gives every reading, keyed by its convention."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal

from dmp.core.documents import exact_number

MINUS = dict.fromkeys(map(ord, "\u2212\u2012\u2013\u2014\u2010\u2011"), "-")
APOSTROPHES = dict.fromkeys(map(ord, "\u2019\u2018\u02bc`"), "'")
EXCEL_EPOCH = date(1899, 12, 30)
MONTHS = (
    "january february march april may june july august september october november december".split()
)


def _pattern(point: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\2\d{{3}})*"
    return re.compile(rf"({grouped}|\d*)(?:[{point}](\d*))?([eE][+-]?\d{{1,3}})?", re.ASCII)


NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Most cells: digits, with decimals that cannot be taken for thousands.
PLAIN = re.compile(r"-?\d{1,20}(\.\d{1,2}|\.\d{4,20})?", re.ASCII)
TIME = re.compile(r"[T ]+\d{1,2}:\d{2}(:\d{2}(\.\d+)?)?( ?[AP]M)?(Z|[+-]\d{2}:?\d{2})?$", re.I)


def plain_readings(text: str) -> dict[str, Decimal] | None:
    if plain := PLAIN.fullmatch(text):
        number = Decimal(text)
        return {".": number} if plain[1] else {".": number, ",": number}
    return None


def number_readings(text: str) -> dict[str, Decimal]:
    if plain := plain_readings(text):
        return plain
    sign, digits = _sign(unicodedata.normalize("NFKC", text).translate(MINUS | APOSTROPHES).strip())
    readings = {}
    for point, pattern in NUMBERS.items():
        if (match := pattern.fullmatch(digits)) and (match[1] or match[3]):
            whole = re.sub(r"\D", "", match[1]) or "0"
            readings[point] = exact_number(f"{sign}{whole}.{match[3] or ''}{match[4] or ''}")
    if not readings:
        raise ValueError(f"{text[:60]!r} is not a number")
    return readings


def _sign(text: str) -> tuple[str, str]:
    if text.startswith("(") and text.endswith(")"):
        return "-", text[1:-1].strip()
    if text.endswith("-"):
        return "-", text[:-1].strip()
    if text.startswith(("-", "+")):
        return text[0], text[1:].strip()
    return "", text


def date_readings(text: str) -> dict[str, date]:
    cleaned = TIME.sub("", unicodedata.normalize("NFKC", text).strip())
    readings = {}
    for order, parts in _date_parts(cleaned).items():
        with suppress(ValueError, OverflowError):
            readings[order] = date(*parts)
    if not readings or not all(1900 <= day.year < 2300 for day in readings.values()):
        raise ValueError(f"{text[:60]!r} is not a date; write it like 2026-03-02")
    return readings


def _date_parts(text: str) -> dict[str, tuple[int, int, int]]:
    if match := re.fullmatch(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})", text):
        first = int(match[1])
        second = int(match[3])
        year = _year(match[4])
        if match[2] != ".":
            return {"dmy": (year, second, first), "mdy": (year, first, second)}
        return dict.fromkeys(("dmy", "mdy"), (year, second, first))
    parts = _plain_date_parts(text)
    return dict.fromkeys(("dmy", "mdy"), parts) if parts else {}


def _plain_date_parts(text: str) -> tuple[int, int, int] | None:
    iso = re.fullmatch(r"(\d{4})[/.-](\d{1,2})[/.-](\d{1,2})", text)
    if match := iso or re.fullmatch(r"(\d{4})(\d{2})(\d{2})", text):
        return int(match[1]), int(match[2]), int(match[3])
    if re.fullmatch(r"[2-9]\d{4}(\.\d+)?", text):
        day = EXCEL_EPOCH + timedelta(days=int(text[:5]))
        return day.year, day.month, day.day
    tokens = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    digits = [token for token in tokens if token.isdigit()]
    months = [
        number
        for token in tokens
        for number, name in enumerate(MONTHS, start=1)
        if len(token) >= 3 and name.startswith(token)
    ]
    if len(digits) != 2 or len(months) != 1:
        return None
    day_text, year = digits[::-1] if len(digits[0]) == 4 else digits
    return _year(year), months[0], int(day_text)


def _year(digits: str) -> int:
    # Two digits reach further ahead than back, because trades run for decades.
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 80 else 1900)


def read_number(text: str, point: str = "") -> Decimal:
    """One number by itself, as typed in a form."""
    readings = number_readings(text)
    if point in readings:
        return readings[point]
    if len(set(readings.values())) > 1:
        raise ValueError(
            f"{text!r} could be {readings['.']:f} or {readings[',']:f}; leave out the thousands "
            "separator, or write a different number of decimals"
        )
    return next(iter(readings.values()))


def spreadsheet_text(cell: object) -> str:
    """A spreadsheet's own number or date, spelled so that it has one reading."""
    if isinstance(cell, datetime | date):
        return cell.isoformat()[:10]
    if isinstance(cell, float):
        return f"{Decimal(f'{cell:.15g}'):f}"
    return str(cell)
