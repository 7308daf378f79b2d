"""Which of a firm's bids stands when the clocks are wrong."""

import time
from datetime import timedelta

import pytest

from auctions.models import Auction, Invitation, Submission
from auctions.rules.document import Line
from auctions.services import bidding, precedence
from auctions.views.sending import acknowledgement
from dmp.books.services import set_clock
from dmp.users.models import User
from tests.flows import ladder
from tests.world import Api, add_user


@pytest.fixture
def auction(default, clock):
    opened = default.open()
    clock.skip(minutes=10)
    return opened


def send(units, at, arrived):
    lines = [Line(units=units, bid=-1, ask=1)] if units else []
    return bidding.submit(
        User.objects.get(username="ash"),
        Invitation.objects.get(firm__code="ASH"),
        bidding.Bid(lines, at, arrived=arrived),
    )


def sold(default):
    default.close()
    return Auction.objects.get().result["sold"]


def test_an_amendment_stands_after_the_clock_steps_back(default, auction, clock):
    stamps = []
    for units in (7, 5, 3):
        sent = default.bid("ash", (units, -1, 1))
        stamps.append(sent["receipt"]["entry"]["received_at"])
        clock.skip(seconds=-30)
    assert stamps == sorted(set(stamps))
    assert Api("ash").table(sent, "history")[0]["version"] == 3
    assert default.book.events.filter(text__contains="It follows version 2")
    assert sold(default) == 3


def test_a_withdrawal_follows_a_bid_stamped_at_the_very_deadline(default, staff, auction, clock):
    clock.now = Auction.objects.get().closes_at
    sent = default.bid("ash", (6, -1, 1))
    clock.skip(seconds=-1)
    assert "withdrawn" in Api("ash").post(sent, "withdraw/")["message"]
    assert Submission.objects.last().received_at == Auction.objects.get().closes_at
    assert staff.table(auction, "participants")[0]["progress"] == "Withdrew"
    assert sold(default) == 0


def test_a_telephone_bid_and_an_approved_one_follow_too(default, staff, auction, clock):
    url = default.bid("ash", (9, -1, 1))
    clock.skip(seconds=-5)
    keyed = staff.post(url, "telephone/", text="6;-1;1", approver="approver")
    staff.second.post(keyed, "approve/")
    assert Submission.objects.last().version == 2
    add_user("ash2", firm="ASH")
    Api("ash-lead").post(default.book.members.get(code="ASH"), "confirm/", bids_need_approval=True)
    clock.skip(seconds=-5)
    Api("ash2").post(default.bid("ash", (4, -1, 1), replaces=2), "approve/")
    assert sold(default) == 4


def test_an_amendment_stands_after_a_drills_clock_was_paused_behind_it(default, auction, clock):
    url, book, paused_at = default.invitation("ash"), default.book, clock.now
    book.slug = "drill"
    book.save()
    set_clock(book, speed=60)
    clock.skip(seconds=1)
    Api("ash").post(url, "bids/", lines=ladder((7, -1, 1)))
    set_clock(book, reading=paused_at, speed=0)
    Api("ash").post(url, "bids/", lines=ladder((3, -1, 1)))
    assert Api("ash").table(url, "history")[0]["version"] == 2


def test_a_withdrawal_that_was_overtaken_in_flight_says_so(default, auction, clock):
    arrived = time.monotonic()
    send(7, clock.now + timedelta(seconds=1), time.monotonic())
    message = acknowledgement(send(0, clock.now, arrived)).message
    assert "Version 1 was received later" in message
    assert "withdrawn" not in message
    assert sold(default) == 7


@pytest.mark.parametrize("commits", [(3, 5), (5, 3)])
def test_two_in_flight_on_a_slow_clock_keep_their_order(default, auction, clock, commits):
    send(9, clock.now + timedelta(minutes=1), time.monotonic())
    arrived = time.monotonic()
    for units in commits:
        send(units, clock.now + timedelta(seconds=units), arrived)
    assert sold(default) == 5


def test_a_waiting_bid_learns_that_another_process_overtook_it(
    default, auction, clock, monkeypatch
):
    arrived = time.monotonic()
    precedence.look_at_heads()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(precedence, "note_head", lambda *_: None)
        send(7, clock.now + timedelta(seconds=1), time.monotonic())
    send(3, clock.now, arrived)
    assert sold(default) == 7
