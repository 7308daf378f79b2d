"""Jobs are rows. One can be delivered twice, or its worker can die, without harm."""

import logging
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any, TypeVar, cast

from django.db import DatabaseError, connection, transaction
from django.db.models import F, Q, QuerySet
from django.utils import timezone

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Refused
from dmp.core.registry import Registry
from dmp.jobs.models import Job
from dmp.store import live

logger = logging.getLogger(__name__)

LEASE = timedelta(seconds=15)
LONG_LEASE = timedelta(seconds=30)
MOST_ATTEMPTS = 10
# For work whose size a user chooses. It may be what kills the process, and the bids with it.
MOST_DEATHS = 3
RESERVE_WAIT = timedelta(minutes=1)
OUT_OF_MEMORY = "The server ran out of memory"
UNEXPECTED = "An error occurred, which the server's log describes"
Work = TypeVar("Work", bound=Callable[..., None])

wake_sweeper = threading.Event()


class NotYet(Exception):
    """The job must be tried again shortly. It has not failed."""


@dataclass(frozen=True)
class Handler:
    work: Callable[..., None]
    # Long work takes no lock and commits for itself, so it must be safe to repeat.
    long: bool
    # Tells whoever waits that the work will not be done. Takes the cause, and the job's arguments.
    give_up: Callable[..., None] | None = None
    # It is due at a time of day on one of the book's business days.
    local: bool = False


handlers: Registry[Handler] = Registry()


def job(
    *, long: bool = False, give_up: Callable[..., None] | None = None, local: bool = False
) -> Callable[[Work], Work]:
    def register(work: Work) -> Work:
        handlers.add(work.__name__, Handler(work, long, give_up, local))
        return work

    return register


def long_kinds() -> set[str]:
    return {kind for kind, handler in handlers.items() if handler.long}


def schedule(
    book: Book, work: Callable[..., None], *, at: datetime | None = None, **arguments: Any
) -> Job:
    transaction.on_commit(wake_sweeper.set)
    return book.jobs.create(kind=work.__name__, due_at=at, arguments=arguments)


def keep_scheduled(book: Book, work: Callable[..., None], at: datetime) -> None:
    """For recurring work, unless a later run is scheduled already. A drill runs it on request."""
    if not (book.is_drill or pending(book, work).filter(due_at__gt=book.now()).exists()):
        schedule(book, work, at=at)


def move_local_jobs(book: Book, zone_before: tzinfo) -> None:
    """After a change of the book's zone or calendar, each keeps its time of day."""
    kinds = [kind for kind, handler in handlers.items() if handler.local]
    waiting = book.jobs.filter(kind__in=kinds, state=Job.State.PENDING, due_at__gt=book.now())
    for pk, due_at in waiting.values_list("pk", "due_at"):
        was = cast(datetime, due_at).astimezone(zone_before)
        day = book.calendar.on_or_after(was.date())
        book.jobs.filter(pk=pk).update(due_at=datetime.combine(day, was.time(), book.zone))


def hold_in_reserve(book: Book, work: Callable[..., None], **arguments: Any) -> Job:
    """For work that a request does itself. It deletes this job, unless its process dies."""
    until = timezone.now() + RESERVE_WAIT
    return book.jobs.create(
        kind=work.__name__, arguments=arguments, queued_until=until, leased_until=until
    )


def pending(book: Book, work: Callable[..., None]) -> QuerySet[Job]:
    return book.jobs.filter(kind=work.__name__, state=Job.State.PENDING)


def failing(book: Book, work: Callable[..., None], **arguments: Any) -> list[Job]:
    """The jobs with these arguments that were given up, or that wait for another attempt."""
    troubled = book.jobs.filter(kind=work.__name__).exclude(state=Job.State.DONE).exclude(error="")
    return [each for each in troubled if arguments.items() <= each.arguments.items()]


def due(book: Book) -> QuerySet[Job]:
    ripe = Q(due_at=None) | Q(due_at__lte=book.now())
    return book.jobs.filter(ripe, state=Job.State.PENDING).order_by("pk")


def unheld(field: str) -> Q:
    return Q(**{field: None}) | Q(**{f"{field}__lte": timezone.now()})


def run(job_id: int) -> None:
    free = Job.objects.filter(unheld("leased_until"), pk=job_id, state=Job.State.PENDING)
    found = free.select_related("book").first()
    if found is None or not due(found.book).filter(pk=job_id).exists():
        return
    long = handlers[found.kind].long
    until = timezone.now() + (LONG_LEASE if long else LEASE)
    if not free.update(leased_until=until, unfinished_runs=F("unfinished_runs") + int(long)):
        return
    try:
        _check_deaths(found)
        _work(found)
    except NotYet:
        _release(found, timedelta(seconds=0.2))
    except Exception as error:
        _fail(found, error)


def _check_deaths(found: Job) -> None:
    most = MOST_DEATHS if handlers[found.kind].give_up else MOST_ATTEMPTS
    if found.unfinished_runs >= most:
        raise Refused(
            f"The server's process stopped {found.unfinished_runs} times during this work, "
            "perhaps for lack of memory"
        )


@contextmanager
def _keeping_lease(found: Job) -> Iterator[None]:
    """Only a dead worker's job is taken over, however long the work takes."""
    done = threading.Event()

    def renew() -> None:
        while not done.wait(LEASE.total_seconds() / 3):
            # On SQLite the job itself may hold the write lock, and then nobody can take it over.
            with suppress(DatabaseError):
                Job.objects.filter(pk=found.pk).update(leased_until=timezone.now() + LONG_LEASE)
            connection.close()

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _work(found: Job) -> None:
    handler = handlers[found.kind]
    guard = _keeping_lease(found) if handler.long else writing(found.book, found)
    with timezone.override(found.book.zone), guard:
        if found.state == Job.State.PENDING:
            handler.work(found.book, **found.arguments)
            Job.objects.filter(pk=found.pk).update(
                state=Job.State.DONE, error="", unfinished_runs=0
            )


def _release(found: Job, wait: timedelta, **changes: Any) -> None:
    again = timezone.now() + wait
    Job.objects.filter(pk=found.pk).update(
        leased_until=again, queued_until=again, unfinished_runs=0, **changes
    )


def cause_of(error: Exception) -> str:
    """An unexpected error's own message may hold a bid."""
    if isinstance(error, Refused):
        return str(error).removesuffix(".")
    return OUT_OF_MEMORY if isinstance(error, MemoryError) else UNEXPECTED


def _fail(found: Job, error: Exception) -> None:
    # The frames of the failed work still hold its memory.
    traceback.clear_frames(error.__traceback__)
    give_up = handlers[found.kind].give_up
    refused = isinstance(error, Refused)
    if not refused:
        logger.exception("job %s failed", found)
    too_large = isinstance(error, MemoryError) and give_up is not None
    given_up = refused or too_large or found.attempts + 1 >= MOST_ATTEMPTS
    if given_up and give_up:
        give_up(cause_of(error), **found.arguments)
    _release(
        found,
        timedelta(seconds=2**found.attempts),
        attempts=F("attempts") + 1,
        state=Job.State.FAILED if given_up else Job.State.PENDING,
        error=cause_of(error) if too_large else str(error) if refused else type(error).__name__,
    )
    live.publish(live.STAFF)


def run_due(book: Book) -> None:
    """Does the book's short jobs here and now, as an unattended drill must."""
    while found := due(book).exclude(kind__in=long_kinds()).first():
        try:
            _work(found)
        except NotYet:
            time.sleep(0.1)


def retry(found: Job) -> None:
    _release(found, timedelta(), state=Job.State.PENDING, attempts=0)
