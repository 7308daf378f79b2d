"""One figure from many rows."""

from typing import Any

from django.db.models import Aggregate, Max, QuerySet


def figure(rows: QuerySet[Any], aggregate: Aggregate) -> Any:
    [found] = rows.aggregate(found=aggregate).values()
    return found


def last_id(rows: QuerySet[Any]) -> int:
    """0 if there are no rows, so that every later id is above it."""
    return int(figure(rows, Max("pk", default=0)))
