"""Writing events, in the transaction of the change, and giving them their order."""

import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple
from uuid import uuid4

from django.db import connection, transaction
from django.db.models import F, Max, Model, Subquery

from dmp.approvals.proposals import proposals
from dmp.audit.models import Event
from dmp.audit.services import announcer
from dmp.books.models import Book
from dmp.events.catalogue import Reader, companions, event_types
from dmp.events.models import FeedEvent
from dmp.store import bulk
from dmp.store.locks import lock, serving_bidder

logger = logging.getLogger(__name__)

UNDECLARED = "other.changed"
CASE, BOOK = "case", "book"
TABLE = FeedEvent._meta.db_table
COLUMNS = (
    "uid",
    "book_id",
    "at",
    "type",
    "subject_kind",
    "subject_id",
    "case_number",
    "details",
    "firm_id",
    "group_number",
    "for_agents",
)
INSERT = f"INSERT INTO {TABLE} (place, {', '.join(COLUMNS)})"
NEXT_PLACE = f"(SELECT COALESCE(MAX(place), 0) + 1 FROM {TABLE})"


class Change(NamedTuple):
    book: Book
    at: datetime
    type: str
    # Empty where the subject is the case, or the book.
    about: Model | None
    case: int | None
    details: Mapping[str, object]


def publish(
    book: Book, type: str, subjects: Iterable[Model], *, case: int | None = None, **details: object
) -> None:
    """An event about each subject, for changes that have no audit entry of their own."""
    now = book.now()
    write([Change(book, now, type, each, case, details) for each in subjects])


@announcer.fill
def _announce(entries: Sequence[Event]) -> None:
    write([_change_of(each) for each in entries])
    for each in entries:
        if each.action in companions and each.about:
            companions[each.action](each.about)


def _change_of(entry: Event) -> Change:
    """The log names a request after its kind: `open_auction.approved` is `approval.approved`."""
    type, details = entry.action, {}
    kind, _, step = type.rpartition(".")
    if type not in event_types and kind in proposals and f"approval.{step}" in event_types:
        type, details = f"approval.{step}", {"kind": kind}
    return Change(entry.book, entry.at, type, entry.about, entry.case_number, details)


def misdeclared(fault: str) -> None:
    """A programmer's slip, which must not stop a default. The tests fail on it."""
    logger.error("%s", fault)


def _subject(change: Change) -> tuple[str, str] | None:
    resource = event_types[change.type].resource
    if isinstance(change.about, resource.model):
        return resource.kind, str(getattr(change.about, resource.key))
    if resource.kind == CASE and change.case:
        return CASE, str(change.case)
    return (BOOK, change.book.slug) if resource.kind == BOOK else None


def _checked(change: Change) -> tuple[Change, tuple[str, str]]:
    if change.type not in event_types:
        misdeclared(f"Declare the event type {change.type!r} in its app's event_types.py.")
    elif subject := _subject(change):
        return change, subject
    else:
        model = event_types[change.type].resource.model.__name__
        misdeclared(f"The event {change.type!r} needs its subject: pass about=<its {model}>.")
    other = change._replace(type=UNDECLARED, about=None, details={"action": change.type})
    return other, (BOOK, change.book.slug)


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    return str(value)


def _row(change: Change, subject: tuple[str, str]) -> tuple[Any, ...]:
    declared = event_types[change.type]
    reader: Reader | None = declared.reader(change.about)
    details = {**declared.details(change.about), **change.details}
    return (
        uuid4().hex,
        change.book.pk,
        connection.ops.adapt_datetimefield_value(change.at),
        change.type,
        *subject,
        change.case,
        json.dumps({name: _text(value) for name, value in details.items()}),
        *(reader or (None, None, False)),
    )


def write(changes: Sequence[Change]) -> None:
    """It is on every bid's path, so it takes no lock, reads nothing and builds no model."""
    if rows := [_row(*_checked(each)) for each in changes]:
        # SQLite has one writer, so there the order of writing is that of committing.
        place = NEXT_PLACE if connection.vendor == "sqlite" else "NULL"
        bulk.append(INSERT, f"({place}{', %s' * len(COLUMNS)})", rows)


def number() -> int:
    """Gives what has committed its place in the feed, and returns the last place.

    On PostgreSQL a bid can commit after an event with a higher key has been read. So the key is no
    cursor. Places are given by one reader at a time, each after all that were given before.
    """
    unplaced = FeedEvent.objects.filter(place=None)
    if unplaced.exists():
        with serving_bidder(), transaction.atomic():
            lock("feed")
            first = Subquery(unplaced.order_by("pk").values("pk")[:1])
            unplaced.update(place=F("pk") - first + _last_place() + 1)
    return _last_place()


def _last_place() -> int:
    return FeedEvent.objects.aggregate(last=Max("place", default=0))["last"]
