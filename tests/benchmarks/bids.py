"""Every firm submits a 10-line ladder at once, with its socket open.

Beside it run the same burst through v2, a bare endpoint and, at the first size, 0.1.0 and a
burst with every page open.
"""

import asyncio
import json
import os
import resource
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack, chdir
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from statistics import median
from time import perf_counter

import django

from tests.benchmarks.open_pages import OpenPage, request, socket_of, with_pages_open
from tests.benchmarks.released import released_tree

LINES = [{"units": 1, "bid": f"{-1000.5 - step}", "ask": f"{1000.5 + step}"} for step in range(10)]
BARE = "/api/v1/invitations/bare/"
ROUNDS = 7
SETTLE_SECONDS = 1


async def burst(site, paths, key=None):
    """Connections are made first, so that the requests really leave together."""
    await asyncio.sleep(SETTLE_SECONDS)
    port = int(site.url.rpartition(":")[2])
    body = json.dumps({"lines": LINES})
    streams = [await asyncio.open_connection("127.0.0.1", port) for _ in paths]
    start = perf_counter()

    async def send(name, stream):
        head = f"POST {paths[name]} HTTP/1.1\r\nAuthorization: Bearer {site.tokens[name]}"
        head += f"\r\nIdempotency-Key: {key}" if key else ""
        await request(site, f"{head}\r\nContent-Type: application/json", body, stream)
        return perf_counter() - start

    return sorted(await asyncio.gather(*map(send, paths, streams)))


class OpenAuction:
    """On a server of its own, which runs the source in `tree` if one is given."""

    def __init__(self, stack, firms, separate, tree=None):
        processes, world = map(import_module, ("tests.processes", "tests.world"))
        settings = {"DJANGO_SETTINGS_MODULE": "tests.benchmarks.bid_settings"}
        if tree:
            settings["PYTHONPATH"] = str(tree)
        processes.SEEDED.clear()
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        self.site = stack.enter_context(processes.Site(folder, separate=separate, **settings))
        # Python and Celery both look for source in the working folder first.
        with chdir(tree or processes.ROOT):
            staff = world.Staff(self.site.start("tests.benchmarks.bid_site.seed", firms).api)
        self.staff, self.case = staff, staff.declare()
        draft = staff.post(staff.portfolio(self.case), "auctions/", units=1000, max_spread=5000)
        self.auction = staff.approved(draft, "open/")
        self.cookies = json.loads((Path(folder) / "cookies.json").read_text())
        self.invitations = {
            row["firm"].replace("F", "firm"): row["links"][0]["url"]
            for page in range(firms // 500 + 1)
            for row in staff.table(self.auction, "participants", f"?participants.page={page + 1}")
            if row["firm"][0] == "F"
        }
        self.bursts, self.timings, self.pages = 0, defaultdict(list), []

    async def listen(self):
        self.sockets = [await socket_of(self.site, self.cookies[n]) for n in self.invitations]

    async def hang_up(self):
        await asyncio.gather(*(socket.close() for socket in self.sockets))

    async def bid(self):
        self.bursts += 1
        return await burst(self.site, {n: f"{url}bids/" for n, url in self.invitations.items()})

    async def bid_by_v2(self):
        """Under an idempotency key, as the manual's script does."""
        self.bursts += 1
        paths = {n: f"{url.replace('/v1/', '/v2/')}bids/" for n, url in self.invitations.items()}
        return await burst(self.site, paths, f"burst-{self.bursts}")

    async def time_three_routes(self):
        self.timings["bare"].append(await burst(self.site, dict.fromkeys(self.invitations, BARE)))
        self.timings["ours"].append(await self.bid())
        self.timings["v2"].append(await self.bid_by_v2())

    async def bid_with_pages_open(self):
        """Each firm's invitation, and the staff's board."""
        if not self.pages:
            for name, url in (self.invitations | {"manager": self.auction["url"]}).items():
                page = OpenPage(self.site, self.cookies[name], url.removeprefix("/api/v1"))
                await page.load()
                self.pages.append(page)
        return await with_pages_open(self.pages, self.bid)

    async def bid_up_to_the_deadline(self):
        """The burst starts half a second before it, and a large one is answered after it."""
        deadline = self.site.end_bidding(SETTLE_SECONDS + 0.5 + len(self.invitations) / 1000)
        await self.bid()
        await self.hang_up()
        self.close_to_result = (self.closed_at() - deadline).total_seconds()

    def closed_at(self):
        """Once it has closed with every bid."""
        staff, firms = self.staff, len(self.invitations)
        [closed] = import_module("tests.processes").wait_for(
            lambda: staff.table("/books/live/audit/", "events", "?events.q=auction.closed")
        )
        stored = staff.get("/books/live/audit/?events.q=bid.received")["events"]["count"]
        assert stored == firms * self.bursts
        assert staff.get(self.auction)["lines"]["count"] == firms * len(LINES)
        return datetime.fromisoformat(closed["time"]).astimezone(UTC)


async def take_turns(sizes, released):
    """All servers in one stretch of time, since the machine's own speed drifts."""
    first = sizes[0]
    for each in (*sizes, released):
        await each.listen()
    for _ in range(ROUNDS):
        for each in sizes:
            # A short burst varies more.
            for _ in range(2 if len(each.invitations) <= 200 else 1):
                await each.time_three_routes()
        first.timings["released"].append(await released.bid())
        await first.hang_up()
        first.timings["pages"].append(await first.bid_with_pages_open())
        await first.listen()
    await released.hang_up()
    for each in sizes:
        await each.bid_up_to_the_deadline()


def figures_of(ours):
    firms, timings = len(ours.invitations), ours.timings
    bare, own, v2 = (median(each[-1] for each in timings[side]) for side in ("bare", "ours", "v2"))
    waits = sorted(wait for each in timings["ours"] for wait in each)
    figures = {
        "bids_per_second": round(firms / own),
        "baseline_per_second": round(firms / bare),
        "p50": round(waits[len(waits) // 2], 2),
        "p99": round(waits[len(waits) * 99 // 100], 2),
        "close_to_result": round(ours.close_to_result, 2),
        "ratio": round(bare / own, 2),
        "v2_per_second": round(firms / v2),
        "v2_ratio": round(own / v2, 2),
    }
    if timings["released"]:
        before = median(waits[-1] for waits in timings["released"])
        busy, redrawn = map(median, zip(*timings["pages"], strict=True))
        figures |= {
            "released_per_second": round(firms / before),
            "times_released": round(before / own, 2),
            "open_pages_slowdown": round(busy / own, 2),
            "open_pages_redrawn_after": round(redrawn, 1),
        }
    return figures


def measure(sizes, separate, tree):
    with ExitStack() as stack:
        ours = [OpenAuction(stack, firms, separate) for firms in sizes]
        asyncio.run(take_turns(ours, OpenAuction(stack, sizes[0], separate, tree)))
    return list(map(figures_of, ours))


def main():
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "dmp.config.settings")
    django.setup()
    most_files = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 20_000)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    sizes = list(map(int, sys.argv[1:])) or [200, 2000]
    runs, firsts = {}, []
    with released_tree() as tree:
        for name, separate in (("sqlite", False), ("postgresql", True)):
            base, *larger = measure(sizes, separate, tree)
            runs[f"{name}_{sizes[0]}"] = base
            firsts.append(base)
            for firms, run in zip(sizes[1:], larger, strict=True):
                share = round(run["bids_per_second"] / base["bids_per_second"], 2)
                runs[f"{name}_{firms}"] = run | {"share_of_first": share}
    headlines = ("times_released", "v2_ratio", "ratio")
    lowest = {key: min(run[key] for run in firsts) for key in headlines}
    print(json.dumps(runs | lowest))


if __name__ == "__main__":
    main()
