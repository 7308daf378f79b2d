from collections.abc import Callable, Sequence

from django.db import connection, transaction
from django.db.models import Model, QuerySet

from dmp.audit.models import Event
from dmp.audit.rules import link
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.registry import Slot
from dmp.store import bulk, live
from dmp.store.locks import serving_bidder
from dmp.users.models import User

SYSTEM = "system"
INSERT = f"INSERT INTO {Event._meta.db_table} (book_id, case_number, at, actor, action, text, link)"

# Writes the event of each entry. `dmp.events` fills it.
announcer: Slot[Callable[[Sequence[Event]], None]] = Slot()


def chain(book: Book, case_number: int | None) -> QuerySet[Event]:
    return book.events.filter(case_number=case_number).exclude(link="")


def record(
    book: Book,
    by: User | None,
    action: str,
    text: str,
    *,
    case: int | None = None,
    about: Model | None = None,
) -> None:
    """The text must never hold a sealed price. The action is also the type of an event, so declare
    it in the app's `event_types.py`. Its subject is `about`, unless it is the case or the book."""
    with writing(book):
        event = entry(book, by, action, text, case=case, about=about)
        previous = chain(book, case).values_list("link", flat=True).first()
        event.link = link(previous or "", event.content)
        keep(event)
        live.publish(live.STAFF, about=live.about_event(book, case))


def record_aside(
    book: Book, by: User, action: str, text: str, *, about: Model | None = None
) -> None:
    """Outside the chain, whose lock a bidder must not wait for, to sign in or to get a token.
    By default it is about the user."""
    keep(entry(book, by, action, text, about=about or by))


def entry(
    book: Book,
    by: User | None,
    action: str,
    text: str,
    *,
    case: int | None = None,
    about: Model | None = None,
) -> Event:
    """Unsaved, and outside the chain."""
    actor = by.username if by else SYSTEM
    event = Event(book=book, case_number=case, at=book.now(), actor=actor, action=action, text=text)
    event.about = about
    return event


def keep(*entries: Event) -> None:
    """The only way into the log, so that no entry lacks its event."""
    if not entries:
        return
    # As a bidder: on SQLite an entry aside would otherwise wait for staff's lock.
    with serving_bidder(), transaction.atomic(savepoint=False):
        _insert(entries)
        announcer.provider(entries)


def _insert(entries: Sequence[Event]) -> None:
    stored = connection.ops.adapt_datetimefield_value
    rows = [
        (e.book_id, e.case_number, stored(e.at), e.actor, e.action, e.text, e.link) for e in entries
    ]
    bulk.append(INSERT, "(%s, %s, %s, %s, %s, %s, %s)", rows)


def announce(book: Book, action: str, about: Model) -> None:
    """An event without an entry, for the packages below `dmp.events`."""
    announcer.provider([entry(book, None, action, "", about=about)])
