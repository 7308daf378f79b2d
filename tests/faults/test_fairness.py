"""Wrong clocks, a full disk and a long write, on real processes."""

import errno
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psycopg
import pytest

from tests.flows import ladder
from tests.processes import Process, Site, copy_folder, dmp, free_port, wait_for
from tests.world import Api, Staff

pytestmark = pytest.mark.long


class Rounds:
    """One auction after another, so that the tests share their servers."""

    def __init__(self, site):
        self.site = site
        self.staff = Staff(site.api)
        self.case = self.staff.declare()
        self.group = self.staff.portfolio(self.case)
        self.auction = None

    def open(self):
        if self.auction:
            self.staff.post(self.auction, "reject/", reason="The next test")
        later = (datetime.now(UTC) + timedelta(hours=1)).isoformat()
        draft = self.staff.post(self.group, "auctions/", units=10, max_spread=50, closes_at=later)
        self.auction = self.staff.approved(draft, "open/")
        self.urls = {
            name: self.site.api(name).table("/books/live/", "open_auctions")[0]["auction"]["url"]
            for name in ("ash", "bay", "cob")
        }

    def send(self, name, units, client=None, api="v1"):
        step, body = ("bids/", {"lines": ladder((units, -1, 1))}) if units else ("withdraw/", {})
        headers = Api(name, token=self.site.tokens[name]).headers
        url = self.urls[name].replace("/v1/", f"/{api}/") + step
        return (client or self.site.client).post(url, json=body, headers=headers)

    def closed(self):
        wait_for(lambda: self.staff.get(self.auction)["state"] == "Closed")
        page = self.staff.get(self.auction)
        return page["sold"], " ".join(page["notes"])

    def close(self):
        self.site.end_bidding(0.5)
        return self.closed()

    def gaps(self):
        return {row["gap"]: row["detail"] for row in self.staff.table(self.readiness, "gaps")}

    readiness = "/books/live/readiness/"

    def ready(self):
        return self.site.client.get("/ready/").status_code


def set_offset(file, seconds):
    draft = file.with_suffix(".new")
    draft.write_text(str(seconds))
    draft.replace(file)


@contextmanager
def second_web_process(site, offset):
    port = free_port()
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as client:
        command = [sys.executable, "-m", "tests.wrong_clock", offset, "serve", "--port", port]
        process = Process(command, lambda: client.get("/ready/").is_success, env=site.env)
        try:
            process.start()
            yield client
        finally:
            process.kill(signal.SIGTERM)


@pytest.fixture(scope="module")
def on_postgresql(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site"), separate=True) as site:
        yield Rounds(site.start("tests.world.build_ccp"))


def waiting_for_locks(database):
    return database.execute("SELECT count(*) FROM pg_locks WHERE NOT granted").fetchone()[0]


def test_two_web_processes_a_few_seconds_apart(on_postgresql, tmp_path):
    play, site = on_postgresql, on_postgresql.site
    set_offset(offset := tmp_path / "offset", -5)
    with second_web_process(site, offset) as slow, ThreadPoolExecutor(2) as pool:
        play.open()
        assert play.send("ash", 10).is_success
        assert "Your bid is withdrawn" in play.send("ash", 0, slow).json()["message"]
        assert play.send("cob", 10, api="v2").json()["bid"]["version"] == 1
        assert play.send("cob", 0, slow, "v2").json()["bid"]["withdrawn"]

        # Two that are in flight together: the one with the earlier stamp commits last.
        with psycopg.connect(site.postgres.url) as database:
            database.execute("LOCK auctions_submission IN SHARE MODE")
            first = pool.submit(play.send, "bay", 4)
            wait_for(lambda: waiting_for_locks(database) == 1)
            second = pool.submit(play.send, "bay", 2, slow)
            wait_for(lambda: waiting_for_locks(database) == 2)
            time.sleep(1)
        assert first.result().json()["version"] == 1
        assert "Version 1 was received later" in second.result().json()["message"]

        assert "s behind the database's" in wait_for(lambda: play.gaps().get("Clock skew"))
        sold, notes = play.close()
    assert sold == 4
    assert "Clock skew: web processes' clocks differed by" in notes
    assert "Outage" not in notes
    assert play.staff.table(play.auction, "participants")[0]["progress"] == "Withdrew"
    assert "Clock skew" not in play.gaps()

    pack = tmp_path / "pack.zip"
    pack.write_bytes(play.staff.fetch(play.case, "evidence/pack/").content)
    dmp("verify", pack, env=site.env)


def set_read_only(site, on):
    with psycopg.connect(site.postgres.url, autocommit=True) as database:
        database.execute(f"ALTER SYSTEM SET default_transaction_read_only = {on}")
        database.execute("SELECT pg_reload_conf()")


def test_failed_bids_are_named_after_a_read_only_database_and_a_restart(on_postgresql):
    play, site = on_postgresql, on_postgresql.site
    play.open()
    set_read_only(site, "on")
    try:
        wait_for(lambda: play.ready() == 503)
        assert [play.send(name, 4).status_code for name in ("ash", "bay")] == [503, 503]
        # Now the token cannot even be looked up.
        site.postgres.kill()
        assert play.send("cob", 4).status_code == 503
        site.web.kill()
    finally:
        site.postgres.kill()
        site.postgres.start()
        set_read_only(site, "off")
    site.web.start()
    assert play.send("bay", 4).is_success
    assert "Kept out: ASH, COB. Got a later bid through: BAY." in play.close()[1]


@contextmanager
def small_disk(folder):
    """The same files, on a file system of their own."""
    aside = folder.with_name("aside")
    folder.rename(aside)
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=80m", "tmpfs", folder]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this user may not mount a file system")
    try:
        copy_folder(aside, folder)
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(file):
    with file.open("wb", buffering=0) as filler, pytest.raises(OSError) as full:
        while True:
            filler.write(bytes(2**16))
    assert full.value.errno == errno.ENOSPC


def test_a_full_disk_is_an_outage_that_names_the_firms(tmp_path):
    with Site(tmp_path, separate=True) as site:
        site.seed("tests.world.build_ccp")
        tables = Path(site.postgres.folder) / "base"
        with small_disk(tables):
            play = Rounds(site.start())
            play.open()
            fill(tables / "filler")
            wait_for(lambda: play.ready() == 503)
            assert [play.send(name, 4).status_code for name in ("ash", "bay")] == [503, 503]
            (tables / "filler").unlink()
            assert play.send("bay", 4).is_success
            notes = play.close()[1]
            wait_for(lambda: play.ready() == 200)
    assert notes.startswith("Outage")
    assert "Kept out: ASH. Got a later bid through: BAY." in notes


def test_on_sqlite_a_long_write_is_no_outage_but_a_frozen_process_is(tmp_path):
    set_offset(offset := tmp_path / "offset", 0)
    with Site(tmp_path / "data", serve=("-m", "tests.wrong_clock", offset, "serve")) as site:
        play = Rounds(site.start("tests.world.build_ccp"))
        play.open()
        site.end_bidding(6)
        database = sqlite3.connect(tmp_path / "data/dmp.sqlite3", timeout=30)
        with ThreadPoolExecutor(1) as pool, closing(database):
            database.execute("BEGIN IMMEDIATE")
            waiting = pool.submit(play.send, "ash", 4)
            time.sleep(12)
            assert play.ready() == 200
        assert waiting.result().is_success
        sold, notes = play.closed()
        assert sold == 4
        assert "Outage" not in notes
        assert "Clock" not in notes

        play.open()
        assert play.send("ash", 9).is_success
        set_offset(offset, -3)
        assert play.send("ash", 3).is_success
        assert "jumped by 3.0 s" in wait_for(lambda: play.gaps().get("Clock stepped"))
        site.web.running.send_signal(signal.SIGSTOP)
        time.sleep(6)
        site.web.running.send_signal(signal.SIGCONT)
        sold, notes = play.close()
        assert sold == 3
        assert "Outage. A web process stood still" in notes
        assert "clock jumped by 3.0 s" in notes
