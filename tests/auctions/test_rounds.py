import re
from fractions import Fraction

import pytest

from auctions.models import Auction
from auctions.services import penalties
from dmp.cases.models import Case, Trade
from dmp.jobs.models import WebProcess
from drills.world.feed import feed
from tests import markets
from tests.world import FUTURE, Api, add_user, amount, rows, set_prices, work_off


def shares(group="PEQ01"):
    found = penalties.shares(Case.objects.get())
    return {code: (own[group].junior, own[group].senior) for code, own in found.items()}


def again(default, auction):
    draft = default.staff.post(
        auction, "rerun/", reason="Poor prices", closes_at=default.clock.later(hours=1)
    )
    return default.open(draft)


def test_an_extension_holds_and_none_follows_unsealing(default, staff, clock):
    auction = default.open()
    staff.post(auction, "extend/", 400, closes_at=clock.later(minutes=5), reason="Earlier")
    staff.post(auction, "extend/", closes_at=clock.later(hours=2), reason="Asked for")
    default.close()
    default.bid("ash", (10, -1, 1))
    default.close()
    assert "locked" in staff.refused(
        auction, "extend/", closes_at=clock.later(hours=2), reason="Late"
    )
    assert "locked" in staff.refused(auction, "mid/", mid=5)
    clock.skip(hours=2)
    assert "lapsed" in staff.refused(auction, "award/")


def test_a_cancelled_auction_stays_sealed_and_penalises_nobody(default, staff):
    auction = default.open()
    default.bid("ash", (1, -31337, 11337))
    assert "Finish or cancel" in staff.refused(default.group(), "sales/", amount=0, reference="x")
    staff.post(auction, "cancel/", reason="Wrong unit")
    default.close()
    assert not re.search(rb"\b31,?337\b", staff.fetch(auction).content)
    assert shares() == {}


def test_only_not_bidding_at_all_survives_a_rerun(default):
    auction = default.open()
    default.bid("ash", (2, -1, 1))
    default.close()
    auction = again(default, auction)
    default.bid("bay", (10, -1, 1))
    default.award(auction)
    assert shares() == {"ASH": (0, 0), "BAY": (1, 0), "COB": (1, 0)}


def test_after_an_outage_a_rerun_penalises_nobody(default, staff, clock):
    WebProcess.objects.create(started_at=clock.now, drained_until=clock.now, seen_at=clock.now)
    auction = default.open()
    default.close()
    assert default.book.notices.filter(member=None, subject__startswith="Outage")
    auction = again(default, auction)
    default.bid("bay", (10, -1, 1))
    default.award(auction)
    assert set(shares().values()) == {(0, 0)}


def test_after_an_outage_the_estimate_counts_the_penalties_that_an_award_lets_stand(default, clock):
    WebProcess.objects.create(started_at=clock.now, drained_until=clock.now, seen_at=clock.now)
    auction = default.open()
    default.bid("bay", (4, -1, 1))
    default.close()
    assert Auction.objects.get().outage
    estimated = shares()
    default.staff.approved(auction, "award/")
    assert estimated == shares()
    assert estimated["ASH"] == (1, 0)


def test_downtime_that_ends_just_before_the_deadline_is_an_outage(default, clock):
    default.open()
    clock.skip(hours=1, seconds=1)
    times = {"drained_until": clock.now, "seen_at": clock.now}
    WebProcess.objects.create(started_at=clock.later(seconds=-8), **times)
    work_off(default.book)
    assert "part of the last minute" in Auction.objects.get().outage


@pytest.mark.parametrize(("was_down", "fined"), [(False, ["ASH", "BAY", "COB"]), (True, [])])
def test_a_new_auction_of_the_same_positions_is_fined_once(default, staff, was_down, fined):
    for units in (10, 20):
        auction = default.open(default.draft(format="two_way", units=units, max_spread=5))
        default.close()
        staff.post(auction, "reject/", reason="No bids", was_down=was_down)
    assert [each.firm.code for each in penalties.owed(Auction.objects.first().portfolio)] == fined


def test_a_win_is_booked_at_the_member_that_it_was_bid_through(book, default):
    feed(book, "members", rows("code name type", ("KIT", "Kit Example Fund", "client")))
    held = (("ASH", "K", "individual", "KIT"), ("COB", "A", "individual", "ASH"))
    feed(book, "accounts", rows("member code kind client", *held))
    form = ("BAY", "KIT", "client", "On file", book.today())
    feed(book, "appointments", rows("member firm kind form_reference signed_on", form))
    add_user("kit", firm="KIT")
    auction = default.open()
    for name in ("ash", "kit"):
        default.bid(name, (5, -1, 1))
    default.award(auction)
    booked = Trade.objects.values_list("counterparty__member__code", "counterparty__client__code")
    assert set(booked) == {("ASH", None), ("BAY", "KIT")}


def test_closing_waits_for_a_process_that_has_not_drained(default, staff, clock):
    auction = default.open()
    process = WebProcess(started_at=clock.now, drained_until=clock.now)
    clock.skip(hours=1, seconds=1)
    for state in ("Open", "Closed"):
        process.seen_at = clock.now
        process.save()
        work_off(default.book)
        assert staff.get(auction)["state"] == state
        clock.skip(seconds=1)
        process.drained_until = clock.now
    assert not Auction.objects.get().outage


def test_nothing_sold_leads_to_a_last_look_for_all_members(book, default, staff):
    feed(book, "members", rows("code name type", ("ELM", "Elm Example", "general")))
    auction = default.open()
    default.close()
    assert "Nothing was sold" in staff.refused(auction, "award/")
    last_look = again(default, auction)
    assert "last look" in staff.get(last_look)["title"]
    assert "ELM" in [row["firm"] for row in staff.table(last_look, "participants")]


def test_a_claim_replaces_the_fine_shrinks_by_take_up_and_is_a_recovery(default, staff):
    auction = default.open()
    default.bid("ash", (6, -10_000, 10_000))
    default.award(auction)
    assert {row["kind"] for row in staff.table(default.case, "fines_and_claims", "auctions/")} == {
        "fine"
    }
    staff.post(auction, "take-up/", firm="COB", units=3)
    default.sell_rest(amount=-50_000)
    staff.post(auction, "residual-loss/", amount=50_000)
    staff.post(default.group(), "close/")
    staff.post(default.group(), "invoices/")
    default.book_loss()
    [invoice] = staff.table(default.case, "invoices", "afterwards/")
    assert (invoice["invoice"][:12], amount(invoice["amount"])) == ("Claim of BAY", 50_000)
    staff.post(invoice["action"])
    # BAY and COB were junior, so they alone lost, and they are repaid.
    assert [
        amount(default.statement(name)["repaid_from_recoveries"]) for name in ("ash", "bay")
    ] == [0, 25_000]


def test_a_swap_auction_counts_the_loss_once_and_grades_the_bids(book, default, staff):
    markets.add_swaps(book)
    auction = default.open(
        default.draft("PFI01", format="single_unit", cluster="EUR", portfolio_margin=4e6)
    )
    default.bid("ash", (1, -112e6))
    default.bid("bay", (1, -116e6))
    default.award(auction)
    loss = staff.get(default.group("PFI01"))
    assert [amount(loss[key]) for key in ("loss", "market_move", "shared_costs")] == [
        12e6,
        10e6,
        2e6,
    ]
    assert shares("PFI01") == {
        "ASH": (0, 1),
        "BAY": (Fraction(1, 2), Fraction(1, 2)),
        "COB": (1, 0),
    }


def test_a_dollar_auction_is_converted_at_the_recorded_rate(book, default, staff):
    markets.add_swaps(book, "USD")
    terms = {"format": "single_unit", "cluster": "USD", "closes_at": default.clock.later(hours=1)}
    assert "no FX rate for USD" in staff.refused(default.group("PFI01"), "auctions/", **terms)
    feed(book, "fx_rates", [{"date": book.today(), "USD": 1.25}])
    auction = default.open(staff.post(default.group("PFI01"), "auctions/", **terms))
    default.bid("ash", (1, -112e6))
    default.award(auction)
    staff.post(default.group("PFI01"), "close/")
    feed(book, "fx_rates", [{"date": book.today(), "USD": 2}])
    assert amount(staff.get(default.group("PFI01"))["loss"]) == 9_600_000
    assert {
        amount(row["amount"]) for row in staff.table(default.case, "fines_and_claims", "auctions/")
    } == {5e6}


def test_few_transactions_release_and_a_bond_sheet_obliges(book, default, staff):
    markets.add_swaps(book)
    markets.add_bonds(book)
    book.groups.get(code="PFI01").activity.filter(member__code="COB").update(transactions=9)
    Api("dog-lead").post(
        book.members.get(code="DOG"),
        "trading/bond-sheet/",
        cluster=markets.CLUSTER,
        takes_gc_pooling=True,
    )
    swaps = staff.table(default.draft("PFI01", format="single_unit", cluster="EUR"), "participants")
    bonds = staff.table(
        default.draft("PBN01", format="bond", units=10, risk_parameter=100), "participants"
    )
    assert (swaps[2]["minimum"], swaps[2]["why"][:23]) == (0, "Released: fewer than 10")
    assert "bond trading sheet" in bonds[3]["why"]


def test_a_hedge_auction_seniorises_and_a_direct_client_is_liable_itself(book, default, staff):
    markets.add_swaps(book)
    feed(book, "members", rows("code name type", ("KIT", "Kit Example", "client")))
    feed(
        book,
        "appointments",
        rows(
            "member firm kind form_reference signed_on",
            ("DOG", "KIT", "direct_client", "F", "2026-01-05"),
        ),
    )
    add_user("kit", firm="KIT", role="business_manager")
    Api("kit").post(book.members.get(code="KIT"), "trading/opt-in/", group="PFI01", agreement="A1")
    plan = staff.post(default.group("PFI01"), "hedges/", cluster="EUR", multiple=10)
    draft = staff.post(
        plan, "auction/", units=10, distance=100, closes_at=default.clock.later(hours=1)
    )
    assert "too few" in staff.refused(
        draft, "override/", member="DOG", mandatory=True, reason="More"
    )
    auction = default.open(draft)
    default.bid("ash", (10, -50, 50))
    default.bid("bay", (3, -60, 60))
    default.award(auction)
    assert shares("PFI01") == {"ASH": (0, 1), "BAY": (0, 0), "COB": (1, 0), "KIT": (1, 0)}
    whole = default.draft("PFI01", format="single_unit", cluster="EUR")
    assert {row["instrument"]: row["quantity"] for row in staff.table(whole, "unit")} == {
        "H10": -200,
        "S1": 1,
        "S2": 1,
    }


def test_a_claim_replaces_the_fines_only_of_those_who_owe_it(default, staff):
    auction = default.open()
    default.close()
    auction = again(default, auction)
    default.bid("ash", (6, -1, 1))
    default.award(auction)
    staff.post(auction, "residual-loss/", amount=7000)
    owed = penalties.owed(Auction.objects.first().portfolio)
    assert [(each.firm.code, each.kind, each.amount) for each in owed] == [
        ("ASH", "fine", 5_000_000),
        ("BAY", "claim", 4000),
        ("COB", "claim", 3000),
    ]


def test_activity_in_another_currency_obliges_nobody(book, default, staff):
    markets.add_swaps(book)
    book.groups.get(code="PFI01").activity.update(cluster="USD")
    draft = default.draft("PFI01", format="single_unit", cluster="EUR")
    assert {row["minimum"] for row in staff.table(draft, "participants")} == {0}


def test_a_rerun_is_valued_at_the_latest_prices(book, default, staff, clock):
    markets.add_swaps(book)
    auction = default.open(default.draft("PFI01", format="single_unit", cluster="EUR", mid=-111e6))
    default.close()
    clock.skip(days=1)
    feed(book, "prices", rows("instrument date price", ("S1", book.today(), -70e6)))
    page = staff.get(again(default, auction))
    assert amount(page["guide_value"]) == -114e6
    assert amount(page["mid_market_value"]) == -115e6
    assert page["valued_as_of"] == clock.now.isoformat()
    assert page["unit"]["results"][0]["settlement_price"] == "-70000000"


def test_a_member_that_is_added_brings_its_permitted_clients(book, default, staff):
    firms = (("ELM", "Elm Example", "general"), ("KIT", "Kit Example", "client"))
    feed(book, "members", rows("code name type", *firms))
    form = ("ELM", "KIT", "client", "On file", book.today())
    feed(book, "appointments", rows("member firm kind form_reference signed_on", form))
    draft = default.draft()
    staff.post(draft, "override/", member="ELM", mandatory=False, reason="Asked to bid")
    assert "KIT" in [row["firm"] for row in staff.table(draft, "participants")]


def test_a_private_request_stays_private_when_it_is_run_again(book, default, staff, clock):
    markets.add_bonds(book)
    terms = {"closes_at": clock.later(hours=1), "invited": ["BAY"]}
    request = default.open(staff.post(default.group("PBN01"), "quotes/", **terms))
    default.close()
    assert [row["firm"] for row in staff.table(again(default, request), "participants")] == ["BAY"]


def test_the_preview_of_an_award_counts_its_juniorisation(book, default, staff):
    set_prices(book, {FUTURE: (1000, 960)})
    auction = default.open()
    default.bid("ash", (6, -1, 1))
    default.close()
    assert "junior" in staff.get(auction)["deepest_layer"].lower()
    assert staff.table(default.case, "shares", "auctions/") == []
