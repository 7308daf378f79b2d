from datetime import date, datetime, timedelta

import pytest
from django.db import DatabaseError, transaction

from auctions.models import Auction
from dmp.audit.models import Event
from dmp.cases.models import Case, Position, PositionTransfer
from dmp.core.errors import Invalid
from dmp.ledger.models import Posting, Transfer
from dmp.ledger.services import balances
from drills.world.feed import feed, fictional_isin
from tests import markets
from tests.flows import ladder
from tests.pages import Browser
from tests.world import Api, add_user, amount, hold_futures, rows, work_off

DECLARATION = {"member": "XEN", "grounds": "Unpaid", "regulator_notice": "Told"}


def test_a_default_needs_a_second_staff_member(book, staff):
    defaulter = Api("xen")
    late = staff.post("/books/live/defaults/", **DECLARATION, effective_at="2026-02-23 09:00")
    assert "every client is liquidated" in str(staff.get(late)["what_this_does"])
    request = staff.post("/books/live/defaults/", **DECLARATION)
    for api in (staff, Api("auditor"), Api("ash")):
        api.post(request, "approve/", 403)
    assert not Case.objects.exists()
    staff.second.post(request, "approve/")
    assert "already approved" in staff.second.refused(request, "approve/")
    defaulter.get("/books/live/", status=401)
    assert set(book.notices.values_list("member__code", flat=True)) == {"ASH", "BAY", "COB", "DOG"}


def test_a_weekend_default_uses_fridays_close_and_starts_on_monday(book, default, clock):
    clock.now = datetime.fromisoformat("2026-03-07T10:00:00+00:00")
    assert default.staff.table(default.case, "groups")[0]["holding_period_ends"] == [
        "2026-03-12T00:00:00+01:00"
    ]
    assert (Case.objects.get().settled_on, Case.objects.get().porting_ends_at.isoformat()) == (
        date(2026, 3, 6),
        "2026-03-09T12:00:00+00:00",
    )


def test_a_case_keeps_its_rules_and_margins_until_amended(book, default, staff):
    assert default.case
    staff.approved(
        "/books/live/rulebooks/auctions/parameter/",
        parameter="coverage",
        value="2",
        note="Stricter",
    )
    feed(book, "margins", rows("member group amount", ("ASH", "PEQ01", 0)))
    draft = default.draft()
    assert [row["minimum"] for row in staff.table(draft, "participants")] == [6, 4, 3, 0]
    staff.post(draft, "cancel/", reason="Margins were wrong")
    staff.approved(default.case, "margins/", reason="Corrected")
    assert [row["minimum"] for row in staff.table(default.draft(), "participants")] == [0, 8, 5, 0]


def test_a_bad_rulebook_edit_is_refused(staff):
    edit = {"parameter": "coverage", "value": "-1", "note": "x"}
    assert "parameters.coverage" in staff.refused(
        "/books/live/rulebooks/auctions/parameter/", status=400, **edit
    )


def test_unassigned_positions_and_missing_prices_block_closing(book, default, staff):
    feed(book, "positions", rows("member product expiry quantity", ("XEN", "NEW", "2030-12-20", 5)))
    assert "belong to no group" in staff.refused(default.group(), "close/")
    feed(
        book,
        "products",
        rows("code group currency multiplier margining", ("NEW", "PFX01", "EUR", 1, "futures")),
    )
    group = default.group("PFX01")
    assert "lack a price" in staff.get(group)["notes"][0]
    assert "prices of 1 position in PFX01" in str(staff.table(default.case, "what_to_do_next"))
    [missing] = staff.table(group, "missing_prices")
    staff.post(missing["action"], settled=10, latest=7)
    assert amount(staff.get(group)["loss"]) == 15


def test_groups_without_positions_close_together(book, default, staff):
    idle = (("XEN", "PFX01", 5), ("XEN", "PCM01", 5))
    feed(book, "margins", rows("member group amount", *idle))
    assert "positions of 2 groups" in str(staff.table(default.case, "what_to_do_next"))
    staff.post(default.case, "positions/close-empty/")
    phases = [row["phase"] for row in staff.table(default.case, "groups")]
    assert phases == ["Closed out", "Liquidation", "Closed out"]


def test_a_winner_that_defaults_does_not_bear_the_first_move_again(default, staff):
    default.liquidate()
    winner = staff.portfolio(staff.declare("ASH"))
    # Short 6,003 while the price fell by 50. The 10,000 that it won have not moved since.
    assert amount(staff.get(winner)["loss"]) == -3_001_500


def test_a_portfolio_takes_the_longest_holding_period_of_the_splits_held(book, default, staff):
    columns = "code group split currency multiplier margining"
    feed(book, "products", rows(columns, ("BUND", "PFI01", "Listed", "EUR", 1, "futures")))
    feed(
        book, "positions", rows("member product expiry quantity", ("XEN", "BUND", "2030-12-20", 5))
    )
    group = default.group("PFI01")
    assert "over 2 days" in staff.get(group, "risk/")["working"][0]
    assert staff.get(group)["holding_period_ends"].startswith("2026-03-05")
    feed(book, "swaps", [{"member": "XEN"} | markets.swap_row("S", "EUR", book.today(), 999, 1e6)])
    assert "over 5 days" in staff.get(group, "risk/")["working"][0]
    staff.post(group, "risk/override/", amount=9, cluster="EUR")
    assert amount(staff.table(group, "by_cluster", "risk/")[0]["risk_systems_margin"]) == 9


def test_positions_are_the_sum_of_their_transfers_and_history_cannot_change(book, default):
    hold_futures(book, {"ASH/HOUSE": -6000})
    default.liquidate()
    for position in Position.objects.all():
        moves = PositionTransfer.objects.filter(instrument=position.instrument)
        net = sum(
            m.quantity
            * ((m.target_id == position.account_id) - (m.source_id == position.account_id))
            for m in moves
        )
        assert net == position.quantity
    for model, change in (
        (Event, {"text": ""}),
        (Posting, {"memo": ""}),
        (Transfer, {"minor": 1}),
        (PositionTransfer, {"quantity": 1}),
    ):
        with pytest.raises(DatabaseError, match="append-only"), transaction.atomic():
            model.objects.update(**change)


def clients(default):
    markets.add_clients(default.book)
    return [
        row["account"] for row in default.staff.table(default.case, "client_accounts", "porting/")
    ]


def test_porting_needs_election_acceptance_licence_and_cover(book, default, staff):
    kit, _ = clients(default)
    Api("kit").post(kit, "elect/", replacement="ASH")
    Api("bay-lead").post(kit, "answer/", 404, answer="accept")
    Api("kit").post(kit, "answer/", 403, answer="accept")
    assert "ASH has accepted" in staff.refused(kit, "port/")
    Api("ash-lead").post(kit, "answer/", answer="accept", cover="19999.99")
    assert "shortfall of EUR 20,000.00" in staff.refused(kit, "port/")
    Api("ash-lead").post(kit, "answer/", answer="accept", cover=20_000)
    licence = book.groups.get(code="PEQ01").licences.get(member__code="ASH")
    licence.delete()
    assert "licensed for PEQ01" in staff.refused(kit, "port/")
    licence.save()
    request = staff.post(kit, "port/")
    stakes = " ".join(staff.get(request)["what_this_does"])
    assert "+100 FUT 20301220" in stakes
    assert "short of the margin by EUR 20,000.00, against cover of EUR 20,000.00" in stakes
    staff.second.post(request, "approve/")
    ported = book.members.get(code="ASH").accounts.get(code="XEN-K")
    assert (
        ported.positions.get().quantity,
        ported.collateral.get().quantity,
        ported.margins.get().amount,
    ) == (100, 60_000, 80_000)


def test_a_member_that_has_left_takes_no_client(book, default, staff):
    kit, _ = clients(default)
    staff.post(kit, "elect/", replacement="ASH")
    staff.post(kit, "answer/", answer="accept", cover=20_000)
    book.members.filter(code="ASH").update(left_on=book.today())
    assert "ASH has accepted" in staff.refused(kit, "port/")
    staff.refused(kit, "elect/", 400, replacement="ASH")


def test_unported_clients_are_liquidated_with_their_collateral_kept_apart(
    book, default, staff, clock
):
    kit, omnibus = clients(default)
    assert "together or not at all" in staff.refused(omnibus, "elect/", 400, replacement="ASH")
    assert staff.table(default.group(), "open_positions")[0]["quantity"] == 10_003
    staff.post(default.case, "porting/extend/", until=clock.later(days=2), reason="Asked for")
    for days, status in ((1.5, "Awaiting porting"), (0.5, "To be liquidated")):
        clock.skip(days=days)
        work_off(book)
        assert staff.get(kit)["status"] == status
    porting = Browser("manager").form
    assert "To be liquidated" in porting(default.case, "porting/").page.text
    default.liquidate()
    for page in (porting(default.case, "porting/").page, porting(kit).page):
        assert ">Liquidated<" in page.text
        assert "To be liquidated" not in page.text
    assert staff.get(kit)["status"] == "To be liquidated"
    assert "2 liquidated" in porting(default.case).page.text
    default.book_loss()
    returned = {
        row["account"]: amount(row["surplus_for_the_client"])
        for row in staff.table(default.case, "client_accounts", "estate/")
    }
    # Each bears its own market move, and a share by margin of the 100,000 premium.
    assert {account: str(value) for account, value in returned.items()} == {
        "XEN/K": "6330.28",
        "XEN/O": "45412.84",
    }
    assert "Return the surplus of XEN/K" in str(staff.table(default.case, "what_to_do_next"))
    staff.post(kit, "surplus/")
    assert Api("kit").get(kit)["returned"]["amount"] == "6330.28"
    assert "Nothing is due" in staff.refused(kit, "surplus/")
    staff.approved(kit, "surplus/reverse/", reason="The payment bounced")
    assert balances(book)["client_collateral", "XEN/K"] == 6_330_28
    staff.post(kit, "surplus/")
    in_ledger = balances(book)
    assert in_ledger["client_collateral", "XEN/K"] == 0
    assert in_ledger["client_collateral", "XEN/O"] == 45_412_84
    feed(book, "collateral", rows("account asset quantity", ("XEN/O", "EUR", 150_001)))
    assert "book it again" in str(staff.table(default.case, "what_to_do_next"))


def test_an_unpriced_house_bond_does_not_hold_up_porting(book, default, staff, clock):
    isin = fictional_isin("BARE")
    feed(book, "issuers", [{"name": "Example Treasury"}])
    terms = (isin, "Example Treasury", "EUR", "2031-03-02", 3)
    feed(book, "securities", rows("isin issuer currency maturity coupon", terms))
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", isin, 1000)))
    kit, omnibus = clients(default)
    Api("kit").post(kit, "elect/", replacement="ASH")
    Api("ash-lead").post(kit, "answer/", answer="accept", cover=20_000)
    clock.skip(days=2)
    work_off(book)
    staff.approved(kit, "port/")
    assert staff.get(omnibus)["status"] == "To be liquidated"


def test_one_person_cannot_take_a_member_or_an_account_out_of_a_case(book, default):
    clients(default)
    with pytest.raises(Invalid, match="as long as it has a contribution"):
        feed(book, "members", rows("code name type", ("BAY", "Bay Example", "client")))
    with pytest.raises(Invalid, match="keeps its kind"):
        feed(book, "accounts", rows("member code kind", ("XEN", "O", "house")))


def seat(book, firm, status=200):
    for name in ("one", "two"):
        add_user(f"{firm.lower()}-{name}", firm=firm)
    people = {
        "person": f"{firm.lower()}-one",
        "deputy": f"{firm.lower()}-two",
        "cvs": "Filed",
        "agreement": "Signed",
    }
    return Api(f"{firm.lower()}-lead").post(
        book.members.get(code=firm), "seats/fill/", status, group="PEQ01", **people
    )


def test_a_committee_sees_its_portfolio_only_while_convened_and_cannot_bid(book, default, staff):
    seat(book, "COB")
    assert (
        "Nominated XEN" in staff.post("/books/live/committees/nominate/", group="PEQ01")["message"]
    )
    assert "Convene the committee" in str(staff.table(default.case, "what_to_do_next"))
    meeting = staff.post(default.group(), "committee/convene/")
    assert "takes no volunteers" in seat(book, "BAY", 409)["detail"]
    member = Api("cob-one")
    Api("ash").get(meeting, status=404)
    assert "open_positions" not in member.get(meeting)
    member.post(meeting, "join/")
    assert member.table(meeting, "open_positions")[0]["quantity"] == 10_003
    member.post(meeting, "minutes/", text="Five units", units=5, max_spread=700, pricing_minutes=45)
    assert "Decide on" in str(staff.table(default.case, "what_to_do_next"))
    staff.post(
        staff.table(meeting, "minutes")[0]["ccps_decision"], outcome="follow", decision="Agreed"
    )
    staff.post(meeting, "end/")
    member.get(meeting, status=404)
    auction = default.open(staff.post(default.group(), "auctions/"))
    assert (staff.get(auction)["units"], amount(staff.get(auction)["maximum_spread"])) == (5, 700)
    assert Auction.objects.get().closes_at == book.now() + timedelta(minutes=45)
    own = default.invitation("cob-one")
    refusal = Api("cob-one").refused(own, "bids/", 403, lines=ladder((1, 0, 0)))
    assert "this portfolio's committee" in refusal
    assert default.bid("cob-two", (1, 0, 0))["version"] == 1


def test_neither_a_client_nor_the_defaulters_staff_sits_on_a_committee(book, default, staff):
    feed(book, "members", rows("code name type", ("KIT", "Kit Example Fund", "client")))
    add_user("kit-lead", firm="KIT", role="business_manager")
    assert "Only clearing members" in seat(book, "KIT", 409)["detail"]
    seat(book, "COB")
    add_user("cob-one", firm="XEN")
    meeting = staff.post(default.group(), "committee/convene/")
    Api("cob-one").post(meeting, "join/", 404)


def test_readiness_names_what_would_hurt(book, staff):
    book.members.get(code="BAY").roles.filter(kind="bidder").delete()
    add_user("ash", firm="ASH", role="deputy")
    gaps = {(row["gap"], row["where"]) for row in staff.table("/books/live/readiness/", "gaps")}
    assert {
        ("No bidder", "BAY"),
        ("Contact missing", "COB"),
        ("Stale contacts", "ASH"),
        ("Committee not full", "PEQ01"),
        ("Drill overdue", "The CCP"),
    } <= gaps
    assert ("No bidder", "ASH") not in gaps


def test_daily_results_and_cash_by_currency_and_day(book, default, staff, clock):
    assert default.case
    clock.skip(hours=13)
    work_off(book)
    clock.skip(hours=11)
    staff.post("/books/live/market/price/", instrument="FUT 20301220", price=960)
    staff.post(default.case, "cash/results/")
    for kind, size in (("due", 900), ("available", 500), ("liquidity", 300)):
        staff.post(
            default.case, "cash/items/", kind=kind, currency="USD", amount=size, note="Settlement"
        )
    page = staff.get(default.case, "cash/")
    assert [amount(row["loss_on_the_day"]) for row in page["daily_profit_and_loss"]["results"]] == [
        5_001_500,
        -1_000_300,
    ]
    *in_euro, day = page["cash_by_currency_and_day"]["results"]
    assert [amount(row["running_balance"]) for row in in_euro] == [-3_001_500, -2_001_200]
    assert (day["running_balance"], day["short"]) == (
        {"amount": "-100.00", "currency": "USD"},
        True,
    )
