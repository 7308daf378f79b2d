"""The daily valuation of every member."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, time

from collateral.models import Holding, Valuation
from collateral.rules.document import Holding as Entry
from collateral.rules.result import PoolValue
from collateral.services import bond_reports
from collateral.services.valuing import PoolValuer, holdings
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.words import counted
from dmp.jobs.services import job, keep_scheduled, schedule
from dmp.members.models import Account, Member
from dmp.store.staging import staging
from dmp.users.models import User

EVENING = time(19)
FIGURES = ("total", "holdings", "breaches", "missing")


def request(by: User, book: Book, day: date) -> None:
    with writing(book):
        schedule(book, value_collateral, day=day.isoformat())
        record(book, by, "valuation.requested", f"Asked for the collateral valuation of {day}.")


def keep_valuing(book: Book) -> None:
    keep_scheduled(book, value_each_evening, book.next_business_time(EVENING))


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
    valuer = PoolValuer(book, on=on)
    held = holdings(book).exclude(quantity=0, account__member__left_on__lte=on)
    entries = _by_member(valuer, held)
    members = list(book.members.filter(pk__in=entries))
    valuations = []
    for member in [*members, None]:
        valuation = Valuation(
            book=book,
            member=member,
            date=on,
            rulebook=valuer.rulebook,
            holdings_on=book.today(),
            **valuer.required_of(member)._asdict(),
        )
        valuation.take(_value(valuer, entries, member))
        valuations.append(valuation)
    with _writing_with_bond_report(valuer):
        book.valuations.filter(date=on).delete()
        Valuation.objects.bulk_create(valuations)
        text = f"Valued the collateral of {counted(len(members), 'member')} for {on}."
        record(book, None, "valuation.done", text)


@contextmanager
def _writing_with_bond_report(valuer: PoolValuer) -> Iterator[None]:
    lines = bond_reports.lines_of(valuer)
    with writing(valuer.book):
        with staging(keep=True) as staged:
            bond_reports.keep(valuer, lines, staged)
        yield


def _by_member(valuer: PoolValuer, held: Iterable[Holding]) -> dict[int, list[Entry]]:
    entries = defaultdict(list)
    for holding in held:
        entries[holding.account.member_id].append(valuer.entry_of(holding))
    return entries


def _value(
    valuer: PoolValuer, entries: Mapping[int, list[Entry]], member: Member | None
) -> PoolValue:
    if member:
        return valuer.of_member(entries.get(member.pk, ()), member)
    return valuer.of_all_members(entry for own in entries.values() for entry in own)


def _recorded_holdings(book: Book, records: list[Valuation]) -> Iterator[Holding]:
    """Unsaved, since they may have been withdrawn, sold or ported."""
    for valuation in records:
        for name, held in valuation.valued(book.currency).items():
            yield Holding(
                account=Account(member=valuation.member, label=held.account or ""),
                purpose=held.purpose,
                asset=name.rpartition(" ")[2],
                quantity=held.quantity,
            )


def _revalue(book: Book, on: date, records: list[Valuation]) -> None:
    held = list(_recorded_holdings(book, records))
    valuer = PoolValuer(book, records[0].rulebook, on=on, also={each.asset for each in held})
    valuer.go_back_to(held, records)
    entries = _by_member(valuer, held)
    [everyone] = (each for each in records if each.member is None)
    before = book.money(everyone.total)
    for each in records:
        # Without that day's requirements, its limits cannot be measured again.
        measurable = each.margin_requirement is not None
        each.take(_value(valuer, entries, each.member), with_breaches=measurable)
        each.revalued_on = book.today()
    with _writing_with_bond_report(valuer):
        Valuation.objects.bulk_update(records, [*FIGURES, "revalued_on"], batch_size=100)
        text = (
            f"Revalued the holdings recorded for {on}: "
            f"{book.money(everyone.total)} in all, where the record had {before}."
        )
        record(book, None, "valuation.done", text)
