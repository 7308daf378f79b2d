"""Records this release's data, once: `python -m tests.releases.record VERSION`."""

import gzip
import json
import os
import re
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from importlib import import_module
from pathlib import Path

import django

PAGES = [
    *(f"/books/live/{name}/" for name in ("ledger", "members", "positions")),
    *(f"/cases/1/{name}/" for name in ("trades", "estate")),
    "/runs/1/",
]
# These move with the clock, or are prose that a later release may reword.
MOVING = ("now", "actions", "title", "notes", "text", "working", "in_words")


def play(site, world, flows, processes):
    """A booked default, and a second one whose auction is open with a sealed bid in it."""
    staff, ash = world.Staff(site.api), site.api("ash")

    def open_and_bid(group):
        terms = {"units": 10, "max_spread": 50_000, "closes_at": "2200-01-01T12:00:00+00:00"}
        auction = staff.approved(staff.post(group, "auctions/", **terms), "open/")
        invitation = ash.table("/books/live/", "open_auctions")[0]["auction"]
        ash.post(invitation, "bids/", lines=flows.ladder((10, "-10000.25", "10000.25")))
        return auction, invitation

    case = staff.declare()
    group = staff.portfolio(case)
    auction, invitation = open_and_bid(group)
    time.sleep(1)
    site.end_bidding()
    processes.wait_for(lambda: staff.get(auction)["state"] == "Closed")
    staff.approved(auction, "award/")
    staff.post(group, "sales/", amount=0, reference="Odd rest")
    staff.post(group, "close/")
    run = staff.post(case, "waterfall/runs/")
    processes.wait_for(lambda: staff.get(run)["state"] == "Not booked")
    staff.approved(run, "book/")
    sealed, _ = open_and_bid(staff.portfolio(staff.declare("BAY")))
    pages = {"manager": [*PAGES, auction["url"]], "ash": [invitation["url"]]}
    seen = {
        name: {url: _still(site.api(name).get(url)) for url in urls} for name, urls in pages.items()
    }
    files = {
        "pack.zip": staff.fetch(case, "evidence/pack/").content,
        "receipt.json": ash.fetch(invitation, "receipt/").content,
    }
    return {"pages": seen, "sealed": sealed["url"]}, files


def _still(shown):
    if isinstance(shown, dict):
        return {key: _still(value) for key, value in shown.items() if key not in MOVING}
    return list(map(_still, shown)) if isinstance(shown, list) else shown


def dump(site, processes):
    if site.stores:
        command = [processes.program("pg_dump"), "--no-owner", "--inserts", site.postgres.url]
        text = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return re.sub(r"^(--|\\).*\n", "", text, flags=re.M)
    with closing(sqlite3.connect(f"{site.env['DMP_DATA_DIR']}/dmp.sqlite3")) as database:
        return "\n".join(database.iterdump())


def main(version):
    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    world, flows, processes = map(import_module, ("tests.world", "tests.flows", "tests.processes"))
    for mode in ("sqlite", "postgresql"):
        folder = Path(__file__).parent / version / mode
        folder.mkdir(parents=True)
        with (
            tempfile.TemporaryDirectory() as data,
            processes.Site(data, separate=mode == "postgresql") as site,
        ):
            expected, files = play(site.start("tests.world.build_ccp"), world, flows, processes)
            for each in (site.web, site.worker, site.scheduler):
                each.kill()
            processes.dmp("backup", folder / "backup.zip", env=site.env)
            files |= {
                "database.sql.gz": gzip.compress(dump(site, processes).encode()),
                "expected.json.gz": gzip.compress(json.dumps(expected).encode()),
                "keys.json": Path(data, "keys.json").read_bytes(),
            }
        for name, content in files.items():
            (folder / name).write_bytes(content)


if __name__ == "__main__":
    main(*sys.argv[1:])
