"""Threads with real commits, on the test run's database."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from threading import Barrier, BrokenBarrierError

import pytest
from django.db import connection

from auctions.services import chain
from auctions.services.closing import close_auction
from dmp.books.services import writing
from dmp.cases.models import CalculationRun, PendingTransfer, Position, PositionTransfer, Trade
from dmp.cases.services import transfers
from dmp.config.verify import pack_faults
from dmp.core.errors import Refused
from dmp.core.signatures import Checker
from dmp.jobs import services as jobs
from dmp.jobs.models import Job
from dmp.jobs.services import handlers
from dmp.ledger.accounts import Account
from dmp.ledger.services import balances, pay_in
from dmp.store import batches
from dmp.store.sqlite.base import DatabaseWrapper
from tests.dmp.mixed_book import award_to_two
from tests.flows import Default, ladder
from tests.processes import wait_for
from tests.world import Api, hold_futures
from waterfall import access

pytestmark = pytest.mark.usefixtures("really_committed")


def race(*works):
    start = Barrier(len(works))

    def run(work):
        start.wait()
        try:
            return work()
        finally:
            connection.close()

    with ThreadPoolExecutor(len(works)) as pool:
        return list(pool.map(run, works))


def approving(staff, *requests):
    return sorted(
        race(
            *(
                lambda each=each: staff.second.send(f"{each['url']}approve/", {}).status_code
                for each in requests
            )
        )
    )


def test_clicks_that_arrive_together_under_one_key_act_once(default):
    group, callers = default.group(), [Api("manager") for _ in range(4)]

    def click(api):
        api.headers["Idempotency-Key"] = "first"
        return lambda: api.post(group, "expenses/", amount=100, reason="Counsel")

    answers = race(*map(click, callers))
    assert answers == answers[:1] * 4
    assert Trade.objects.count() == 1


def test_two_closes_and_two_awards_act_once(book, default, staff, clock):
    auction = default.open()
    default.bid("ash", (10, -1, 1))
    clock.skip(hours=2)
    arguments = Job.objects.get(kind="close_auction").arguments
    race(*[lambda: close_auction(book, **arguments)] * 2)
    request = staff.post(auction, "award/")
    assert approving(staff, request, request) == [200, 409]
    assert (CalculationRun.objects.count(), Trade.objects.count()) == (1, 1)


def test_readers_that_come_together_finish_a_large_award_once(default, monkeypatch):
    monkeypatch.setattr(transfers, "LEGS_AT_ONCE", 0)
    before = dict(Position.objects.values_list("account__label", "quantity"))
    award_to_two(default)
    assert PendingTransfer.objects.count() == 2
    won = race(*[lambda: Position.objects.get(account__label="BAY/HOUSE").quantity] * 4)
    assert won == [before.get("BAY/HOUSE", 0) + 4_000] * 4
    assert PositionTransfer.objects.exclude(trade=None).count() == 2


def test_bids_that_commit_together_are_judged_apart(default, staff, monkeypatch):
    auction, sizes = default.open(), []
    monkeypatch.setattr(batches, "LINGER_SECONDS", 30)
    together = batches.Batches(
        lambda arrivals: sizes.append(len(arrivals)) or chain._append_all(arrivals),
        expected=lambda: 1 if sizes else 4,
    )
    monkeypatch.setattr(chain, "_batches", lambda auction: together)

    def sending(name, **more):
        api = Api(name)
        url = f"{default.invitation(name)['url']}bids/"
        body = {"lines": ladder((4, -1, 1)), "request_id": "same", **more}
        return lambda: api.send(url, body)

    answers = race(sending("ash"), sending("ash"), sending("bay"), sending("cob", replaces=7))
    assert [each.status_code for each in answers] == [200, 200, 200, 409]
    assert (sizes, answers[0].json()) == ([3, 1], answers[1].json())
    default.close()
    assert staff.get(auction)["sold"] == 8
    assert pack_faults(staff.fetch(default.case, "evidence/pack/").content, Checker()) == []


def test_a_long_job_keeps_its_lease_while_it_works(book, clock, monkeypatch):
    monkeypatch.setattr(jobs, "LEASE", timedelta(seconds=0.1))
    renewed = []

    def slow(book):
        clock.skip(hours=1)
        renewed.append(wait_for(Job.objects.filter(kind="slow", leased_until__gt=clock.now).exists))

    monkeypatch.setitem(handlers._entries, "slow", jobs.Handler(slow, long=True))
    jobs.run(jobs.schedule(book, slow).pk)
    assert renewed == [True]


def test_two_bookings_cannot_spend_the_same_fund(book, default, staff, clock):
    hold_futures(book, {"XEN/HOUSE": 0})
    cases = [default, Default(book, staff, clock, "COB")]
    for each in cases:
        staff.post(each.group(), "expenses/", amount=12_000_000, reason="Loss")
        staff.post(each.group(), "close/")
    assert approving(staff, *[staff.post(each.run(), "book/") for each in cases]) == [200, 409]
    assert min(access.held(book, "fund").values()) == 0
    assert max(access.outstanding(book.cases.all(), ["assessments"]).values()) <= 2_000_000_00


def test_every_task_can_be_delivered_twice(book, default, staff, monkeypatch):
    run = jobs.run

    def twice(job_id):
        race(*[lambda: run(job_id)] * 2)
        found = Job.objects.get(pk=job_id)
        # A long job's worker may die after its work and before marking it done.
        if handlers[found.kind].long:
            handlers[found.kind].work(found.book, **found.arguments)

    monkeypatch.setattr(jobs, "run", twice)
    default.liquidate()
    default.book_loss()
    assert list(CalculationRun.objects.values_list("kind", flat=True)) == [
        "auction",
        "collateral",
        "close_out",
        "waterfall",
    ]
    assert book.notices.filter(member__code="ASH", subject__startswith="Closed").count() == 1


@pytest.mark.parametrize(("locked", "left"), [(True, 400_000_00), (False, -200_000_00)])
def test_the_lock_is_what_stops_an_overdraft(book, monkeypatch, locked, left):
    """Each waits, after reading the balance, for the other to have read it too."""
    account, both_have_read, met = Account("fund", "ASH"), Barrier(2), []

    def read_and_wait(book):
        found = balances(book)
        # Under the lock the other cannot come, so the wait has to end by itself.
        with suppress(BrokenBarrierError):
            met.append(both_have_read.wait(0.5 if locked else 60))
        return found

    monkeypatch.setattr("dmp.ledger.services.balances", read_and_wait)
    if not locked:
        monkeypatch.setattr("dmp.books.services.lock", lambda *keys: None)
        monkeypatch.setattr(DatabaseWrapper, "take_staff_lock", lambda self: None)

    def withdraw():
        with suppress(Refused), writing(book):
            pay_in(book, account, -600_000_00, "Refund")

    race(withdraw, withdraw)
    assert (balances(book)[account], len(met)) == (left, 0 if locked else 2)
