import re
from collections import defaultdict
from decimal import Decimal

from babel.numbers import is_currency
from django.db.models import Q

from dmp.core.money import number_text
from dmp.files.kinds import Load, file_kind, find
from dmp.market.models import FactorLevel, FxRate, Instrument, Margining, Price, Product
from dmp.market.rules import tenor
from dmp.members.imports import CLUSTER, GROUP, by_code
from dmp.tables.layout import Column, Layout, Row, Type, optional

DATE = Column("date", Type.DATE, "2026-03-02")


def above_zero(number: Decimal) -> Decimal:
    if number <= 0:
        raise ValueError(f"{number} is not above 0")
    return number


@file_kind(
    "products",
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
    [
        Column("instrument", example="FIDX 20270319", longest=140, aliases=("isin", "trade id")),
        DATE,
        Column("price", Type.DECIMAL, "4980.50", aliases=("settlement price", "value", "npv")),
    ],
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
    rows = {}

    def add(row: Row) -> None:
        load.once(row, "instrument", row["instrument"], row["date"])
        for pk in find(row, "instrument", known):
            rows[pk, row["date"]] = number_text(row["price"])

    load.each(add)
    key = ["instrument_id", "date"]
    load.staged.insert(
        Price, [*key, "value"], ((*at, price) for at, price in rows.items()), unique=key
    )
    load.changes.append(f"Store {len(rows):,} prices.")


def _currency_heading(heading: str) -> str | None:
    """`USD`, or the pair `EUR/USD`."""
    code = re.sub(r"^EUR ?/? ?(?=\w{3}$)", "", heading.upper())
    return code if is_currency(code) else None


@file_kind(
    "fx_rates",
    Layout([DATE], _currency_heading, {"USD": "1.0850", "JPY": "163.20"}),
    [DATE, Column("currency", Type.CURRENCY, aliases=("ccy",)), Column("rate", Type.DECIMAL)],
)
def fx_rates(load: Load) -> None:
    """Units per 1 EUR. Takes the ECB's daily CSV, its XML and its zipped history."""
    rows = []

    def add(row: Row) -> None:
        quoted = {name: row[name] for name in load.table.wide} or {row["currency"]: row["rate"]}
        load.once(row, "date", row["date"], row.get("currency"))
        for currency, rate in quoted.items():
            if rate is not None and (rate <= 0 or (currency == "EUR" and rate != 1)):
                raise row.refuse(currency, f"{rate} is not a possible rate per 1 EUR")
            if rate is not None:
                rows.append((load.book.pk, currency, row["date"], number_text(rate)))

    load.each(add)
    key = ["book_id", "currency", "date"]
    load.staged.insert(FxRate, [*key, "rate"], rows, unique=key)
    load.changes.append(f"Store {len(rows):,} rates.")


def _curve_heading(heading: str) -> str | None:
    """The ECB names the tenor in its series key; the US Treasury has a column per tenor.
    Anyone else writes `EUR 10Y`."""
    if series := re.search(r"\.([A-Z]{3})\.[\w.]*SR_(\d+[MY])", heading, re.IGNORECASE):
        return f"{series[1]} {series[2]}".upper()
    named = re.match(r"[A-Za-z]{3}[ _]", heading)
    point = tenor(heading[4:] if named else heading)
    return point and f"{heading[:3].upper() if named else 'USD'} {point}"


@file_kind(
    "history",
    [
        DATE,
        Column("factor", example="EUR 10Y", longest=100),
        Column("level", Type.DECIMAL, "2.45", in_percent=True),
    ],
    Layout([DATE], _curve_heading, {"USD 10Y": ""}),
)
def history(load: Load) -> None:
    """Risk factor history: rates in percent (as `EUR 10Y`), anything else as a price. Takes the
    ECB's spot curves and the US Treasury's par curve, so a column headed by a bare tenor is USD.
    FX history comes from the FX rates."""
    rows: list[tuple[object, ...]] = []

    def add(row: Row) -> None:
        levels = {name: row[name] for name in load.table.wide} or {row["factor"]: row["level"]}
        load.once(row, "date", row["date"], row.get("factor"))
        rows.extend(
            (load.book.pk, f, row["date"], float(v)) for f, v in levels.items() if v is not None
        )

    load.each(add)
    key = ["book_id", "factor", "date"]
    load.staged.insert(FactorLevel, [*key, "level"], rows, unique=key)
    load.changes.append(f"Store {len(rows):,} levels.")
