"""Runs each request on one thread of its lane, so that no kind of request waits behind another.

Django's own ASGI handler changes threads for every middleware, and opens a database connection
for every request. That costs more than a bid does.
"""

import asyncio
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import IO, Any, cast

from django.core import signals
from django.core.handlers.asgi import ASGIHandler
from django.db import close_old_connections
from django.http import HttpResponseBase

from dmp.core.stack import with_room
from dmp.jobs.drain import SLOTS
from dmp.store import live
from dmp.store.locks import serving_bidder
from dmp.store.read_ahead import Queue, Queued
from dmp.store.turns import Turns

# These stand in for GET when an open page fetches itself again, and when a file is asked of a page.
REDRAW, EXPORT = "REDRAW", "EXPORT"
INVITATIONS = "(/api/v[12])?/invitations/"
# While one batch of bids commits, the next is got ready. Only half hold a connection.
BID_THREADS = 2 * SLOTS


class Lane:
    def __init__(
        self,
        name: str,
        requests: str,
        threads: int,
        *,
        for_bidders: bool = False,
        in_turn: bool = False,
    ) -> None:
        self.takes = re.compile(requests).match
        self.threads = ThreadPoolExecutor(threads, name)
        self.queue = Queue() if in_turn else None
        self.turn = Turns(at_most=SLOTS).taken if in_turn else nullcontext
        self.serving = serving_bidder if for_bidders else nullcontext


# The first that matches "METHOD path". A few threads finish sooner than many. Staff's steps may
# all be waiting for the book's lock, as may an evidence pack. No other lane takes it.
LANES = [
    Lane("bidders-redraws", f"{REDRAW} /invitations/", 1, for_bidders=True),
    Lane("redraws", REDRAW, 2),
    Lane(
        "bids",
        rf"POST {INVITATIONS}.*/(bids|withdraw|approve)/$",
        BID_THREADS,
        for_bidders=True,
        in_turn=True,
    ),
    # A program gets even the largest file in its answer, which no bid form must wait for.
    Lane("units", rf"\w+ {INVITATIONS}[^/]+/(unit|taken)/", 2, for_bidders=True),
    Lane(
        "bidders",
        rf"\w+ ({INVITATIONS}|/static/|/api/v2/books/[^/]+/invitations/)",
        4,
        for_bidders=True,
    ),
    Lane("health", r"\w+ /health/$", 1),
    Lane("ready", r"\w+ /ready/$", 2, for_bidders=True),
    Lane("sign-in", r"\w+ /sign-(in|out)/", 2, for_bidders=True),
    Lane("account", r"\w+ /account/($|tokens/|password/|recovery-codes/)", 2, for_bidders=True),
    Lane("files", rf"{EXPORT} |(GET|HEAD) .*(pack|/pdf)/$", 3),
    Lane("pages", r"(GET|HEAD) ", 4),
    Lane("steps", "", 4),
]


def lane_for(method: str, path: str) -> Lane:
    return next(each for each in LANES if each.takes(f"{method} {path}"))


def method_of(scope: dict[str, Any]) -> str:
    method: str = scope["method"]
    if method == "GET" and live.is_redraw(scope):
        return REDRAW
    return EXPORT if method == "GET" and b"export=" in scope["query_string"] else method


class LaneHandler(ASGIHandler):
    def __init__(self) -> None:
        self.load_middleware(is_async=False)

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        lane = lane_for(method_of(scope), scope["path"])
        with await self.read_body(receive) as body:
            queued = lane.queue.join(scope) if lane.queue else None
            work = partial(with_room, self.respond, lane, scope, body, queued)
            response = await asyncio.get_running_loop().run_in_executor(lane.threads, work)
            # The thread is free by now, however slowly the caller reads.
            try:
                await self.send_response(response, send)
            finally:
                if response.streaming:
                    await asyncio.to_thread(response.close)

    def respond(
        self, lane: Lane, scope: dict[str, Any], body: IO[bytes], queued: Queued | None = None
    ) -> HttpResponseBase:
        if method_of(scope) == REDRAW:
            live.give_way_to_bids(scope.get("arrived", time.monotonic()))
        with lane.turn(), lane.serving(), queued.served() if queued else nullcontext():
            signals.request_started.send(sender=type(self), scope=scope)
            request, refusal = self.create_request(scope, body)
            response = cast(HttpResponseBase, self.get_response(request) if request else refusal)
        if response.streaming:
            close_old_connections()
        else:
            response.close()
        return response
