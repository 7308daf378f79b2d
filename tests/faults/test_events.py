"""Events under real commits, a receiver that hangs, and a worker that is killed."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from ipaddress import ip_network
from uuid import uuid4

import psycopg
import pytest
from django.db import connection, transaction

from auctions.models import Auction
from dmp.events.models import Delivery
from dmp.events.services import delivery, posting
from tests.events.test_webhooks import approved
from tests.hosts import Certificate
from tests.processes import Site, wait_for
from tests.receivers import Receiver
from tests.v2 import V2
from tests.world import Staff

FEED = "books/live/events/"


def test_a_bid_that_commits_late_is_not_skipped(really_committed, book, default, staff):
    if connection.vendor == "sqlite":
        pytest.skip("SQLite has one writer, so nothing commits out of order")
    auction, manager = default.open(), V2("manager")
    written, may_commit = threading.Event(), threading.Event()

    def bid_slowly():
        with closing(connection), transaction.atomic():
            default.bid("ash", (10, -1, 1))
            written.set()
            may_commit.wait(60)

    with ThreadPoolExecutor(1) as pool:
        bidding = pool.submit(bid_slowly)
        assert written.wait(60)
        staff.post(auction, "notices/", text="Meanwhile")
        last = manager.rows(FEED)[-1]["id"]
        may_commit.set()
        bidding.result()
    [late] = manager.rows(FEED, cursor=last)
    assert late["type"] == "bid.received"
    # The control: a cursor on the key would have passed it.
    assert book.feed.get(uid=late["id"]).pk < book.feed.get(uid=last).pk


def test_a_receiver_that_hangs_holds_up_nobody(
    really_committed, book, default, tmp_path, settings, monkeypatch
):
    certificate, serving = Certificate(tmp_path), {}
    settings.WEBHOOK_CA_FILE = str(certificate.ca)
    settings.WEBHOOK_NETWORKS = [ip_network("127.0.0.1/32")]
    monkeypatch.setattr(posting, "PATIENCE_SECONDS", 120)
    # The test's clock jumps by an hour.
    monkeypatch.setattr(delivery, "LEASE", timedelta(days=1))
    with Receiver(certificate) as slow, Receiver(certificate) as quick:
        slow.may_answer.clear()
        for each in (slow, quick):
            approved("manager", each.url, types=["auction.opened", "auction.closed"])
        default.open()
        delivery.start_round(serving)
        wait_for(lambda: slow.got and quick.got)
        # A second worker would leave the slow endpoint to the first.
        assert delivery.ready() == []
        default.close()
        assert Auction.objects.get().state == "closed"
        wait_for(lambda: delivery.start_round(serving) or len(quick.got) == 2)
        assert len(slow.got) == 1
        slow.may_answer.set()
        wait_for(lambda: delivery.start_round(serving) or slow.events()[-1] == quick.events()[-1])
        for thread in serving.values():
            thread.join()


@pytest.mark.skipif(connection.vendor == "sqlite", reason="PostgreSQL's pool")
def test_webhooks_that_wait_leave_the_connections_to_bids(
    really_committed, book, default, settings, monkeypatch
):
    settings.WEBHOOK_NETWORKS = [ip_network("127.0.0.1/32")]
    approved("manager", "https://127.0.0.1:1/", types=["auction.opened"])
    endpoint, count, serving = book.endpoints.get(), connection.pool.max_size + 2, {}
    for _ in range(count - 1):
        endpoint.pk = uuid4()
        endpoint.save()
    default.open()
    # All of them wait together, for a burst of bids to pass and then for their receivers.
    for_bids, for_receivers = (threading.Barrier(count, timeout=20) for _ in range(2))
    monkeypatch.setattr(delivery, "_let_bids_pass", for_bids.wait)
    monkeypatch.setattr(
        delivery, "post", lambda *_: (for_receivers.wait(), posting.Outcome(200, ""))[1]
    )
    delivery.start_round(serving)
    for thread in serving.values():
        thread.join()
    assert Delivery.objects.filter(state="delivered").count() == count


def end_leases(site):
    """Saves the test the half minute for which a dead worker still holds an endpoint."""
    file = f"{site.env['DMP_DATA_DIR']}/dmp.sqlite3"
    database = psycopg.connect(site.postgres.url) if site.stores else sqlite3.connect(file)
    with closing(database):
        ended = "UPDATE events_endpoint SET taken_until = added_at WHERE taken_until IS NOT NULL"
        assert database.execute(ended).rowcount == 1
        database.commit()


@pytest.mark.long
@pytest.mark.parametrize("victim", ["worker", "the one process"])
def test_killing_the_worker_loses_no_event(tmp_path, victim):
    certificate = Certificate(tmp_path)
    own = {"DMP_WEBHOOK_CA_FILE": str(certificate.ca), "DMP_WEBHOOK_NETWORKS": "127.0.0.1/32"}
    (tmp_path / "data").mkdir()
    with (
        Receiver(certificate) as receiver,
        Site(tmp_path / "data", separate=victim == "worker", **own) as site,
    ):
        staff = Staff(site.start("tests.world.build_ccp").api)
        process = getattr(site, victim, site.web)
        receiver.may_answer.clear()
        hook = staff.send("/api/v2/books/live/webhooks/", {"name": "Risk", "url": receiver.url})
        staff.second.post(f"/approvals/{hook.json()['approval_id']}/approve/")
        staff.declare()
        [cut_short] = wait_for(receiver.events)
        process.kill()
        if victim == "worker":
            staff.declare("DOG")
        end_leases(site)
        receiver.may_answer.set()
        process.start()

        feed = staff.get(f"/api/v2/{FEED}?limit=1000&cursor={cut_short['id']}")["results"]
        assert "case.declared" in [each["type"] for each in feed]
        wait_for(lambda: all(each in receiver.events() for each in feed))
        wait_for(lambda: receiver.events().count(cut_short) == 2)
        assert receiver.is_signed_with(hook.json()["secret"])
