from datetime import timedelta

from django.utils import timezone

from auctions.models import Auction
from dmp.books.models import Book
from dmp.cases.situation import Situation
from drills import demo, demo_case
from tests.world import Api, Staff, work_off


def test_the_live_case_is_part_way_through_survives_a_restart_and_leaves_xenon_free(
    db, clock, monkeypatch
):
    def ticking():
        clock.skip(microseconds=1)
        return clock.now

    monkeypatch.setattr(timezone, "now", ticking)
    book = Book.live()
    demo.load_live_ccp(book, 8, with_yarrow=True)
    demo._add_users(book, ["!"] * len(demo.LOGINS))
    demo_case.play(book)
    case, staff = book.cases.get(), Staff()
    assert [each.status for each in case.accounts.filter(account__kind="individual")] == [
        "ported",
        "awaiting",
        "awaiting",
    ]
    assert case.groups.filter(trades__kind="hedge").exists()
    bonds, swaps = Auction.objects.order_by("number")
    assert (bonds.state, bonds.outcome.unsold) == ("awarded", 0)
    assert (swaps.state, swaps.submissions.count()) == ("open", 3)
    assert not [each.text for each in Situation(case).steps if "regulator" in each.text]
    staff.post(book.approvals.get(state="pending"), "approve/")

    clock.skip(days=3)
    demo_case.play(book)
    demo_case.keep_open(book)
    work_off(book)
    swaps.refresh_from_db()
    assert swaps.closes_at - clock.now > timedelta(hours=23)
    assert len(Api("alder-bidder").table(book, "open_auctions")) == book.cases.count() == 1

    staff = Staff()
    xenon = staff.declare("XENON")
    equity = staff.portfolio(xenon)
    terms = {"units": 1, "max_spread": 1e6, "closes_at": clock.later(hours=1)}
    auction = staff.approved(staff.post(equity, "auctions/", **terms), "open/")
    bidder = Api("alder-bidder")
    invitation = bidder.table(book, "open_auctions")[0]["auction"]
    guide = str(Auction.objects.get(portfolio__case__member__code="XENON").guide)
    bidder.post(invitation, "bids/", lines=[{"units": 1, "bid": guide, "ask": guide}])
    clock.skip(hours=1, minutes=1)
    work_off(book)
    staff.approved(auction, "award/")
    staff.post(equity, "close/")
    run = staff.post(xenon, "waterfall/runs/")
    work_off(book)
    staff.approved(run, "book/")
    assert book.cases.get(member__code="XENON").bookings.count() == 1
