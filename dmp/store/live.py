"""Tells open pages that something changed. A browser is never told what.

A topic says who may hear of a change. Its subjects say which of their pages it concerns.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from asgiref.sync import async_to_sync
from channels.layers import InMemoryChannelLayer, get_channel_layer
from django.conf import settings
from django.db import models, transaction

logger = logging.getLogger(__name__)

STAFF = "staff"
EVERYONE = "everyone"
# Subjects: any change at all, and any of the listener's own bids.
ANYTHING = "*"
BIDS = "bids"
GATHER_SECONDS = 0.1
LONGEST_HOLD_SECONDS = 3
OWN_BIDS_HOLD_SECONDS = 12

Changes = dict[str, set[str]]

_loop: asyncio.AbstractEventLoop | None = None
_is_busy: Callable[[], object] = bool
_waiting: Changes = {}
_sending: set[asyncio.Task[None]] = set()


class LocalLayer(InMemoryChannelLayer):
    """The library's own scans every socket for every message, to find what has expired."""

    scanned_at = 0.0

    def _clean_expired(self) -> None:
        if time.monotonic() - self.scanned_at > 1:
            self.scanned_at = time.monotonic()
            super()._clean_expired()


def member_topic(member_id: int) -> str:
    return f"member-{member_id}"


def subject(record: models.Model) -> str:
    return f"{record._meta.model_name}-{record.pk}"


def cases_in(book: models.Model) -> str:
    return f"cases-{book.pk}"


def about_event(book: models.Model, case: int | None) -> list[str]:
    """A step in one case leaves the pages of other cases, and of other books, alone."""
    return [subject(book)] if case is None else [f"case-{case}", cases_in(book)]


def use_loop(loop: asyncio.AbstractEventLoop | None, is_busy: Callable[[], object] = bool) -> None:
    """In a server, messages go out from its own loop: the in-memory layer is not thread-safe."""
    global _loop, _is_busy
    _loop, _is_busy = loop, is_busy


def publish(*topics: str, about: Iterable[str] = (ANYTHING,)) -> None:
    subjects = set(about)
    transaction.on_commit(partial(_hand_over, dict.fromkeys(topics, subjects)))


def recheck_access() -> None:
    """Makes every socket prove its user's access again."""
    publish(EVERYONE)


def is_redraw(scope: dict[str, Any]) -> bool:
    """Whether the request is an open page fetching itself again."""
    return any(name == b"x-refresh" for name, _ in scope["headers"])


def give_way_to_bids(asked_at: float) -> None:
    """Redrawing a page costs several bids' time, so it waits a little for a burst to end. It does
    so when its turn has come, since a burst can begin while it queues."""
    while _is_busy() and time.monotonic() < asked_at + LONGEST_HOLD_SECONDS:
        time.sleep(GATHER_SECONDS)


async def after_bids() -> None:
    """The news of a change waits likewise."""
    latest = time.monotonic() + LONGEST_HOLD_SECONDS
    while _is_busy() and time.monotonic() < latest:
        await asyncio.sleep(GATHER_SECONDS)


def _hand_over(changes: Changes) -> None:
    if _loop is not None:
        _loop.call_soon_threadsafe(_gather, changes)
    elif settings.REDIS_URL:
        async_to_sync(_send)(changes)


def _gather(changes: Changes) -> None:
    # A burst of bids becomes one message per topic.
    if changes and not _waiting:
        task = asyncio.create_task(_send_gathered())
        _sending.add(task)
        task.add_done_callback(_sending.discard)
    for topic, subjects in changes.items():
        _waiting.setdefault(topic, set()).update(subjects)


async def _send_gathered() -> None:
    """Whoever bids sees its receipt anyway, so in a long burst that news waits longest."""
    await asyncio.sleep(GATHER_SECONDS)
    latest, holding = time.monotonic() + OWN_BIDS_HOLD_SECONDS, True
    while holding:
        await after_bids()
        busy = _is_busy() and time.monotonic() < latest
        due = [topic for topic, subjects in _waiting.items() if not (busy and BIDS in subjects)]
        changes = {topic: _waiting.pop(topic) for topic in due}
        holding = bool(_waiting)
        await _send(changes)


async def _send(changes: Changes) -> None:
    try:
        for topic, subjects in changes.items():
            message = {"type": "recheck" if topic == EVERYONE else "changed", "about": [*subjects]}
            await asyncio.wait_for(get_channel_layer().group_send(topic, message), 2)
    except Exception as error:
        # Pages also poll, so a lost message only delays them.
        logger.warning("live update not sent: %s", type(error).__name__)
