"""Every firm submits a 10-line ladder at once, with its socket open, beside a bare endpoint."""

import asyncio
import json
import os
import resource
import sys
import tempfile
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from statistics import median
from time import perf_counter

import django
from websockets.asyncio.client import connect

LINES = [{"units": 1, "bid": f"{-1000.5 - step}", "ask": f"{1000.5 + step}"} for step in range(10)]


async def burst(site, paths):
    """Connections are made first, so that the requests really leave together."""
    port = int(site.url.rpartition(":")[2])
    body = json.dumps({"lines": LINES})
    streams = [await asyncio.open_connection("127.0.0.1", port) for _ in paths]
    start = perf_counter()

    async def send(name, reader, writer):
        head = (
            f"POST {paths[name]} HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer "
            f"{site.tokens[name]}\r\n"
        )
        writer.write(
            f"{head}Content-Type: application/json\r\nContent-Length: "
            f"{len(body)}\r\nConnection: close\r\n\r\n{body}".encode()
        )
        answer = await reader.read()
        writer.close()
        assert answer.startswith(b"HTTP/1.1 200"), answer
        return perf_counter() - start

    return sorted(
        await asyncio.gather(
            *(send(name, *stream) for name, stream in zip(paths, streams, strict=True))
        )
    )


async def bursts(site, cookies, bids, rounds):
    address = site.url.replace("http", "ws") + "/ws/"
    options = {"origin": site.url, "proxy": None, "max_queue": None, "ping_interval": None}
    sockets = [
        await connect(address, additional_headers={"Cookie": f"sessionid={c}"}, **options)
        for c in cookies.values()
    ]
    bare = dict.fromkeys(bids, "/api/v1/invitations/bare/")
    timings = []
    for _ in range(rounds):
        timings.append([await burst(site, bare), await burst(site, bids)])
        await asyncio.sleep(1)
    # The last burst starts half a second before the deadline, and is answered after it.
    deadline = site.end_bidding(0.5 + len(bids) / 1000)
    await burst(site, bids)
    await asyncio.gather(*(socket.close() for socket in sockets))
    return timings, deadline


def measure(firms, separate):
    processes = import_module("tests.processes")
    world = import_module("tests.world")
    settings = {"DJANGO_SETTINGS_MODULE": "tests.benchmarks.bid_settings"}
    with (
        tempfile.TemporaryDirectory() as folder,
        processes.Site(folder, separate=separate, **settings) as site,
    ):
        staff = world.Staff(site.start("tests.benchmarks.bid_site.seed", firms).api)
        draft = staff.post(
            staff.portfolio(staff.declare()), "auctions/", units=1000, max_spread=5000
        )
        auction = staff.approved(draft, "open/")
        rounds = 5 if firms <= 200 else 1
        cookies = json.loads((Path(folder) / "cookies.json").read_text())
        board = [
            row
            for page in range(firms // 500 + 1)
            for row in staff.table(auction, "participants", f"?participants.page={page + 1}")
        ]
        bids = {
            row["firm"].replace("F", "firm"): row["links"][0]["url"] + "bids/"
            for row in board
            if row["firm"][0] == "F"
        }
        timings, deadline = asyncio.run(bursts(site, cookies, bids, rounds))
        [closed] = processes.wait_for(
            lambda: staff.table(
                auction["url"].split("auctions")[0] + "books/live/audit/",
                "events",
                "?events.q=auction.closed",
            )
        )
        stored = staff.get("/books/live/audit/?events.q=bid.received")["events"]["count"]
        assert (stored, staff.get(auction)["lines"]["count"]) == (
            firms * (rounds + 1),
            firms * len(LINES),
        )
    bare, ours = (median(pair[side][-1] for pair in timings) for side in (0, 1))
    waits = sorted(wait for _, own in timings for wait in own)
    return {
        "bids_per_second": round(firms / ours),
        "baseline_per_second": round(firms / bare),
        "p50": round(waits[len(waits) // 2], 2),
        "p99": round(waits[len(waits) * 99 // 100], 2),
        "close_to_result": round(
            (datetime.fromisoformat(closed["time"]).astimezone(UTC) - deadline).total_seconds(), 2
        ),
        "ratio": round(bare / ours, 2),
    }


def main():
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "dmp.config.settings")
    django.setup()
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 20_000),) * 2
    )
    runs = {}
    sizes = list(map(int, sys.argv[1:])) or [200, 2000]
    for firms in sizes:
        for name, separate in (("sqlite", False), ("postgresql", True)):
            runs[f"{name}_{firms}"] = measure(firms, separate)
    print(
        json.dumps(
            runs
            | {
                "ratio": min(
                    run["ratio"] for name, run in runs.items() if name.endswith(f"_{sizes[0]}")
                )
            }
        )
    )


if __name__ == "__main__":
    main()
