"""Moving very many positions at once. The rows never leave the database."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from django.db import connection
from django.db.models import F, Max, Model, OuterRef, QuerySet, Subquery, Sum, Value
from django.db.models.functions import Abs, Coalesce, Sign

from dmp.cases import access
from dmp.cases.models import CaseAccount, CaseGroup, Position, PositionTransfer, Trade
from dmp.cases.services import positions
from dmp.core.money import Money
from dmp.market.models import Price
from dmp.members.models import Account
from dmp.store.aggregates import figure

# Rows with an `instrument`, a `quantity` and a `mark`: what the CCP gives up with one unit.
Unit = QuerySet[Any]


class Share(NamedTuple):
    units: int
    cash: Money
    counterparty: Account


def require_held(portfolio: CaseGroup, unit: Unit, units: int) -> None:
    """As `positions.require_held`."""
    own = access.positions(portfolio.case).filter(instrument=OuterRef("instrument"))
    net = own.values("instrument").annotate(net=Sum("quantity")).values("net")
    left = Coalesce(Subquery(net), 0) * Sign("quantity") - Abs("quantity") * units
    if short := unit.alias(left=left).filter(left__lt=0).order_by("pk").first():
        leg = positions.Leg(short.instrument_id, short.quantity * units, short.mark)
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
    source = positions.liquidation_account(portfolio.case).pk
    unit, left_out = unit.exclude(quantity=0), list(left_out)
    largest = figure(unit, Max(Abs("quantity"), default=0))
    priced = Price.objects.filter(
        instrument=OuterRef("instrument"), value=OuterRef("mark"), date__lte=portfolio.book.today()
    )
    trades: list[Trade] = []
    for units, cash, counterparty in shares:
        first = trades[0] if trades else None
        positions.check_bookable(cash, largest * units, counterparty)
        trade = positions.create_trade(
            portfolio,
            kind,
            cash,
            reference,
            left_out,
            counterparty=counterparty,
            cluster=cluster,
            units=units,
            same_unit_as=first,
        )
        dated = Subquery(priced.order_by("-date").values("date")[:1])
        _insert(
            PositionTransfer,
            (first.legs if first else unit).order_by("pk"),
            instrument_id=F("instrument"),
            source_id=Value(source),
            target_id=Value(counterparty.pk),
            quantity=F("quantity") / (shares[0].units if first else 1) * units,
            trade_id=Value(trade.pk),
            mark=F("mark"),
            mark_date=F("mark_date") if first else dated,
        )
        _add(unit, Value(counterparty.pk), F("quantity") * units)
        trades.append(trade)
    _add(unit, Value(source), F("quantity") * -sum(each.units for each in shares))
    return trades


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
