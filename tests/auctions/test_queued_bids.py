"""Bids that wait in a queue are read together, and each is judged as if it had come alone."""

import asyncio
import gc
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from django.db import connection
from django.test.utils import CaptureQueriesContext

from auctions.models import Invitation
from dmp.config import garbage
from dmp.config.lanes import BID_THREADS, lane_for
from dmp.jobs.drain import SLOTS, in_flight
from dmp.store import batches, live, turns
from dmp.store.read_ahead import Queue, ReadAhead
from dmp.users.models import ApiToken
from tests.flows import ladder
from tests.world import Api, add_user


def scope_of(api, url):
    return {"path": url, "headers": [(b"authorization", api.headers["Authorization"].encode())]}


def bid_url(firm):
    return f"/api/v1{Invitation.objects.get(firm__code=firm).get_absolute_url()}bids/"


def in_a_queue(requests):
    queue = Queue()
    for queued, (api, url) in [(queue.join(scope_of(*each)), each) for each in requests]:
        with queued.served():
            yield api.send(url, {"lines": ladder((1, -1, 1))})


def test_queued_bids_get_the_answers_that_they_would_get_alone(book, default, staff):
    add_user("cob-deputy", firm="COB")
    add_user("elsewhere", firm="DOG", group="PFI01")
    seat = {"person": "cob", "deputy": "cob-deputy", "cvs": "Filed", "agreement": "Signed"}
    Api("cob-lead").post(book.members.get(code="COB"), "seats/fill/", group="PEQ01", **seat)
    Api("cob").post(staff.post(default.group(), "committee/convene/"), "join/")
    default.open()
    revoked = Api("bay")
    ApiToken.objects.latest("pk").delete()
    ash = Api("ash")
    expected = [
        (Api("bay"), bid_url("BAY"), 200),
        (Api("dog"), bid_url("ASH"), 404),
        (ash, bid_url("ASH"), 200),
        (ash, bid_url("ASH"), 200),
        (revoked, bid_url("BAY"), 401),
        (Api("cob"), bid_url("COB"), 403),
        (Api("cob-deputy"), bid_url("COB"), 200),
        (Api("ash-lead"), bid_url("ASH"), 403),
        (Api("elsewhere"), bid_url("DOG"), 404),
        (Api("manager"), bid_url("DOG"), 403),
        (Api("dog"), "/api/v1/invitations/no-such-id/bids/", 404),
        (Api("dog"), bid_url("DOG"), 200),
    ]
    answers = in_a_queue([each[:2] for each in expected])
    assert [each.status_code for each in answers] == [status for *_, status in expected]
    sent = Invitation.objects.values_list("firm__code", "submissions__user__username")
    assert sorted(sent) == [
        ("ASH", "ash"),
        ("ASH", "ash"),
        ("BAY", "bay"),
        ("COB", "cob-deputy"),
        ("DOG", "dog"),
    ]


def test_only_the_first_of_a_queue_reads_tokens_and_invitations(default):
    default.open()
    requests = [(Api(firm.lower()), bid_url(firm)) for firm in ("ASH", "BAY", "COB")]
    with CaptureQueriesContext(connection) as queries:
        assert [each.status_code for each in in_a_queue(requests)] == [200] * 3
    for table in ("users_apitoken", "auctions_invitation", "members_role"):
        assert sum(f'FROM "{table}"' in each["sql"] for each in queries) == 1


def test_a_row_serves_one_request_once_and_only_under_its_own_key():
    reads, queue = [], Queue()
    find = ReadAhead(
        lambda keys: reads.append(keys) or {key: [key] for key in keys}, lambda scope: scope["key"]
    )
    first, second, third, fourth = (queue.join({"key": key}) for key in "abbc")
    with first.served():
        assert find("a") == ["a"]
    with second.served():
        row = find("b")
        assert (row, reads) == (["b"], [["a", "b", "c"]])
    with third.served():
        assert find("b") is not row
    with fourth.served():
        assert find("d") == ["d"]
    assert find("c") == ["c"]
    assert reads == [["a", "b", "c"], ["b"], ["d"], ["c"]]


def test_a_committed_bid_does_not_wait_for_the_next_batch(monkeypatch):
    monkeypatch.setattr(batches, "LINGER_SECONDS", 60)
    working, go_on, expected = threading.Event(), threading.Event(), [2]

    def work(items):
        working.set()
        go_on.wait(60)
        return items

    together = batches.Batches(work, lambda: expected[0])
    with ThreadPoolExecutor(3) as pool:
        committed = [pool.submit(together.submit, owner, owner) for owner in "ab"]
        assert working.wait(60)
        late = pool.submit(together.submit, "c", "c")
        go_on.set()
        assert [each.result(30) for each in committed] == ["a", "b"]
        assert not late.done()
        expected[0] = 1
        assert late.result(30) == "c"


def test_bids_that_wait_for_a_lock_leave_connections_for_the_rest(monkeypatch):
    """A bid that waits in a batch has given its connection back, and makes room for another."""
    monkeypatch.setattr(turns, "PATIENCE_SECONDS", 0)
    lane = lane_for("POST", "/invitations/x/bids/")
    entered, lock_free, end = (threading.Semaphore(0) for _ in range(3))

    def bid():
        with lane.turn():
            entered.release()
            assert lock_free.acquire(timeout=60)
            turns.step_aside()
            assert end.acquire(timeout=60)

    with ThreadPoolExecutor(BID_THREADS) as pool:
        bids = [pool.submit(bid) for _ in range(BID_THREADS)]
        try:
            assert all(entered.acquire(timeout=60) for _ in range(SLOTS))
            assert not entered.acquire(timeout=0.2)
            lock_free.release(SLOTS)
            assert all(entered.acquire(timeout=60) for _ in range(BID_THREADS - SLOTS))
        finally:
            lock_free.release(BID_THREADS)
            end.release(BID_THREADS)
    assert [each.result() for each in bids] == [None] * BID_THREADS


def test_garbage_waits_for_the_end_of_a_burst(monkeypatch):
    monkeypatch.setattr(garbage, "RECHECK_SECONDS", 0)
    seen = []

    async def burst():
        for bid in range(SLOTS):
            seen.append(gc.get_threshold()[0])
            in_flight.stamp(bid)
            garbage.wait_out_a_burst()
        for bid in range(SLOTS):
            await asyncio.sleep(0.001)
            seen.append(gc.get_threshold()[0])
            in_flight.answered(bid)
        await asyncio.sleep(0.001)

    asyncio.run(burst())
    assert seen == [garbage.USUALLY] * SLOTS + [garbage.IN_A_BURST] * SLOTS
    assert gc.get_threshold()[0] == garbage.USUALLY


def test_a_queued_redraw_gives_way_to_bids_but_not_for_ever(monkeypatch):
    busy = iter([True, True, False])
    monkeypatch.setattr(live, "GATHER_SECONDS", 0)
    monkeypatch.setattr(live, "LONGEST_HOLD_SECONDS", 60)
    monkeypatch.setattr(live, "_is_busy", busy.__next__)
    live.give_way_to_bids(time.monotonic())
    assert list(busy) == []
    busy = iter([True, True])
    monkeypatch.setattr(live, "_is_busy", busy.__next__)
    live.give_way_to_bids(time.monotonic() - 61)
    assert list(busy) == [True]
