"""ISDA's Common Risk Interchange Format: as a layout of sensitivities, and as a table to send."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any

from dmp.core.errors import Invalid, Refused
from dmp.core.money import number_text
from dmp.core.words import counted
from dmp.files.terms import AS_OF
from dmp.risk.rules.crif import Risk, factor_of, risks_of
from dmp.tables.layout import Column, Layout, Meaning, Row, Table, Type, optional

RISK = ("RiskType", "Qualifier", "Bucket", "Label1", "Label2")
REGULATIONS = ("collect_regulations", "post_regulations")
HEADINGS = [
    "TradeID",
    "PortfolioID",
    "ProductClass",
    *RISK,
    "Amount",
    "AmountCurrency",
    "AmountUSD",
]
OURS = ("instrument", "factor", "value", "currency")
PLACES = 6


def _as_sensitivities(table: Table) -> None:
    """Rows for one trade and factor are netted, as CRIF intends."""
    factor_for, skipped = cache(factor_of), Counter[str]()
    netted: dict[tuple[str, str], Row] = {}
    for row in table:
        try:
            if found := factor_for(Risk._make(row[name] or "" for name in RISK)):
                _net(netted, row, *found)
            else:
                skipped[row["RiskType"]] += 1
        except ValueError as error:
            table.problems.append(row.problem("RiskType", f"{row['RiskType']} {error}"))
        except Invalid as error:
            table.problems += error.problems
    left_out = ", ".join(f"{type} ({counted(n, 'row')})" for type, n in sorted(skipped.items()))
    if skipped and not (netted or table.problems):
        raise Invalid.at("RiskType", f"names no risk that we model, only {left_out}")
    if skipped:
        table.unread.append(f"Risk that we do not model is left out of every estimate: {left_out}.")
    table.numbers = [row.number for row in netted.values()]
    kept = [*OURS, *({AS_OF.name} & table.columns.keys())]
    table.columns = {name: [row[name] for row in netted.values()] for name in kept}
    table.blank = dict.fromkeys(kept)


def _net(netted: dict[tuple[str, str], Row], row: Row, factor: str, sign: int) -> None:
    amount, currency = row["Amount"], row["AmountCurrency"]
    if amount is None or currency is None:
        amount, currency = row["AmountUSD"], "USD"
    if amount is None:
        raise row.refuse("Amount", "is required, with its AmountCurrency")
    if not row["TradeID"]:
        raise row.refuse("TradeID", "is required")
    row.update(instrument=row["TradeID"], factor=factor, value=sign * amount + 0, currency=currency)
    if (first := netted.setdefault((row["TradeID"], factor), row)) is row:
        return
    # The same risk under another regulation, or for the other side, would count twice.
    for name in ("PortfolioID", *REGULATIONS, "currency"):
        if row[name] != first[name]:
            raise row.refuse(name, f"differs from row {first.number}, which has the same risk")
    first["value"] += row["value"]


CRIF = Layout(
    [
        Column("TradeID", example="S1", longest=140, may_be_empty=True),
        Column("RiskType", example="Risk_IRCurve"),
        Column("Qualifier", example="EUR", longest=100, may_be_empty=True),
        *(optional(name) for name in ("Bucket", "Label1", "Label2", "ProductClass")),
        optional("Amount", Type.DECIMAL, "-8500"),
        optional("AmountCurrency", Type.CURRENCY, "EUR"),
        optional("AmountUSD", Type.DECIMAL),
        *(optional(name, Type.TEXT) for name in ("PortfolioID", *REGULATIONS)),
        replace(AS_OF, aliases=("ValuationDate",)),
    ],
    decimal=".",
    derive=_as_sensitivities,
    # Those of the trade itself, which its amounts do not depend on.
    harmless={Meaning.INSTRUMENT: ".*", Meaning.CURRENCY: ".*"},
)


def crif_table(
    trades: Iterable[tuple[str, Iterable[tuple[str, float]]]],
    portfolio: str,
    currency: str,
    dollars: Fraction | None,
) -> Iterator[list[Any]]:
    """The header, then each trade's rows. `dollars` is the worth of one unit of the currency."""
    yield HEADINGS
    risks_for = cache(lambda factor: list(risks_of(factor)))
    for trade, sensitivities in trades:
        amounts: dict[Risk, float] = defaultdict(float)
        try:
            for factor, value in sensitivities:
                for risk, share in risks_for(factor):
                    amounts[risk] += value * share
        except ValueError as error:
            raise Refused(f"{trade} cannot be written as CRIF: {error}.") from None
        for risk, amount in amounts.items():
            in_dollars = dollars and _rounded(amount * dollars)
            figures = [_rounded(amount), currency, in_dollars]
            yield [trade, portfolio, risk.product_class, *risk, *figures]


def _rounded(amount: float) -> Decimal:
    """A zero loses its sign, which could tell which way round a lot is shown."""
    return Decimal(number_text(Decimal(f"{amount:.{PLACES}f}")))
