"""In front of Django: reads the whole request, stamps it, and only then lets it queue."""

import asyncio
import json
import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable
from typing import Any

from django.conf import settings
from django.http.cookie import parse_cookie
from prometheus_client import Histogram

from dmp.core import limits
from dmp.jobs.drain import SLOTS, in_flight

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

# Bids have slots of their own, so that a slow report cannot hold them up.
BID_PATHS = ("/api/v1/invitations/", "/invitations/")
SECONDS = Histogram("dmp_request_seconds", "From the stamp to the answer", ["method", "status"])


class Intake:
    def __init__(self, application: Callable[[Message, Receive, Send], Awaitable[None]]) -> None:
        self.application = application
        self.slots = {for_bids: asyncio.Semaphore(SLOTS) for for_bids in (True, False)}
        self.minute, self.counts = 0, Counter[str]()

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        if self._too_many(scope, headers):
            cause = (
                f"More than {settings.REQUESTS_PER_MINUTE} requests in a minute. Wait, then retry."
            )
            return await _refuse(send, 429, cause)
        try:
            body = await _whole_body(receive, int(headers.get(b"content-length", 0)))
        except OverflowError:
            return await _refuse(
                send, 413, f"The request is over {limits.UPLOAD_BYTES // limits.MEGABYTE} MB."
            )
        if body[-1]["type"] == "http.request":
            await self._answer(scope, body, receive, send)

    def _too_many(self, scope: Message, headers: dict[bytes, bytes]) -> bool:
        if (minute := int(time.monotonic() // 60)) != self.minute:
            self.minute, self.counts = minute, Counter()
        cookies = parse_cookie(headers.get(b"cookie", b"").decode("latin-1"))
        credential = headers.get(b"authorization") or cookies.get(settings.SESSION_COOKIE_NAME)
        caller = str(credential or (scope.get("client") or [""])[0])[:200]
        self.counts[caller] += 1
        return self.counts[caller] > settings.REQUESTS_PER_MINUTE

    async def _answer(
        self, scope: Message, body: deque[Message], receive: Receive, send: Send
    ) -> None:
        is_bid = scope["method"] == "POST" and scope["path"].startswith(BID_PATHS)
        request, started = object(), time.monotonic()
        scope = scope | {"received_at": in_flight.stamp(request)}
        if not is_bid:
            in_flight.answered(request)

        async def replay() -> Message:
            if body:
                return body.popleft()
            # A whole request is seen through even if its sender leaves, or closing could pass it.
            return await asyncio.Future()

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start":
                method = scope["method"] if scope["method"] in ("GET", "POST") else "other"
                SECONDS.labels(method, message["status"]).observe(time.monotonic() - started)
                if not scope["path"].startswith(settings.STATIC_URL):
                    message["headers"] = [*message["headers"], (b"cache-control", b"no-store")]
            await send(message)

        try:
            async with self.slots[is_bid]:
                await self.application(scope, replay, answer)
        finally:
            if is_bid:
                in_flight.answered(request)


async def _whole_body(receive: Receive, announced: int) -> deque[Message]:
    body, size = deque[Message](), 0
    while not body or body[-1].get("more_body"):
        if max(announced, size) > limits.UPLOAD_BYTES:
            raise OverflowError
        body.append(await receive())
        size += len(body[-1].get("body", b""))
    return body


async def _refuse(send: Send, status: int, cause: str) -> None:
    headers = [(b"content-type", b"application/json"), (b"retry-after", b"60")]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": json.dumps({"detail": cause}).encode()})
