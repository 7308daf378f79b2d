"""Where each group stands, and what staff must do next."""

from collections.abc import Iterator

from django.urls import reverse

from dmp import registry
from dmp.cases import access
from dmp.cases.models import Case, CaseAccount, CaseGroup, Trade
from dmp.registry import GroupProgress, Step
from dmp.web.charts import Span

NO_POSITIONS = "No positions"


def group_progress(portfolio: CaseGroup) -> GroupProgress:
    case = portfolio.case
    url = portfolio.get_absolute_url()
    due = portfolio.holding_ends
    if portfolio.closed_at:
        return GroupProgress("Closed out", Step("", url))
    for provider in registry.group_progress.values():
        for progress in provider(portfolio):
            return progress
    if access.open_book(case, portfolio.group).exists():
        text = f"Hedge, sell or auction {portfolio}"
        if portfolio.trades.filter(kind=Trade.Kind.AUCTION).exists():
            text = f"Sell or auction what is left of {portfolio}"
        if count := access.unpriced(portfolio).count():
            text = f"Enter or import the prices of {count:,} position(s) in {portfolio}"
        return GroupProgress("Liquidation", Step(text, url, due))
    waiting = access.positions(case, CaseAccount.Status.AWAITING).exclude(quantity=0)
    if waiting.filter(instrument__group=portfolio.group_id).exists():
        return GroupProgress("Porting", Step("", url))
    if access.positions(case).filter(instrument__group=portfolio.group_id).exists():
        return GroupProgress("Matched", Step(f"Close out {portfolio}", url, due))
    text = f"Load the positions of {portfolio}, or close it out if it has none"
    return GroupProgress(NO_POSITIONS, Step(text, url, due))


def next_steps(case: Case, groups: list[GroupProgress]) -> Iterator[Step]:
    for approval in case.book.approvals.filter(case_number=case.pk, state="pending"):
        yield Step(f"Approve or reject: {approval}", approval.get_absolute_url())
    if count := case.accounts.filter(status=CaseAccount.Status.AWAITING).count():
        url = reverse("Porting", args=[case.pk])
        yield Step(f"Port or terminate {count} client account(s)", url, case.porting_ends_at)
    if not groups:
        yield Step("Load the defaulter's positions", reverse("Positions", args=[case.pk]))
    if count := access.unassigned(case).count():
        yield Step(f"Assign {count:,} position(s) to a group", reverse("Positions", args=[case.pk]))
    empty = [progress.step for progress in groups if progress.phase == NO_POSITIONS]
    steps = [progress.step for progress in groups if progress.step.text]
    if len(empty) > 1:
        text = f"Load the positions of {len(empty)} groups, or close out those that have none"
        due = min(step.due for step in empty if step.due)
        yield Step(text, reverse("Positions", args=[case.pk]), due)
        steps = [step for step in steps if step not in empty]
    yield from steps
    for provider in registry.case_steps.values():
        yield from provider(case)


def spans(portfolio: CaseGroup) -> Iterator[Span]:
    """How long the group has been open, and what took place meanwhile."""
    end = portfolio.closed_at or portfolio.book.now()
    yield Span("Open", portfolio.case.effective_at, end)
    if end > (due := portfolio.holding_ends):
        yield Span("Open past the holding period", due, end)
    for provider in registry.group_spans.values():
        yield from provider(portfolio)
