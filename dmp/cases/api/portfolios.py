"""The groups of a case, their losses, and closing them out."""

from collections.abc import Mapping
from datetime import datetime
from enum import StrEnum
from typing import Annotated

from django.db.models import QuerySet

from dmp.api.endpoints import Call, get, listing, post
from dmp.api.shapes import Doubtful, Exact, From, Id, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.services import writing
from dmp.cases import access
from dmp.cases.api.cases import NextStep
from dmp.cases.models import Case, CaseGroup
from dmp.cases.rules.close_out import settle_accounts
from dmp.cases.rules.close_out_result import CloseOut
from dmp.cases.rules.loss import SETTLED_VALUE, STILL_OPEN, VARIATION_MARGIN
from dmp.cases.services import closing, losses, undo
from dmp.cases.services.blockers import BlockerCode, blockers_of
from dmp.core.documents import Json
from dmp.core.money import Money
from dmp.notices.api import questioned
from dmp.web.doors import OVERSEERS, STAFF


class PortfolioSummary(Shape):
    """One liquidation group of one case. Its loss is fixed once `closed_at` is set."""

    id: Id
    case_id: Id
    group: Annotated[str, From("group.code")]
    closed_at: datetime | None


class BlockerShape(Shape):
    """`positions` counts those that are open or unassigned. What is under way has a `step`."""

    code: BlockerCode
    text: str
    positions: int | None
    step: NextStep | None


class PortfolioShape(PortfolioSummary):
    """`blockers` says why it cannot be closed out now."""

    holding_ends: Annotated[datetime, From(lambda each: each.book.local(each.holding_ends))]
    open_positions: Annotated[int, From(lambda e: access.open_book(e.case, e.group).count())]
    blockers: Annotated[list[BlockerShape], From(lambda each: list(blockers_of(each)))]


class Portfolios(Shape):
    results: list[PortfolioSummary]


class CashFlowKind(StrEnum):
    TRADE = "trade"
    VARIATION_MARGIN = "variation_margin"
    SETTLED_VALUE = "settled_value"
    STILL_OPEN = "still_open"


FLOW_KINDS = {
    VARIATION_MARGIN: CashFlowKind.VARIATION_MARGIN,
    SETTLED_VALUE: CashFlowKind.SETTLED_VALUE,
    STILL_OPEN: CashFlowKind.STILL_OPEN,
}


class CashFlowShape(Shape):
    """`rate` converts what the CCP `received` into the `loss`, in the book's currency."""

    kind: Annotated[CashFlowKind, From(lambda e: FLOW_KINDS.get(e.cause, CashFlowKind.TRADE))]
    cause: str
    received: MoneyShape
    rate: Exact
    loss: MoneyShape


class PortfolioLoss(Shape):
    """An estimate until it `is_final`. A gain is negative. `warnings` names whatever stands in
    for a missing figure."""

    is_final: bool
    total: MoneyShape
    market_move: MoneyShape
    unsettled: MoneyShape
    shared_costs: Annotated[MoneyShape, From("shared")]
    flows: list[CashFlowShape]
    warnings: list[str]


class LossInGroup(Shape):
    group: str
    loss: MoneyShape


class AccountLoss(Shape):
    """Only a client has a `shortfall` beyond its collateral, or a `surplus` of it."""

    account: str
    loss: MoneyShape
    groups: list[LossInGroup]
    shortfall: MoneyShape | None
    surplus: MoneyShape | None


class CaseLosses(Shape):
    """`groups` is what goes into the waterfall: the house's losses and the clients' shortfalls."""

    is_final: bool
    groups: list[LossInGroup]
    accounts: list[AccountLoss]
    warnings: list[str]
    working: list[str]


@listing(
    "cases/<case>/portfolios/",
    CaseGroup,
    PortfolioSummary,
    who=OVERSEERS,
    filters={"group": "group__code", "open": "closed_at__isnull"},
)
def list_portfolios(call: Call, case: Case) -> QuerySet[CaseGroup]:
    return case.groups.all()


@get("portfolios/<portfolio>/", who=OVERSEERS)
def get_portfolio(call: Call, portfolio: CaseGroup) -> PortfolioShape:
    return PortfolioShape.of(portfolio)


@get("portfolios/<portfolio>/loss/", who=OVERSEERS)
def get_portfolio_loss(call: Call, portfolio: CaseGroup) -> PortfolioLoss:
    """Refused while a price or a rate is missing."""
    loss = losses.group_loss(portfolio)
    return PortfolioLoss.of(
        loss,
        is_final=portfolio.closed_at is not None,
        unsettled=call.book.from_minor(loss.unsettled),
        flows=[CashFlowShape.of(each, loss=each.loss(loss.currency)) for each in loss.flows],
    )


def by_group(amounts: Mapping[str, Money]) -> list[Json]:
    return [{"group": group, "loss": loss} for group, loss in amounts.items()]


def account_losses(settled: CloseOut) -> list[AccountLoss]:
    return [
        AccountLoss.of(own, account=label, groups=by_group(own.groups))
        for label, own in settled.accounts.items()
    ]


@get("cases/<case>/losses/", who=OVERSEERS)
def get_case_losses(call: Call, case: Case) -> CaseLosses:
    """By group and by account. Refused while a price or a rate is missing."""
    losses.work_out_once(case)
    settled = settle_accounts(losses.close_out_terms(case))
    return CaseLosses.of(
        settled,
        is_final=case.is_closed_out(),
        groups=by_group(settled.losses),
        accounts=account_losses(settled),
        warnings=losses.price_warnings(case),
    )


@post("portfolios/<portfolio>/close/", who=STAFF)
def close_portfolio(call: Call, portfolio: CaseGroup, body: Doubtful) -> PortfolioSummary:
    """Fixes its loss at today's FX rates, and posts that to the ledger."""
    with writing(call.book, portfolio):
        final = losses.final_loss(portfolio)
        step = "Close out the group"
        with questioned(call, body, step, lambda: final.warnings, case=portfolio.case_id):
            losses.close_group(call.user, portfolio, final)
    return PortfolioSummary.of(portfolio)


@post("cases/<case>/close-empty-portfolios/", who=STAFF)
def close_empty_portfolios(call: Call, case: Case, body: Doubtful) -> Portfolios:
    """Those with no positions. Also for a defaulter that has no portfolio at all."""
    step = "Close out the empty groups"
    with questioned(call, body, step, lambda: closing.empty_group_doubts(case), case=case.pk):
        losses.close_empty_groups(call.user, case)
    return Portfolios.of(case, results=list(case.groups.select_related("group")))


@proposing("portfolios/<portfolio>/reopen/")
def reopen_portfolio(call: Call, portfolio: CaseGroup, body: Reason) -> undo.ReopenGroup:
    """Takes its loss out of the ledger, so that trades, positions and prices can be corrected."""
    return undo.ReopenGroup(portfolio, body.reason)
