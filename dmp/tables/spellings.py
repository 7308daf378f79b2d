"""Numbers and dates as people write them. Each gives every reading, keyed by its convention."""

import re
import unicodedata
from datetime import date, datetime, timedelta
from decimal import Decimal

from dmp.core.documents import exact_number

MINUS = dict.fromkeys(map(ord, "\u2212\u2012\u2013\u2014\u2010\u2011"), "-")
APOSTROPHES = dict.fromkeys(map(ord, "\u2019\u2018\u02bc`"), "'")
EXCEL_EPOCH = date(1899, 12, 30)
MONTHS = (
    "january february march april may june july august september october november december".split()
)
# As German and French spreadsheets spell them, without accents.
OTHER_MONTHS = (
    "januar janvier",
    "februar fevrier",
    "marz mrz mars",
    "avril",
    "mai",
    "juni juin",
    "juli juillet",
    "aout",
    "septembre",
    "oktober octobre",
    "novembre",
    "dezember decembre",
)


def _pattern(point: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\2\d{{3}})*"
    # Nobody marks thousands before an exponent, so 2.125E+00 has one reading.
    whole = rf"{grouped}(?!.*[eE])|\d*"
    return re.compile(rf"({whole})(?:[{point}](\d*))?([eE][+-]?\d{{1,3}})?", re.ASCII)


NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Most cells: digits, with decimals that cannot be taken for thousands.
PLAIN = re.compile(r"-?\d{1,20}(\.\d{1,2}|\.\d{4,20})?", re.ASCII)
ZONE = r"Z|[+-]\d{2}:?\d{2}|UTC|GMT|CES?T"
TIME = re.compile(rf"[T, ]+\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AP]M)?( ?({ZONE}))?$", re.IGNORECASE)
DAY_AND_MONTH = re.compile(r"(\d{1,2})([/. -]) ?(\d{1,2})\2 ?(\d{4}|\d{2})\.?")


def number_readings(text: str) -> dict[str, Decimal]:
    if plain := PLAIN.fullmatch(text):
        return dict.fromkeys("." if plain[1] else ".,", Decimal(text))
    sign, digits = _sign(unicodedata.normalize("NFKC", text).translate(MINUS | APOSTROPHES).strip())
    readings = {}
    for point, pattern in NUMBERS.items():
        if (match := pattern.fullmatch(digits)) and (match[1] or match[3]):
            whole = re.sub(r"\D", "", match[1]) or "0"
            readings[point] = exact_number(f"{sign}{whole}.{match[3] or ''}{match[4] or ''}")
    if not readings:
        has_unit = re.search(r"\d", text) and re.search(r"[%€$£¥]|[A-Za-z]{2}", text)
        hint = "; give the figure alone, without a unit" if has_unit else ""
        raise ValueError(f"{text[:60]!r} is not a number{hint}")
    return readings


def _sign(text: str) -> tuple[str, str]:
    if text.startswith("(") and text.endswith(")"):
        return "-", text[1:-1].strip()
    if text.endswith("-"):
        return "-", text[:-1].strip()
    if text.startswith(("-", "+")):
        return text[0], text[1:].strip()
    return "", text


def date_readings(text: str, stated: str = "") -> dict[str, date]:
    cleaned = text if text.isascii() else unicodedata.normalize("NFKC", text).translate(MINUS)
    cleaned = TIME.sub("", cleaned) if ":" in cleaned else cleaned
    readings = {}
    for order, parts in _date_parts(cleaned, stated).items():
        try:
            readings[order] = date(*parts)
        except (ValueError, OverflowError):
            continue
    if not readings or not 1900 <= next(iter(readings.values())).year < 2300:
        raise ValueError(f"{text[:60]!r} is not a date; write it like 2026-03-02")
    return readings


def _date_parts(text: str, stated: str) -> dict[str, tuple[int, int, int]]:
    if match := DAY_AND_MONTH.fullmatch(text):
        first = int(match[1])
        second = int(match[3])
        year = _year(match[4])
        # With points the day comes first, unless the user says otherwise.
        if match[2] != "." or stated == "mdy":
            return {"dmy": (year, second, first), "mdy": (year, first, second)}
        return dict.fromkeys(("dmy", "mdy"), (year, second, first))
    parts = _plain_date_parts(text)
    return dict.fromkeys(("dmy", "mdy"), parts) if parts else {}


def _plain_date_parts(text: str) -> tuple[int, int, int] | None:
    iso = re.fullmatch(r"(\d{4})[/.-](\d{1,2})[/.-](\d{1,2})", text)
    if match := iso or re.fullmatch(r"(\d{4})(\d{2})(\d{2})(?:[.,]0+)?", text):
        return int(match[1]), int(match[2]), int(match[3])
    if re.fullmatch(r"[2-9]\d{4}([.,]\d+)?", text):
        day = EXCEL_EPOCH + timedelta(days=int(text[:5]))
        return day.year, day.month, day.day
    return _named_month_parts(text)


def _named_month_parts(text: str) -> tuple[int, int, int] | None:
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.lower()))
    digits = re.findall(r"\d+", unaccented)
    months = [
        number
        for word in re.findall("[a-z]{3,}", unaccented)
        for number, names in enumerate(zip(MONTHS, OTHER_MONTHS, strict=True), start=1)
        if any(name.startswith(word) for name in " ".join(names).split())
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
    return f"{cell:f}" if isinstance(cell, Decimal) else str(cell)
