"""The daily valuation of every member."""

from collections import defaultdict
from datetime import date, datetime, time

from django.utils import timezone

from collateral.models import Valuation
from collateral.services.pools import Valuer, holdings
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.calendar import TARGET
from dmp.jobs.services import job, pending, schedule
from dmp.users.models import User

EVENING = time(19)


def request(by: User, book: Book, day: date) -> None:
    with writing(book):
        schedule(book, value_collateral, day=day.isoformat())
        record(book, by, "valuation.requested", f"Asked for the collateral valuation of {day}.")


def keep_valuing(book: Book) -> None:
    """Makes sure that the next evening's run is scheduled. A drill is valued on request."""
    if (
        not book.is_drill
        and not pending(book, value_each_evening).filter(due_at__gt=book.now()).exists()
    ):
        today = book.today()
        day = (
            TARGET.on_or_after(today)
            if timezone.localtime().time() < EVENING
            else TARGET.add(today, 1)
        )
        schedule(book, value_each_evening, at=timezone.make_aware(datetime.combine(day, EVENING)))


@job()
def value_each_evening(book: Book) -> None:
    schedule(book, value_collateral, day=book.today().isoformat())
    keep_valuing(book)


@job(long=True)
def value_collateral(book: Book, day: str) -> None:
    valuer = Valuer(book, on=date.fromisoformat(day))
    entries = defaultdict(list)
    for holding in holdings(book):
        entries[holding.account.member_id].append(valuer.entry(holding))
    reports = [
        (member, valuer.report(entries[member.pk], member))
        for member in book.members.filter(pk__in=entries)
    ]
    together = valuer.report_on_all(entry for own in entries.values() for entry in own)
    kept = ("total", "holdings", "breaches", "missing")
    with writing(book):
        book.valuations.filter(date=day).delete()
        Valuation.objects.bulk_create(
            Valuation(
                book=book,
                member=member,
                date=day,
                rulebook=valuer.rulebook,
                **{k: report[k] for k in kept},
            )
            for member, report in [*reports, (None, together)]
        )
        record(
            book,
            None,
            "valuation.done",
            f"Valued the collateral of {len(reports)} member(s) for {day}.",
        )
