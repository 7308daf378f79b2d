"""Slicing swaps by notional, so that each unit holds the same part of every trade.

A trade leaves the book at a mark of 0, and its slices enter the same accounts with nothing settled.
So no cash moves, and each account still bears its own market move until the slices are sold.
"""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from django.db.models import QuerySet

from auctions.models import Auction, AuctionItem, Slice
from dmp.books.models import Book
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, Position, Trade
from dmp.cases.rules.departures import HEDGES
from dmp.cases.rules.loss import Exposure
from dmp.cases.services import positions
from dmp.cases.services.slices import terms_of_slice
from dmp.core.words import counted
from dmp.market.models import Instrument, Price
from dmp.market.registries import SliceOf
from dmp.market.slices import part_of
from dmp.members.models import Account
from dmp.risk.models import ScenarioResult, Sensitivity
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
    largest = max(abs(size) for own in holders.values() for size in own.values())
    positions.check_bookable(portfolio.book.money(0), largest * units, None)
    spare = _not_on_offer(Slice.objects.filter(whole__in=among(holders), parts=units))
    held = Position.objects.filter(instrument__in=spare.values("instrument")).exclude(quantity=0)
    spare = spare.exclude(instrument__in=held.values("instrument"))
    slices = dict(spare.values_list("whole", "instrument"))
    slices |= _create(portfolio.book, [id for id in holders if id not in slices], units)
    trade = _exchange(portfolio, holders, slices, units)
    text = f"{portfolio}: {counted(len(slices), 'OTC trade')} sliced by notional, as {trade}."
    portfolio.case.record(by, "trades.sliced", text)
    made = {each.id: each for each in cases.exposures(portfolio, only=list(slices.values()))}
    return [
        (made[slices[each.id]], size * units) if each.id in slices else (each, size)
        for each, size in holdings
    ]


def rejoin(by: User, auction: Auction) -> None:
    """Takes back the slicing that was done for an auction that is now cancelled. Slices that an
    earlier round offered stay. The caller holds the book's lock."""
    portfolio = auction.portfolio
    own = _not_on_offer(Slice.objects.filter(instrument__in=auction.items.values("instrument")))
    trades, slices = portfolio.trades.standing(), own.values("instrument")
    made = trades.filter(kind=Trade.Kind.SLICING, legs__instrument__in=own.values("whole")).last()
    if made is None or trades.exclude(pk=made.pk).filter(legs__instrument__in=slices).exists():
        return
    positions.reverse_trade(made, f"{auction} is cancelled.")
    held = cases.positions(portfolio.case).filter(instrument__in=slices)
    keys = held.exclude(account__kind=Account.Kind.LIQUIDATION).values_list("account", "instrument")
    positions.set_positions(dict.fromkeys(keys, (0, Decimal(0))))
    text = f"{portfolio}: the trades that were sliced for {auction} are whole again."
    portfolio.case.record(by, "trades.rejoined", text)


def _not_on_offer(slices: QuerySet[Slice]) -> QuerySet[Slice]:
    """Those that only cancelled auctions have offered."""
    offered = AuctionItem.objects.exclude(auction__state=Auction.State.CANCELLED)
    return slices.exclude(instrument__in=offered.values("instrument"))


def _holders(portfolio: CaseGroup, ids: list[int]) -> Iterator[tuple[int, dict[str, int]]]:
    """By account. One of which earlier trades left several accounts a fraction stays in lots."""
    for each in cases.exposures(portfolio, with_history=True, only=ids):
        left = {holder: size for holder, size in each.departures().left.items() if size}
        if all(size.denominator == 1 for size in left.values()):
            yield each.id, {holder: int(size) for holder, size in left.items()}


def _create(book: Book, ids: list[int], parts: int) -> dict[int, int]:
    """Each whole trade's slice, with its part of the prices and the risk."""
    taken = set(book.instruments.filter(code__contains=" 1/").values_list("code", flat=True))
    made = {}
    for each in book.instruments.filter(pk__in=among(ids)):
        made[each.pk] = each
        each.code = f"{each.code[:LONGEST_STEM]} 1/{parts}"
        if each.code in taken:
            each.code += f" ({len(taken)})"
        taken.add(each.code)
        each.terms = terms_of_slice(each, each.code, parts)
        each.pk = None
    Instrument.objects.bulk_create(made.values(), BATCH)
    slices = {whole: each.pk for whole, each in made.items()}
    links = [(own, whole, parts) for whole, own in slices.items()]
    insert(Slice, ["instrument_id", "whole_id", "parts"], links)
    prices = Price.objects.filter(instrument__in=among(ids))
    rows = prices.values_list("instrument", "date", "value")
    priced = [(slices[id], day.isoformat(), part_of(value, parts)) for id, day, value in rows]
    insert(Price, ["instrument_id", "date", "value"], priced)
    _share_risk(slices, parts)
    return slices


def _share_risk(slices: dict[int, int], parts: int) -> None:
    ids = list(slices)
    risks = Sensitivity.objects.filter(instrument__in=among(ids))
    gains = risks.values_list("instrument", "factor", "value", "as_of")
    shared = [(slices[id], factor, value / parts, day) for id, factor, value, day in gains]
    insert(Sensitivity, ["instrument_id", "factor", "value", "as_of"], shared)
    results = list(ScenarioResult.objects.filter(instrument__in=among(ids)))
    for each in results:
        profits = np.frombuffer(each.profits, each.PACKING) / parts
        each.pk, each.instrument_id = None, slices[each.instrument_id]
        each.profits = profits.astype(each.PACKING).tobytes()
    ScenarioResult.objects.bulk_create(results, BATCH)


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


def slices_of(book: Book) -> list[SliceOf]:
    links = Slice.objects.filter(whole__book=book).values_list("instrument", "whole", "parts")
    return list(map(SliceOf._make, links))
