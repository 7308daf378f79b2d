import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import partial

from babel.numbers import is_currency
from django.db.models import Q

from dmp.core.errors import Problem
from dmp.core.money import number_text
from dmp.files.kinds import Load, file_kind, find
from dmp.files.terms import SKIPPING
from dmp.market.models import FactorLevel, FxRate, Instrument, Margining, Price, Product
from dmp.market.rules import tenor
from dmp.market.services import drop_inverses
from dmp.market.slices import with_slices_priced
from dmp.members.imports import CLUSTER, GROUP, by_code
from dmp.tables.currencies import is_subunit
from dmp.tables.layout import Column, Layout, Meaning, Row, Type, optional

DATE = Column("date", Type.DATE, "2026-03-02")
# For a file that names known instruments. A flex contract has a code of its own.
TOLD_BY_THE_CODE = {Meaning.INSTRUMENT: "(?!flex|true|yes|y$|1$).*", Meaning.EXERCISE: ".*"}


def above_zero(number: Decimal) -> Decimal:
    if number <= 0:
        raise ValueError(f"{number} is not above 0")
    return number


@file_kind(
    "products",
    Layout(
        [
            Column("code", example="FIDX", aliases=("product", "product id")),
            optional("name", Type.TEXT, "Example index future", default=""),
            GROUP,
            optional("split", default=""),
            CLUSTER,
            Column("currency", Type.CURRENCY, "EUR"),
            Column("multiplier", Type.DECIMAL, "10", check=above_zero),
            Column("margining", example="futures", choices=Margining.values),
        ],
        harmless={Meaning.INSTRUMENT: ".*", Meaning.EXERCISE: ".*"},
    ),
)
def products(load: Load) -> None:
    """Listed products: their group, currency, value per point and style of margining."""
    groups = by_code(load.book.groups.all())

    def save(row: Row) -> None:
        values = {
            name: row[name] for name in ("name", "split", "currency", "multiplier", "margining")
        }
        place = {"group": find(row, "group", groups), "cluster": row["cluster"] or ""}
        load.save(row, Product, {"book": load.book, "code": row["code"]}, **values, **place)

    load.each(save)


@file_kind(
    "prices",
    Layout(
        [
            Column(
                "instrument", example="FIDX 20270319", longest=140, aliases=("isin", "trade id")
            ),
            DATE,
            Column("price", Type.DECIMAL, "4980.50", aliases=("settlement price", "value", "npv")),
        ],
        harmless=TOLD_BY_THE_CODE,
    ),
    takes=SKIPPING,
)
def prices(load: Load) -> None:
    """Settlement prices. A swap's price is its value to the holder; a bond's includes accrued
    interest. A case needs the day of the last margin call met, and the latest day."""
    instruments = load.book.instruments
    known = {code: [pk] for code, pk in instruments.values_list("code", "pk").iterator(10_000)}
    by_isin: dict[str, list[int]] = defaultdict(list)
    securities = instruments.filter(Q(type=Instrument.Type.BOND) | Q(type=Instrument.Type.EQUITY))
    for isin, pk in securities.values_list("product", "pk"):
        by_isin[isin].append(pk)
    known |= by_isin
    quoted = (
        instruments.values_list("pk", "currency", "type") if load.table.names_currencies else []
    )
    currencies = {pk: (currency, type == Instrument.Type.EQUITY) for pk, currency, type in quoted}
    rows: dict[tuple[int, date], str] = {}

    def add(row: Row) -> None:
        if load.skips(row["instrument"], known):
            return
        load.once(row, "instrument", row["instrument"], row["date"])
        for pk in find(row, "instrument", known):
            price = row["price"]
            if currencies:
                # Only shares are quoted in pence: other prices are points, or percent.
                currency, is_share = currencies[pk]
                price /= load.in_currency(row, currency, subunits=is_share)
            rows[pk, row["date"]] = number_text(price)

    load.each(add)
    rows |= with_slices_priced(load.book, rows)
    key = ["instrument_id", "date"]
    load.staged.insert(
        Price, [*key, "value"], ((*at, price) for at, price in rows.items()), unique=key
    )
    load.stores(len(rows), "prices")


# The ECB's files name no base. Each quotes about thirty currencies.
ECB_BASE = "EUR"
ECB_LEAST_CURRENCIES = 10
BASE = optional("base", Type.CURRENCY, "EUR", aliases=("base currency",), only_if_present=True)


class _PerEuro(str):
    """The heading `EUR/USD`. Its column is named `USD`, but unlike that heading it has a base."""


def _pair(text: str) -> str:
    found = re.fullmatch(r"([A-Z]{3}) ?[/_-]? ?([A-Z]{3})", text.upper())
    in_subunits = is_subunit(text[:3]) or is_subunit(text[-3:])
    if in_subunits or not (found and is_currency(found[1]) and is_currency(found[2])):
        raise ValueError(f"{text!r} is not a pair of currencies, such as USD/JPY")
    return f"{found[1]}/{found[2]}"


def _currency_heading(heading: str) -> str | None:
    """`USD`, or a pair such as `USD/JPY`."""
    if is_currency(heading.upper()) and not is_subunit(heading):
        return heading.upper()
    try:
        base, _, currency = _pair(heading).partition("/")
    except ValueError:
        return None
    return _PerEuro(currency) if base == ECB_BASE else f"{base}/{currency}"


def _quoted(row: Row, wide: list[str]) -> Iterator[tuple[str, str, str, Decimal]]:
    """Each rate's column, base and currency. The base is empty where the file names none."""
    cells = [(name, name, row[name]) for name in wide]
    for column, name, rate in cells or [("rate", row.get("pair") or row["currency"], row["rate"])]:
        base, _, currency = name.rpartition("/")
        if rate is not None:
            named = ECB_BASE if isinstance(name, _PerEuro) else base
            yield column if wide else name, named or row.get("base") or "", currency, rate


def _check_unnamed_base(load: Load, currencies: set[str]) -> None:
    """A CCP outside the euro that lists a few currencies, and not its own, hardly means euros."""
    own = load.book.currency
    if not currencies or own == ECB_BASE:
        return
    if own not in currencies and len(currencies) < ECB_LEAST_CURRENCIES:
        cause = f"is missing. Add this column, with {own} if the rates are per 1 {own}"
        load.problems.append(Problem("base", cause))
    load.remarks.append(f"Rates that name no base are read as units per 1 {ECB_BASE}.")


@file_kind(
    "fx_rates",
    Layout([DATE, BASE], _currency_heading, {"USD": "1.0850", "JPY": "163.20"}),
    [DATE, BASE, Column("currency", Type.CURRENCY, aliases=("ccy",)), Column("rate", Type.DECIMAL)],
    [DATE, Column("pair", aliases=("currency pair",), check=_pair), Column("rate", Type.DECIMAL)],
)
def fx_rates(load: Load) -> None:
    """Units per 1 of the base. Name the base in its column, or in a pair: `USD/JPY` is yen per
    dollar. With no base it is EUR, as in the ECB's daily CSV, its XML and its zipped history."""
    quotes: dict[tuple[str, str, date], tuple[int, Decimal]] = {}
    without_base = set()

    def add(row: Row) -> None:
        day = row["date"]
        load.once(row, "date", day, row.get("base"), row.get("currency"), row.get("pair"))
        for column, named, currency, rate in _quoted(row, load.table.wide):
            base = named or ECB_BASE
            if rate <= 0 or (currency == base and rate != 1):
                advice = "; name the base in a column of its own" if rate > 0 and not named else ""
                raise row.refuse(column, f"{rate} is not a possible rate per 1 {base}{advice}")
            if earlier := quotes.get((base, currency, day)) or quotes.get((currency, base, day)):
                raise row.refuse(column, f"repeats the pair {base}/{currency} of row {earlier[0]}")
            if currency != base:
                quotes[base, currency, day] = row.number, rate
            if not named:
                without_base.add(currency)

    load.each(add)
    _check_unnamed_base(load, without_base)
    key = ["book_id", "base", "currency", "date"]
    rows = ((load.book.pk, *at, number_text(rate)) for at, (_, rate) in quotes.items())
    load.staged.first(partial(drop_inverses, load.book, quotes))
    load.staged.insert(FxRate, [*key, "rate"], rows, unique=key)
    load.stores(len(quotes), "rates")


def _spot_rate(text: str) -> str | None:
    """The ECB names the currency and the tenor in its series key."""
    series = re.search(r"\.([A-Z]{3})\.[\w.]*SR_(\d+Y\d+M|\d+[MY])\b", text[-300:], re.IGNORECASE)
    point = series and tenor(series[2])
    return f"{series[1].upper()} {point}" if series and point else None


def _series_key(text: str) -> str:
    if (factor := _spot_rate(text)) is None:
        raise ValueError(f"{text!r} is not the key of a spot rate on one of the ECB's curves")
    return factor


def _curve_heading(heading: str) -> str | None:
    """The ECB's series key, or a bare tenor as the US Treasury has. Others write `EUR 10Y`."""
    if point := tenor(heading):
        return f"USD {point}"
    named = re.match(r"[A-Za-z]{3}[ _]", heading) and tenor(heading[4:])
    return f"{heading[:3].upper()} {named}" if named else _spot_rate(heading)


def _treasury_heading(heading: str) -> str | None:
    is_its_own = re.fullmatch(r"[\d.]+ (mo|month|yr)", heading, re.IGNORECASE)
    return _curve_heading(heading) if is_its_own else None


def _currency_of(factor: str, otherwise: str) -> str:
    codes = (word for word in re.split(r"[ .]", factor) if is_currency(word))
    return next(codes, otherwise)


IN_PERCENT = {Meaning.INSTRUMENT: ".*", Meaning.SCALE: "pcpa|percent|0"}


@file_kind(
    "history",
    Layout(
        [
            DATE,
            Column("factor", example="EUR 10Y", longest=100),
            Column("level", Type.DECIMAL, "2.45", in_percent=True),
        ],
        harmless=IN_PERCENT,
    ),
    # Before the general one, so that it wins where both read the same columns.
    Layout([DATE], _treasury_heading, {"10 Yr": ""}, dates="mdy", harmless=IN_PERCENT),
    Layout([DATE], _curve_heading, {"USD 10Y": ""}, harmless=IN_PERCENT),
    # As the ECB's data service answers.
    Layout(
        [
            replace(DATE, aliases=("TIME_PERIOD",)),
            Column("factor", longest=100, aliases=("KEY",), check=_series_key),
            Column("level", Type.DECIMAL, aliases=("OBS_VALUE",), may_be_empty=True),
        ],
        decimal=".",
        harmless=IN_PERCENT,
    ),
)
def history(load: Load) -> None:
    """Risk factor history: rates in percent (as `EUR 10Y`), anything else as a price. Takes the
    ECB's spot curves and the US Treasury's par curve, so a column headed by a bare tenor is USD.
    FX history comes from the FX rates."""
    rows: list[tuple[object, ...]] = []

    def add(row: Row) -> None:
        levels = {name: row[name] for name in load.table.wide} or {row["factor"]: row["level"]}
        load.once(row, "date", row["date"], row.get("factor"))
        for factor in levels if load.table.names_currencies else ():
            load.in_currency(row, _currency_of(factor, load.book.currency))
        rows.extend(
            (load.book.pk, f, row["date"], float(v)) for f, v in levels.items() if v is not None
        )

    load.each(add)
    key = ["book_id", "factor", "date"]
    load.staged.insert(FactorLevel, [*key, "level"], rows, unique=key)
    load.stores(len(rows), "levels")
