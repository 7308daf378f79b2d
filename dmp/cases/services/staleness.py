"""Margins and sensitivities that are too old to rely on. They may be as old as a price."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from django.db.models import Count, Min, Q, QuerySet

from dmp import wording
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.rulebooks import SECTION
from dmp.cases.rules.prices import oldest_usable_day
from dmp.core.gaps import Gap
from dmp.core.words import first_few
from dmp.members.models import Margin
from dmp.rulebooks.services import in_force


def too_old(rows: QuerySet[Any], name: str, oldest: date) -> Iterator[str]:
    """Of rows with an `as_of`, listed by the field `name`. Release 0.1.0 stored no date."""
    late = rows.filter(Q(as_of__lt=oldest) | Q(as_of=None)).order_by().values(name)
    found = late.annotate(first=Min("as_of"), undated=Count("pk") - Count("as_of"))
    own = sorted(found.values_list(name, "first", "undated"))
    if dated := {code: first for code, first, _ in own if first}:
        yield (
            f"of {first_few(list(dated))} date from as far back as "
            f"{wording.text(min(dated.values()))}, and should be from {wording.text(oldest)} "
            "or later."
        )
    if undated := [code for code, _, count in own if count]:
        yield f"of {first_few(undated)} have no date, so their age is not known."


def oldest_today(book: Book) -> date:
    return oldest_usable_day(book.today(), in_force(book, SECTION))


def stale_margins(book: Book) -> Iterator[Gap]:
    rows = Margin.objects.filter(account__member__in=book.members.current()).exclude(amount=0)
    for words in too_old(rows, "account__member__code", oldest_today(book)):
        yield Gap("Stale margins", "The CCP", f"The margins {words} Import today's.")


def stale_frozen_margins(case: Case) -> Iterator[str]:
    """A case keeps the margins of its declaration, so they do not grow older with it."""
    oldest = oldest_usable_day(case.book.local(case.effective_at).date(), case.timetable)
    gone = case.book.cases.filter(pk__lt=case.pk).values("member")
    rows = case.margins.filter(account__member__left_on=None).exclude(account__member__in=gone)
    for words in too_old(rows.exclude(amount=0), "account__member__code", oldest):
        advice = "Import newer ones, then freeze them under Declaration and rules."
        yield f"The frozen margins {words} {advice}"
