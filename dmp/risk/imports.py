import re
from collections.abc import Sequence
from datetime import date
from itertools import zip_longest
from operator import truediv
from typing import Any

from dmp.files.kinds import Load, file_kind, find
from dmp.files.terms import AS_OF, DATED
from dmp.market.imports import TOLD_BY_THE_CODE
from dmp.market.models import Instrument
from dmp.market.rules import curve_point, tenor
from dmp.market.slices import with_slices
from dmp.members.imports import ACCOUNT, Accounts
from dmp.risk.crif import CRIF
from dmp.risk.models import CurveSensitivity, ScenarioResult, Sensitivity, Underlying
from dmp.risk.services.crif_file import load_crif
from dmp.risk.services.dated import store_dated
from dmp.risk.services.scenario_results import ResultsFile
from dmp.tables.layout import Column, Layout, Row, Type, optional


@file_kind(
    "sensitivities",
    Layout(
        [
            Column("instrument", example="FIDX 20270319", longest=140),
            Column("factor", example="EQUITY", longest=100),
            Column("value", Type.DECIMAL, "498.05"),
            AS_OF,
        ],
        harmless=TOLD_BY_THE_CODE,
    ),
    CRIF,
    takes=DATED,
)
def sensitivities(load: Load) -> None:
    """What one unit gains, in the fund's currency, if a rate (`EUR 10Y`) rises by a basis point,
    or a price (`EQUITY`, `FX USD`) by 1%. ISDA's CRIF loads as it is: its amounts are converted,
    and replace all that its trades had."""
    if load.table.layout is CRIF:
        return load_crif(load)
    known = dict(load.book.instruments.values_list("code", "pk"))
    given = {}

    def add(row: Row) -> None:
        load.once(row, "factor", row["instrument"], row["factor"])
        given[find(row, "instrument", known), row["factor"]] = float(row["value"])

    load.each(add)
    store_dated(load, Sensitivity, "instrument_id", with_slices(load.book, given, truediv))


def _tenor(text: str) -> str:
    if (point := tenor(text)) is None:
        raise ValueError(f"{text!r} is not a tenor, such as ON, 6M or 10Y")
    return point


def _curve(heading: str) -> str | None:
    name = re.sub(r" ?\. ?", ".", heading).upper()
    return name if re.fullmatch(r"[A-Z]{3}(\.[\w-]{1,20}){1,3}", name) else None


def _curves_over_tenors(upper: Sequence[Any], lower: Sequence[Any]) -> list[str] | None:
    """Eurex's template has each index above its tenors, and no heading over the maturities."""
    if not (lower and lower[0] == "" and len(upper) > 1 and _curve(str(upper[1]).strip())):
        return None
    headings, index = ["maturity"], ""
    for above, below in list(zip_longest(upper, lower, fillvalue=""))[1:]:
        own, point = str(above).strip(), str(below).strip()
        index = own or index
        headings.append(f"{index}.{point}" if point else own)
    return headings


@file_kind(
    "curve_sensitivities",
    Layout(
        [*ACCOUNT, Column("maturity", example="10Y", aliases=("tenor",), check=_tenor)],
        _curve,
        {"EUR.EURIBOR.6M": "-25000"},
        stacked=_curves_over_tenors,
    ),
    takes=DATED,
)
def curve_sensitivities(load: Load) -> None:
    """An account's swap book by tenor and curve, per basis point, in the fund's currency. Use it
    in place of sensitivities per swap, not beside them."""
    accounts = Accounts(load)
    rows = list[tuple[int, str, float]]()

    def add(row: Row) -> None:
        account = accounts.of(row)
        load.once(row, "maturity", account.pk, row["maturity"])
        rows.extend(
            (account.pk, f"{c} {row['maturity']}", float(row[c] or 0)) for c in load.table.wide
        )

    load.each(add)
    store_dated(load, CurveSensitivity, "account_id", {(id, f): value for id, f, value in rows})


@file_kind(
    "underlyings",
    [
        Column("product", example="OIDX", aliases=("product id",)),
        Column("underlying", example="FIDX", longest=140, aliases=("future",)),
        optional("expiry", Type.DATE),
        optional("price_factor", example="EQUITY", longest=100, default=""),
        optional("volatility_factor", example="EQUITY VOL", longest=100, default=""),
    ],
)
def underlyings(load: Load) -> None:
    """What each option product is written on, so that its options can be revalued in full: a
    futures product, or one future or share. The factors name the history of its price and of its
    volatility, in percent. A row with an expiry is for that expiry alone."""
    products = dict.fromkeys(load.book.products.values_list("code", flat=True))
    kinds = (Instrument.Type.FUTURE, Instrument.Type.EQUITY)
    contracts = load.book.instruments.filter(type__in=kinds).values_list("code", flat=True)
    known = products | dict.fromkeys(contracts)

    def save(row: Row) -> None:
        find(row, "product", products)
        find(row, "underlying", known)
        if curve_point(row["price_factor"]):
            cause = "is a rate; leave it empty, and the option follows its future's sensitivities"
            raise row.refuse("price_factor", cause)
        if row["volatility_factor"] == (row["price_factor"] or row["underlying"]):
            raise row.refuse("volatility_factor", "must differ from the price's factor")
        key = {"book": load.book, "product": row["product"], "expiry": row["expiry"]}
        names = ("underlying", "price_factor", "volatility_factor")
        load.save(row, Underlying, key, **{name: row[name] for name in names})

    load.each(save)


def _scenario(heading: str) -> str | None:
    """`17`, `S17` and `Scenario 17` are one scenario. A date is the day on which a move ends."""
    if numbered := re.fullmatch(r"(?:s|scenario)?[ _]?(\d{1,6})", heading, re.IGNORECASE):
        return str(int(numbered[1]))
    try:
        return date.fromisoformat(heading.removesuffix(" 00:00:00")).isoformat()
    except ValueError:
        return None


INSTRUMENT = Column(
    "instrument", example="OIDX 20270319 P 4800", longest=140, aliases=("contract",)
)
PROFIT = Column("profit", Type.DECIMAL, "-412.50", aliases=("pnl", "p&l", "profit or loss"))
OF_RESULTS = [
    optional("purpose", choices=ScenarioResult.Purpose.values, default="margin"),
    optional("currency", Type.CURRENCY),
    optional("price_date", Type.DATE, aliases=("business date", "as of")),
]


@file_kind(
    "scenario_results",
    [INSTRUMENT, Column("scenario", example="17", aliases=("scenario id",)), PROFIT, *OF_RESULTS],
    [INSTRUMENT, Column("scenario_date", Type.DATE, "2020-03-16"), PROFIT, *OF_RESULTS],
    Layout([INSTRUMENT, *OF_RESULTS], _scenario, {"Scenario 1": "-412.50"}),
)
def scenario_results(load: Load) -> None:
    """The risk system's profit or loss of one long contract in each scenario: a row for each, or a
    column for each numbered or dated scenario. They come before any other way to value it, and
    replace those it had. The purpose is `margin`, or `stress` for the sweep alone."""
    file = ResultsFile(load)

    def add(row: Row) -> None:
        if load.table.wide:
            file.add(row, {name: row[name] for name in load.table.wide})
        elif "scenario" in row:
            file.add(row, {_scenario(row["scenario"]) or row["scenario"]: row["profit"]})
        else:
            file.add(row, {row["scenario_date"].isoformat(): row["profit"]})

    load.each(add)
    file.store()
