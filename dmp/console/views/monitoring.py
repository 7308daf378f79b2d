"""Health, readiness and metrics."""

from django.http import HttpRequest, HttpResponse, JsonResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from dmp.console.metrics import SiteMetrics
from dmp.console.views.ready import ready as ready
from dmp.web.doors import Download


def health(request: HttpRequest) -> HttpResponse:
    return JsonResponse({"alive": True})


class Metrics(Download):
    """In Prometheus's format. Scrape it with an auditor's token."""

    route = "metrics/"
    heading = "Metrics"

    def file(self) -> HttpResponse:
        return HttpResponse(generate_latest(SiteMetrics()), CONTENT_TYPE_LATEST)
