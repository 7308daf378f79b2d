"""A case's trades and expenses. They are made by auctions and sales, and never edited."""

from datetime import date, datetime
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, detail, listing, post
from dmp.api.shapes import Doubtful, Exact, Figure, From, Id, Line, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.cases.api.positions import InstrumentShape
from dmp.cases.models import Case, CaseGroup, PositionTransfer, Trade
from dmp.cases.services import closing, losses, undo
from dmp.core.documents import Currency
from dmp.notices.api import questioned
from dmp.web.doors import OVERSEERS, STAFF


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
    reference: str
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


@listing(
    "cases/<case>/trades/",
    Trade,
    TradeShape,
    who=OVERSEERS,
    filters={"kind": "kind", "group": "portfolio__group__code", "since": "at__gte"},
)
def list_trades(call: Call, case: Case) -> QuerySet[Trade]:
    return Trade.objects.filter(portfolio__case=case)


detail("get_trade", "trades/<trade>/", TradeShape, who=OVERSEERS)


@listing(
    "cases/<case>/trade-legs/",
    PositionTransfer,
    TradeLeg,
    who=OVERSEERS,
    filters={"trade_id": "trade", "account": "target__label"},
)
def list_trade_legs(call: Call, case: Case) -> QuerySet[PositionTransfer]:
    """For the clearing system."""
    return PositionTransfer.objects.filter(trade__portfolio__case=case)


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
