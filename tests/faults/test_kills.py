"""Real processes are killed in turn. Every acknowledged bid survives, and nothing is booked
twice."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import count

import httpx
import pytest

from tests.flows import ladder
from tests.processes import Site, wait_for
from tests.world import Staff, amount

pytestmark = pytest.mark.long

BIDDERS = ("ash", "bay", "cob")


def steadily(work):
    """Tries until the site answers, as a person would."""

    def attempt():
        with suppress(AssertionError):
            return work() or True

    return wait_for(attempt)


class Rehearsal:
    def __init__(self, site):
        self.site = site
        self.staff = Staff(site.api)
        self.acknowledged = {name: [] for name in BIDDERS}
        self.case = self.staff.declare()
        self.group = self.staff.portfolio(self.case)
        soon = datetime.now(UTC) + timedelta(hours=1)
        draft = self.staff.post(
            self.group, "auctions/", units=10, max_spread=50_000, closes_at=soon.isoformat()
        )
        self.auction = self.staff.approved(draft, "open/")
        self.urls = {
            name: site.api(name).table("/books/live/", "open_auctions")[0]["auction"]["url"]
            for name in BIDDERS
        }

    def bid_until(self, name, stop):
        for price in count(1):
            if stop.wait(0.02) or price > 5000:
                return
            with suppress(httpx.TransportError):
                response = self.site.api(name).send(
                    f"{self.urls[name]}bids/", {"lines": ladder((4, -price, price))}
                )
                if response.status_code == 200:
                    self.acknowledged[name].append(response.json()["receipt"]["entry"])

    def more_bids(self):
        before = {name: len(own) for name, own in self.acknowledged.items()}
        wait_for(
            lambda: all(len(own) > before[name] + 2 for name, own in self.acknowledged.items())
        )

    def bid_through(self, disturb):
        stop = threading.Event()
        with ThreadPoolExecutor(3) as pool:
            bidding = [pool.submit(self.bid_until, name, stop) for name in BIDDERS]
            try:
                self.more_bids()
                disturb()
                self.more_bids()
            finally:
                stop.set()
        assert not any(each.exception() for each in bidding)

    def check_bids(self, deadline):
        for name, entries in self.acknowledged.items():
            history = steadily(
                lambda name=name: self.site.api(name).table(self.urls[name], "history")
            )
            stored = {row["version"]: row for row in history}
            assert all(
                stored[e["version"]]["receipt"]["text"] == e["commitment"][:12]
                for e in entries[-400:]
            )
            assert all(datetime.fromisoformat(row["received"]) <= deadline for row in history)

    def approve_through(self, request, disturb):
        """Two people approve at once, while something is killed."""

        def approve():
            with suppress(httpx.TransportError):
                return self.staff.second.send(f"{request['url']}approve/", {}).status_code

        with ThreadPoolExecutor(2) as pool:
            racing = [pool.submit(approve) for _ in range(2)]
            time.sleep(0.03)
            disturb()
        assert [each.result() for each in racing].count(200) <= 1
        wait_for(lambda: approve() in (200, 409))


@pytest.mark.parametrize("victim", ["web", "worker", "redis", "postgres", "the one process"])
def test_a_kill_during_bidding_closing_and_booking(tmp_path, victim):
    with Site(tmp_path, separate=victim != "the one process") as site:
        play = Rehearsal(site.start("tests.world.build_ccp"))
        process = getattr(site, victim, site.web)
        staff = play.staff

        def restart():
            process.kill()
            process.start()

        def restart_under_bids():
            process.kill()
            if victim in ("redis", "worker"):
                play.more_bids()
            process.start()

        play.bid_through(restart_under_bids)
        deadline = site.end_bidding(0.2)
        time.sleep(0.2)
        restart()
        wait_for(lambda: steadily(lambda: staff.get(play.auction))["state"] == "Closed")
        assert "Too late" in site.api("ash").refused(
            play.urls["ash"], "bids/", lines=ladder((1, 0, 0))
        )
        play.check_bids(deadline)
        if process is site.web:
            assert staff.get(play.auction)["notes"][0].startswith("Outage")

        play.approve_through(staff.post(play.auction, "award/"), lambda: None)
        assert sum(row["quantity_received"] for row in staff.table(play.auction, "legs")) == 10_000
        staff.post(play.group, "sales/", amount=0, reference="Odd rest")
        staff.post(play.group, "close/")
        run = staff.post(play.case, "waterfall/runs/")
        wait_for(lambda: staff.get(run)["state"] == "Not booked")
        play.approve_through(staff.post(run, "book/"), restart)
        balances = steadily(lambda: staff.table("/books/live/ledger/", "balances"))
        assert [amount(row["credit"]) for row in balances if row["account"] == "default_loss"] == [
            0
        ]
        actions = [
            row["action"]
            for row in staff.table(play.case, "timeline", "?timeline.q=waterfall.booked")
        ]
        assert actions == ["waterfall.booked"]
        kinds = [row["kind"] for row in staff.table(play.case, "calculations", "evidence/")]
        assert kinds == ["auction", "collateral", "close_out", "waterfall"]
