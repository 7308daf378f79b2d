"""Health, readiness and metrics."""

from collections.abc import Callable
from datetime import timedelta

import redis
from django.conf import settings
from django.db.models import Count
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils import timezone
from prometheus_client import CONTENT_TYPE_LATEST, Gauge, generate_latest

from dmp.books.models import LIVE
from dmp.jobs.models import Job
from dmp.web.doors import Download

JOBS = Gauge("dmp_jobs", "Background jobs by state", ["state"])
OVERDUE = Gauge("dmp_jobs_overdue", "Live jobs that are more than a minute past their time")


def health(request: HttpRequest) -> HttpResponse:
    return JsonResponse({"alive": True})


def _answers(probe: Callable[[], object]) -> bool:
    try:
        probe()
    except Exception:
        return False
    return True


def ready(request: HttpRequest) -> HttpResponse:
    """Only the database decides: bidding goes on without Redis."""
    checks = {"database": _answers(Job.objects.exists), "key_file": settings.KEYS_FILE.exists()}
    if settings.REDIS_URL:
        checks["redis"] = _answers(redis.Redis.from_url(settings.REDIS_URL, socket_timeout=1).ping)
    return JsonResponse(checks, status=200 if checks["database"] else 503)


class Metrics(Download):
    """In Prometheus's format. Scrape it with an auditor's token."""

    route = "metrics/"
    heading = "Metrics"

    def file(self) -> HttpResponse:
        counts = dict(Job.objects.order_by().values_list("state").annotate(Count("pk")))
        for state in Job.State.values:
            JOBS.labels(state).set(counts.get(state, 0))
        late = timezone.now() - timedelta(minutes=1)
        OVERDUE.set(Job.objects.filter(book__slug=LIVE, state="pending", due_at__lt=late).count())
        return HttpResponse(generate_latest(), CONTENT_TYPE_LATEST)
