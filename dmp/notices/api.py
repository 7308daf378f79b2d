"""Doubts bind v2 as they bind pages."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from dmp.api.endpoints import Call
from dmp.api.errors import Unconfirmed
from dmp.api.shapes import Doubtful
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.notices.safeguards import mark_of


@contextmanager
def questioned(
    call: Call, body: Doubtful, step: str, doubts: Callable[[], Iterable[str]], *, case: int | None
) -> Iterator[None]:
    """Takes the book's lock, and refuses unless the caller has accepted exactly these doubts."""
    with writing(call.book):
        found = list(doubts())
        if found and body.accept_doubts != mark_of(found):
            raise Unconfirmed(found, mark_of(found))
        yield
        if found:
            text = f"{step} (confirmed): {' '.join(found)}"
            record(call.book, call.user, "doubt.accepted", text, case=case)
