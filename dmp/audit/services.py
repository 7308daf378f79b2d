from django.db.models import QuerySet

from dmp.audit.models import Event
from dmp.audit.rules import link
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.store import live
from dmp.users.models import User

SYSTEM = "system"


def chain(book: Book, case_number: int | None) -> QuerySet[Event]:
    return book.events.filter(case_number=case_number).exclude(link="")


def record(book: Book, by: User | None, action: str, text: str, *, case: int | None = None) -> None:
    """The text must never hold a sealed price."""
    with writing(book):
        actor = by.username if by else SYSTEM
        event = Event(
            book=book, case_number=case, at=book.now(), actor=actor, action=action, text=text
        )
        previous = chain(book, case).values_list("link", flat=True).first()
        event.link = link(previous or "", event.content)
        event.save()
        live.publish(live.STAFF, about=live.about_event(book, case))


def record_aside(book: Book, by: User, action: str, text: str) -> None:
    """Outside the chain, whose lock a bidder must not wait for, to sign in or to get a token."""
    book.events.create(at=book.now(), actor=by.username, action=action, text=text)
