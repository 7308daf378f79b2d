"""The columns of a bank statement. Money that came in is positive."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from dmp.core.references import Reference, Series
from dmp.tables.layout import Column, Layout, Table, Type, optional, plain
from waterfall.rules.camt import CAMT, LONGEST_TEXT

# Under "type", one bank gives the direction, and another the kind of payment.
DEBITS = ("debit", "dbit", "dr", "d", "out", "withdrawal")


def _one_of(meanings: Mapping[str, str]) -> Callable[[str], str]:
    def meaning(text: str) -> str:
        for word, spellings in meanings.items():
            if plain(text) in (word, *spellings.split()):
                return word
        raise ValueError(f"{text!r} is not one of {', '.join(meanings)}")

    return meaning


def _sign_amounts(table: Table) -> None:
    """By the direction, where the file gives one."""
    amounts, bad = table.columns["amount"], {each.row for each in table.problems}
    for at, type in enumerate(table.columns.get("type", ())):
        if table.numbers[at] not in bad and plain(type) in DEBITS:
            amounts[at] = -abs(amounts[at])
    directions = table.columns.get("direction", ())
    for at, direction in enumerate(directions):
        if table.numbers[at] in bad:
            continue
        if direction == "debit":
            amounts[at] = -abs(amounts[at])
        elif direction and amounts[at] < 0:
            table.refuse(at, "amount", "is negative, but the direction says credit")
        elif not direction and amounts[at] > 0 and any(directions):
            table.refuse(at, "direction", "is empty, though other rows give it")


def _net_amounts(table: Table) -> None:
    sides = list(zip(table.columns["credit"], table.columns["debit"], strict=True))
    bad = {each.row for each in table.problems}
    for at, (credit, debit) in enumerate(sides):
        if table.numbers[at] not in bad and bool(credit) == bool(debit):
            table.refuse(at, "credit", "give either a credit or a debit")
    table.put("amount", [(credit or 0) - abs(debit or 0) for credit, debit in sides])


def _text(name: str, example: str, *aliases: str) -> Column:
    return optional(name, Type.TEXT, example, aliases=aliases, default="", longest=LONGEST_TEXT)


DATE = Column(
    "date",
    Type.DATE,
    "2026-03-04",
    aliases=("booking date", "booked on", "transaction date", "value date"),
    may_be_empty=True,
)
DIRECTION = optional(
    "direction",
    aliases=(
        "credit/debit",
        "debit/credit",
        "CdtDbtInd",
        "cr/dr",
        "dr/cr",
        "c/d",
        "d/c",
        "soll/haben",
    ),
    check=_one_of({"credit": "crdt cr c in h haben", "debit": "dbit dr d out s soll"}),
    only_if_present=True,
)
TYPE = replace(_text("type", "", "transaction type", "entry type"), only_if_present=True)
FURTHER = [
    optional("currency", Type.CURRENCY, aliases=("ccy",)),
    _text(
        "reference", str(Reference(Series.CALL, 12)), "payment reference", "end to end id", "ref"
    ),
    _text(
        "text", "", "remittance information", "remittance", "description", "narrative", "details"
    ),
    _text("counterparty", "Alder Example Bank", "name", "payer"),
    _text("bank_reference", "B-20260304-17", "AcctSvcrRef", "entry id", "transaction id"),
    _text("transaction_reference", ""),
    _text("own_account", ""),
    optional(
        "status",
        default="booked",
        check=_one_of({"booked": "book posted completed settled", "pending": "pdng info futr"}),
    ),
    optional("reversal", Type.BOOLEAN, default=False),
    replace(_text("statement", ""), only_if_present=True),
]
SIGNED = Layout(
    [DATE, Column("amount", Type.DECIMAL, "250000.00"), DIRECTION, TYPE, *FURTHER],
    derive=_sign_amounts,
    parsers=[CAMT],
    may_be_empty=True,
)
TWO_SIDED = Layout(
    [
        DATE,
        Column("credit", Type.DECIMAL, aliases=("paid in",), may_be_empty=True, minimum=0),
        Column("debit", Type.DECIMAL, aliases=("paid out",), may_be_empty=True),
        *FURTHER,
    ],
    derive=_net_amounts,
    may_be_empty=True,
)
