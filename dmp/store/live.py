"""Tells open pages that something changed. The message never says what."""

import asyncio
import logging
import time
from functools import partial

from asgiref.sync import async_to_sync
from channels.layers import InMemoryChannelLayer, get_channel_layer
from django.conf import settings
from django.db import transaction

logger = logging.getLogger(__name__)

STAFF = "staff"
EVERYONE = "everyone"
GATHER_SECONDS = 0.1

_loop: asyncio.AbstractEventLoop | None = None
_waiting: set[str] = set()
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


def use_loop(loop: asyncio.AbstractEventLoop | None) -> None:
    """In a server, messages go out from its own loop: the in-memory layer is not thread-safe."""
    global _loop
    _loop = loop


def publish(*topics: str) -> None:
    transaction.on_commit(partial(_hand_over, set(topics)))


def recheck_access() -> None:
    """Makes every socket prove its user's access again."""
    publish(EVERYONE)


def _hand_over(topics: set[str]) -> None:
    if _loop is not None:
        _loop.call_soon_threadsafe(_gather, topics)
    elif settings.REDIS_URL:
        async_to_sync(_send)(topics)


def _gather(topics: set[str]) -> None:
    # A burst of bids becomes one message per topic.
    if not _waiting:
        task = asyncio.create_task(_send_gathered())
        _sending.add(task)
        task.add_done_callback(_sending.discard)
    _waiting.update(topics)


async def _send_gathered() -> None:
    await asyncio.sleep(GATHER_SECONDS)
    topics = set(_waiting)
    _waiting.clear()
    await _send(topics)


async def _send(topics: set[str]) -> None:
    try:
        for topic in topics:
            kind = "recheck" if topic == EVERYONE else "changed"
            await asyncio.wait_for(get_channel_layer().group_send(topic, {"type": kind}), 2)
    except Exception as error:
        # Pages also poll, so a lost message only delays them.
        logger.warning("live update not sent: %s", type(error).__name__)
