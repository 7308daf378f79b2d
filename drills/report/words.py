"""How a report words what recurs in it."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from django.utils import timezone

from dmp.core.words import counted

MOST_LISTED = 30


def when(at: datetime | None) -> str:
    return f"{timezone.localtime(at):%a %-d %b %Y, %H:%M %Z}" if at else ""


def briefly(at: datetime | None) -> str:
    """For a table, whose year and zone are said elsewhere."""
    return f"{timezone.localtime(at):%a %-d %b, %H:%M}".replace(" ", "\u00a0") if at else ""


def span(length: timedelta) -> str:
    hours, minutes = divmod(int(length.total_seconds()) // 60, 60)
    days, hours = divmod(hours, 24)
    parts = [f"{n} {unit}" for n, unit in ((days, "d"), (hours, "h"), (minutes, "min")) if n]
    return " ".join(parts[:2]) or "under 1 min"


def listed(names: Iterable[str], noun: str) -> str:
    names = list(names)
    rest = len(names) - MOST_LISTED
    more = f" and {counted(rest, f'more {noun}')}" if rest > 0 else ""
    return ", ".join(names[:MOST_LISTED]) + more
