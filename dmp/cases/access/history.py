"""Each instrument of a group as an `Exposure`: its holders, its prices and its trades."""

from collections import Counter
from collections.abc import Collection
from decimal import Decimal
from typing import Any

from django.db.models import QuerySet

from dmp.books.models import Book
from dmp.cases.access.holdings import maybe_open, positions
from dmp.cases.access.legs import (
    Only,
    corrections,
    left_out,
    legs_at_older_marks,
    stored_legs,
    taken_as_survivor,
)
from dmp.cases.models import CaseGroup, Trade
from dmp.cases.rules.departures import Correction, Disposal
from dmp.cases.rules.loss import Exposure, Held
from dmp.market.models import Instrument
from dmp.market.quotes import latest_price
from dmp.members.models import Account
from dmp.store.columns import among

TERMS = (
    "code",
    "type",
    "product",
    "group",
    "split",
    "cluster",
    "currency",
    "multiplier",
    "margining",
)


def exposures(
    portfolio: CaseGroup, *, with_history: bool = False, only: Only = None
) -> list[Exposure]:
    """What is open. With history, also what was closed, and the trades that closed it."""
    case = portfolio.case
    days = (case.book.today(), case.settled_on)
    fields = ("value", "date") if with_history else ("value",)
    prices = [latest_price(day, "instrument", field) for field in fields for day in days]
    if only is not None:
        rows = positions(case).filter(instrument__in=among(only))
    elif with_history:
        rows = positions(case).filter(instrument__group=portfolio.group_id)
    else:
        rows = maybe_open(case, portfolio.group_id)
    own = ("account__label", "account__kind", "quantity", "settled_value", "instrument")
    columns: tuple[Any, ...] = (*own, *(f"instrument__{name}" for name in TERMS), *prices)
    found: dict[int, Exposure] = {}
    taken, earlier = taken_as_survivor(portfolio) if with_history else ({}, Counter())
    joined = dict(case.accounts.values_list("account__label", "joined_after_trade"))
    for label, kind, quantity, settled, id, *terms in rows.values_list(*columns).iterator(5000):
        dates = {"settled_date": terms.pop(), "price_date": terms.pop()} if with_history else {}
        exposure = found.get(id) or found.setdefault(id, Exposure(id, *terms, **dates))
        exposure.open += quantity
        since = taken.get((label, id), ())
        if kind != Account.Kind.LIQUIDATION and (quantity or settled or since):
            exposure.held.append(
                Held(label, quantity, settled, since, joined[label], earlier[label, id])
            )
    if with_history:
        _add_trading(portfolio, found, only)
        _keep_emptied(found, joined)
    wanted = (e for e in found.values() if e.open or (with_history and (e.held or e.disposals)))
    return sorted(wanted, key=lambda exposure: exposure.code)


def _add_trading(portfolio: CaseGroup, found: dict[int, Exposure], only: Only) -> None:
    later_marks: dict[int, Decimal] = {}
    for oldest, legs in legs_at_older_marks(portfolio, only):
        given = legs.filter(mark_date__lt=oldest, dated__gte=oldest)
        later_marks.update(given.values_list("pk", "price"))
    columns = ("pk", "instrument", "quantity", "mark", "trade", "trade__kind", "trade__reverses")
    rows = stored_legs(portfolio, only).order_by("pk").values_list(*columns).iterator(5000)
    missed = left_out(portfolio)
    for pk, id, quantity, mark, trade, kind, reverses in rows:
        is_hedge, later = kind == Trade.Kind.HEDGE, later_marks.get(pk)
        found[id].disposals.append(
            Disposal(quantity, mark, is_hedge, pk, trade, reverses, later, missed[trade])
        )
    _add_pending(portfolio, found.values())
    changes = corrections(portfolio).values_list("instrument", "pk", "target__label", "quantity")
    for id, pk, label, quantity in changes:
        if only is None or id in only:
            found[id].corrections = [*found[id].corrections, Correction(pk, label, quantity)]


def _add_pending(portfolio: CaseGroup, found: Collection[Exposure]) -> None:
    """A trade whose legs are not stored yet has those of its award's first, for its own units."""
    stored = {each.trade for exposure in found for each in exposure.disposals}
    followers = portfolio.trades.filter(same_unit_as__in=among(stored)).exclude(
        pk__in=among(stored)
    )
    rows = followers.values_list("pk", "units", "same_unit_as", "same_unit_as__units")
    for trade, units, first, first_units in rows:
        for exposure in found:
            exposure.disposals.extend(
                [
                    leg._replace(
                        trade=trade, quantity=leg.quantity // (first_units or 1) * (units or 1)
                    )
                    for leg in exposure.disposals
                    if leg.trade == first
                ]
            )


def _keep_emptied(found: dict[int, Exposure], joined: dict[str, int]) -> None:
    """A position that a file has since set to 0 may have been traded before."""
    for each in (each for each in found.values() if each.corrections):
        emptied = {c.account for c in each.corrections} - {held.account for held in each.held}
        each.held += [Held(label, 0, Decimal(0), (), joined[label]) for label in sorted(emptied)]


def still_held(portfolio: CaseGroup, account: Account) -> dict[int, int]:
    """By instrument: the whole contracts that the trades have left of one account's positions."""
    return {
        each.id: int(each.departures().left.get(account.label, 0))
        for each in exposures(portfolio, with_history=True)
    }


def priced(book: Book, instruments: QuerySet[Instrument]) -> list[Exposure]:
    """Instruments that the case may not hold yet, at their latest prices."""
    rows = instruments.annotate(price=latest_price(book.today())).order_by("code")
    return [Exposure(*row, None) for row in rows.values_list("pk", *TERMS, "price")]  # type: ignore[call-arg]
