"""The one socket. It carries no data: only "something changed", and the server's time."""

import asyncio
from importlib import import_module
from types import SimpleNamespace
from typing import Any
from urllib.parse import parse_qs

from channels.db import database_sync_to_async
from channels.generic.websocket import AsyncJsonWebsocketConsumer
from django.conf import settings
from django.contrib.auth import get_user
from django.utils import timezone

from dmp.console.second_factor import is_cleared
from dmp.members import access
from dmp.store import live
from dmp.users.models import User

FORBIDDEN = 4403
RECHECK_SECONDS = 120


@database_sync_to_async
def _topics(session_key: str | None) -> set[str]:
    """Read afresh each time, so that an ended session or a removed role shows at once."""
    session = import_module(settings.SESSION_ENGINE).SessionStore(session_key)
    user = get_user(SimpleNamespace(session=session))  # type: ignore[arg-type]
    if not (isinstance(user, User) and is_cleared(user, session)):
        return set()
    if user.is_staff:
        return {live.STAFF}
    return set(map(live.member_topic, access.roles(user).values_list("member", flat=True)))


class Changes(AsyncJsonWebsocketConsumer):
    watch: asyncio.Task[None] | None = None

    async def _current_topics(self) -> set[str]:
        return await _topics(self.scope["cookies"].get(settings.SESSION_COOKIE_NAME))

    async def connect(self) -> None:
        # A page names the subjects that it shows. A socket that names none hears of everything.
        self.watched = set(parse_qs(self.scope["query_string"].decode("latin-1")).get("about", ()))
        self.topics = await self._current_topics()
        if not self.topics:
            await self.close(FORBIDDEN)
            return
        self.groups = [*self.topics, live.EVERYONE]
        for topic in self.groups:
            await self.channel_layer.group_add(topic, self.channel_name)
        await self.accept()
        await self._say("hello")
        self.watch = asyncio.create_task(self._watch_for_expiry())

    async def disconnect(self, code: int) -> None:
        if self.watch:
            self.watch.cancel()

    async def receive(self, *_: Any, **__: Any) -> None:
        """Browsers have nothing to say here."""

    async def dispatch(self, message: dict[str, Any]) -> None:
        # Channels would first visit a thread to tidy database connections, and this needs none.
        if message["type"] != "changed":
            await super().dispatch(message)
        elif not self.watched or {*message.get("about", ())} & {*self.watched, live.ANYTHING}:
            await self._say("changed")

    async def recheck(self, _: Any = None) -> None:
        if await self._current_topics() != self.topics:
            await self.close(FORBIDDEN)

    async def _say(self, type: str) -> None:
        await self.send_json({"type": type, "now": timezone.now().isoformat()})

    async def _watch_for_expiry(self) -> None:
        while True:
            await asyncio.sleep(RECHECK_SECONDS)
            await self.recheck()
