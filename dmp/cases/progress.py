"""Where each group stands, and what staff must do next."""

from collections.abc import Iterator
from datetime import datetime

from django.urls import reverse

from dmp.cases import access
from dmp.cases.models import Case, CaseGroup, Trade
from dmp.cases.registries import (
    GroupProgress,
    PhaseCode,
    Step,
    StepCode,
    case_steps,
    group_spans,
    under_way,
)
from dmp.cases.services.losses import GroupLoss, loss_or_refusal
from dmp.core.errors import Refused
from dmp.core.spans import Span
from dmp.core.words import counted
from dmp.market.models import Instrument

NO_POSITIONS, MATCHED = PhaseCode.NO_POSITIONS.label, PhaseCode.MATCHED.label


def group_progress(portfolio: CaseGroup, loss: GroupLoss | Refused | None = None) -> GroupProgress:
    """Takes the group's loss from a caller that has worked it out already."""
    case = portfolio.case
    url = portfolio.get_absolute_url()
    if portfolio.closed_at:
        return GroupProgress.of(PhaseCode.CLOSED_OUT, Step("", url))
    for provider in under_way.values():
        for progress in provider(portfolio):
            return progress
    loss = loss or loss_or_refusal(portfolio)
    if access.open_book(case, portfolio.group).exists():
        phase, code, text = PhaseCode.LIQUIDATION, StepCode.LIQUIDATE, _liquidation_step(portfolio)
        advice = "first give its missing prices"
    elif access.awaiting_porting(case).filter(instrument__group=portfolio.group_id).exists():
        return GroupProgress.of(PhaseCode.PORTING, Step("", url))
    elif access.positions(case).filter(instrument__group=portfolio.group_id).exists():
        phase, code, text = PhaseCode.MATCHED, StepCode.CLOSE_OUT, f"Close out {portfolio}"
        advice = "give its missing prices, or accept the older ones"
    else:
        phase, code = PhaseCode.NO_POSITIONS, StepCode.LOAD_POSITIONS
        text = f"Load the positions of {portfolio}, or close it out if it has none"
        advice = "give its missing FX rates, or accept the older ones"
    if isinstance(loss, Refused) and (count := access.unpriced(portfolio).count()):
        text = f"Enter or import the prices of {counted(count, 'position')} in {portfolio}"
    elif isinstance(loss, Refused):
        text = f"Enter or import the prices or FX rates that {portfolio} lacks"
    elif loss.older_prices:
        text = f"{text}: {advice}"
    code = StepCode.LOAD_PRICES if isinstance(loss, Refused) else code
    return GroupProgress.of(phase, Step(text, url, portfolio.holding_ends, code=code))


def _liquidation_step(portfolio: CaseGroup) -> str:
    still_open = access.open_book(portfolio.case, portfolio.group)
    if not still_open.exclude(instrument__type=Instrument.Type.REPO).exists():
        return f"Replace {counted(still_open.count(), 'repo')} in {portfolio}"
    if portfolio.trades.standing().filter(kind=Trade.Kind.AUCTION).exists():
        return f"Sell or auction what is left of {portfolio}"
    return f"Hedge, sell or auction {portfolio}"


def next_steps(case: Case, groups: list[GroupProgress]) -> Iterator[Step]:
    for approval in case.book.approvals.waiting().filter(case_number=case.pk):
        text, url = f"Approve or reject: {approval}", approval.get_absolute_url()
        yield Step(text, url, asked_by=approval.requested_by_id, code=StepCode.DECIDE_APPROVAL)
    if count := case.accounts.awaiting_porting().count():
        url = reverse("Porting", args=[case.pk])
        text = f"Port or terminate {counted(count, 'client account')}"
        yield Step(text, url, case.porting_ends_at, code=StepCode.PORT_CLIENTS)
    url = reverse("Positions", args=[case.pk])
    if count := access.unassigned(case).count():
        yield Step(
            f"Assign {counted(count, 'position')} to a group", url, code=StepCode.ASSIGN_POSITIONS
        )
    elif not groups:
        yield Step(
            "Load the defaulter's positions, or close out the case if it has none",
            url,
            code=StepCode.LOAD_POSITIONS,
        )
    empty = [progress.step for progress in groups if progress.phase == NO_POSITIONS]
    # Groups whose lots are in one batch share a step.
    steps = list(dict.fromkeys(progress.step for progress in groups if progress.step.text))
    if len(matched := [progress.step for progress in groups if progress.phase == MATCHED]) > 1:
        due = min(step.due for step in matched if step.due)
        text = f"Close out {len(matched)} groups together"
        yield Step(text, reverse("CloseGroups", args=[case.pk]), due, code=StepCode.CLOSE_OUT)
    if len(empty) > 1:
        text = f"Load the positions of {len(empty)} groups, or close out those that have none"
        due = min(step.due for step in empty if step.due)
        yield Step(text, url, due, code=StepCode.LOAD_POSITIONS)
        steps = [step for step in steps if step not in empty]
    yield from steps
    for provider in case_steps.values():
        yield from provider(case)


def spans(portfolio: CaseGroup, due: datetime | None = None) -> Iterator[Span]:
    """How long the group has been open, and what took place meanwhile."""
    end = portfolio.closed_at or portfolio.book.now()
    yield Span("Open", portfolio.case.effective_at, end)
    if end > (due := due or portfolio.holding_ends):
        yield Span("Open past the holding period", due, end)
    for provider in group_spans.values():
        yield from provider(portfolio)
