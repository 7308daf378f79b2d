"""Reading a group's book by column, and telling its plain instruments from those to replay."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
from django.db.models import Max, OuterRef, Subquery

from dmp.cases import access
from dmp.cases.models import CaseAccount, CaseGroup, Position, PositionTransfer, Trade
from dmp.cases.rules.in_bulk import Book, Column, Holdings, Sums, Terms, Unit
from dmp.cases.rules.loss import ZERO
from dmp.cases.rules.prices import OlderPrice, Use, oldest_usable_day
from dmp.market.models import Instrument, Margining, Price
from dmp.market.quotes import latest_price
from dmp.members.models import Account
from dmp.store.aggregates import figure
from dmp.store.columns import BLANK, among, columns, joined, or_blank, wholes


@dataclass(frozen=True)
class Summed:
    sums: Sums
    to_replay: set[int]
    # The plain instruments that are still open.
    open: list[int]
    # A latest price from before this day is an older one.
    newest_day: date
    older_prices: list[OlderPrice]


@dataclass(frozen=True)
class Settled:
    """What the accounts held at the last margin call met. No trade of the CCP's changes it."""

    held: Holdings
    unpriced: set[int]
    older: dict[tuple[int, Use], OlderPrice]


def summed(portfolio: CaseGroup) -> Summed:
    """What lacks a price, or was traded at an older one, is left to be replayed too."""
    case, today = portfolio.case, portfolio.book.today()
    liquidating = case.accounts.liquidating()
    own = liquidating.exclude(account__kind=Account.Kind.LIQUIDATION).select_related("account")
    accounts, known = list(own), {} if case.known_settled is None else case.known_settled
    settled = known.get(portfolio.pk) or known.setdefault(
        portfolio.pk, _settled(portfolio, accounts)
    )
    to_replay, older = set(settled.unpriced), dict(settled.older)
    book = Book(settled.held, _units(portfolio, accounts, to_replay))
    to_replay |= book.not_plain()
    to_replay.update(access.corrections(portfolio).values_list("instrument", flat=True))
    since, earlier = access.taken_as_survivor(portfolio)
    labels = {each.account.label for each in accounts}
    to_replay.update(id for label, id in since if label in labels)
    to_replay.update(np.intersect1d([id for _, id in earlier], book.ids).astype(int).tolist())

    still_open = [id for id in book.ids[book.open != 0].tolist() if id not in to_replay]
    newest, prices = today, _prices_on(today, still_open)
    if not prices and (still_open or to_replay):
        newest_day = _newest_day(today, [*book.ids.tolist(), *to_replay])
        newest = max(newest_day or date.min, oldest_usable_day(today, case.timetable))
        prices = _prices_on(newest, still_open) if newest < today else {}
    for id, code, price, day in _last_prices(today, [id for id in still_open if id not in prices]):
        prices[id], older[id, Use.LATEST] = price, OlderPrice(Use.LATEST, code, newest, day)
    to_replay.update(id for id in still_open if id not in prices)
    in_use = [each for (id, _), each in older.items() if id not in to_replay]
    return Summed(book.sums(prices, to_replay), to_replay, list(prices), newest, in_use)


def _texts(column: str) -> Column:
    return np.array(column.split(",") if column else [], object)


def _decimals(column: str) -> tuple[Column, Column]:
    """Also which of them are given. The others are 0."""
    texts = _texts(column)
    given, numbers = texts != BLANK, np.full(len(texts), ZERO, object)
    numbers[given] = np.fromiter(map(Decimal, texts[given]), object)
    return numbers, given


def _settled(portfolio: CaseGroup, accounts: list[CaseAccount]) -> Settled:
    case, unpriced, older = portfolio.case, set(), {}
    labels = {each.account_id: each.account.label for each in accounts}
    days = (case.settled_business_day, case.settled_on)
    settled = Price.objects.filter(instrument=OuterRef("instrument"), date__range=days)
    terms = ("account", "instrument__currency", "instrument__multiplier", "instrument__margining")
    rows = Position.as_stored.filter(
        account__in=among(labels), instrument__group=portfolio.group_id
    )
    ids, quantities, prices, values, all_terms = columns(
        rows.exclude(quantity=0, settled_value=None).exclude(quantity=0, settled_value=0),
        "instrument",
        "quantity",
        or_blank(Subquery(settled.order_by("-date").values("value")[:1])),
        or_blank("settled_value"),
        joined(*terms, by=" "),
    )
    instruments, kinds = wholes(ids), _texts(all_terms)
    (settled_prices, priced), (cash, has_cash) = _decimals(prices), _decimals(values)
    blank = np.flatnonzero(~priced).tolist()
    last = {id: rest for id, *rest in _last_prices(days[1], instruments[blank].tolist())}
    for row in blank:
        if (id := int(instruments[row])) not in last:
            unpriced.add(id)
            continue
        code, settled_prices[row], day = last[id]
        if not has_cash[row] and not kinds[row].endswith(Margining.PREMIUM):
            older[id, Use.SETTLED] = OlderPrice(Use.SETTLED, code, days[0], day)
    places = {kind: place for place, kind in enumerate(dict.fromkeys(kinds))}
    held = Holdings(
        instruments,
        wholes(quantities),
        settled_prices,
        cash,
        has_cash,
        np.fromiter(map(places.__getitem__, kinds), np.int64, len(kinds)),
        [
            Terms(labels[int(account)], currency, Decimal(multiplier), margining)
            for account, currency, multiplier, margining in map(str.split, places)
        ],
    )
    return Settled(held, unpriced, older)


def _units(portfolio: CaseGroup, accounts: list[CaseAccount], to_replay: set[int]) -> list[Unit]:
    trades = list(portfolio.trades.exclude(kind=Trade.Kind.EXPENSE))
    undone = {each.reverses_id for each in trades}
    alike = defaultdict(list)
    for each in (each for each in trades if not each.reverses_id):
        alike[each.same_unit_as_id or each.pk].append(each)
    # Legs that several trades have in common are read once.
    firsts = PositionTransfer.as_stored.filter(trade__in=among(alike)).exclude(source=None)
    left_out = access.left_out(portfolio) if alike else {}
    owners, ids, sizes, marks, days = columns(
        firsts, "trade", "instrument", "quantity", "mark", or_blank("mark_date")
    )
    owner, instrument, quantity = wholes(owners), wholes(ids), wholes(sizes)
    mark, day, found = _decimals(marks)[0], _texts(days), []
    for first, *others in alike.values():
        legs, same = np.flatnonzero(owner == first.pk), (first, *others)
        traded_on = portfolio.book.local(same[-1].at).date()
        oldest = oldest_usable_day(traded_on, portfolio.case.timetable)
        if first.kind == Trade.Kind.HEDGE:
            to_replay.update(instrument[legs].tolist())
        to_replay.update(instrument[legs[day[legs] < oldest.isoformat()]].tolist())
        late = {e.account.label for e in accounts if e.joined_after_trade >= first.pk}
        found.append(
            Unit(
                instrument[legs],
                quantity[legs] // (first.units or 1),
                mark[legs],
                {each.pk: each.units or 1 for each in same if each.pk not in undone},
                late.union(*(left_out[each.pk] for each in same)),
            )
        )
    return found


def _prices_on(day: date, instruments: list[int]) -> dict[int, Decimal]:
    if not instruments:
        return {}
    prices = Price.objects.filter(instrument__in=among(instruments), date=day)
    ids, values = columns(prices, "instrument", "value")
    return dict(zip(wholes(ids).tolist(), _decimals(values)[0], strict=True))


def _last_prices(day: date, instruments: list[int]) -> list[tuple[Any, ...]]:
    """The id, code, price and its date, of those that have any up to that day."""
    if not instruments:
        return []
    chosen = Instrument.objects.filter(pk__in=among(instruments))
    rows = chosen.values_list("pk", "code", latest_price(day), latest_price(day, field="date"))
    return [row for row in rows if row[-1]]


def _newest_day(today: date, instruments: list[int]) -> date | None:
    chosen = Instrument.objects.filter(pk__in=among(instruments))
    newest: date | None = figure(chosen, Max(latest_price(today, field="date")))
    return newest
