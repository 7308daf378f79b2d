"""The layouts of swap files. Each is read into the columns of the first, which is our template.

A format that is no table needs only a `Parser` on that layout, whose rows are `swap_table`'s.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from typing import Any

from dmp.cases.fpml.cb202 import cb202_swaps, is_cb202
from dmp.cases.fpml.documents import fpml_swaps, is_fpml
from dmp.cases.rules.swaps import FIXED, FLOATING, SIDES, Swap, missing_from
from dmp.core import limits
from dmp.core.documents import read_json
from dmp.core.errors import Invalid
from dmp.market.imports import above_zero
from dmp.members.imports import ACCOUNT
from dmp.tables.cells import InPercent
from dmp.tables.currencies import currency_code
from dmp.tables.delimited import comma_separated
from dmp.tables.layout import (
    Column,
    Layout,
    Meaning,
    Parser,
    Table,
    Type,
    XmlParser,
    optional,
    plain,
)
from dmp.tables.xml_files import XmlFile

LEG_TYPES = {"fixed": FIXED, "fix": FIXED, "floating": FLOATING, "float": FLOATING}
BASIS_POINTS = 100
# Under each of Eurex's example sheets.
LEGEND = r"(Mandatory|Optional) field|Not relevant.*"


def _leg_type(text: str) -> str:
    """The two usual types in any spelling. Another is kept as it is, for the bidders to see."""
    return LEG_TYPES.get(plain(text).removesuffix("leg"), text)


def _payment_period(text: str) -> str:
    """Eurex's sheet and its CSV name the one payment at maturity differently."""
    return "1T" if plain(text) == "zeroc" else text


def _further(name: str, type: Type = Type.CODE, **options: Any) -> Column:
    return optional(name, type, only_if_present=True, **options)


TRADE_ID = Column("internalTradeID", example="S1", aliases=("trade id",))
TRADE_TYPE = Column("tradeType", example="IRS")
EFFECTIVE = optional("effectiveDate", Type.DATE, "2025-03-20")
SWAP = (
    TRADE_ID,
    TRADE_TYPE,
    Column("currency", Type.CURRENCY, "EUR", aliases=("CCY",)),
    EFFECTIVE,
    Column("terminationDate", Type.DATE, "2035-03-20"),
)
LEG = (
    Column("legType", example=FIXED, check=_leg_type, may_be_empty=True),
    optional("legSpread", Type.DECIMAL, "2.25", rate_or_spread=True),
    optional("legIndex"),
    optional("interestFixedAmount", Type.DECIMAL),
    Column("notional", Type.DECIMAL, "10000000", minimum=0, may_be_empty=True),
    optional("paymentPeriod", example="12M", check=_payment_period),
    optional("periodStartVNS", Type.DATE),
    optional("compounding"),
    optional("compoundingIndexPeriod"),
    optional("stub"),
    optional("firstRate", Type.DECIMAL, in_percent=True),
    optional("firstInterpolationTenor"),
    optional("secondInterpolationTenor"),
    optional("dayCountMethod", example="30/360"),
    optional("businessDayConvention"),
    optional("paymentCalendar"),
    optional("adjustment"),
    optional("rollMethod"),
)
# Terms that most trades do not have.
FURTHER_OF_TRADE = (_further("fixingDate", Type.DATE), _further("exchangeRate", Type.DECIMAL))
LEG_EFFECTIVE = _further("effectiveDate", Type.DATE)
LEG_CURRENCY = _further("currency", Type.CURRENCY)
FURTHER_OF_LEG = (
    _further("couponRate", Type.DECIMAL, in_percent=True),
    _further("startOfRegularPeriod", Type.DATE),
    _further("endOfRegularPeriod", Type.DATE),
    _further("finalStubFirstInterpolationTenor"),
    _further("finalStubSecondInterpolationTenor"),
    _further("finalExchange"),
)
# FpML states these, and Eurex's layouts do not.
BEYOND_EUREX = (
    _further("terminationDate", Type.DATE),
    _further("indexTenor"),
    _further("paymentLag"),
)
# Where the headings of Eurex's Excel template are not those of its CSV.
SHEET_HEADINGS = {
    "legType": "Type",
    "legSpread": "Rate(%) or Spread (BP)",
    "legIndex": "Index",
    "firstRate": "1st Rate (%)",
    "firstInterpolationTenor": "Initial Stub 1st Interpolation Tenor",
    "secondInterpolationTenor": "Initial Stub 2nd Interpolation Tenor",
    "finalStubFirstInterpolationTenor": "Final Stub 1st Interpolation Tenor",
    "finalStubSecondInterpolationTenor": "Final Stub 2nd Interpolation Tenor",
}


def leg_name(side: str, column: Column) -> str:
    return side + column.name[0].upper() + column.name[1:]


def _prefixed(*columns: Column) -> list[Column]:
    return [replace(column, name=leg_name(side, column)) for side in SIDES for column in columns]


def _repeated(*columns: Column) -> list[Column]:
    """The pay leg's columns come first, then the same headings again for the receive leg."""
    return [
        replace(
            column,
            name=leg_name(side, column),
            aliases=tuple(filter(None, (column.name, SHEET_HEADINGS.get(column.name)))),
            occurrence=turn,
        )
        for turn, side in enumerate(SIDES)
        for column in columns
    ]


def _complete(table: Table) -> None:
    """By column, so that a large book of plain swaps costs next to nothing."""
    faulty = {problem.row for problem in table.problems}
    _settle_effective_dates(table)
    for side in SIDES:
        _spreads_in_basis_points(table, side)
        _drop_where_alike(table, f"{side}Currency", "currency")
        _check_leg_ends(table, side)
    needed = ["effectiveDate", *(side + key for side in SIDES for key in ("LegType", "Notional"))]
    if all(all(table.column(name)) for name in needed):
        return
    rows_of = Counter(table.column("internalTradeID"))
    for at, values in enumerate(zip(*map(table.column, needed), strict=True)):
        if not all(values) and table.numbers[at] not in faulty:
            swap = Swap.from_row(table[at])
            if swap.effective is None:
                table.refuse(at, "effectiveDate", "is required, for the trade or for each leg")
            # A trade of several rows is checked once they are put together.
            for key in lacking(swap) if rows_of[swap.id] == 1 else ():
                table.refuse(at, key, "is required")


def lacking(swap: Swap) -> list[str]:
    legs = zip(SIDES, swap.legs, strict=True)
    return [side + key for side, leg in legs if (key := missing_from(leg))]


def _settle_effective_dates(table: Table) -> None:
    """The trade takes its legs' earlier date, and a leg keeps its own only if it is later."""
    names = [name for side in SIDES if (name := f"{side}EffectiveDate") in table.columns]
    if not names:
        return
    of_trade = table.columns.get("effectiveDate") or [None] * len(table)
    legs = [table.columns.get(f"{side}EffectiveDate", of_trade) for side in SIDES]
    legs = [[own or day for own, day in zip(leg, of_trade, strict=True)] for leg in legs]
    table.put(
        "effectiveDate", [min(filter(None, days), default=None) for days in zip(*legs, strict=True)]
    )
    for side, days in zip(SIDES, legs, strict=True):
        table.put(name := f"{side}EffectiveDate", days)
        _drop_where_alike(table, name, "effectiveDate")
        for at, (day, end) in enumerate(zip(days, table.column("terminationDate"), strict=True)):
            if day and end and end < day:
                table.refuse(at, "terminationDate", "is before the effective date")


def _check_leg_ends(table: Table, side: str) -> None:
    _drop_where_alike(table, name := f"{side}TerminationDate", "terminationDate")
    for at, end in enumerate(table.columns.get(name, ())):
        if end and (row := table[at])["terminationDate"]:
            start = row.get(f"{side}EffectiveDate") or row["effectiveDate"] or end
            if not start <= end <= row["terminationDate"]:
                table.refuse(at, name, "is before the leg starts, or after the trade ends")


def _drop_where_alike(table: Table, of_leg: str, of_trade: str) -> None:
    if own := table.columns.get(of_leg):
        pairs = zip(own, table.column(of_trade), strict=True)
        own[:] = [None if value == shared else value for value, shared in pairs]


def _spreads_in_basis_points(table: Table, side: str) -> None:
    """A floating leg's spread is in basis points, unless it was written with a percent sign."""
    rates = table.columns.get(f"{side}LegSpread", [])
    if InPercent not in set(map(type, rates)):
        return
    for at, leg_type in enumerate(table.column(f"{side}LegType")):
        if type(rates[at]) is InPercent:
            if leg_type is None:
                table.refuse(at, f"{side}LegType", "is required beside a percentage")
            rates[at] = Decimal(rates[at]) * (BASIS_POINTS if leg_type == FLOATING else 1)


def _is_estimator_request(content: bytes) -> bool:
    return bool(re.match(rb"\s*\{", content)) and b'"portfolio_components"' in content


def _estimator_rows(content: bytes, options: Mapping[str, str]) -> Iterator[Sequence[Any]]:
    """A request to Eurex's margin estimator holds its swaps as CSV."""
    if len(content) > limits.JSON_BYTES:
        raise Invalid.at("file", f"is JSON of more than {limits.JSON_BYTES // limits.MEGABYTE} MB")
    match read_json(content).get("portfolio_components"):
        case [{"otc_csv": {"csv": str(text)}}]:
            return comma_separated(text)
    raise Invalid.at("file", "must have exactly one portfolio component, of the type otc_csv")


def _fpml_rows(
    files: Sequence[XmlFile], options: Mapping[str, str], remarks: list[str]
) -> Iterator[Sequence[Any]]:
    return swap_table(fpml_swaps(files, options.get("party", ""), remarks))


def _cb202_rows(
    files: Sequence[XmlFile], options: Mapping[str, str], remarks: list[str]
) -> Iterator[Sequence[Any]]:
    yield ["account", *ALL_TERMS]
    for account, swap in cb202_swaps(files, options.get("party", ""), remarks):
        yield from ([account, *row] for row in islice(swap_table([swap]), 1, None))


def _layout(*columns: Column, parsers: Sequence[Parser | XmlParser] = ()) -> Layout:
    return Layout(
        [*ACCOUNT, *columns],
        dates="dmy",
        derive=_complete,
        legend=LEGEND,
        harmless={Meaning.INSTRUMENT: r".*swap|irs|ois|fra|vns|[zs]cis|otc"},
        parsers=parsers,
    )


PREFIXED_LEGS = _layout(
    *SWAP,
    *_prefixed(*LEG),
    *FURTHER_OF_TRADE,
    *_prefixed(LEG_EFFECTIVE, LEG_CURRENCY, *FURTHER_OF_LEG),
    *_prefixed(*BEYOND_EUREX),
    parsers=[
        Parser("Eurex's margin estimator", _is_estimator_request, _estimator_rows),
        XmlParser("FpML", is_fpml, _fpml_rows),
        XmlParser("Eurex's CB202", is_cb202, _cb202_rows),
    ],
)
REPEATED_LEGS = _layout(
    *SWAP, *_prefixed(LEG_EFFECTIVE, LEG_CURRENCY), *_repeated(*LEG, *FURTHER_OF_LEG)
)
EXCEL_TEMPLATE = _layout(
    *(column for column in SWAP if column is not EFFECTIVE),
    *_repeated(replace(EFFECTIVE, required=True, may_be_empty=True), *LEG, *FURTHER_OF_LEG),
)


def _pair(text: str) -> str:
    if not (found := re.fullmatch(r"([A-Za-z]{3}) ?/? ?([A-Za-z]{3})", text)):
        raise ValueError(f"{text!r} is not a pair of currencies, such as USD/BRL")
    return "/".join(map(currency_code, found.groups()))


def _ndf_as_legs(table: Table) -> None:
    """The buyer receives the amount, and pays its value at the agreed rate."""
    rows = {row.number: row for row in table}
    names = [side + key for side in SIDES for key in ("LegType", "Notional", "Currency")]
    for name in ("effectiveDate", *names):
        table.put(name, [None] * len(table))
    for row in rows.values():
        at = table.place_of(row)
        base, quoted = row["pair"].split("/")
        if base != row["currency"]:
            table.refuse(at, "currency", f"must be {base}, the first of the pair")
        own, other = SIDES[::-1] if row["side"] == "Buy" else SIDES
        terms = {
            "effectiveDate": row["fixingDate"],
            **{f"{side}LegType": FIXED for side in SIDES},
            f"{own}Notional": row["amount"],
            f"{other}Notional": row["amount"] * row["exchangeRate"],
            f"{other}Currency": quoted,
        }
        for name, value in terms.items():
            table.columns[name][at] = value


def _ndf_type(text: str) -> str:
    if plain(text) not in ("ndf", "fxndf"):
        raise ValueError(f"{text!r} is not FXNDF, the only type in this layout")
    return text


NDF_TEMPLATE = Layout(
    [
        *ACCOUNT,
        TRADE_ID,
        replace(TRADE_TYPE, example="FXNDF", check=_ndf_type),
        Column("pair", example="USD/BRL", aliases=("CCY Pair", "currency pair"), check=_pair),
        Column("side", example="Buy", aliases=("Leg Type",), choices=("Buy", "Sell")),
        Column("currency", Type.CURRENCY, "USD", aliases=("Leg CCY",)),
        Column("amount", Type.DECIMAL, "1000000", aliases=("Leg Amount",), check=above_zero),
        Column("fixingDate", Type.DATE, "2027-03-17"),
        Column("terminationDate", Type.DATE, "2027-03-19", aliases=("Settlement Date",)),
        Column("exchangeRate", Type.DECIMAL, "5.25", check=above_zero),
    ],
    dates="dmy",
    derive=_ndf_as_legs,
    legend=LEGEND,
)
SWAP_LAYOUTS = (PREFIXED_LEGS, REPEATED_LEGS, EXCEL_TEMPLATE, NDF_TEMPLATE)

SWAP_TERMS = [column.name for column in (*SWAP, *_prefixed(*LEG))]
ALL_TERMS = [column.name for column in PREFIXED_LEGS.columns if column not in ACCOUNT]
FURTHER_TERMS = ALL_TERMS[len(SWAP_TERMS) :]
# What differs from trade to trade. The other terms are conventions, which many trades share.
SWAP_FIGURES = ["internalTradeID"] + [
    column.name for column in PREFIXED_LEGS.columns if column.type in (Type.DATE, Type.DECIMAL)
]


def swap_table(swaps: Iterable[Swap], headings: list[str] = ALL_TERMS) -> Iterator[list[Any]]:
    """The header, then each swap's rows."""
    yield headings
    for swap in swaps:
        yield from (list(map(row.get, headings)) for row in swap.rows())
