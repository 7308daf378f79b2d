"""Bids that the platform failed, and clocks that were wrong."""

import asyncio
from contextlib import suppress
from datetime import timedelta
from uuid import uuid4

import pytest
from django.conf import settings

from auctions.models import Auction, FailedBid
from dmp.config.intake import Intake
from dmp.jobs import drain
from dmp.jobs.failures import Failures, failures
from dmp.jobs.models import ClockFault, WebProcess
from dmp.jobs.services import NotYet
from tests.auctions.test_batches import drafted, hold_swaps
from tests.pages import Browser
from tests.world import Api, add_user, work_off


@pytest.fixture(autouse=True)
def spool(db, settings):
    failures.prepare()
    yield settings.DATA_DIR / "failed-bids"
    failures.store()


def fail(url, step="bids/", status=503, token=b"any", under="/api/v1", get=None):
    """Without a status, the application raises. `get` makes it a GET, with these headers."""

    async def application(scope, receive, send):
        if status is None:
            raise OSError
        await send({"type": "http.response.start", "status": status, "headers": []})

    async def receive():
        return {"type": "http.request", "body": b'{"lines": [{"bid": 31337}]}'}

    async def send(message):
        pass

    headers = [(b"authorization", b"Bearer " + token)] if token else []
    path = Api("ash").path(url).replace("/api/v1", under) + step
    method = "POST" if get is None else "GET"
    scope = {"method": method, "path": path, "headers": [*headers, *(get or ())]}
    with suppress(OSError):
        asyncio.run(Intake(application)(scope, receive, send))


def before_the_deadline(clock, seconds):
    clock.now = Auction.objects.get().closes_at - timedelta(seconds=seconds)


def test_failed_bids_name_their_firms(default, staff, clock, spool):
    auction = default.open()
    own = default.bid("ash", (6, -1, 1))
    keyed = staff.post(default.invitation("cob"), "telephone/", text="6;-1;1", approver="approver")
    before_the_deadline(clock, 30)
    fail(default.invitation("ash"), "withdraw/", 500)
    fail(default.invitation("bay"), status=None)
    fail(keyed, "approve/")
    assert [file.read_bytes() for file in spool.iterdir()] == [b""] * 3
    clock.skip(seconds=1)
    default.bid("bay", (6, -1, 1))
    default.close()
    told = "Kept out: ASH, COB. Got a later bid through: BAY."
    assert told in staff.get(auction)["notes"][0]
    assert default.book.notices.filter(member=None, subject__startswith="Outage").count() == 1
    assert "COB" not in str(Api("ash").get(own))


def test_so_do_a_bid_in_v2_and_a_desk_that_would_not_open(default, clock):
    default.open()
    before_the_deadline(clock, 30)
    fail(default.invitation("ash"), under="/api/v2")
    fail(default.invitation("bay"), "", under="", get=[])
    default.close()
    assert Auction.objects.get().outage.endswith("Kept out: ASH, BAY.")


def test_a_batchs_overview_names_the_firm_by_its_session(book, staff, default, clock, spool):
    hold_swaps(book, staff, "EUR")
    batch, lots = drafted(default)
    staff.approved(batch, "open/")
    add_user("ash-swaps", firm="ASH", group="PFI01")
    clock.now = Auction.objects.earliest("closes_at").closes_at - timedelta(seconds=30)
    names = ("bay", "ash-swaps", "ash-lead", "manager")
    keys = [Browser(name).client.session.session_key for name in names]
    for key in (*keys, "invented"):
        cookie = b"cookie", f"{settings.SESSION_COOKIE_NAME}={key}".encode()
        fail(batch.bidders_url, "", token=None, under="", get=[cookie])
    assert not [key for key in keys for file in spool.iterdir() if key in file.name]
    # As after a restart: only the files are left.
    Failures().store()
    clock.skip(seconds=30)
    work_off(book)
    told = [Auction.objects.get(pk=lot.pk).outage.rpartition(". ")[2] for lot in lots]
    assert told == ["Kept out: BAY.", "Kept out: ASH, BAY."]


def test_what_kept_no_bid_out_near_the_deadline_is_no_outage(default, staff, clock):
    auction = default.open()
    url = default.invitation("ash")
    fail(default.invitation("bay"))
    failures.store()
    assert "from BAY, and none has come since. Call them" in str(staff.get(auction)["notes"])
    before_the_deadline(clock, 5)
    fail(url, status=409)
    fail(url, "questions/")
    fail(url, token=None)
    fail(url, under="/api/v2", get=[])
    for page in ("", "enter/"):
        fail(url, page, under="", get=[(b"x-refresh", b"1")])
    fail(f"/invitations/{uuid4()}/")
    fail("/invitations/nonsense/")
    clock.skip(seconds=6)
    fail(url)
    default.close()
    assert not Auction.objects.get().outage
    assert "from BAY, and none has come since." in str(staff.get(auction)["notes"])


def test_a_failure_that_is_reported_after_the_close_still_counts(default, clock, monkeypatch):
    default.open()
    before_the_deadline(clock, 5)
    fail(default.invitation("ash"))
    with monkeypatch.context() as on_another_host:
        on_another_host.setattr(failures, "unstored", list)
        default.close()
    assert not Auction.objects.get().outage
    for process in (Failures(), failures):
        process.store()
        work_off(default.book)
    assert Auction.objects.get().outage.endswith("Kept out: ASH.")
    assert FailedBid.objects.count() == 1
    assert default.book.notices.filter(member=None, subject__startswith="Outage").count() == 1


@pytest.mark.parametrize(
    ("lasts", "apart", "doubt"), [(600, 30, ""), (600, 1, "wrong order"), (3600, 30, "deadline")]
)
def test_skew_is_marked_only_if_it_could_have_mattered(default, clock, lasts, apart, doubt):
    default.open()
    ClockFault.objects.create(since=clock.now, until=clock.later(seconds=lasts), seconds=2)
    for name in ("ash", "bay"):
        default.bid(name, (6, -1, 1))
        clock.skip(seconds=apart)
    default.close()
    auction = Auction.objects.get()
    assert doubt in auction.clock_doubt
    assert bool(doubt) == bool(auction.clock_doubt)
    assert not auction.outage


@pytest.mark.parametrize("reports", [True, False])
def test_a_silent_process_has_a_chance_to_report(clock, monkeypatch, reports):
    monkeypatch.setattr(drain, "BEAT_SECONDS", 0)
    opened = clock.now + timedelta(days=reports)
    process = WebProcess.objects.create(
        name="host:1", started_at=opened, drained_until=opened, seen_at=opened
    )
    clock.now = opened + timedelta(seconds=50)
    deadline = clock.now - timedelta(seconds=5)
    for _ in range(drain.CHANCES):
        with pytest.raises(NotYet):
            drain.outage_at(deadline, opened)
    if reports:
        process.drained_until = process.seen_at = clock.now
        process.save()
    assert ("failed" in drain.outage_at(deadline, opened)) is not reports
