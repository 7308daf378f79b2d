"""A spreadsheet's row of totals, which must not be read as a record named "Total"."""

import re
from typing import Any

from dmp.tables.layout import Table, Type

FIGURES = (Type.DECIMAL, Type.INTEGER)
NAMES = (Type.TEXT, Type.CODE)
# A firm or a product can be called this.
MAY_BE_NAMES = ("total", "sum")
LABEL = re.compile(
    r"(((grand|sub)[ -]?)?totals?( (général|general|count))?|totale|totaal|sum|somme|合計"
    r"|(gesamt|zwischen)?summe|gesamt(ergebnis)?|insgesamt)"
    # As in "Total:" and "Total (3 issuers)".
    r"\s*(:.*|\(\d.*\))?"
)


def refuse_totals(table: Table) -> None:
    """A row whose only words are such a label. Where a row needs other words, it fails anyway."""
    worded = [each for each in table.layout.columns if each.type not in FIGURES]
    needed = [each for each in worded if each.required and not each.may_be_empty]
    if len(needed) != 1 or needed[0].type not in NAMES:
        return
    name = needed[0].name
    others = [each for each in worded if each.name != name and each.name in table.columns]
    for at, text in enumerate(table.columns.get(name, ())):
        if not LABEL.fullmatch(folded := str(text).casefold()):
            continue
        if any(table.columns[each.name][at] not in (None, "", each.default) for each in others):
            continue
        if folded not in MAY_BE_NAMES or _adds_up(table, at) or _could_end_a_list(table, at):
            cause = f"{text!r} looks like a row of totals; remove it"
            advice = f", or if it is a name, also give its {others[0].name}" if others else ""
            table.refuse(at, name, cause + advice)


def _figures(table: Table) -> list[list[Any]]:
    names = (each.name for each in table.layout.columns if each.type in FIGURES)
    return [table.columns[name] for name in names if name in table.columns]


def _adds_up(table: Table, at: int) -> bool:
    """It holds the sum of several rows above it."""
    return at > 1 and any(
        own[at] and own[at] == sum(filter(None, own[:at])) for own in _figures(table)
    )


def _could_end_a_list(table: Table, at: int) -> bool:
    """Where a name alone makes a record, the last row may hold an average, a count or nothing."""
    return 0 < at == len(table) - 1 and sum(each.required for each in table.layout.columns) == 1
