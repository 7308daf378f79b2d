"""Whether this process can take a bid now, for a load balancer."""

import shutil
import time
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

import redis
from django.conf import settings
from django.db import connection, transaction
from django.http import HttpRequest, HttpResponse, JsonResponse

from dmp.core import limits
from dmp.jobs import heartbeat
from dmp.jobs.failures import failures
from dmp.jobs.models import Job
from dmp.store import keys

TRY_EVERY_SECONDS = 2


def _answers(probe: Callable[[], object]) -> bool:
    try:
        return probe() is not False
    except Exception:
        return False


def _reads() -> None:
    """A new installation has no jobs, and is ready all the same."""
    Job.objects.exists()


def _has_disk_space() -> bool:
    """A full disk still takes an update, or a row that fits a page, so this asks for new pages."""
    if connection.vendor == "sqlite":
        return (
            shutil.disk_usage(Path(connection.settings_dict["NAME"]).parent).free >= limits.MEGABYTE
        )
    if not _may_use_temporary_tables():
        return True
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute(
            "CREATE TEMPORARY TABLE room AS SELECT repeat('x', 1000) FROM generate_series(1, 250)"
        )
        transaction.set_rollback(True)
    return True


def _may_use_temporary_tables() -> bool:
    with connection.cursor() as cursor:
        cursor.execute("SELECT has_database_privilege(current_database(), 'TEMPORARY')")
        return cursor.fetchone()[0]


@lru_cache(maxsize=1)
def _had_disk_space(_period: float) -> bool:
    """Anyone may call the probe, so it does not write each time."""
    return _answers(_has_disk_space)


def _stores_bids() -> bool:
    if heartbeat.failing.is_set() or failures.turning_bids_away:
        return False
    return _answers(keys.public_keys) and _had_disk_space(time.monotonic() // TRY_EVERY_SECONDS)


def ready(request: HttpRequest) -> HttpResponse:
    """Bidding goes on without Redis, and with the keys that were last read."""
    checks = {"database": _answers(_reads), "key_file": settings.KEYS_FILE.exists()}
    checks["stores_bids"] = checks["database"] and _stores_bids()
    if settings.REDIS_URL:
        checks["redis"] = _answers(redis.Redis.from_url(settings.REDIS_URL, socket_timeout=1).ping)
    return JsonResponse(checks, status=200 if checks["stores_bids"] else 503)
