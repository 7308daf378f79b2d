import csv
import io
import re
from datetime import datetime

import openpyxl
import pytest
from django.db import DatabaseError, transaction

from auctions.models import Auction, Invitation, Submission
from auctions.rules.document import Line
from auctions.services import bidding
from dmp.config.verify import receipt_faults
from dmp.core.errors import Refused
from dmp.core.signatures import Checker
from dmp.store import keys
from dmp.users.models import User
from drills.world.feed import feed
from tests import markets
from tests.flows import ladder
from tests.world import Api, add_user, amount, rows, work_off


@pytest.fixture
def auction(default):
    return default.open()


def outcomes(staff, auction):
    return {row["firm"]: row for row in staff.table(auction, "outcomes")}


def test_minimums_follow_margin_and_each_reason_is_shown(staff, auction):
    board = {row["firm"]: row for row in staff.table(auction, "participants")}
    assert {code: row["minimum"] for code, row in board.items()} == {
        "ASH": 6,
        "BAY": 4,
        "COB": 3,
        "DOG": 0,
    }
    assert "not active" in board["DOG"]["why"]


def test_an_override_changes_the_minimums_and_is_audited(default, staff):
    draft = default.draft()
    staff.post(draft, "override/", member="ASH", mandatory=False, reason="System outage")
    assert [row["minimum"] for row in staff.table(draft, "participants")] == [0, 8, 5, 0]
    assert default.book.events.filter(action="auction.overridden", text__contains="System outage")


def test_the_last_instant_counts_and_just_late_does_not(default, auction, clock):
    clock.skip(hours=1)
    default.bid("ash", (6, -1, 1))
    clock.skip(microseconds=1)
    assert "Too late" in Api("bay").refused(
        default.invitation("bay"), "bids/", lines=ladder((4, -1, 1))
    )
    work_off(default.book)
    assert Auction.objects.get().result["sold"] == 6


def test_a_deadline_keeps_its_instant_across_a_clock_change(default, staff, clock):
    clock.now = datetime.fromisoformat("2026-03-28T22:00:00+00:00")
    terms = {"format": "two_way", "units": 10, "max_spread": 9}
    assert "closes_at" in staff.refused(
        default.group(), "auctions/", 400, closes_at="2026-03-29T02:30", **terms
    )
    auction = default.open(
        staff.post(default.group(), "auctions/", closes_at="2026-03-29T03:30", **terms)
    )
    for minutes, state in ((209, "Open"), (2, "Closed")):
        clock.skip(minutes=minutes)
        work_off(default.book)
        assert staff.get(auction)["state"] == state


def test_a_retry_never_doubles_and_a_changed_retry_is_refused(default, auction, clock):
    url = default.invitation("ash")
    first = default.bid("ash", (6, -1, 1), request_id="r1")
    assert "different bid" in Api("ash").refused(
        url, "bids/", lines=ladder((6, -2, 2)), request_id="r1"
    )
    default.close()
    assert Api("ash").post(url, "bids/", lines=ladder((6, "-1.0", 1)), request_id="r1") == first
    assert Submission.objects.count() == 1


def test_colleagues_cannot_overwrite_each_other_unseen(default, auction):
    add_user("ash2", firm="ASH")
    default.bid("ash", (6, -1, 1))
    for seen in ({}, {"replaces": 0}):
        assert "version 1" in Api("ash2").refused(
            default.invitation("ash2"), "bids/", lines=ladder((1, 0, 0)), **seen
        )
    assert default.bid("ash2", (7, -2, 2), replaces=1)["version"] == 2


def test_the_latest_stamp_stands_whatever_the_order_of_commits(default, auction, clock):
    invitation = Invitation.objects.get(firm__code="ASH")
    user = User.objects.get(username="ash")
    for minutes, units in ((2, 7), (1, 3)):
        at = datetime.fromisoformat(clock.later(minutes=minutes))
        bidding.submit(user, invitation, bidding.Bid([Line(units=units, bid=-1, ask=1)], at))
    default.close()
    assert Auction.objects.get().result["sold"] == 7
    with pytest.raises(Refused, match="not open"):
        bidding.submit(user, invitation, bidding.Bid([], at))


def test_a_withdrawal_leaves_no_bid_and_keeps_the_history(default, staff, auction):
    url = default.bid("ash", (6, -1, 1))
    Api("ash").post(url, "withdraw/")
    assert [row["version"] for row in Api("ash").table(url, "history")] == [2, 1]
    default.close()
    assert staff.get(auction)["sold"] == 0


def test_a_likely_slip_needs_confirming(default, auction):
    wild = ladder((6, 9_000_000, 9_000_001))
    assert "factor of 1,000" in Api("ash").refused(
        default.invitation("ash"), "bids/", 400, lines=wild
    )
    assert (
        Api("ash").post(default.invitation("ash"), "bids/", lines=wild, confirm=True)["version"]
        == 1
    )


def test_nothing_a_bidder_sees_depends_on_the_direction_or_the_count(default, auction):
    """The inverse of a short in 500 units looks the same as a long in 10."""
    ash, url = Api("ash"), default.invitation("ash")

    def seen():
        too_many = ash.post(url, "enter/", text="units,bid,ask\n400,-1,1")
        return ash.get(url), ash.fetch(url, "unit/").content, ash.get("/books/live/"), too_many

    Auction.objects.update(side="bid")
    before = seen()
    Auction.objects.update(side="ask", units=500)
    Auction.objects.get().items.update(quantity=-1000)
    assert seen() == before


def test_swaps_download_with_their_legs_exchanged_when_inverted(book, default, staff):
    markets.add_swaps(book)
    plan = staff.post(default.group("PFI01"), "hedges/", cluster="EUR", multiple=10)
    default.open(
        staff.post(plan, "auction/", units=10, distance=100, closes_at=default.clock.later(hours=1))
    )
    ash, url = Api("ash"), default.invitation("ash")
    for side, pays in (("bid", "floatingLeg"), ("ask", "fixedLeg")):
        Auction.objects.update(side=side)
        [row] = csv.DictReader(io.StringIO(ash.fetch(url, "unit/").content.decode()))
        assert (row["payLegType"], row["payNotional"]) == (pays, "20000000")
    assert ash.get(url, "unit/?export=json")[0]["internalTradeID"] == "H10"
    assert (
        openpyxl.load_workbook(io.BytesIO(ash.fetch(url, "unit/?export=xlsx").content))
        .active["A2"]
        .value
        == "H10"
    )


def test_a_firm_can_require_a_second_person(default, auction):
    add_user("ash2", firm="ASH", role="business_manager")
    Api("ash-lead").post(default.book.members.get(code="ASH"), "confirm/", bids_need_approval=True)
    pending = default.bid("ash", (6, -1, 1))
    Api("ash").post(pending, "approve/", 403)
    Api("ash-lead").get(pending, status=404)
    assert not Submission.objects.exists()
    assert Api("ash2").post(pending, "approve/")["receipt"]["entry"]["version"] == 1
    assert Submission.objects.get().user.username == "ash"


def test_a_telephone_bid_is_seen_by_two_staff_only_and_is_marked(default, staff, auction):
    add_user("third", "staff")
    pending = staff.post(
        default.invitation("ash"), "telephone/", text="6;-77;77", approver="approver"
    )
    Api("third").get(pending, status=404)
    staff.post(pending, "approve/", 403)
    staff.second.post(pending, "approve/")
    staff.get(pending, status=404)
    assert staff.table(auction, "participants")[0]["progress"] == "Has bid by telephone"
    assert default.book.mail.filter(to__username="ash", subject__startswith="Telephone bid")
    pending = staff.post(
        default.invitation("ash"), "telephone/", withdraw=True, approver="approver"
    )
    staff.second.post(pending, "approve/")
    assert staff.table(auction, "participants")[0]["progress"] == "Withdrew"


@pytest.mark.parametrize(
    ("kind", "winner"),
    [("client", "KIT"), ("selected_participant", "KIT"), ("bidding_agent", "ASH")],
)
def test_an_appointed_firm_meets_its_members_minimum(book, default, staff, kind, winner):
    feed(book, "members", rows("code name type", ("KIT", "Kit Example", "client")))
    feed(
        book,
        "appointments",
        rows("member firm kind form_reference signed_on", ("ASH", "KIT", kind, "F1", "2026-01-05")),
    )
    add_user("kit", firm="KIT")
    auction = default.open()
    default.bid("kit", (6, -1, 1))
    default.award(auction)
    found = outcomes(staff, auction)
    assert (found[winner]["won"], found["ASH"]["missed"], found["BAY"]["missed"]) == (6, 0, 4)


def test_a_business_manager_manages_only_its_own_groups_bidders(book, default, auction):
    add_user("boss", firm="ASH", role="business_manager", group="PFI01")
    boss = Api("boss")
    firm = book.members.get(code="ASH")
    new = {"username": "new", "email": "new@firm.example"}
    boss.post(firm, "roles/", 403, group="PEQ01", **new)
    boss.post(firm, "roles/", 403, group="PFI01", role="coordinator", **new)
    boss.post(firm, "roles/", 400, group="PFI01", username="bay")
    boss.post(firm, "roles/", group="PFI01", **new)
    assert book.mail.filter(to__username="new", with_password_link=True)
    assert Api("new").table("/books/live/", "open_auctions") == []


def test_a_colleagues_bid_is_shown_before_it_is_replaced(default, auction, client):
    url = default.bid("ash", (6, -5, 5))["url"].removeprefix("/api/v1")
    client.force_login(add_user("ash2", firm="ASH"), "django.contrib.auth.backends.ModelBackend")
    form = {"lines": '[{"units": 6, "bid": -1, "ask": 1}]', "request_id": "r"}
    shown = client.post(f"{url}bids/", form | {"replaces": 0}).content.decode()
    assert "has since sent version 1" in shown
    assert 'name="replaces" value="1"' in shown
    assert Submission.objects.count() == 1
    assert client.post(f"{url}bids/", form | {"replaces": 1}).status_code == 302


def test_an_agent_hears_only_of_its_own_group(book, default):
    form = ("ASH", "BAY", "bidding_agent", "PFI01", "On file", book.today())
    feed(book, "appointments", rows("member firm kind group form_reference signed_on", form))
    default.open()
    assert book.notices.filter(member__code="BAY", subject__startswith="Invitation").count() == 1


def test_only_a_coordinator_decides_on_a_second_person(book):
    add_user("boss", firm="ASH", role="business_manager")
    firm = book.members.get(code="ASH")
    assert "coordinators" in Api("boss").refused(firm, "confirm/", 403, bids_need_approval=True)


def test_every_participant_can_check_the_commitment(default, auction):
    url = default.invitation("dog")
    default.close()
    proof = Api("dog").fetch(url, "commitment/").content
    assert receipt_faults(proof, Checker(keys.public_keys())) == []
    assert receipt_faults(proof.replace(b"T10:", b"T11:"), Checker()) == [
        "the signature on the head does not hold"
    ]


def test_reminders_questions_and_notices_carry_no_price(default, staff, auction, clock):
    url = default.bid("ash", (6, -31337, 11337))
    Api("ash").post(url, "questions/", text="Which calendar?")
    staff.post(staff.table(auction, "questions")[0]["answer"], text="TARGET")
    staff.post(auction, "notices/", text="Mind the holiday.")
    clock.skip(minutes=50)
    work_off(default.book)
    reminded = default.book.mail.filter(subject__startswith="Reminder").values_list(
        "to__username", flat=True
    )
    assert "bay" in reminded
    assert "ash" not in reminded
    assert Api("ash").table(url, "questions")[0]["answer"] == "TARGET"
    default.award(auction)
    assert not default.book.mail.filter(text__regex=r"(^|[^0-9a-f])[13]1,?337([^0-9a-f]|$)")


def test_a_receipt_proves_its_bid_also_after_the_keys_rotate(default, auction):
    url = default.bid("ash", (6, -31337, 11337))
    old_key = keys.public_keys()[0]
    keys.rotate()
    default.bid("bay", (4, -22222, 22222))
    default.close()
    proof = Api("ash").fetch(url, "receipt/").content
    assert not re.search(rb"\b22222\b", proof)
    assert receipt_faults(proof, Checker(keys.public_keys())) == []
    assert receipt_faults(proof, Checker([old_key])) == [
        "the signature on the chain's head does not hold"
    ]
    assert (
        "content was changed" in receipt_faults(proof.replace(b"-31337", b"-31338"), Checker())[0]
    )


def test_the_database_holds_no_sealed_price_and_refuses_to_change_a_bid(default, auction):
    default.bid("ash", (6, "-31337.5", 11337))
    default.bid("bay", *[(1, -1, 1)] * 9)
    assert "31337.5" not in str(list(Submission.objects.values()))
    assert len({len(each.sealed) for each in Submission.objects.all()}) == 1
    for change in (
        Submission.objects.all().delete,
        lambda: Submission.objects.update(withdrawn=True),
    ):
        with pytest.raises(DatabaseError, match="append-only"), transaction.atomic():
            change()


def test_each_bidder_sees_its_own_result_and_the_trades_export(default, staff, auction):
    ash = default.bid("ash", (6, -100, 100))
    bay = default.bid("bay", (9, -200, 200))
    default.award(auction)
    assert [amount(Api(name).get(url)["cash"]) for name, url in (("ash", ash), ("bay", bay))] == [
        -600,
        -800,
    ]
    exported = staff.fetch(auction, "?export=csv&table=legs").content.decode().splitlines()
    assert [line.split(",")[2:5] for line in exported[1:]] == [
        ["ASH/HOUSE", "FUT 20301220", "6000"],
        ["BAY/HOUSE", "FUT 20301220", "4000"],
    ]
