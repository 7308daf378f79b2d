"""Each day's profit and loss, and the cash that staff enter."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal

from dmp.approvals.proposals import Proposal
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.models import Case, CaseGroup
from dmp.cases.registries import LossAt
from dmp.cases.services.losses import group_loss
from dmp.core.documents import money_at
from dmp.core.errors import Refused
from dmp.jobs.services import job, pending, schedule
from dmp.notices.services import Message, notify_staff
from dmp.risk.cash import variation_margin
from dmp.risk.models import CashItem, DailyResult
from dmp.users.models import User

NIGHT = time(23)  # after the day's settlement prices have come in


def record_daily_results(by: User, case: Case) -> None:
    with writing(case.book):
        _store_results({portfolio: _result(portfolio) for portfolio in case.groups.all()})
        case.record(by, "results.recorded", f"Recorded the profit and loss of {case.book.today()}.")


def _result(portfolio: CaseGroup) -> dict[str, object]:
    result = group_loss(portfolio)
    return {
        "loss": result.total.amount,
        "variation": variation_margin(portfolio, result),
        "warnings": result.warnings,
    }


def _store_results(results: dict[CaseGroup, dict[str, object]]) -> None:
    """Only once all are worked out: on SQLite, bids wait from the first write."""
    for portfolio, figures in results.items():
        portfolio.daily_results.update_or_create(date=portfolio.book.today(), defaults=figures)


def evening_losses(case: Case) -> Iterator[LossAt]:
    """Of the days before today. One that lacks a group would understate the loss, and is left
    out."""
    book = case.book
    recorded = DailyResult.objects.filter(portfolio__case=case, date__lt=book.today())
    days: dict[date, dict[int, Decimal]] = defaultdict(dict)
    for day, portfolio, loss in recorded.values_list("date", "portfolio", "loss"):
        days[day][portfolio] = loss
    seen: set[int] = set()
    for day, losses in days.items():
        seen.update(losses)
        if len(losses) == len(seen):
            yield LossAt(datetime.combine(day, NIGHT, book.zone), book.money(sum(losses.values())))


def keep_recording(case: Case) -> None:
    """Each business evening while a group is open. A drill's results are recorded on request."""
    if case.book.is_drill:
        return
    now = case.timetable.local(case.book.now())
    at = case.timetable.business_days.next_time(now, NIGHT)
    waiting = pending(case.book, record_each_evening).filter(due_at=at)
    if not waiting.filter(arguments__case_id=case.pk).exists():
        schedule(case.book, record_each_evening, at=at, case_id=case.pk)


class RecordingResumes:
    """The evening records ended when the case's last group was closed."""

    def describe(self, portfolio: CaseGroup) -> Iterable[str]:
        return ()

    def follow(self, by: User, portfolio: CaseGroup) -> None:
        keep_recording(portfolio.case)


@job()
def record_each_evening(book: Book, case_id: int) -> None:
    case = book.cases.get(pk=case_id)
    results, refusals = {}, []
    for portfolio in case.groups.all():
        try:
            results[portfolio] = _result(portfolio)
        except Refused as refusal:
            subject = f"No profit and loss was recorded for {portfolio}"
            refusals.append(Message(subject, str(refusal), portfolio.get_absolute_url()))
    _store_results(results)
    for message in refusals:
        notify_staff(book, message)
    case.record(None, "results.recorded", f"Recorded the profit and loss of {book.today()}.")
    if not case.is_closed_out():
        keep_recording(case)


def add_cash_item(
    by: User, case: Case, amount: Decimal, currency: str, **details: str | date
) -> CashItem:
    with writing(case.book):
        money_at("amount", amount, currency)
        item = case.cash_items.create(amount=amount, currency=currency, **details)
        case.record(by, "cash.recorded", item.summary)
        return item


def check_reversible(item: CashItem) -> None:
    if item.reverses_id:
        raise Refused("This entry is itself a reversal. Enter the cash anew.")
    if CashItem.objects.filter(reverses=item).exists():
        raise Refused("This entry has been reversed already.")


@dataclass
class CashItemReversal(Proposal):
    kind = "reverse_cash_item"
    item: CashItem
    reason: str

    def title(self) -> str:
        return f"Reverse a cash entry of {self.item.money}"

    def describe(self) -> list[str]:
        check_reversible(self.item)
        return [
            f"This entry no longer counts in the cash ladder: {self.item.summary}",
            f"Reason: {self.reason}",
        ]

    def execute(self, by: User) -> Case:
        item = self.item
        item.case.cash_items.create(
            reverses=item,
            date=item.date,
            kind=item.kind,
            currency=item.currency,
            amount=-item.amount,
            note=f"Reversed: {self.reason}"[:200],
        )
        text = f"Reversed the entry “{item.summary}”: {self.reason}"
        item.case.record(by, "cash.reversed", text)
        return item.case
