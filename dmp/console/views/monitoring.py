"""Health, readiness and metrics."""

from django.http import HttpRequest, HttpResponse, JsonResponse
from prometheus_client import CONTENT_TYPE_LATEST, Gauge, generate_latest

from dmp.console.metrics import SiteMetrics
from dmp.console.views.ready import ready as ready
from dmp.web.doors import Download

# Names of 0.1.0. Nothing feeds them: `SiteMetrics` counts the jobs when it is asked.
JOBS = Gauge("dmp_jobs", "Not in use", ["state"], registry=None)
OVERDUE = Gauge("dmp_jobs_overdue", "Not in use", registry=None)


def health(request: HttpRequest) -> HttpResponse:
    return JsonResponse({"alive": True})


class Metrics(Download):
    """In Prometheus's format. Scrape it with an auditor's token."""

    route = "metrics/"
    heading = "Metrics"

    def file(self) -> HttpResponse:
        return HttpResponse(generate_latest(SiteMetrics()), CONTENT_TYPE_LATEST)
