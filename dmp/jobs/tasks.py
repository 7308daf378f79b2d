"""The Celery task, and the sweeper that queues it."""

import logging
import threading
from datetime import timedelta

from celery import shared_task
from django.db import close_old_connections, connection
from django.utils import timezone

from dmp.books.models import Book
from dmp.jobs import services
from dmp.jobs.models import Job

logger = logging.getLogger(__name__)

SWEEP_SECONDS = 0.25
REQUEUE_AFTER = timedelta(seconds=10)
# Long jobs are fed to the queue a few at a time, so that a close never waits behind them.
MOST_QUEUED_PER_KIND = 8


@shared_task(name="run_job", ignore_result=True)
def run_job(job_id: int) -> None:
    try:
        services.run(job_id)
    finally:
        close_old_connections()


def sweep() -> None:
    for book in Book.objects.filter(jobs__state=Job.State.PENDING).distinct():
        due = services.due(book)
        for kind in set(due.values_list("kind", flat=True)):
            first = list(due.filter(kind=kind).values_list("pk", flat=True)[:MOST_QUEUED_PER_KIND])
            free = due.filter(services.unheld("queued_until"), services.unheld("leased_until"))
            for job_id in free.filter(pk__in=first).values_list("pk", flat=True):
                Job.objects.filter(pk=job_id).update(queued_until=timezone.now() + REQUEUE_AFTER)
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
