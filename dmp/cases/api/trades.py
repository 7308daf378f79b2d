"""Trades and expenses. They are made by auctions and sales, and never edited."""

from datetime import date, datetime
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, get, listing, post
from dmp.api.shapes import Doubtful, Exact, Figure, From, Id, Line, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.cases import access
from dmp.cases.api.positions import InstrumentShape
from dmp.cases.models import CaseGroup, PositionTransfer, Trade
from dmp.cases.services import closing, losses, undo
from dmp.core.documents import Currency
from dmp.notices.api import questioned
from dmp.web.doors import ANYONE, STAFF


class TradeShape(Shape):
    """`cash` is what the CCP receives. A reversal has the opposite legs and cash of its trade."""

    id: Id
    case_id: Annotated[Id, From("portfolio.case_id")]
    portfolio_id: Id
    group: Annotated[str, From("portfolio.group.code")]
    kind: Trade.Kind
    counterparty: Annotated[str | None, From("counterparty.label")]
    cash: MoneyShape
    units: int | None
    reference: str | None = Field(description="Only staff see it.")
    at: datetime
    reverses_id: Id | None
    reversal_id: Annotated[Id | None, From("reversal.pk")]


class TradeLeg(Shape):
    """What an account receives, and the settlement price at which that was booked. With no
    `account` it goes to the market."""

    id: Id
    trade_id: Id
    account: Annotated[str | None, From("target.label")]
    instrument: InstrumentShape
    quantity: int
    mark: Exact | None
    mark_date: date | None


class ExpenseRequest(Doubtful):
    amount: Figure = Field(description="Negative for income.")
    currency: Currency
    reason: Line


def _as_seen(call: Call, rows: list[Trade]) -> list[TradeShape]:
    hidden = {} if call.user.is_staff else {"reference": None}
    return [TradeShape.of(each, **hidden) for each in rows]


@listing(
    "books/<book>/trades/",
    Trade,
    TradeShape,
    who=ANYONE,
    filters={
        "case_id": "portfolio__case",
        "kind": "kind",
        "group": "portfolio__group__code",
        "counterparty": "counterparty__label",
        "since": "at__gte",
    },
    show=_as_seen,
)
def list_trades(call: Call, book: Book) -> QuerySet[Trade]:
    """A member gets those of which it is the counterparty."""
    return access.trades(call.user).filter(portfolio__case__book=book)


@get("trades/<trade>/", who=ANYONE)
def get_trade(call: Call, trade: Trade) -> TradeShape:
    return _as_seen(call, [trade])[0]


@listing(
    "books/<book>/trade-legs/",
    PositionTransfer,
    TradeLeg,
    who=ANYONE,
    filters={"case_id": "trade__portfolio__case", "trade_id": "trade", "account": "target__label"},
)
def list_trade_legs(call: Call, book: Book) -> QuerySet[PositionTransfer]:
    """For the clearing system. A member gets those that its accounts receive."""
    return access.trade_legs(call.user).filter(trade__portfolio__case__book=book)


@proposing("trades/<trade>/reverse/")
def reverse_trade(call: Call, trade: Trade, body: Reason) -> undo.ReverseTrade:
    """Books the opposite positions and cash. Both stay on record."""
    return undo.ReverseTrade(trade, body.reason)


@post("portfolios/<portfolio>/expenses/", who=STAFF, status=201)
def add_expense(call: Call, portfolio: CaseGroup, body: ExpenseRequest) -> TradeShape:
    """A cost of the default, shared among the group's accounts."""
    with questioned(
        call,
        body,
        "Add an expense",
        lambda: closing.expense_doubts(portfolio, body.currency),
        case=portfolio.case_id,
    ):
        trade = losses.add_expense(call.user, portfolio, body.amount, body.currency, body.reason)
    return TradeShape.of(trade)
