"""Open pages that behave as `live.js` does: one refetch at a time, with a rest after each."""

import asyncio
import json
import re
from html import unescape
from time import perf_counter

from websockets.asyncio.client import connect

POLL_SECONDS, WAIT_SECONDS, REST = 15, 0.2, 4


async def request(site, head, body="", stream=None):
    port = int(site.url.rpartition(":")[2])
    reader, writer = stream or await asyncio.open_connection("127.0.0.1", port)
    tail = f"Host: 127.0.0.1\r\nContent-Length: {len(body)}\r\nConnection: close\r\n\r\n{body}"
    writer.write(f"{head}\r\n{tail}".encode())
    answer = await reader.read()
    writer.close()
    assert answer.startswith(b"HTTP/1.1 200"), answer
    return answer.decode()


async def socket_of(site, cookie, query=""):
    return await connect(
        f"{site.url.replace('http', 'ws')}/ws/?{query}",
        additional_headers={"Cookie": f"sessionid={cookie}"},
        origin=site.url,
        proxy=None,
        max_queue=None,
        ping_interval=None,
    )


class OpenPage:
    def __init__(self, site, cookie, path):
        self.site, self.cookie = site, cookie
        self.head = f"GET {path} HTTP/1.1\r\nCookie: sessionid={cookie}"
        self.wanted = asyncio.Event()

    async def load(self):
        page = await request(self.site, self.head)
        self.watched = unescape(re.search(r'data-watched="([^"]*)"', page)[1])

    async def show(self, first_poll):
        """Until it is cancelled."""
        self.wanted.clear()
        async with (
            await socket_of(self.site, self.cookie, self.watched) as socket,
            asyncio.TaskGroup() as tasks,
        ):
            self.listening = True
            tasks.create_task(self.redraw())
            tasks.create_task(self.poll(first_poll))
            async for message in socket:
                if json.loads(message)["type"] == "changed":
                    self.wanted.set()

    async def poll(self, wait):
        while True:
            await asyncio.sleep(wait)
            self.wanted.set()
            wait = POLL_SECONDS

    async def redraw(self):
        rests_until = 0
        while await self.wanted.wait():
            await asyncio.sleep(max(rests_until - perf_counter(), WAIT_SECONDS))
            self.wanted.clear()
            started = perf_counter()
            await request(self.site, f"{self.head}\r\nX-Refresh: 1")
            self.drawn_at = perf_counter()
            took = perf_counter() - started
            rests_until = perf_counter() + min(took * REST, POLL_SECONDS)


async def with_pages_open(pages, burst):
    """The burst's time, and the time from its end until every page has been drawn since."""
    for page in pages:
        page.listening, page.drawn_at = False, 0
    # Pages were opened at different times, so their polls are spread.
    polls = (POLL_SECONDS * at / len(pages) for at in range(len(pages)))
    shown = [asyncio.create_task(page.show(at)) for page, at in zip(pages, polls, strict=True)]

    async def until(condition):
        async with asyncio.timeout(120):
            while not all(map(condition, pages)):
                await asyncio.sleep(0.05)

    await until(lambda page: page.listening)
    took = (await burst())[-1]
    ended = perf_counter()
    await until(lambda page: page.drawn_at > ended)
    redrawn = perf_counter() - ended
    for each in shown:
        each.cancel()
    await asyncio.gather(*shown, return_exceptions=True)
    return took, redrawn
