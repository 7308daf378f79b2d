"""Before an auction closes, every web process must have answered what came in time."""

import logging
import threading
from datetime import datetime, timedelta

from django.db import connection
from django.utils import timezone

from dmp.jobs.models import WebProcess
from dmp.jobs.services import NotYet

logger = logging.getLogger(__name__)

# A few requests at a time finish sooner than many at once.
SLOTS = 4
BEAT_SECONDS = 0.4
PRESUMED_DEAD = timedelta(seconds=10)
# Downtime this shortly before a deadline may have kept a bid out.
CRITICAL = timedelta(seconds=60)
UNNOTICED = timedelta(seconds=1)


class InFlight:
    """The stamps of the requests that this process has not answered yet."""

    def __init__(self) -> None:
        self._stamps: dict[object, datetime] = {}
        self._lock = threading.Lock()

    def stamp(self, request: object) -> datetime:
        with self._lock:
            return self._stamps.setdefault(request, timezone.now())

    def answered(self, request: object) -> None:
        with self._lock:
            del self._stamps[request]

    def being_served(self) -> int:
        return min(len(self._stamps), SLOTS)

    def holds_any_from(self, latest: datetime) -> bool:
        with self._lock:
            return any(stamp <= latest for stamp in self._stamps.values())

    def drained_until(self) -> datetime:
        with self._lock:
            return min(self._stamps.values(), default=timezone.now())


in_flight = InFlight()


def enrol() -> WebProcess:
    now = timezone.now()
    return WebProcess.objects.create(started_at=now, drained_until=now, seen_at=now)


def beat_until(stop: threading.Event, process: WebProcess) -> None:
    while not process.stopped:
        stopping = stop.wait(BEAT_SECONDS)
        try:
            if timezone.now() - process.seen_at > PRESUMED_DEAD / 2:
                # The database was out of reach: the gap stays on record as downtime.
                process = enrol()
            drained, now = in_flight.drained_until(), timezone.now()
            mine = WebProcess.objects.filter(pk=process.pk)
            mine.update(drained_until=drained, seen_at=now, stopped=stopping)
            process.seen_at = now
        except Exception as error:
            logger.warning("heartbeat not stored: %s", type(error).__name__)
            connection.close()
        process.stopped = stopping
    connection.close()


def outage_at(deadline: datetime, opened: datetime) -> str:
    """What was down shortly before this real time. Raises NotYet while a process drains."""
    if not WebProcess.objects.exists():
        return ""
    # This process needs no heartbeat to tell, and on SQLite a long write may have held that up.
    if in_flight.holds_any_from(deadline):
        raise NotYet
    near = list(
        WebProcess.objects.filter(seen_at__gte=deadline - CRITICAL, started_at__lte=deadline)
    )
    behind = [each for each in near if each.drained_until <= deadline and not each.stopped]
    if any(timezone.now() - each.seen_at < PRESUMED_DEAD for each in behind):
        raise NotYet
    if behind:
        return "A web process failed in the last minute, before it had answered every request."
    if not any(each.drained_until > deadline for each in near):
        return "No web process was running at the deadline."
    covered = max(deadline - CRITICAL, opened)
    for each in sorted(near, key=lambda each: each.started_at):
        if each.started_at > covered + UNNOTICED:
            return "No web process was running for part of the last minute."
        covered = max(covered, each.seen_at)
    return ""
