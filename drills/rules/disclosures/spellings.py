"""How CCPs spell a disclosure's references, headings, units, periods and figures."""

import re
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from dmp.core.calendar import add_months
from dmp.core.documents import exact_number
from dmp.tables.cells import INVISIBLE, KEPT_AS_TEXT
from dmp.tables.currencies import SYMBOLS, currency_code
from dmp.tables.layout import plain
from dmp.tables.sheets import Percentage
from dmp.tables.spellings import date_readings, number_readings, spreadsheet_text

LONGEST_HEADING = 600
NUMBERING = r"(?<!\d)(?<!\d[._,-])(\d\d?(?:(?:[._-] ?| )\d\d?(?!\d)){2,3})(?![._,-]?\d)"
# First, after one word, or last. In the middle of a sentence it only refers to another item.
REFERENCE = re.compile(rf"^\W*(?:[^\W\d]{{1,12}}\W{{0,3}})?{NUMBERING}|{NUMBERING}\W*$")
POINTER = re.compile(r"\b(see|refer|as in|same as|under|included in)\b", re.IGNORECASE)
LAST_PRINCIPLE = 23
HEADINGS = {
    "date": r"(report(ing)?|asof|asat)?(date|period|quarter|quarterend)|asof|asat",
    "level": r"(report(ing)?)?level",
    "name": r"((report(ing)?)?level)?(identifier|id)|(default|guarant(y|ee)|clearing)?"
    r"(fund|service|segment)(name|id|code)?|name",
    "ccp": r"ccp(name|code)?",
    "currency": r"(report(ing)?)?(currency|ccy)(code)?",
    "unit": r"units?|scale",
    "description": r"(disclosure)?description(values?)?",
    "value": r"values?|amounts?|data|figures?|response",
    "other": r"(disclosure)?(reference|ref|title|number|item)(number|no)?|disclosure|principle"
    r"|comments?.*|(explanatory)?notes?|remarks?|statement|data(type|file)|reportingfrequency",
}
SCALES = {
    10**3: r"thousands?|k|t(?=eur)|tsd|['\u2019]?000['\u2019]?s?",
    10**6: r"millions?|mm|mn|mio|mln|mil|m",
    10**9: r"billions?|bn|bln|mrd|b",
}
SCALE = "|".join(SCALES.values())
CURRENCY = r"(?:US)?\$|[€£¥]|[a-z]{3}"
UNIT_FORMS = [
    re.compile(rf"(?:in )?(?:{form})\.?", re.IGNORECASE)
    for form in (
        rf"(?P<scale>{SCALE})",
        rf"(?P<currency>{CURRENCY})",
        rf"(?P<currency>{CURRENCY}),? ?(?:in )?(?P<scale>{SCALE})",
        rf"(?P<scale>{SCALE})\.? ?(?:of )?(?P<currency>{CURRENCY})",
    )
]
# Where a sentence or a heading may state a unit: in brackets, after "in", or at its end.
UNIT_PLACES = re.compile(r"[(\[]([^()\[\]]{1,30})[)\]]|\bin (?=(\S+(?: \S+){0,2}))", re.IGNORECASE)
FIGURE = re.compile(r"([^\d(+-]{0,4}?) ?([(+-]?\d(?:[\d.,'\u2019 ]*\d)?(?:[eE][+-]?\d+)?\)?) ?(.*)")
NOTHING = re.compile(r"|na|nv|none|null|not(applicable|available|disclosed|reported)")
QUARTER = re.compile(r"(20\d\d)q([1-4])|(?:q([1-4])|([1-4])q)((?:20)?\d\d)")


class Unit(NamedTuple):
    currency: str = ""
    # 0 where none is stated.
    scale: int = 0

    def over(self, other: "Unit") -> "Unit":
        return Unit(self.currency or other.currency, self.scale or other.scale)


class Figure(NamedTuple):
    # By decimal mark; under "" if it needs none.
    readings: dict[str, Decimal]
    unit: Unit = Unit()
    in_percent: bool = False


def text_of(cell: Any) -> str:
    text = " ".join(INVISIBLE.sub("", spreadsheet_text(cell)).split())
    return kept[1] if (kept := KEPT_AS_TEXT.fullmatch(text)) else text


def reference_in(cell: Any) -> str:
    """`4.1.1`, from `4_1_1`, `Ref 4-1-1`, `4.1.1 Own capital` or `Own capital (4.1.1)`."""
    if not isinstance(cell, str) or not (
        found := REFERENCE.search(text_of(cell[:LONGEST_HEADING]))
    ):
        return ""
    parts = [int(part) for part in re.findall(r"\d+", found[1] or found[2])]
    if parts[0] > LAST_PRINCIPLE or POINTER.search(found.string[: found.end()]):
        return ""
    return ".".join(map(str, parts))


def heading_of(cell: Any) -> str:
    """One of `HEADINGS`, or nothing."""
    name = plain(cell[:LONGEST_HEADING].partition("(")[0]) if isinstance(cell, str) else ""
    return next((key for key, form in HEADINGS.items() if re.fullmatch(form, name)), "")


@lru_cache(1024)
def unit_of(text: str) -> Unit | None:
    """From a text that is only a unit: `EUR`, `EUR '000`, `USD (millions)`, `kEUR`."""
    bare = " ".join(re.sub(r"[()\[\]]", " ", text).split())
    for found in filter(None, (form.fullmatch(bare) for form in UNIT_FORMS)):
        parts = found.groupdict()
        with suppress(ValueError):
            return Unit(_currency(parts.get("currency", "")), _scale(found))
    return None


def _scale(found: re.Match[str]) -> int:
    if "scale" not in found.groupdict():
        return 0
    word = found["scale"].lower()
    return next((size for size, form in SCALES.items() if re.fullmatch(form, word)), 10**3)


def _currency(word: str) -> str:
    """A symbol that several currencies share names none."""
    if word in SYMBOLS:
        return SYMBOLS[word][0] if len(SYMBOLS[word]) == 1 else ""
    return "USD" if word.upper() == "US$" else word and currency_code(word.upper())


def unit_in(text: str) -> Unit:
    """From a heading or a sentence, such as `All amounts are in EUR millions`."""
    text = text[:LONGEST_HEADING]
    places = [(each[1] or each[2]).split() for each in UNIT_PLACES.finditer(text)]
    candidates = [" ".join(words[:count]) for words in places for count in (3, 2, 1)]
    words = re.split(r"[ _]", text)
    endings = [] if re.search(r"\d \S+$", text) and not reference_in(text) else [words[-2:]]
    candidates += [*map(" ".join, endings), *(each[-1] for each in endings if len(each[-1]) > 1)]
    for candidate in (each.strip(".,;:") for each in candidates):
        # "All" and "top" are currencies too.
        if (unit := unit_of(candidate)) and (unit.scale or not re.search("[a-z]", candidate)):
            return unit
    return Unit()


def figure_of(cell: Any, *, counts: bool = False) -> Figure | None:
    """None for prose. A count may go on in words: `46 (4 corporates)`, `2 days`."""
    if isinstance(cell, bool | date):
        return None
    text = text_of(cell)
    try:
        if not isinstance(cell, str) or isinstance(cell, Percentage):
            return Figure({"": exact_number(text.removesuffix("%"))}, in_percent="%" in text)
        if text.casefold() == "nil":
            return Figure({"": Decimal(0)})
        return _written(text.removeprefix("'"), counts) if len(text) <= LONGEST_HEADING else None
    except ValueError:
        return None


def _written(text: str, counts: bool) -> Figure | None:
    with suppress(ValueError):
        return Figure(number_readings(text))
    if not (found := FIGURE.fullmatch(re.sub(r" ?\*+$", "", text))):
        return None
    before, digits, after = found.groups()
    if after == "%" or (counts and not before and re.match(r"\(|-?[^\d]*$", after)):
        return Figure(number_readings(digits), in_percent=after == "%")
    unit = unit_of(stated) if (stated := f"{before} {after}".strip()) else Unit()
    return None if unit is None else Figure(number_readings(digits), unit)


def says_nothing(cell: Any) -> bool:
    return bool(NOTHING.fullmatch(plain(cell)))


def quarter_of(day: date) -> str:
    return f"{day.year}Q{(day.month + 2) // 3}"


def period_end(text: str, order: str = "") -> date | None:
    """From a date, or a quarter such as `2018Q2`. Raises ValueError if it has two readings."""
    if found := QUARTER.fullmatch(plain(text)):
        year, quarter = found[1] or found[5], found[2] or found[3] or found[4]
        first = date(2000 + int(year[-2:]), 1, 1)
        return add_months(first, 3 * int(quarter)) - timedelta(days=1)
    try:
        readings = date_readings(text, order)
    except ValueError:
        return None
    if order not in readings and len(set(readings.values())) > 1:
        raise ValueError(f"{text!r} is ambiguous; set the dates option to dmy or mdy")
    return readings.get(order) or next(iter(readings.values()))


def row_named(text: str) -> str:
    """Which row of an item a description means. One that names several means none."""
    name = plain(text)
    peak, mean = bool(re.search("peak|max", name)), bool(re.search("mean|average|avg", name))
    if peak or mean:
        return "" if peak and mean else "peak" if peak else "mean"
    owners = [word for word in ("house", "client") if word in name.replace("customer", "client")]
    if len(owners) == 1:
        return " ".join([*owners, *(word for word in ("gross", "net") if word in name)])
    return "total" if name.startswith("total") or name.endswith("total") else ""
