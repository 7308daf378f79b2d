"""Moving very many positions at once. The rows never leave the database."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from django.db import connection, transaction
from django.db.models import Count, F, Max, Model, OuterRef, QuerySet, Subquery, Value
from django.db.models.functions import Abs

from dmp.books.models import Book
from dmp.cases import access
from dmp.cases.models import (
    CaseAccount,
    CaseGroup,
    PendingTransfer,
    Position,
    PositionTransfer,
    Trade,
)
from dmp.cases.services import positions
from dmp.core.money import Money
from dmp.jobs.services import job, schedule
from dmp.market.models import Price
from dmp.members.models import Account
from dmp.store.columns import among, columns, wholes
from dmp.store.locks import committed_ahead, on_own_connection, serving_bidder

# An award with more legs than this leaves its winners' side to a `PendingTransfer` for each trade.
LEGS_AT_ONCE = 50_000
# Rows with an `instrument`, a `quantity` and a `mark`: what the CCP gives up with one unit.
Unit = QuerySet[Any]


class Share(NamedTuple):
    units: int
    cash: Money
    counterparty: Account


def require_held(portfolio: CaseGroup, unit: Unit, units: int) -> None:
    """As `positions.require_held`."""
    ids, sizes = map(wholes, columns(unit, "instrument", "quantity"))
    if not len(ids):
        return
    first, last = int(ids.min()), int(ids.max())
    nearby = access.positions(portfolio.case).filter(instrument__gte=first, instrument__lte=last)
    held, quantities = map(wholes, columns(nearby, "instrument", "quantity"))
    known, places = np.unique(np.concatenate([ids, held]), return_inverse=True)
    net = np.zeros_like(known)
    np.add.at(net, places[len(ids) :], quantities)
    short = ids[net[places[: len(ids)]] * np.sign(sizes) // units < np.abs(sizes)]
    if len(short):
        item = unit.filter(instrument__in=among(short.tolist())).earliest("pk")
        leg = positions.Leg(item.instrument_id, item.quantity * units, item.mark)
        positions.require_held(portfolio, [leg])


def book_units(
    portfolio: CaseGroup,
    kind: Trade.Kind,
    unit: Unit,
    shares: Sequence[Share],
    *,
    reference: str,
    cluster: str,
    left_out: Iterable[CaseAccount],
) -> list[Trade]:
    """A trade for each share. The caller holds the book's lock, and has checked the legs."""
    unit, left_out = unit.exclude(quantity=0), list(left_out)
    size = unit.aggregate(legs=Count("pk"), largest=Max(Abs("quantity"), default=0))
    trades: list[Trade] = []
    for units, cash, counterparty in shares:
        positions.check_bookable(cash, size["largest"] * units, counterparty)
        trade = positions.create_trade(
            portfolio,
            kind,
            cash,
            reference,
            left_out,
            counterparty=counterparty,
            cluster=cluster,
            units=units,
            same_unit_as=trades[0] if trades else None,
        )
        trades.append(trade)
    if not trades:
        return trades
    source = Value(positions.liquidation_account(portfolio.case).pk)
    priced = Price.objects.filter(
        instrument=OuterRef("instrument"), value=OuterRef("mark"), date__lte=portfolio.book.today()
    )
    dated = Subquery(priced.order_by("-date").values("date")[:1])
    _add_legs(trades[0], unit, source, F("quantity") * shares[0].units, dated)
    if size["legs"] * len(trades) > LEGS_AT_ONCE:
        PendingTransfer.objects.bulk_create(PendingTransfer(trade=each) for each in trades)
        schedule(portfolio.book, transfer_to_winners)
    else:
        for each in trades:
            _transfer(each)
    _add(unit, source, F("quantity") * -sum(each.units for each in shares))
    return trades


def finish_pending() -> None:
    """It needs no book's lock, since whoever takes one comes here first."""
    if not (pending := list(PendingTransfer.objects.order_by("pk").values_list("pk", flat=True))):
        return
    if connection.vendor == "postgresql" and connection.in_atomic_block:
        # Rows locked in the caller's transaction would keep every reader waiting until it ends.
        on_own_connection(partial(_finish, pending))
    # After that, only the caller's own trades are left, which no other connection can see.
    _finish(pending)


def _finish(trades: list[int]) -> None:
    """One at a time, so that bids get in between on SQLite."""
    for id in trades:
        with serving_bidder(), transaction.atomic(), committed_ahead():
            # Of two that come here together, the one that deletes the row does the work.
            if PendingTransfer.objects.filter(pk=id).delete()[0]:
                _transfer(Trade.objects.get(pk=id))


@job()
def transfer_to_winners(book: Book) -> None:
    finish_pending()


def _transfer(trade: Trade) -> None:
    first = trade.same_unit_as or trade
    legs = PositionTransfer.as_stored.filter(trade=first)
    quantity = F("quantity") / Value(first.units) * Value(trade.units)
    if trade != first:
        _add_legs(trade, legs, F("source"), quantity, F("mark_date"))
    _add(legs, Value(trade.counterparty_id), quantity)


def _add_legs(trade: Trade, unit: Unit, source: Any, quantity: Any, mark_date: Any) -> None:
    _insert(
        PositionTransfer,
        unit.order_by("pk"),
        instrument_id=F("instrument"),
        source_id=source,
        target_id=Value(trade.counterparty_id),
        quantity=quantity,
        trade_id=Value(trade.pk),
        mark=F("mark"),
        mark_date=mark_date,
    )


def move_all(accounts: Iterable[Account], group: int, target: int) -> None:
    """Empties the accounts' positions in one group into another account."""
    for account in accounts:
        held = account.positions.filter(instrument__group=group).exclude(quantity=0)
        _insert(
            PositionTransfer,
            held,
            instrument_id=F("instrument"),
            source_id=Value(account.pk),
            target_id=Value(target),
            quantity=F("quantity"),
        )
        _add(held, Value(target), F("quantity"))
        held.update(quantity=0)


def _add(rows: QuerySet[Any], account: Value, quantity: Any) -> None:
    """The rows name each instrument at most once."""
    clash = (
        "ON CONFLICT (account_id, instrument_id) "
        f"DO UPDATE SET quantity = {Position._meta.db_table}.quantity + excluded.quantity"
    )
    # In the order of both of the table's indexes.
    rows = rows.order_by("instrument")
    _insert(
        Position, rows, clash, account_id=account, instrument_id=F("instrument"), quantity=quantity
    )


def _insert(model: type[Model], rows: QuerySet[Any], clash: str = "", **values: Any) -> None:
    named = {f"new_{name}": value for name, value in values.items()}
    source, parameters = rows.annotate(**named).values_list(*named).query.sql_with_params()
    with connection.cursor() as cursor:
        head = f"INSERT INTO {model._meta.db_table} ({', '.join(values)})"
        cursor.execute(f"{head} {source} {clash}", parameters)
