"""Sizing the fund, and stating contributions while calls are open or the fund is used."""

from datetime import timedelta

import pytest

from dmp.approvals.records import RecordChange
from dmp.approvals.services import approve, propose
from dmp.config.calculations import calculate
from dmp.core.errors import Invalid
from dmp.members.models import Contribution
from dmp.users.models import User
from drills.world.feed import feed
from tests.waterfall.test_booking import expense_only, pay, use_bme
from tests.waterfall.test_later_defaults import leave, stakes
from tests.world import amount, rows, work_off
from waterfall import access
from waterfall.models import Call
from waterfall.services.calls import make_calls

STRESS = "date scenario member account kind loss margin"


def state(book, **amounts):
    feed(book, "contributions", rows("member amount", *amounts.items()))


def in_fund(book, code):
    return access.held(book, "fund")[code] / 100


def size(book, staff):
    day = book.today() - timedelta(days=80)
    feed(book, "stress", rows(STRESS, (day, "down", "ASH", "H", "proprietary", 30e6, 0)))
    sizing = staff.post("/books/live/fund/sizings/")
    work_off(book)
    return sizing


@pytest.mark.parametrize(
    ("kind", "head", "least"),
    [
        ("proprietary", {}, "1000000.00"),
        ("client", {}, "2000000.00"),
        ("non_clearing", {}, "2000000.00"),
        ("client", {"revision": 1}, "1000000.00"),
        ("client", {"parameters": {"own_account_types": []}}, "1000000.00"),
    ],
)
def test_an_individual_member_with_clients_pays_the_general_minimum(kind, head, least):
    document = {
        "calc": "fund",
        "members": rows("id type", ("I", "individual"), ("G", "general")),
        "stress": rows(
            STRESS,
            ("2026-01-05", "s", "I", "H", kind, 1000, 0),
            ("2026-01-05", "s", "G", "H", "proprietary", 10_000_000, 0),
        ),
    }
    assert calculate(document | head)["contributions"]["I"] == least


def test_a_sizing_knows_client_accounts_and_leaves_out_who_has_left(book, staff):
    use_bme(staff)
    feed(book, "members", rows("code name type", *((c, c, "individual") for c in ("BAY", "COB"))))
    feed(book, "accounts", rows("member code kind", ("BAY", "CLIENTS", "omnibus")))
    leave(staff, book, "DOG")
    sizing = size(book, staff)
    sized = {r["member"]: amount(r["contribution"]) for r in staff.table(sizing, "contributions")}
    assert sized == {"ASH": 28e6, "BAY": 2e6, "COB": 1e6, "XEN": 2e6}
    told = stakes(staff, sizing, "publish/")
    assert told[2].endswith("its contribution of EUR 1,000,000.00 becomes EUR 2,000,000.00.")
    assert "No stress results, so a risk of 0 stands in: BAY, COB, XEN." in told
    page = staff.get("/books/live/fund/")
    assert [len(page[key]["results"]) for key in ("members", "leavers_still_to_settle")] == [4, 1]
    staff.approved(book.members.get(code="DOG"), "refund/")
    assert "leavers_still_to_settle" not in staff.get("/books/live/fund/")
    with pytest.raises(Invalid, match="DOG left on"):
        state(book, DOG=1_000_000)


def test_an_imported_contribution_pays_the_open_call(book, staff):
    staff.approved(size(book, staff), "publish/")
    call = Call.objects.get(member__code="ASH")
    required = 1_000_000 + call.minor // 100
    for stated in (3_000_000, 3_000_000, required):
        state(book, ASH=stated)
        call.refresh_from_db()
        assert (in_fund(book, "ASH"), call.owed / 100) == (stated, required - stated)
    assert "This call is paid" in staff.refused(f"/calls/{call.pk}/payments/", amount=1)


def test_the_admin_pays_an_open_refund_and_says_so(book):
    make_calls(book, Call.Kind.REFUND, {"BAY": 100_000_00}, 1)
    change = RecordChange.of(
        book, Contribution.objects.get(member__code="BAY"), {"amount": 900_000}
    )
    request = propose(User.objects.get(username="manager"), change)
    assert "this pays EUR 100,000.00" in request.preview[-1]
    approve(User.objects.get(username="approver"), request)
    assert (in_fund(book, "BAY"), Call.objects.get().state) == (900_000, "paid")


def test_a_file_cannot_pay_a_refund_that_a_default_holds_back(book, default):
    make_calls(book, Call.Kind.REFUND, {"BAY": 100_000_00}, 1)
    expense_only(default, "COB", 1)
    with pytest.raises(Invalid, match="at risk until"):
        state(book, BAY=900_000)


def test_a_file_counts_neither_a_use_nor_a_replenishment_twice(book, default, staff):
    use_bme(staff)
    expense_only(default, "COB", 3_100_000).book_loss()
    for stated, cause in ((600_000, "before any use"), (1_400_000, "on its call first")):
        with pytest.raises(Invalid, match=cause):
            state(book, ASH=stated)
    state(book, ASH=1_000_000)
    assert (in_fund(book, "ASH"), access.owed(book, "replenishment")["ASH"]) == (
        600_000,
        400_000_00,
    )


def test_a_contribution_can_rise_while_its_replenishment_is_owed(book, default, staff):
    use_bme(staff)
    expense_only(default, "COB", 3_100_000).book_loss()
    state(book, ASH=1_200_000)
    assert in_fund(book, "ASH") == 800_000
    pay(staff, "ASH", "replenishment")
    assert in_fund(book, "ASH") == 1_200_000


def test_own_resources_are_neither_restored_nor_used_twice_by_a_file(book, default):
    expense_only(default, "COB", 1_200_000).book_loss()
    feed(book, "own_resources", rows("source amount", ("dedicated", 500_000)))
    with pytest.raises(Invalid, match="before any use"):
        feed(book, "own_resources", rows("source amount", ("dedicated", 300_000)))
    assert access.held(book, "own_resources")["dedicated"] == 300_000_00


def test_a_refill_and_a_recovery_do_not_double_the_dedicated_amount(book, default, staff):
    first = expense_only(default, "COB", 1_500_000)
    first.book_loss()
    staff.post("/books/live/fund/refill/")
    staff.approved(first.case, "recoveries/", amount=500_000, reason="From the estate")
    expense_only(default, "BAY", 3_000_000).book_loss()
    assert access.outstanding(book.cases.all(), ["dedicated"]).total() == 500_000_00
