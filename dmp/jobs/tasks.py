"""The Celery task, and the sweeper that queues it."""

import logging
import threading
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from celery import shared_task
from django.conf import settings
from django.db import close_old_connections, connection
from django.utils import timezone

from dmp.books.models import Book
from dmp.core.stack import with_room
from dmp.jobs import services
from dmp.jobs.models import Job

logger = logging.getLogger(__name__)

SWEEP_SECONDS = 0.25
REQUEUE_AFTER = timedelta(seconds=10)


@shared_task(name="run_job", ignore_result=True)
def run_job(job_id: int) -> None:
    try:
        with_room(services.run, job_id)
    except Exception:
        # Celery's own report would quote the error's message.
        logger.exception("job %s was not run", job_id)
    finally:
        close_old_connections()
        services.wake_sweeper.set()


def _is_held(job: Any, now: datetime) -> bool:
    return any(until and until > now for until in (job.queued_until, job.leased_until))


def _waits_to_retry(job: Any) -> bool:
    """While a job waits to retry, `queued_until` and `leased_until` both hold the retry time."""
    return job.queued_until == job.leased_until


def _may_start(kind: str, running: list[str]) -> bool:
    """Long jobs leave a thread for closing an auction, and no one kind keeps the mail waiting."""
    most = settings.LONG_JOBS_AT_ONCE
    return len(running) < most and running.count(kind) < max(most - 1, 1)


def _next_jobs() -> Iterator[int]:
    """The live book's first. All is read at once, so that several sweepers choose alike."""
    columns = ("pk", "book", "kind", "due_at", "queued_until", "leased_until")
    pending = list(Job.objects.filter(state=Job.State.PENDING).values_list(*columns, named=True))
    books = Book.objects.in_bulk({job.book for job in pending})
    now = timezone.now()
    long = services.long_kinds()
    held = [job for job in pending if _is_held(job, now)]
    running = [job.kind for job in held if job.kind in long and not _waits_to_retry(job)]
    for job in sorted(pending, key=lambda job: (books[job.book].is_drill, job.pk)):
        if _is_held(job, now) or (job.due_at and job.due_at > books[job.book].at(now)):
            continue
        if job.kind not in long:
            yield job.pk
        elif _may_start(job.kind, running):
            running.append(job.kind)
            yield job.pk


def sweep() -> None:
    for job_id in _next_jobs():
        unqueued = Job.objects.filter(services.unheld("queued_until"), pk=job_id)
        if unqueued.update(queued_until=timezone.now() + REQUEUE_AFTER):
            run_job.apply_async([job_id], retry=False)


def sweep_until(stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            sweep()
        except Exception as error:
            logger.warning("jobs not queued: %s", type(error).__name__)
            connection.close()
            stop.wait(1)
        services.wake_sweeper.wait(SWEEP_SECONDS)
        services.wake_sweeper.clear()
    connection.close()
