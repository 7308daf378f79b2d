"""How far the web processes' clocks differ. Each measures its own against the database's."""

import threading
import time
from collections.abc import Iterator
from datetime import datetime, timedelta

from django.db.models import Max
from django.db.models.functions import Now
from django.utils import timezone

from dmp.books.models import Book
from dmp.core.gaps import Gap
from dmp.jobs.models import ClockFault, WebProcess

TOLERANCE_SECONDS = 0.25
# A process counts as running for this long after its last heartbeat.
LATELY = timedelta(seconds=10)
STEPS_SHOWN_FOR = timedelta(days=1)


def _running(database_now: datetime) -> list[WebProcess]:
    """Judged on the database's clock, since their own may be anywhere."""
    return list(
        WebProcess.objects.filter(
            measured_at__gte=database_now - LATELY, stopped=False, lapsed=False
        ).order_by("pk")
    )


class Clock:
    """This process's clock: how far it is from the database's, and when it jumped."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.measured_at: datetime | None = None
        self.has_peers = False
        self._skew: ClockFault | None = None
        self._steps = list[ClockFault]()
        self._last = timezone.now(), time.monotonic()
        self._lock = threading.Lock()

    def tick(self) -> timedelta:
        """Notices a step. Gives how far the clock has moved since the last tick."""
        with self._lock:
            (before, then), started = self._last, time.monotonic()
            now, ended = timezone.now(), time.monotonic()
            if ended - started > TOLERANCE_SECONDS / 5:
                # Interrupted between the two readings, which would look like a step.
                return timedelta()
            self._last = now, ended
            step = abs((now - before).total_seconds() - (ended - then))
            if step > TOLERANCE_SECONDS:
                since, until = sorted((before, now))
                self._steps.append(ClockFault(since=since, until=until, seconds=step, stepped=True))
            return now - before

    def measure(self, process: WebProcess) -> None:
        """Compares it with the database's and its peers', and stores any step or skew."""
        asked = timezone.now()
        theirs = WebProcess.objects.values_list(Now(), flat=True).get(pk=process.pk)
        took = timezone.now() - asked
        # A slow answer says little about when the database read its clock.
        if abs(took.total_seconds()) < TOLERANCE_SECONDS / 2:
            self.offset = (asked + took / 2 - theirs).total_seconds()
            self.measured_at = theirs
        while self._steps:
            self._steps[0].save()
            del self._steps[0]
        peers = [each for each in _running(theirs) if each.pk != process.pk]
        self.has_peers = bool(peers)
        if self.measured_at == theirs:
            self._note_skew(max((abs(self.offset - e.clock_offset) for e in peers), default=0))

    def _note_skew(self, seconds: float) -> None:
        if seconds <= TOLERANCE_SECONDS:
            self._skew = None
            return
        now = timezone.now()
        skew = self._skew = self._skew or ClockFault(since=now, until=now, seconds=seconds)
        skew.since, skew.until = min(skew.since, now), max(skew.until, now)
        skew.seconds = max(skew.seconds, seconds)
        skew.save()


def faults_between(start: datetime, end: datetime) -> list[ClockFault]:
    """The worst first."""
    return [each for each in ClockFault.objects.order_by("-seconds") if each.touches(start, end)]


def wrong_clocks(book: Book) -> Iterator[Gap]:
    database_now = Book.objects.values_list(Now(), flat=True).get(pk=book.pk)
    running = _running(database_now)
    offsets = [0.0, *(each.clock_offset for each in running)]
    if max(offsets) - min(offsets) > TOLERANCE_SECONDS:
        for each in running:
            if abs(each.clock_offset) > TOLERANCE_SECONDS / 2:
                way = "ahead of" if each.clock_offset > 0 else "behind"
                detail = f"Its clock is {abs(each.clock_offset):,.1f} s {way} the database's."
                yield Gap("Clock skew", f"Web process {each.name}", f"{detail} Synchronise them.")
    steps = ClockFault.objects.filter(stepped=True, until__gte=timezone.now() - STEPS_SHOWN_FOR)
    if worst := steps.aggregate(worst=Max("seconds"))["worst"]:
        detail = f"A web process's clock jumped by {worst:,.1f} s in the last 24 hours."
        yield Gap("Clock stepped", "The CCP", detail)
