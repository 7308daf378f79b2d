"""Before an auction closes, every web process must have answered what came in time."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

from django.db import Error, connection
from django.utils import timezone

from dmp.core.registry import Slot
from dmp.jobs import heartbeat
from dmp.jobs.failures import failures
from dmp.jobs.heartbeat import BEAT_SECONDS, PULSE_SECONDS, Heartbeat
from dmp.jobs.models import WebProcess
from dmp.jobs.services import NotYet

# A name of 0.1.0, in which the heartbeat lived here.
logger = heartbeat.logger

# A batch of bids waits for this many, if so many are in flight.
SLOTS = 24
PRESUMED_DEAD = timedelta(seconds=10)
# Downtime this shortly before a deadline may have kept a bid out.
CRITICAL = timedelta(seconds=60)
# A shorter gap between two web processes is no outage.
UNNOTICED = timedelta(seconds=1)
# The heartbeats that a silent process may miss before a close stops waiting for it.
CHANCES = 15
# No write holds up a heartbeat for longer than this.
LONGEST_SILENCE = timedelta(minutes=15)

# Called soon after bids arrive here, if other web processes are taking bids too.
lookout = Slot[Callable[[], None]]()


class InFlight:
    """The stamps of the requests that this process has not answered yet."""

    def __init__(self) -> None:
        self._stamps: dict[object, datetime] = {}
        self._lock = threading.Lock()
        self._known = set[object]()

    def stamp(self, request: object) -> datetime:
        with self._lock:
            return self._stamps.setdefault(request, timezone.now())

    def answered(self, request: object) -> None:
        with self._lock:
            del self._stamps[request]

    def being_served(self) -> int:
        return min(len(self._stamps), SLOTS)

    def any_new(self) -> bool:
        """Whether a request has arrived since the last call."""
        with self._lock:
            known, self._known = self._known, set(self._stamps)
        return not self._known <= known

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


def _every_pulse(stop: threading.Event, work: Callable[[], None]) -> None:
    def repeat() -> None:
        while not stop.wait(PULSE_SECONDS):
            work()

    threading.Thread(target=repeat, daemon=True).start()


def beat_until(stop: threading.Event, process: WebProcess) -> None:
    failures.prepare()
    heart = Heartbeat(process, in_flight.drained_until)

    def look_out() -> None:
        if heart.clock.has_peers and in_flight.any_new():
            # A missed look only lets the later commit stand.
            with suppress(Error):
                lookout.provider()
            connection.close()

    _every_pulse(stop, heart.pulse)
    _every_pulse(stop, look_out)
    heart.run(stop)


@dataclass
class Silence:
    """How often a close has asked for a process's next heartbeat."""

    looks: int = 0
    last_look: float = 0


@lru_cache(maxsize=1000)
def _silence(process_id: int, seen_at: datetime) -> Silence:
    return Silence()


def _may_yet_report(process: WebProcess) -> bool:
    """A long write, or a database that was down, silences a live process too. So it is given up
    only once it has let several chances pass, at each of which the close itself could write."""
    if process.lapsed:
        return False
    silence = _silence(process.pk, process.seen_at)
    if time.monotonic() - silence.last_look >= BEAT_SECONDS / 2:
        silence.looks, silence.last_look = silence.looks + 1, time.monotonic()
    has_chances = bool(process.name) and silence.looks <= CHANCES
    return has_chances or timezone.now() - process.seen_at < PRESUMED_DEAD


def outage_at(deadline: datetime, opened: datetime) -> str:
    """What was down shortly before this real time. Raises NotYet while a process drains."""
    if not WebProcess.objects.exists():
        return ""
    # This process needs no heartbeat to tell, and on SQLite a long write may have held that up.
    if in_flight.holds_any_from(deadline):
        raise NotYet
    recent = list(WebProcess.objects.filter(seen_at__gte=deadline - LONGEST_SILENCE))
    undrained = [each for each in recent if each.drained_until <= deadline and not each.stopped]
    if [each for each in undrained if _may_yet_report(each)]:
        raise NotYet
    near = [e for e in recent if e.seen_at >= deadline - CRITICAL and e.started_at <= deadline]
    behind = [each for each in near if each in undrained]
    if not all(each.lapsed for each in behind):
        return "A web process failed in the last minute, before it had answered every request."
    if behind:
        return "A web process stood still, or could not write to the database, in the last minute."
    if not any(each.drained_until > deadline for each in near):
        return "No web process was running at the deadline."
    covered = max(deadline - CRITICAL, opened)
    for each in sorted(near, key=lambda each: each.started_at):
        if each.started_at > covered + UNNOTICED:
            return "No web process was running for part of the last minute."
        covered = max(covered, each.seen_at)
    return ""
