"""Carrying events to endpoints, at least once. Any number of workers may be at it, or die at it.

This is not a job: jobs share a few threads with the close of an auction, and a receiver may be
slow. Each endpoint with something due gets a thread of its own, which holds no lock and no
transaction while it waits.
"""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from uuid import UUID

from cryptography.fernet import InvalidToken
from django.db import close_old_connections, connection, transaction
from django.db.models import Exists, OuterRef, QuerySet
from django.utils import timezone

from dmp.events import access, rules
from dmp.events.models import Attempt, Delivery, Endpoint, FeedEvent
from dmp.events.services.posting import Outcome, post
from dmp.events.services.publishing import number
from dmp.jobs.drain import in_flight
from dmp.jobs.services import unheld
from dmp.members.models import Appointment
from dmp.store import keys, live
from dmp.store.locks import serving_bidder

logger = logging.getLogger(__name__)

ROUND_SECONDS = 0.5
# After this an endpoint is taken from a worker that died while sending to it.
LEASE = timedelta(seconds=30)
MOST_THREADS = 100
MOST_CONNECTIONS = 2
# Then a thread makes way for other endpoints.
MOST_IN_A_TURN = 500
WAITING = Delivery.State.WAITING

_at_the_database = threading.Semaphore(MOST_CONNECTIONS)


def _active() -> QuerySet[Endpoint]:
    return Endpoint.objects.filter(state=Endpoint.State.ACTIVE).select_related("firm")


def queue_new() -> None:
    """Deliveries are stored before the mark moves, so stopping in between loses none."""
    last = number()
    if not (behind := list(_active().filter(queued_up_to__lt=last))):
        return
    since = min(each.queued_up_to for each in behind)
    firms = FeedEvent.objects.filter(place__gt=since).order_by().values_list("firm", flat=True)
    agents = Appointment.objects.filter(member__in=firms).values_list("firm", flat=True)
    concerned = {None, *firms.distinct(), *agents}
    for endpoint in (each for each in behind if each.firm_id in concerned):
        new = access.events_for(endpoint).filter(place__range=(endpoint.queued_up_to + 1, last))
        now = timezone.now()
        rows = [
            Delivery(endpoint=endpoint, event_id=key, due_at=now)
            for key in new.values_list("pk", flat=True)
        ]
        Delivery.objects.bulk_create(rows, batch_size=1000, ignore_conflicts=True)
    done = Endpoint.objects.filter(pk__in=[each.pk for each in behind], queued_up_to__lt=last)
    done.update(queued_up_to=last)


def _due() -> QuerySet[Delivery]:
    return Delivery.objects.filter(state=WAITING, due_at__lte=timezone.now())


def _free() -> QuerySet[Endpoint]:
    return _active().filter(unheld("taken_until"), unheld("resting_until"))


def ready() -> list[UUID]:
    """Those that answer come first."""
    wanted = _free().filter(Exists(_due().filter(endpoint=OuterRef("pk"))))
    return list(wanted.order_by("failures_in_a_row", "?").values_list("pk", flat=True))


@contextmanager
def _connected() -> Iterator[None]:
    """Few threads use the database at a time, and none keeps a connection while it waits: bids
    and closes draw on the same pool, and on SQLite queue for the same write lock."""
    with _at_the_database:
        try:
            yield
        finally:
            if not connection.in_atomic_block:
                close_old_connections()


@_connected()
def _take(rows: QuerySet[Endpoint]) -> datetime | None:
    until = timezone.now() + LEASE
    return until if rows.update(taken_until=until) else None


def serve(key: UUID) -> None:
    """Sends what is due to one endpoint, the longest due first, until it seems to be down."""
    held = _take(_free().filter(pk=key))
    for _ in range(MOST_IN_A_TURN):
        own = _active().filter(pk=key, taken_until=held)
        if not held or not _send_next(own):
            break
        held = _take(own)
    if held:
        with _connected():
            Endpoint.objects.filter(pk=key, taken_until=held).update(taken_until=None)


def _send_next(own: QuerySet[Endpoint]) -> bool:
    _let_bids_pass()
    with _connected():
        if not (endpoint := own.first()):
            return False
        due = _due().filter(endpoint=endpoint).select_related("event__book", "event__firm")
        if not (delivery := due.order_by("due_at", "pk").first()):
            return False
        # The firm may have defaulted since this was queued, or have ceased to be an agent.
        if not access.events_for(endpoint).filter(pk=delivery.event_id).exists():
            due.filter(pk=delivery.pk).update(state=Delivery.State.DROPPED)
            return True
    started = time.monotonic()
    try:
        outcome = post(endpoint.url, delivery.event.content, _secrets(endpoint))
    except InvalidToken:
        outcome = Outcome(None, "The key that sealed its secret is lost. Take a new secret.")
    _note(endpoint, delivery, outcome, time.monotonic() - started)
    return not outcome.is_down


def _secrets(endpoint: Endpoint) -> list[str]:
    sealed = [endpoint.sealed_secret]
    if endpoint.old_secret_until and endpoint.old_secret_until > timezone.now():
        sealed.append(endpoint.sealed_old_secret)
    return [keys.unseal(each) for each in sealed]


@_connected()
@transaction.atomic
def _note(endpoint: Endpoint, delivery: Delivery, outcome: Outcome, seconds: float) -> None:
    now, status, cause = timezone.now(), *outcome
    in_a_row = endpoint.failures_in_a_row + 1 if cause else 0
    rest = now + rules.rest_after(in_a_row) if outcome.is_down else None
    # The endpoint's row first, as a replay takes them, so that the two cannot deadlock.
    Endpoint.objects.filter(pk=endpoint.pk).update(
        failures_in_a_row=in_a_row, cause=cause, resting_until=rest
    )
    Attempt.objects.create(
        delivery=delivery, at=now, status=status, cause=cause, milliseconds=round(seconds * 1000)
    )
    row, failures = Delivery.objects.filter(pk=delivery.pk), delivery.failures + 1
    # Unless it was replayed or dropped meanwhile.
    unchanged = row.filter(state=WAITING, due_at=delivery.due_at)
    if not cause:
        row.update(state=Delivery.State.DELIVERED)
    elif pause := rules.pause_after(failures):
        unchanged.update(failures=failures, due_at=now + pause)
    else:
        unchanged.update(failures=failures, state=Delivery.State.FAILED)
    topics = [live.member_topic(endpoint.firm_id)] if endpoint.firm_id else []
    live.publish(live.STAFF, *topics, about=[live.subject(endpoint)])


def _let_bids_pass() -> None:
    """Where the worker shares the web server's process, a burst of bids goes first."""
    latest = time.monotonic() + live.LONGEST_HOLD_SECONDS
    while in_flight.being_served() and time.monotonic() < latest:
        time.sleep(live.GATHER_SECONDS)


def _serve_apart(key: UUID) -> None:
    try:
        with serving_bidder():
            serve(key)
    except Exception as error:
        logger.warning("webhook %s not served: %s", key, type(error).__name__)
    finally:
        connection.close()


def start_round(serving: dict[UUID, threading.Thread]) -> None:
    """`serving` holds this worker's threads from round to round."""
    queue_new()
    for key in [key for key, thread in serving.items() if not thread.is_alive()]:
        del serving[key]
    for key in ready():
        if key not in serving and len(serving) < MOST_THREADS:
            serving[key] = threading.Thread(target=_serve_apart, args=(key,), daemon=True)
            serving[key].start()


def deliver_until(stop: threading.Event) -> None:
    serving: dict[UUID, threading.Thread] = {}
    while not stop.wait(ROUND_SECONDS):
        try:
            _let_bids_pass()
            # As a bidder, it stays clear of the lock that staff's steps and closes take on SQLite.
            with serving_bidder():
                start_round(serving)
        except Exception as error:
            logger.warning("webhooks not queued: %s", type(error).__name__)
            connection.close()
            stop.wait(1)
    connection.close()


def start(stop: threading.Event) -> None:
    threading.Thread(target=deliver_until, args=(stop,), daemon=True).start()
