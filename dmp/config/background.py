"""What runs beside the web server: its heartbeat, the sweeper, and without Redis the worker."""

import asyncio
import gc
import threading

from asgiref.sync import sync_to_async
from django.conf import settings
from django.urls import get_resolver

from dmp.config.celery import app
from dmp.config.intake import Message, Receive, Send
from dmp.console.metrics import request_times
from dmp.events.services import delivery
from dmp.jobs import drain
from dmp.jobs.tasks import sweep_until
from dmp.store import live


def _work() -> None:
    app.WorkController(
        pool_cls="threads",
        # One thread is always free of long jobs, for closing an auction.
        concurrency=settings.LONG_JOBS_AT_ONCE + 1,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
    ).start()


def _start(stop: threading.Event) -> threading.Thread:
    # Loaded now, so that the first bid does not wait for it.
    get_resolver().url_patterns  # noqa: B018
    # What is loaded by now stays for good, and scanning it for cycles would stall requests.
    gc.freeze()
    heartbeat = threading.Thread(target=drain.beat_until, args=(stop, drain.enrol()), daemon=True)
    heartbeat.start()
    if settings.WORKER_IN_SERVER:
        threading.Thread(target=_work, daemon=True).start()
        delivery.start(stop)
    threading.Thread(target=sweep_until, args=(stop,), daemon=True).start()
    return heartbeat


async def lifespan(scope: Message, receive: Receive, send: Send) -> None:
    await receive()
    stop = threading.Event()
    live.use_loop(asyncio.get_running_loop(), drain.in_flight.being_served)
    heartbeat = await sync_to_async(_start)(stop)
    counting = threading.Thread(target=request_times.store_until, args=(stop,), daemon=True)
    counting.start()
    await send({"type": "lifespan.startup.complete"})
    await receive()
    stop.set()
    await asyncio.to_thread(heartbeat.join, 5)
    await asyncio.to_thread(counting.join, 2)
    live.use_loop(None)
    await send({"type": "lifespan.shutdown.complete"})
