"""The slowest answer to a firm that bids steadily, on SQLite, beside long writers.

`python -m tests.benchmarks.writers 10` runs the imports and the drill at a tenth of their size.
"""

import json
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from importlib import import_module
from itertools import islice, product
from pathlib import Path
from time import perf_counter, sleep

import django

SWAPS, POSITIONS, STRESS_ROWS = 150_000, 100_000, 1_890_000
BETWEEN_BIDS_SECONDS = 0.1
LIMIT_SECONDS = 2
LONGEST_WRITER_SECONDS = 1800


def positions(count):
    rows = (f"COB/HOUSE,FUT,2030-12-20,C,{strike},5\n" for strike in range(1, count + 1))
    return "account,product,expiry,call_put,strike,quantity\n" + "".join(rows)


def stress(count):
    days = (date(2026, 1, 1) + timedelta(days=number) for number in range(63))
    keys = islice(product(days, range(600), range(50)), count)
    rows = (f"{day},S{n},ASH,A{account},client,{n * account}.50,700\n" for day, account, n in keys)
    return "date,scenario,member,account,kind,loss,margin\n" + "".join(rows)


def beside_bids(bidder, invitation, writer):
    waits = []
    with ThreadPoolExecutor(1) as pool:
        start, writing = perf_counter(), pool.submit(writer)
        while not writing.done():
            sent = perf_counter()
            bidder.post(invitation, "bids/", lines=[{"units": 1, "bid": -1, "ask": 1}])
            waits.append(perf_counter() - sent)
            sleep(BETWEEN_BIDS_SECONDS)
        writing.result()
    return {
        "seconds": round(perf_counter() - start, 1),
        "bids": len(waits),
        "slowest_answer_seconds": round(max(waits), 2),
    }


def writers(staff, folder, divisor):
    wait_for = import_module("tests.processes").wait_for

    def state_after(started, state):
        def later():
            sleep(0.5)
            return (now := staff.get(started)["state"]) != state and now

        return wait_for(later, LONGEST_WRITER_SECONDS)

    def importing(kind, text):
        def work():
            answer = staff.client.post(
                f"/api/v1/books/live/imports/{kind}/",
                data={"save": "true"},
                files={"file": (f"{kind}.csv", text.encode())},
                headers=staff.headers,
            )
            assert state_after(answer.raise_for_status().json(), "working") == "saved"

        return work

    def set_up_drill():
        large = import_module("drills.rules.scenario").shipped_text("large")
        text = large.replace(f"swaps = {SWAPS}", f"swaps = {SWAPS // divisor}")
        drill = staff.post("/drills/start/toml/", text=text)
        assert state_after(drill, "building") == "running"

    write_swaps = import_module("tests.benchmarks.import").write_swaps
    swaps = write_swaps(folder / "swaps.csv", SWAPS // divisor).read_text()
    yield "new_swaps", importing("swaps", swaps)
    yield "amended_swaps", importing("swaps", swaps.replace("30/360", "30E/360"))
    yield "positions", importing("positions", positions(POSITIONS // divisor))
    yield "stress", importing("stress", stress(STRESS_ROWS // divisor))
    yield "large_drill_set_up", set_up_drill


def main(divisor="1"):
    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    processes, world = import_module("tests.processes"), import_module("tests.world")
    with tempfile.TemporaryDirectory() as folder, processes.Site(folder) as site:
        staff = world.Staff(site.start("tests.world.build_ccp").api)
        draft = staff.post(staff.portfolio(staff.declare()), "auctions/", units=10, max_spread=5000)
        staff.approved(draft, "open/")
        bidder = site.api("ash")
        invitation = bidder.table("/books/live/", "open_auctions")[0]["auction"]
        results = {
            name: beside_bids(bidder, invitation, writer)
            for name, writer in writers(staff, Path(folder), int(divisor))
        }
    slowest = max(each["slowest_answer_seconds"] for each in results.values())
    summary = {"slowest_answer_seconds": slowest, "ratio": round(LIMIT_SECONDS / slowest, 2)}
    print(json.dumps(results | summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
