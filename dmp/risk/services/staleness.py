"""Old sensitivities matter only for what somebody still holds."""

from collections.abc import Iterator
from datetime import date

from django.db.models import Exists, OuterRef, QuerySet

from dmp.books.models import Book
from dmp.cases import access
from dmp.cases.models import Case, Position
from dmp.cases.rules.prices import oldest_usable_day
from dmp.cases.services.staleness import oldest_today, too_old
from dmp.core.gaps import Gap
from dmp.risk.models import CurveSensitivity, Sensitivity


def _stale(positions: QuerySet[Position], oldest: date) -> Iterator[str]:
    held = positions.exclude(quantity=0)
    own = Sensitivity.objects.filter(Exists(held.filter(instrument=OuterRef("instrument"))))
    curves = CurveSensitivity.objects.filter(Exists(held.filter(account=OuterRef("account"))))
    for words in too_old(own.exclude(value=0), "instrument__code", oldest):
        yield f"The sensitivities {words} Import today's."
    for words in too_old(curves.exclude(value=0), "account__label", oldest):
        yield f"The curve sensitivities {words} Import today's."


def stale_in_book(book: Book) -> Iterator[Gap]:
    held = Position.objects.filter(account__member__in=book.members.current())
    for sentence in _stale(held, oldest_today(book)):
        yield Gap("Stale sensitivities", "The CCP", sentence)


def stale_in_case(case: Case) -> Iterator[str]:
    still_open = case.groups.still_open().values("group")
    held = access.positions(case).filter(instrument__group__in=still_open)
    return _stale(held, oldest_usable_day(case.book.today(), case.timetable))
