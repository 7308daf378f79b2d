"""A web process's reports: how far it has drained, which bids it failed, and when it was out."""

import logging
import os
import socket
import threading
from collections.abc import Callable
from datetime import datetime, timedelta

from django.db import connection, transaction
from django.utils import timezone

from dmp.jobs.clocks import Clock
from dmp.jobs.failures import failures
from dmp.jobs.models import WebProcess
from dmp.store.locks import serving_bidder

logger = logging.getLogger(__name__)

BEAT_SECONDS = 0.4
PULSE_SECONDS = 0.1
LAPSE = timedelta(seconds=5)

# Set while this process's last heartbeat could not be stored.
failing = threading.Event()


def process_name() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def _only_waited(error: Exception) -> bool:
    return getattr(error.__cause__, "sqlite_errorname", "").startswith("SQLITE_BUSY")


class Heartbeat:
    def __init__(self, process: WebProcess, drained_until: Callable[[], datetime]) -> None:
        self.process = process
        self.clock = Clock()
        self._drained_until = drained_until
        self._stood_still = False

    def pulse(self) -> None:
        """Apart from the database, so it tells a frozen process from one that waits to write."""
        if self.clock.tick() > LAPSE:
            self._stood_still = True

    def run(self, stop: threading.Event) -> None:
        self.beat()
        while not stop.wait(BEAT_SECONDS):
            self.beat()
        self.beat(stopping=True)
        connection.close()

    def beat(self, *, stopping: bool = False) -> None:
        try:
            # A close waits for this report, so it must not queue behind staff's steps.
            with serving_bidder():
                self._report(stopping)
        except Exception as error:
            logger.warning("heartbeat not stored: %s", type(error).__name__)
            connection.close()
            if not _only_waited(error):
                failing.set()
        else:
            failing.clear()

    def _report(self, stopping: bool) -> None:
        # Read first: whatever was answered by then has its failure stored below.
        drained, now = self._drained_until(), timezone.now()
        self.pulse()
        failures.store()
        if self._was_out(now):
            self._start_again(drained, now)
        process = self.process
        self.clock.measure(process)
        process.name = process_name()
        WebProcess.objects.filter(pk=process.pk).update(
            name=process.name,
            started_at=min(process.started_at, now),
            drained_until=drained,
            seen_at=now,
            stopped=stopping,
            clock_offset=self.clock.offset,
            measured_at=self.clock.measured_at,
        )
        process.started_at, process.seen_at = min(process.started_at, now), now

    def _was_out(self, now: datetime) -> bool:
        """SQLite has one writer at a time. Behind a long one, bids wait and keep their stamps."""
        only_waited = connection.vendor == "sqlite" and not failing.is_set()
        return self._stood_still or (now - self.process.seen_at > LAPSE and not only_waited)

    def _start_again(self, drained: datetime, now: datetime) -> None:
        """The gap between the two rows stays on record as downtime."""
        with serving_bidder(), transaction.atomic():
            WebProcess.objects.filter(pk=self.process.pk).update(lapsed=True)
            fresh = WebProcess.objects.create(
                name=self.process.name, started_at=now, drained_until=drained, seen_at=now
            )
        self.process, self._stood_still = fresh, False
