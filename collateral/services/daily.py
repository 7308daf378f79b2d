"""The daily valuation of every member."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time
from decimal import Decimal

from django.utils import timezone

from collateral.models import Holding, Valuation
from collateral.services.pools import Valuer, holdings
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.calendar import TARGET
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.jobs.services import job, pending, schedule
from dmp.members.models import Account, Member
from dmp.users.models import User

EVENING = time(19)
FIGURES = ("total", "holdings", "breaches", "missing")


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


@job(local=True)
def value_each_evening(book: Book) -> None:
    schedule(book, value_collateral, day=book.today().isoformat())
    keep_valuing(book)


@job(long=True)
def value_collateral(book: Book, day: str) -> None:
    """A past day keeps the holdings of its record: only their prices and rates are read again."""
    on = date.fromisoformat(day)
    records = list(book.valuations.filter(date=on).select_related("member"))
    if records and on < book.today():
        _revalue(book, on, records)
    else:
        _value_todays_holdings(book, on)


def _value_todays_holdings(book: Book, on: date) -> None:
    valuer = Valuer(book, on=on)
    entries = defaultdict(list)
    for holding in holdings(book).exclude(quantity=0, account__member__left_on__lte=on):
        entries[holding.account.member_id].append(valuer.entry(holding))
    members = list(book.members.filter(pk__in=entries))
    valuations = [
        Valuation(
            book=book,
            member=member,
            date=on,
            rulebook=valuer.rulebook,
            holdings_on=book.today(),
            **valuer.requirements(member),
            **_figures(valuer, entries, member),
        )
        for member in [*members, None]
    ]
    with writing(book):
        book.valuations.filter(date=on).delete()
        Valuation.objects.bulk_create(valuations)
        text = f"Valued the collateral of {counted(len(members), 'member')} for {on}."
        record(book, None, "valuation.done", text)


def _figures(valuer: Valuer, entries: Mapping[int, list[Json]], member: Member | None) -> Json:
    if member:
        report = valuer.report(entries[member.pk], member)
    else:
        report = valuer.report_on_all(entry for own in entries.values() for entry in own)
    return {name: report[name] for name in FIGURES}


def _recorded_holdings(records: list[Valuation]) -> Iterator[Holding]:
    """Unsaved, since they may have been withdrawn, sold or ported."""
    for valuation in records:
        for name, held in valuation.holdings.items():
            yield Holding(
                account=Account(member=valuation.member, label=held["account"]),
                purpose=held["purpose"],
                asset=name.rpartition(" ")[2],
                quantity=Decimal(held["quantity"]),
            )


def _revalue(book: Book, on: date, records: list[Valuation]) -> None:
    held = list(_recorded_holdings(records))
    valuer = Valuer(book, records[0].rulebook, on=on, also={each.asset for each in held})
    valuer.go_back_to(held, records)
    entries = defaultdict(list)
    for holding in held:
        entries[holding.account.member_id].append(valuer.entry(holding))
    [everyone] = (each for each in records if each.member is None)
    before = book.money(everyone.total)
    for each in records:
        figures = _figures(valuer, entries, each.member)
        if each.margin_requirement is None:
            # Without that day's requirements, its limits cannot be measured again.
            del figures["breaches"]
        vars(each).update(figures, revalued_on=book.today())
    with writing(book):
        Valuation.objects.bulk_update(records, [*FIGURES, "revalued_on"], batch_size=100)
        text = (
            f"Revalued the holdings recorded for {on}: "
            f"{book.money(everyone.total)} in all, where the record had {before}."
        )
        record(book, None, "valuation.done", text)
