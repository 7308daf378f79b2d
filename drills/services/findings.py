"""Findings: each has an owner, a date and a status, and stays in view until it is closed."""

from collections.abc import Iterator
from datetime import date

from django.db.models import Q, QuerySet
from django.utils import timezone

from dmp.audit.models import Event
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Invalid
from dmp.core.gaps import Gap
from dmp.users.models import User
from dmp.wording import text as in_words
from drills.models import Drill, Finding

Status = Finding.Status


def add(by: User, drill: Drill, *, text: str, owner: str, due_on: date) -> Finding:
    """The same finding sent twice is noted once."""
    with writing(drill.book):
        terms = {"text": text, "owner": owner, "due_on": due_on}
        if same := drill.findings.filter(closed_at=None, **terms).first():
            return same
        finding = drill.findings.create(raised_at=timezone.now(), **terms)
        said = f"{finding}, for {owner} by {in_words(due_on)}: {text}"
        record(drill.book, by, "drill.finding", said, about=finding)
        return finding


def change(
    by: User,
    finding: Finding,
    *,
    status: str | None = None,
    owner: str | None = None,
    due_on: date | None = None,
    note: str | None = None,
) -> Finding:
    """What is None stays. The words of the finding itself never change."""
    with writing(finding.book, finding):
        was_closed, before = finding.status == Status.CLOSED, changeable(finding)
        closes = (status or finding.status) == Status.CLOSED
        if closes != was_closed and note in (None, "", finding.note):
            raise Invalid.at("note", "Say what was done." if closes else "Say why it is reopened.")
        given = {"status": status, "owner": owner, "due_on": due_on, "note": note}
        vars(finding).update({name: value for name, value in given.items() if value is not None})
        changes = [
            f"{label}: {in_words(now) or 'none'} (was {in_words(before[label]) or 'none'})."
            for label, now in changeable(finding).items()
            if now != before[label]
        ]
        if not changes:
            return finding
        if was_closed and closes:
            finding.refresh_from_db()
            raise Invalid.at("status", "This finding is closed. Reopen it to change it.")
        finding.closed_at = timezone.now() if closes else None
        finding.save()
        action = (
            "finding.closed" if closes else "finding.reopened" if was_closed else "finding.changed"
        )
        # A finished drill's clock says nothing of when this was done.
        on = f"{finding}, on {in_words(Book.live().today())}."
        record(finding.book, by, action, " ".join([on, *changes]), about=finding)
        return finding


def changeable(finding: Finding) -> dict[str, object]:
    """By label, all that can change."""
    return {
        "Status": finding.get_status_display(),
        "Owner": finding.owner,
        "Due": finding.due_on,
        "Note": finding.note,
    }


def history(finding: Finding) -> QuerySet[Event]:
    actions = Q(action="drill.finding") | Q(action__startswith="finding.")
    return finding.book.events.filter(actions, text__startswith=f"{finding},")


def carried_into(drill: Drill) -> list[Finding]:
    """Earlier drills' findings that were not closed when this one began, or are open again."""
    unclosed = Q(closed_at=None) | Q(closed_at__gt=drill.created_at)
    earlier = Finding.objects.filter(unclosed, drill__lt=drill.pk).select_related("drill__book")
    # A what-if's findings are about a real member's default, so no report carries them.
    return [each for each in earlier if drill.is_rehearsal and not each.drill.is_what_if]


def gaps(book: Book) -> Iterator[Gap]:
    if not book.is_drill:
        for each in Finding.objects.filter(closed_at=None, due_on__lt=book.today()):
            detail = f"{each} was due on {in_words(each.due_on)}: {each.text}"
            yield Gap("Finding overdue", each.owner, detail)
