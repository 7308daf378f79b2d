"""When the server had a whole request. `dmp.config.intake` stamps it before it queues."""

import time
from datetime import datetime

from django.http import HttpRequest
from django.utils import timezone


def received_at(request: HttpRequest) -> datetime:
    """In real time. Now, for a request that came by another server."""
    return getattr(request, "scope", {}).get("received_at") or timezone.now()


def arrived(request: HttpRequest) -> float:
    """The same moment on the monotonic clock."""
    return getattr(request, "scope", {}).get("arrived") or time.monotonic()
