"""Reading all that is known of some contracts' risk."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cache
from sys import intern
from typing import Any

from django.db.models import Q, QuerySet

from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.market import quotes
from dmp.market.models import Instrument, Margining
from dmp.risk.models import ScenarioResult, Sensitivity
from dmp.risk.rules.contracts import Contracts
from dmp.risk.rules.listed import Link, Market, Price, Terms, resolve
from dmp.risk.services.scenario_results import stored_results
from dmp.store.columns import among

UNDERLYINGS = (Instrument.Type.FUTURE, Instrument.Type.EQUITY)
LISTED = (*UNDERLYINGS, Instrument.Type.OPTION)


def unit_sensitivities(instruments: Iterable[int]) -> dict[int, dict[str, float]]:
    found: dict[int, dict[str, float]] = defaultdict(dict)
    rows = Sensitivity.objects.filter(instrument__in=among(instruments))
    for id, factor, value in rows.values_list("instrument", "factor", "value").iterator(10_000):
        found[id][intern(factor)] = value
    return found


def contracts_of(
    book: Book,
    instruments: Collection[int],
    purposes: Collection[str] = (ScenarioResult.Purpose.MARGIN,),
) -> Contracts:
    """At the latest prices. `purposes` says which imported results are wanted."""
    if not instruments:
        return Contracts({})
    chosen = book.instruments.filter(pk__in=among(instruments))
    # A repo's risk is that of its bond leg, which is an instrument of its own.
    repos = chosen.filter(type=Instrument.Type.REPO).values_list("pk", flat=True)
    sensitivities = {id: dict[str, float]() for id in repos} | unit_sensitivities(instruments)
    known = Contracts(sensitivities)
    if listed := list(_terms(book, chosen.filter(type__in=LISTED))):
        known = resolve(listed, _market(book, listed, sensitivities))
    return replace(known, results=stored_results(book, instruments, purposes))


def _market(book: Book, listed: list[Terms], sensitivities: dict[int, dict[str, float]]) -> Market:
    links = {
        (each.product, each.expiry): Link(
            each.underlying, each.price_factor, each.volatility_factor
        )
        for each in book.underlyings.all()
    }
    options = [each for each in listed if each.strike is not None]
    names = {link.underlying for link in links.values()} | {each.product for each in options}
    futures = book.instruments.filter(
        Q(product__in=names) | Q(code__in=names), type__in=UNDERLYINGS
    )
    underlyings = list(_terms(book, futures))
    earlier = {
        (id, day): Price(value, dated)
        for day in {each.price.date for each in options if each.price and underlyings}
        for id, value, dated in _priced(futures, day).values_list("pk", "price", "dated")
        if dated
    }
    products = {each.product for each in (*listed, *underlyings)}
    with_history = book.factor_levels.filter(factor__in=products).values_list("factor", flat=True)
    known = sensitivities | unit_sensitivities(each.id for each in underlyings)
    return Market(book.today(), links, underlyings, earlier, known, set(with_history.distinct()))


def _priced(instruments: QuerySet[Instrument], day: date) -> QuerySet[Any]:
    latest = {"price": quotes.latest_price(day), "dated": quotes.latest_price(day, field="date")}
    return instruments.annotate(**latest)


def _terms(book: Book, instruments: QuerySet[Instrument]) -> Iterator[Terms]:
    rates = cache(lambda: quotes.rates(book))

    @cache
    def worth(multiplier: Decimal, currency: str) -> float | None:
        try:
            rate = 1 if currency == book.currency else rates().rate(currency, book.currency)
        except Refused:
            return None
        return float(multiplier) * float(rate)

    columns = ("pk", "code", "product", "terms", "price", "dated")
    rows = _priced(instruments, book.today()).order_by("pk")
    for id, code, product, terms, price, dated, multiplier, currency, margining in rows.values_list(
        *columns, "multiplier", "currency", "margining"
    ):
        is_held_abroad = currency != book.currency and margining != Margining.FUTURES
        yield Terms(
            id,
            code,
            product or code,
            date.fromisoformat(terms["expiry"]) if "expiry" in terms else None,
            terms.get("call_put") == "C",
            Decimal(terms["strike"]) if terms.get("call_put") else None,
            Price(price, dated) if dated else None,
            worth(multiplier, currency),
            currency if is_held_abroad else "",
        )
