"""Columns that a layout does not have, but that could change what a row's figures mean.

None of them is left unread. A currency is checked against the row's own, and a value in any of
the others refuses the file, unless the layout knows it to be harmless.
"""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from dmp.core.errors import Invalid, Problem
from dmp.tables.currencies import currency_or_subunit, parts_of, quoted_in
from dmp.tables.layout import Layout, Meaning, Table, Type, plain

HEADINGS = {
    Meaning.CURRENCY: r"\w*(currency|ccy|währung|waehrung)(code|iso|id)?|(currency|ccy)of\w+"
    r"|curr?|devise|divisa|moneda|denomination",
    Meaning.INSTRUMENT: r"(instrument|contract|product|security|asset)(type|kind)|(is)?flex\w{0,9}",
    Meaning.EXERCISE: r"(exercise|option)(style|type)(flag)?|(putcall|callput)(flag)?",
    Meaning.SIDE: r"side|direction|sign|bs|(buysell|longshort|payreceive|payrec|debitcredit)"
    r"(flag|indicator)?",
    Meaning.SCALE: r"(price|amount|quote)?(unit|scale)|unitmult|(price|quote)(type|basis|factor)",
    Meaning.ACTION: r"action|(is)?(deleted|cancell?ed)",
}
ADVICE = {
    Meaning.INSTRUMENT: "give each type of instrument in its own kind of file",
    Meaning.EXERCISE: "give options in a file of positions",
    Meaning.SIDE: "give each figure with its sign",
    Meaning.SCALE: "give each figure in full",
    Meaning.ACTION: "keep only the rows that stand",
}
# Values that say that the column does not apply.
NOTHING = {"", "na", "none", "no", "false"}


def meaning_of(heading: str, layout: Layout) -> Meaning | None:
    if not layout.has_figures:
        return None
    found = (each for each, names in HEADINGS.items() if re.fullmatch(names, plain(heading)[:80]))
    meaning = next(found, None)
    return None if meaning is None or layout.harmless.get(meaning) == ".*" else meaning


def check_meanings(table: Table, further: Sequence[tuple[str, Meaning, list[Any]]]) -> None:
    problems: list[Problem] = []
    for heading, meaning, values in further:
        if meaning is Meaning.CURRENCY:
            heading += " (again)" * (heading in table.currency_columns)
            table.currency_columns[heading] = _currencies(table, heading, values)
        else:
            problems += _doubt(table, heading, meaning, values)
    if problems:
        raise Invalid(problems)
    if own := table.own_currency:
        _check_against_own(table, table.columns[own])


def _currencies(table: Table, heading: str, values: list[Any]) -> list[str]:
    codes = {}
    for value in dict.fromkeys(values):
        try:
            codes[value] = currency_or_subunit(value) if value else ""
        except ValueError as error:
            row = table.numbers[values.index(value)]
            raise Invalid([Problem(heading, str(error), row)]) from None
    return [codes[value] for value in values]


def _doubt(table: Table, heading: str, meaning: Meaning, values: list[Any]) -> Iterator[Problem]:
    harmless = table.layout.harmless.get(meaning, "")
    for value in dict.fromkeys(values):
        text = plain(value or "")
        if value in ("+", "-") or not (text in NOTHING or re.fullmatch(harmless, text)):
            cause = (
                f"{value!r} could change what the row means, and this kind of file has no such "
                f"column; {ADVICE[meaning]}, then remove the column"
            )
            yield Problem(heading, cause, table.numbers[values.index(value)])
            return


def _check_against_own(table: Table, own: list[Any]) -> None:
    """Also turns a price in a subunit into one in the currency, where the layout allows it."""
    marked = (c for c in table.layout.columns if c.in_subunits and c.type is Type.DECIMAL)
    prices = [column.name for column in marked if column.name in table.columns]
    if not (prices or table.names_currencies):
        return
    for at, code in enumerate(own):
        if not code:
            continue
        own[at], parts = quoted_in(code)
        try:
            parts = _parts(table, at, own[at], parts, bool(prices))
        except Invalid as error:
            table.problems += error.problems
            continue
        for name in prices if parts > 1 else ():
            if isinstance(price := table.columns[name][at], Decimal):
                table.columns[name][at] = price / parts


def _parts(table: Table, at: int, currency: str, own: int, subunits: bool) -> int:
    stated = table.in_currency(at, currency, subunits=subunits)
    if own > 1 and (heading := _in_whole_units(table, currency)):
        cause = f"says {currency}, but the row's currency is a subunit of it"
        raise Invalid([Problem(heading[0], cause, table.numbers[at])])
    return max(own, stated)


def _in_whole_units(table: Table, currency: str) -> Sequence[str]:
    return [text for text, stated in table.currencies.items() if parts_of(currency, stated) == 1]
