"""Sizing the fund from a quarter's stress results."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import chain
from typing import Any

from django.db.models import Exists, OuterRef, QuerySet

from dmp.approvals.proposals import Proposal
from dmp.audit.services import announce, record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.calendar import add_months
from dmp.core.errors import Invalid, Refused
from dmp.core.funds import MAIN
from dmp.jobs.services import job, keep_scheduled, schedule
from dmp.members import funds
from dmp.members.models import Account, Member
from dmp.notices.services import Message, notify_all, notify_staff
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from waterfall import access
from waterfall.models import Call, Sizing, StressRun
from waterfall.rulebooks import FUND
from waterfall.rules.fund import AccountRisk, FundMember, fund_size
from waterfall.services import sizing_basis, stress_model
from waterfall.services.calls import cancel, make_calls
from waterfall.services.sizing_basis import imported_results

MORNING = time(6)
NO_RESULTS = "There are no stress results for these days. Import them first."
MODELLED = "The CCP's own stress model stood in for results of its risk system."


def last_quarter(today: date) -> tuple[date, date]:
    start = today.replace(month=(today.month - 1) // 3 * 3 + 1, day=1)
    return add_months(start, -3), start - timedelta(days=1)


def request(by: User | None, book: Book, start: date, end: date, fund: str = MAIN) -> Sizing:
    if end < start:
        raise Invalid.at("end", "This is before the start.")
    with writing(book):
        sizing = book.sizings.create(fund=fund, start=start, end=end, requested_on=book.today())
        schedule(book, size_the_fund, sizing_id=sizing.pk)
        record(book, by, "fund.sizing", f"Started {sizing}.")
        return sizing


def keep_sizing(book: Book) -> None:
    day = book.calendar.on_or_after(add_months(book.today().replace(day=1), 1))
    keep_scheduled(book, size_each_month, datetime.combine(day, MORNING, book.zone))


@job(local=True)
def size_each_month(book: Book) -> None:
    for fund in funds.with_groups(book):
        request(None, book, *last_quarter(book.today()), fund)
    keep_sizing(book)


def _contributors(sizing: Sizing) -> QuerySet[Member]:
    return funds.contributors(sizing.book, sizing.fund)


def _published(sizing: Sizing) -> QuerySet[Sizing]:
    return sizing.book.sizings.filter(fund=sizing.fund).exclude(published_on=None)


@job(long=True)
def size_the_fund(book: Book, sizing_id: int) -> None:
    sizing = book.sizings.get(pk=sizing_id)
    firms = _contributors(sizing)
    rules = in_force(book, FUND)
    codes = {firm.pk: firm.code for firm in firms}
    client_kinds = (Account.Kind.INDIVIDUAL, Account.Kind.OMNIBUS)
    with_clients = set(firms.filter(accounts__kind__in=client_kinds).values_list("pk", flat=True))
    members = [
        FundMember(
            id=f.code,
            type=f.type,
            group=f.corporate_group or None,
            has_clients=f.pk in with_clients,
        )
        for f in firms
    ]
    stored = imported_results(sizing).filter(member__in=codes)
    rows = stored.values_list("date", "scenario", "member", "kind", "risk").iterator(20_000)
    imported = (
        AccountRisk(day, scenario, codes[id], kind, risk) for day, scenario, id, kind, risk in rows
    )
    runs, sized = sizing_basis.runs_for(sizing, stored, rules), set(codes.values())
    if runs and runs[0].refusal:
        why = f"The stress model cannot stand in. {runs[0].refusal}"
        return _finish(sizing, [], refusal=NO_RESULTS, model_notes=[why])
    modelled = (row for run in runs for row in run.outcome.rows(run.date) if row.member in sized)
    size = fund_size(members, chain(imported, modelled), book.currency, rules)
    notes = list(sizing_basis.in_words(sizing, runs, size.driver.date))
    return _finish(sizing, runs, result=size.as_json(), model_notes=notes)


def _finish(sizing: Sizing, runs: list[StressRun], **found: Any) -> None:
    book = sizing.book
    with writing(book):
        if not book.sizings.filter(pk=sizing.pk, result={}, refusal="").update(**found):
            return
        for run in (each for each in runs if each.pk is None):
            run.save()
            announce(book, "stress_run.finished", run)
        if runs:
            sizing.stress_runs.set(runs)
            stress_model.keep_running(book)
            keep_sizing(book)
        if sizing.stress_runs.exclude(refusal="").exists():
            book.sizings.filter(pk=sizing.pk).update(refusal=stress_model.OUTDATED)
        announce(book, "fund.sized", book)
        text = found.get("refusal") or f"Review it and publish it by {publish_by(sizing)}."
        text += f" {MODELLED}" if runs else ""
        notify_staff(book, Message(f"{sizing} has finished", text, sizing.get_absolute_url()))


def publish_by(sizing: Sizing) -> date:
    return sizing.book.calendar.add(sizing.requested_on, in_force(sizing.book, FUND).publish_days)


def check_publishable(sizing: Sizing) -> None:
    if sizing.result and sizing.refusal:
        raise Refused(sizing.refusal)
    if not sizing.result or _published(sizing).filter(pk__gte=sizing.pk).exists():
        raise Refused("This sizing has not finished, or it or a later one has been published.")


@dataclass
class PublishSizing(Proposal):
    kind = "publish_sizing"
    sizing: Sizing

    def title(self) -> str:
        return f"Publish {self.sizing}"

    def _changes(self) -> Counter[str]:
        book = self.sizing.book
        wanted = self.sizing.outcome.contributions
        staying = _contributors(self.sizing).filter(code__in=wanted).values_list("code", flat=True)
        paid_in = Counter(access.paid_in(book, self.sizing.fund))
        return Counter({code: wanted[code].minor - paid_in[code] for code in staying})

    def describe(self) -> list[str]:
        check_publishable(self.sizing)
        sizing, book = self.sizing, self.sizing.book
        money, paid_in = book.from_minor, Counter(access.paid_in(book, self.sizing.fund))
        last = _published(sizing).first()
        was = f" It was sized at {last.outcome.size}." if last else ""
        return [
            f"The fund is sized at {sizing.outcome.size}.{was} Open calls from "
            "earlier sizings are cancelled.",
            *(
                f"{code} {'pays in' if minor > 0 else 'gets back'} {money(abs(minor))}: its "
                f"contribution of {money(paid_in[code])} becomes {money(paid_in[code] + minor)}."
                for code, minor in sorted(self._changes().items())
                if minor
            ),
            *sizing.outcome.working,
            *sizing.model_notes,
            *self._gaps(),
        ]

    def _gaps(self) -> Iterator[str]:
        sizing, book = self.sizing, self.sizing.book
        sized = set(sizing.outcome.contributions)
        staying = set(_contributors(sizing).values_list("code", flat=True))
        results = imported_results(sizing).filter(member=OuterRef("pk"))
        paying = book.members.current().filter(code__in=+Counter(access.paid_in(book, sizing.fund)))
        unlicensed = set(paying.values_list("code", flat=True)) - staying
        silent = _contributors(sizing).exclude(Exists(results)).values_list("code", flat=True)
        used = Counter(access.paid_in(book, self.sizing.fund)) - access.in_fund(book, sizing.fund)
        runs = list(sizing.stress_runs.all())
        modelled = {each.member for run in runs for each in run.outcome.accounts}
        if self._results_came_since(runs):
            yield "The risk system's results have been imported since. Size it again to use them."
        for text, codes in (
            ("No stress results, so a risk of 0 stands in", (sized & set(silent)) - modelled),
            ("Sized, but left or in default since, so the fund falls short", sized - staying),
            ("Joined since, and not sized", staying - sized),
            ("Licensed for none of its groups, so not sized, and nothing changes", unlicensed),
            ("What defaults used is called apart, as replenishment", staying & set(used)),
        ):
            if codes:
                yield f"{text}: {', '.join(sorted(codes))}."

    def _results_came_since(self, runs: list[StressRun]) -> bool:
        sizing, results = self.sizing, imported_results(self.sizing)
        days = [each.date for each in runs if sizing.start <= each.date <= sizing.end]
        return bool(runs) and (results.filter(date__in=days) if days else results).exists()

    def execute(self, by: User) -> Sizing:
        sizing = self.sizing
        book = self.sizing.book
        changes = self._changes()
        earlier = access.calls_to(book, sizing.fund).filter(
            kind__in=(Call.Kind.CONTRIBUTION, Call.Kind.REFUND)
        )
        cancel(book, earlier.filter(state=Call.State.CALLED))
        days = in_force(book, FUND).payment_days
        make_calls(book, Call.Kind.CONTRIBUTION, +changes, days, fund=sizing.fund)
        make_calls(book, Call.Kind.REFUND, -changes, days, fund=sizing.fund)
        sizing.published_on = book.today()
        sizing.save()
        text = funds.prefix(book, sizing.fund)
        text += f"The default fund is sized at {sizing.outcome.size}."
        text += f" {MODELLED}" if sizing.model_notes else ""
        notify_all(
            book,
            _contributors(sizing).values_list("pk", flat=True),
            Message("The fund's new size", text),
        )
        record(book, by, "fund.published", text)
        return sizing
