"""The whole site's metrics. They are summed in the database, so any process gives the same."""

import logging
import threading
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from itertools import accumulate
from typing import Any

from django.db import Error, connection, transaction
from django.db.models import Count, F
from django.utils import timezone
from prometheus_client import REGISTRY, Histogram, Metric
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from dmp.books.models import LIVE
from dmp.console.models import RequestCount
from dmp.jobs.heartbeat import process_name
from dmp.jobs.models import Job
from dmp.notices.models import Mail

logger = logging.getLogger(__name__)

STORE_SECONDS = 1
BOUNDS = [floatToGoString(bound) for bound in Histogram.DEFAULT_BUCKETS]

# Method, status and upper bound.
Bucket = tuple[str, int, str]


class RequestTimes:
    """What this process has answered since it last added to the site's counts."""

    def __init__(self) -> None:
        self._unstored: dict[Bucket, tuple[int, float]] = {}
        self._lock = threading.Lock()

    def observe(self, method: str, status: int, seconds: float) -> None:
        bound = BOUNDS[bisect_left(Histogram.DEFAULT_BUCKETS, seconds)]
        self._add((method, status, bound), 1, seconds)

    def _add(self, bucket: Bucket, requests: int, seconds: float) -> None:
        with self._lock:
            earlier_requests, earlier_seconds = self._unstored.get(bucket, (0, 0.0))
            self._unstored[bucket] = earlier_requests + requests, earlier_seconds + seconds

    def store(self) -> None:
        """What the database does not take is kept, so an outage's own errors are counted."""
        with self._lock:
            taken, self._unstored = self._unstored, {}
        if not taken:
            return
        try:
            with transaction.atomic():
                # In one order, or two processes could deadlock.
                for bucket in sorted(taken):
                    _add_to_site(bucket, *taken[bucket])
        except Error as error:
            logger.warning("request counts not stored: %s", type(error).__name__)
            for bucket, counted in taken.items():
                self._add(bucket, *counted)

    def store_until(self, stop: threading.Event) -> None:
        stopping = False
        while not stopping:
            stopping = stop.wait(STORE_SECONDS)
            self.store()
            connection.close()


request_times = RequestTimes()


def _add_to_site(bucket: Bucket, requests: int, seconds: float) -> None:
    key: dict[str, Any] = dict(zip(("method", "status", "bound"), bucket, strict=True))
    sums = {"requests": F("requests") + requests, "seconds": F("seconds") + seconds}
    row = RequestCount.objects.filter(**key)
    if not row.update(**sums):
        RequestCount.objects.get_or_create(**key)
        row.update(**sums)


def _requests() -> Metric:
    series = defaultdict[tuple[str, str], list[RequestCount]](list)
    for row in RequestCount.objects.order_by("method", "status"):
        series[row.method, str(row.status)].append(row)
    histogram = HistogramMetricFamily(
        "dmp_request_seconds", "From the stamp to the answer", labels=["method", "status"]
    )
    for labels, rows in series.items():
        counts = {row.bound: row.requests for row in rows}
        within = accumulate(counts.get(bound, 0) for bound in BOUNDS)
        buckets = list(zip(BOUNDS, within, strict=True))
        histogram.add_metric(labels, buckets, sum(row.seconds for row in rows))
    return histogram


def _jobs() -> Iterator[Metric]:
    counts = dict(Job.objects.order_by().values_list("state").annotate(Count("pk")))
    jobs = GaugeMetricFamily("dmp_jobs", "Background jobs by state", labels=["state"])
    for state in Job.State.values:
        jobs.add_metric([state], counts.get(state, 0))
    yield jobs
    late = timezone.now() - timedelta(minutes=1)
    overdue = Job.objects.filter(book__slug=LIVE, state="pending", due_at__lt=late).count()
    yield GaugeMetricFamily(
        "dmp_jobs_overdue", "Live jobs that are more than a minute past their time", overdue
    )


def _mail() -> Metric:
    delayed = Mail.objects.filter(state=Mail.State.QUEUED).exclude(cause="").count()
    return GaugeMetricFamily("dmp_mail_delayed", "Mails that wait after a failed attempt", delayed)


def _this_process() -> Iterator[Metric]:
    """Labelled, or one process's memory and CPU time would pass for another's."""
    process = {"process": process_name()}
    for metric in REGISTRY.collect():
        metric.samples = [each._replace(labels=each.labels | process) for each in metric.samples]
        yield metric


class SiteMetrics(Collector):
    def __init__(self, *args: object, **kwargs: object) -> None:
        """Without it, Python changes the class's released signature when the first one is made."""

    def collect(self) -> Iterator[Metric]:
        request_times.store()
        yield _requests()
        yield from _jobs()
        yield _mail()
        yield from _this_process()
