"""What a heading says besides its column's name: a currency, an order of dates, or a scale."""

import re
from functools import lru_cache
from typing import NamedTuple

from dmp.tables.currencies import SYMBOLS, currency_or_subunit
from dmp.tables.layout import plain

LONGEST = 120
# Without brackets, other codes count only in capitals: "all" and "top" are currencies too.
USUAL = "EUR USD GBP CHF JPY DKK NOK SEK PLN CZK HUF CAD AUD PENCE".split()
IN_BRACKETS = re.compile(r"(.*[^\W_].*?)[(\[] ?(?:in )?([^()\[\]]*?) ?[)\]]", re.IGNORECASE)
LAST_WORD = re.compile(r"(.*?[^\W_])[ _]+(?:in[ _])?([^\W_]+)", re.IGNORECASE)
FIRST_WORD = re.compile(r"([A-Za-z]{3})[ _]+(.+)")
DATE_HINT = re.compile(r"(?:(?:dd|mm|mmm|yy|yyyy|tt|jjjj)[ ./-]?)+", re.IGNORECASE)
SCALE = re.compile(
    r"([a-z]{3})?(k|m|mm|mn|mio|bn|000s?|thousands?|millions?|billions?|bps?|cents?|pct|percent)"
)


class Heading(NamedTuple):
    # As `plain` gives them: the whole text, and the text without what qualifies it.
    whole: str
    name: str
    currency: str = ""
    dates: str = ""
    # A qualifier that we cannot apply, such as "thousands".
    unknown: str = ""


@lru_cache(4096)
def _read(text: str) -> Heading:
    whole = plain(text)
    symbol = next((each for each in SYMBOLS if each in text), "")
    if parts := IN_BRACKETS.fullmatch(text):
        name, note = plain(parts[1]), parts[2]
        if DATE_HINT.fullmatch(note):
            return Heading(whole, name, dates=_order(note))
        if code := _currency(note.strip("".join(SYMBOLS) + " ")):
            return Heading(whole, name, code)
        return Heading(whole, name, symbol, unknown=note if plain(note) else "")
    if parts := LAST_WORD.fullmatch(text):
        if code := _currency(parts[2], bare=True):
            return Heading(whole, plain(parts[1]), code)
        if SCALE.fullmatch(parts[2].lower()):
            return Heading(whole, plain(parts[1]), symbol, unknown=parts[2])
    if (parts := FIRST_WORD.fullmatch(text)) and (code := _currency(parts[1], bare=True)):
        return Heading(whole, plain(parts[2]), code)
    return Heading(whole, whole, symbol)


def read_heading(cell: object) -> Heading:
    text = " ".join(str(cell).split())
    return _read(text) if len(text) <= LONGEST else Heading(plain(text), plain(text))


def _currency(word: str, *, bare: bool = False) -> str:
    if bare and not word[:2].isupper() and word.upper() not in USUAL:
        return ""
    try:
        return currency_or_subunit(word)
    except ValueError:
        return ""


def _order(hint: str) -> str:
    letters = re.sub(r"(.)\1+|\W", r"\1", hint.lower().replace("t", "d").replace("j", "y"))
    return letters if letters in ("dmy", "mdy") else ""
