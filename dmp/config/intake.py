"""In front of Django: reads the whole request, stamps it, and only then lets it queue."""

import asyncio
import json
import logging
import time
from collections.abc import Awaitable, Callable
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from django.conf import settings
from prometheus_client import Histogram

from dmp.api.errors import failure_body
from dmp.config.callers import Caller, RateLimit
from dmp.config.garbage import wait_out_a_burst
from dmp.console.metrics import request_times
from dmp.core import limits
from dmp.jobs.drain import in_flight
from dmp.jobs.failures import failures
from dmp.users.tokens import PROVED

logger = logging.getLogger(__name__)

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

# An auction does not close while a request to these that came in time is unanswered.
BID_PATHS = ("/api/v1/invitations/", "/api/v2/invitations/", "/invitations/")
# A name of 0.1.0. Nothing feeds it: `request_times` counts for the whole site.
SECONDS = Histogram("dmp_request_seconds", "Not in use", ["method", "status"], registry=None)


class OverLimit(Exception):
    def __init__(self, status: int, cause: str) -> None:
        self.status = status
        self.cause = cause

    async def tell(self, send: Send, path: str = "") -> None:
        headers = [(b"content-type", b"application/json")]
        if self.status == 429:
            headers.append((b"retry-after", b"60"))
        body = json.dumps(failure_body(path, self.status, self.cause)).encode()
        await send({"type": "http.response.start", "status": self.status, "headers": headers})
        await send({"type": "http.response.body", "body": body})


class Intake:
    def __init__(self, application: Callable[[Message, Receive, Send], Awaitable[None]]) -> None:
        self.application = application
        self.rate = RateLimit()

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        caller = Caller.of(scope, headers)
        if not self.rate.admits(caller):
            cause = f"More than {settings.REQUESTS_PER_MINUTE} requests in a minute."
            return await OverLimit(429, f"{cause} Wait, then retry.").tell(send, scope["path"])
        scope = dict(scope, credential=caller.credential)
        try:
            with SpooledTemporaryFile(limits.MEGABYTE) as body:
                if await _read_whole(receive, body, Allowance(caller, headers)):
                    await self._answer(scope, body, send)
        except OverLimit as refusal:
            await refusal.tell(send, scope["path"])
        except Exception:
            failures.note(scope, 500)
            raise
        finally:
            self.rate.answered(caller, scope.get(PROVED))

    async def _answer(self, scope: Message, body: IO[bytes], send: Send) -> None:
        is_bid = scope["method"] == "POST" and scope["path"].startswith(BID_PATHS)
        request = object()
        scope["received_at"] = in_flight.stamp(request)
        scope["arrived"] = time.monotonic()
        if is_bid:
            wait_out_a_burst()
        else:
            in_flight.answered(request)
        answer = _observed(scope, send)
        try:
            await self.application(scope, _replay(body), answer)
        finally:
            if is_bid:
                in_flight.answered(request)


class Allowance:
    """How much of a body is read. A stranger cannot make the server hold a large one."""

    def __init__(self, caller: Caller, headers: dict[bytes, bytes]) -> None:
        self.caller = caller
        self.announced = int(headers.get(b"content-length", 0))
        is_upload = headers.get(b"content-type", b"").lower().startswith(b"multipart/")
        self.most = limits.UPLOAD_BYTES if is_upload else limits.JSON_BYTES
        self.checked = False

    async def require(self, size: int) -> None:
        if size > self.most:
            raise OverLimit(413, f"The request is over {self.most // limits.MEGABYTE} MB.")
        if size > limits.STRANGER_BYTES and not self.checked:
            if not await self.caller.is_signed_in():
                most = limits.STRANGER_BYTES // limits.MEGABYTE
                raise OverLimit(401, f"Sign in, or give a valid token, to send over {most} MB.")
            self.checked = True


async def _read_whole(receive: Receive, body: IO[bytes], allowance: Allowance) -> bool:
    """False if the sender left before the end."""
    await allowance.require(allowance.announced)
    while (message := await receive())["type"] == "http.request":
        body.write(message.get("body", b""))
        await allowance.require(body.tell())
        if not message.get("more_body"):
            body.seek(0)
            return True
    return False


def _replay(body: IO[bytes]) -> Receive:
    more = True

    async def receive() -> Message:
        nonlocal more
        if not more:
            # A whole request is seen through even if its sender leaves, or closing could pass it.
            await asyncio.Future()
        chunk = body.read(limits.MEGABYTE)
        more = len(chunk) == limits.MEGABYTE
        return {"type": "http.request", "body": chunk, "more_body": more}

    return receive


def _observed(scope: Message, send: Send) -> Send:
    started = time.monotonic()

    async def answer(message: Message) -> None:
        if message["type"] == "http.response.start":
            if message["status"] >= 500:
                failures.note(scope, message["status"])
            seconds = time.monotonic() - started
            method = scope["method"] if scope["method"] in ("GET", "POST") else "other"
            request_times.observe(method, message["status"], seconds)
            # Never the query, which holds whatever someone searched for.
            logger.info("%s %s %s in %.3f s", method, scope["path"], message["status"], seconds)
            if not scope["path"].startswith(settings.STATIC_URL):
                message["headers"] = [*message["headers"], (b"cache-control", b"no-store")]
        await send(message)

    return answer
