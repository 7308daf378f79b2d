"""Slicing swaps by notional, so that each unit holds the same part of every trade.

A trade leaves the book at a mark of 0, and its slices enter the same accounts with nothing settled.
So no cash moves, and each account still bears its own market move until the slices are sold.
"""

import json
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction

from auctions.models import Slice
from dmp.books.models import Book
from dmp.cases import access as cases
from dmp.cases.listings import terms_json
from dmp.cases.models import CaseGroup, Trade
from dmp.cases.rules.departures import HEDGES
from dmp.cases.rules.loss import Exposure
from dmp.cases.rules.swaps import Leg, Swap
from dmp.cases.services import positions
from dmp.core.money import number_text
from dmp.core.words import counted
from dmp.market.models import Instrument, Price
from dmp.market.registries import Prices
from dmp.risk.models import Sensitivity
from dmp.store.bulk import insert
from dmp.store.columns import among
from dmp.users.models import User

LONGEST_STEM = 100
BATCH = 2000

Holding = tuple[Exposure, int]


def sliced(by: User, portfolio: CaseGroup, holdings: list[Holding], units: int) -> list[Holding]:
    """The same holdings, with slices in place of the OTC trades that do not divide into the units.
    The caller holds the book's lock."""
    uneven = [each.id for each, size in holdings if each.type in Instrument.OTC and size % units]
    if not uneven or not (holders := dict(_holders(portfolio, uneven))):
        return holdings
    slices = _create(portfolio.book, list(holders), units)
    trade = _exchange(portfolio, holders, slices, units)
    text = f"{portfolio}: {counted(len(slices), 'OTC trade')} sliced by notional, as {trade}."
    portfolio.case.record(by, "trades.sliced", text)
    made = cases.exposures(portfolio, only=list(slices.values()))
    return [*(each for each in holdings if each[0].id not in slices), *((e, e.open) for e in made)]


def _holders(portfolio: CaseGroup, ids: list[int]) -> Iterator[tuple[int, dict[str, int]]]:
    """By account. One of which earlier trades left several accounts a fraction stays in lots."""
    for each in cases.exposures(portfolio, with_history=True, only=ids):
        left = {holder: size for holder, size in each.departures().left.items() if size}
        if all(size.denominator == 1 for size in left.values()):
            yield each.id, {holder: int(size) for holder, size in left.items()}


def _part(amount: Decimal | str, parts: int) -> str:
    return number_text(Fraction(amount) / parts)


def _leg_part(leg: Leg, parts: int) -> Leg:
    def part(amount: Decimal) -> Decimal:
        return Decimal(_part(amount, parts))

    later = (each._replace(notional=part(each.notional)) for each in leg.later_periods or ())
    return leg._replace(
        notional=leg.notional and part(leg.notional),
        fixed_amount=leg.fixed_amount and part(leg.fixed_amount),
        later_periods=tuple(later) or None,
    )


def _create(book: Book, ids: list[int], parts: int) -> dict[int, int]:
    """Each whole trade's slice, with its part of the prices and the sensitivities."""
    taken = set(book.instruments.filter(code__contains=" 1/").values_list("code", flat=True))
    made = {}
    for each in book.instruments.filter(pk__in=among(ids)):
        made[each.pk] = each
        each.code = f"{each.code[:LONGEST_STEM]} 1/{parts}"
        if each.code in taken:
            each.code += f" ({len(taken)})"
        taken.add(each.code)
        swap = Swap.from_terms(each.terms)
        pay, receive = (_leg_part(leg, parts) for leg in swap.legs)
        terms = swap._replace(id=each.code, pay=pay, receive=receive).terms()
        each.terms = json.loads(terms_json(terms.items()))
        each.pk = None
    Instrument.objects.bulk_create(made.values(), BATCH)
    slices = {whole: each.pk for whole, each in made.items()}
    links = [(own, whole, parts) for whole, own in slices.items()]
    insert(Slice, ["instrument_id", "whole_id", "parts"], links)
    prices = Price.objects.filter(instrument__in=among(ids))
    rows = prices.values_list("instrument", "date", "value")
    priced = [(slices[id], day.isoformat(), _part(value, parts)) for id, day, value in rows]
    insert(Price, ["instrument_id", "date", "value"], priced)
    risks = Sensitivity.objects.filter(instrument__in=among(ids))
    gains = risks.values_list("instrument", "factor", "value")
    shared = [(slices[id], factor, value / parts) for id, factor, value in gains]
    insert(Sensitivity, ["instrument_id", "factor", "value"], shared)
    return slices


def _exchange(
    portfolio: CaseGroup, holders: dict[int, dict[str, int]], slices: dict[int, int], parts: int
) -> Trade:
    case, book = portfolio.case, portfolio.book
    name = f"{parts:,} slices for each trade"
    trade = positions.create_trade(portfolio, Trade.Kind.SLICING, book.money(0), name, ())
    given_up = [(id, sum(own.values())) for id, own in holders.items()]
    hedges = [(slices[id], -own[HEDGES] * parts) for id, own in holders.items() if HEDGES in own]
    source, today = positions.liquidation_account(case).pk, book.today().isoformat()
    positions.move(
        [
            positions.Movement(id, source, None, quantity, trade.pk, "0", today)
            for id, quantity in (*given_up, *hedges)
        ]
    )
    accounts = dict(case.accounts.values_list("account__label", "account"))
    positions.set_positions(
        {
            (accounts[holder], slices[id]): (size * parts, Decimal(0))
            for id, own in holders.items()
            for holder, size in own.items()
            if holder != HEDGES
        }
    )
    return trade


def prices_of_slices(book: Book, given: Prices) -> Prices:
    """A slice follows its whole trade, unless it is given a price of its own for the day."""
    links = Slice.objects.filter(whole__book=book).values_list("instrument", "whole", "parts")
    if not (slices := list(links)):
        return {}
    known: dict[int, dict[date, str]] = {}
    for (id, day), price in given.items():
        known.setdefault(id, {})[day] = price
    # A slice of a slice comes after it.
    for id, whole, parts in slices:
        followed = {day: _part(price, parts) for day, price in known.get(whole, {}).items()}
        known[id] = followed | known.get(id, {})
    return {(id, day): price for id, _, _ in slices for day, price in known[id].items()}
