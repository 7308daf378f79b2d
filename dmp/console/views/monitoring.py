"""Health, readiness and metrics."""

from collections.abc import Callable

import redis
from django.conf import settings
from django.http import HttpRequest, HttpResponse, JsonResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from dmp.console.metrics import SiteMetrics
from dmp.jobs.models import Job
from dmp.web.doors import Download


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
        return HttpResponse(generate_latest(SiteMetrics()), CONTENT_TYPE_LATEST)
