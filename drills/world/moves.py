"""Moving all of a book's prices at once."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
from django.db.models import QuerySet

from collateral.models import Holding, SecurityPrice
from dmp.books.models import Book
from dmp.core.money import number_text
from dmp.market import quotes
from dmp.market.models import FxRate, Instrument, Price
from dmp.risk import services as risk
from dmp.risk.models import Sensitivity
from dmp.risk.rules import Scenarios
from dmp.risk.rules.contracts import FX, Contracts, Positions
from dmp.risk.rules.profile import net_sensitivities
from dmp.risk.rules.simulation import Simulation
from dmp.risk.services.contracts import LISTED
from dmp.store.bulk import insert
from drills.rules.market import Moves

LEAST_PRICE = 0.05
# Of a bond without sensitivities, in years.
ASSUMED_DURATION = 5
DURATION_PER_YEAR = 0.9


def moves_in(book: Book, named: dict[str, float], *, historical: bool = False) -> Moves:
    has_equity = (
        book.factor_levels.filter(factor="EQUITY").exists()
        or Sensitivity.objects.filter(instrument__book=book, factor="EQUITY").exists()
    )
    return Moves(named, book.currency, historical or not has_equity, historical)


def exchange_rates(book: Book) -> dict[str, float]:
    """How much of each currency 1 of the book's buys."""
    rates = quotes.rates(book).cross.per(book.currency)
    return {code: float(rate) for code, rate in rates.items()} | {book.currency: 1.0}


def assumed_risk(type: str, currency: str, worth: float) -> dict[str, float]:
    """For an instrument without sensitivities, from what one unit is worth in the fund's
    currency. Nothing can be assumed of an option or a swap."""
    if type == Instrument.Type.BOND:
        return {f"{currency} {ASSUMED_DURATION}Y": -worth * ASSUMED_DURATION / 10_000}
    return {"EQUITY": worth / 100} if type in ("future", "equity") else {}


def unit_risks(book: Book, instruments: Collection[int]) -> dict[int, dict[str, float]]:
    contracts = risk.contracts_of(book, instruments, purposes=())
    return {id: net_sensitivities(contracts, Positions({id: 1})) for id in instruments}


def _listed_gains(book: Book, moves: Moves) -> dict[int, float]:
    """Options are revalued in full where they can be."""
    listed = list(book.instruments.filter(type__in=LISTED).values_list("pk", flat=True))
    known = risk.contracts_of(book, listed, purposes=())
    # An option's only sensitivity is to its currency, which does not move its own price.
    linear = {id: own for id, own in known.sensitivities.items() if id not in known.revalued}
    contracts: Contracts = replace(known, sensitivities=linear)
    if not (ids := [id for id in listed if linear.get(id) or id in contracts.revalued]):
        return {}
    factors = sorted(contracts.factors(ids))
    row = np.array([[moves.of(factor, contracts.volatilities) for factor in factors]])
    one = Simulation(contracts, Scenarios(factors, row, [], [], []), [""])
    profits = one.profits_of_each([Positions({id: 1}) for id in ids])
    return dict(zip(ids, profits[:, 0].tolist(), strict=True))


def _gains(book: Book, moves: Moves) -> dict[int, float]:
    """Of one unit of each instrument whose risk is known, in the fund's currency."""
    gains = defaultdict[int, float](float)
    stored = Sensitivity.objects.filter(instrument__book=book)
    by_factor = {f: moves.of(f) for f in stored.values_list("factor", flat=True).distinct()}
    rows = stored.order_by("instrument", "factor").values_list("instrument", "factor", "value")
    for instrument, factor, value in rows.iterator(10_000):
        gains[instrument] += value * by_factor[factor]
    return {**gains, **_listed_gains(book, moves)}


def _prices(book: Book, moves: Moves, today: date) -> Iterator[tuple[int, date, str]]:
    gains, rates = _gains(book, moves), exchange_rates(book)
    priced: QuerySet[Instrument] = book.instruments.annotate(price=quotes.latest_price(today))
    columns = ("pk", "type", "currency", "multiplier", "price")
    for id, type, currency, multiplier, stored in priced.values_list(*columns):
        if stored is None or currency not in rates:
            continue
        price, point = float(stored), float(multiplier) / rates[currency]
        gain = gains[id] if id in gains else moves.gain(assumed_risk(type, currency, price * point))
        moved = price + gain / point
        if type not in Instrument.OTC and price >= 0:
            moved = max(moved, min(LEAST_PRICE, price / 2))
        places = 4 if abs(price) >= 10 or type in Instrument.OTC else 8
        yield id, today, f"{moved:.{places}f}" if gain else number_text(stored)


def _fx_rates(book: Book, moves: Moves, today: date) -> Iterator[tuple[int, str, str, date, str]]:
    """Each against the base that it is quoted against."""

    def growth(currency: str) -> float:
        return 1 if currency == book.currency else max(1 + moves.of(FX + currency) / 100, 0.01)

    for each in quotes.rates(book).quotes:
        rate = float(each.rate) * growth(each.currency) / growth(each.base)
        yield book.pk, each.base, each.currency, today, number_text(Decimal(f"{rate:.9g}"))


def _collateral_prices(book: Book, moves: Moves, today: date) -> Iterator[tuple[object, ...]]:
    pledged = Holding.objects.filter(account__member__book=book).values("security")
    for bond in book.securities.filter(pk__in=pledged):
        if last := bond.prices.filter(date__lte=today).order_by("date").last():
            years = max((bond.maturity - today).days, 1) / 365
            rise = moves.of(f"{bond.currency} {years:.1f}Y") / 10_000
            left = max(1 - years * DURATION_PER_YEAR * rise, 0.01)
            both = (price and f"{float(price) * left:.4f}" for price in (last.market, last.model))
            yield bond.pk, today, *(price or None for price in both)


def move_market(book: Book, moves: dict[str, float], *, historical: bool = False) -> None:
    """Today's prices: the latest ones, moved through each instrument's risk. The caller holds the
    book's lock."""
    today, spread = book.today(), moves_in(book, moves, historical=historical)
    key = ["instrument_id", "date"]
    insert(Price, [*key, "value"], list(_prices(book, spread, today)), unique=key)
    key = ["book_id", "base", "currency", "date"]
    insert(FxRate, [*key, "rate"], list(_fx_rates(book, spread, today)), unique=key)
    key = ["security_id", "date"]
    bonds = list(_collateral_prices(book, spread, today))
    insert(SecurityPrice, [*key, "market", "model"], bonds, unique=key)
