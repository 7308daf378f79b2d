from decimal import Decimal
from importlib import import_module

import pytest
from django.apps import apps

from auctions.models import Auction, HedgePlan
from auctions.services.hedging import execute_bilaterally
from dmp.cases.models import Case, Position, Trade
from dmp.config.calculations import calculate
from dmp.users.models import User
from drills.world.feed import feed
from tests import markets
from tests.world import FUTURE, Api, add_business, amount, hold_futures, rows, set_prices
from waterfall import access
from waterfall.models import LastResortTrade, Statement
from waterfall.services.booking import is_balanced
from waterfall.services.swap_allocation import assigned_hedge

REASON = {"no_hedge_reason": "No market"}


def held(instrument=FUTURE):
    found = Position.objects.filter(instrument__code=instrument, account__member__suspended_at=None)
    return dict(found.exclude(quantity=0).values_list("account__label", "quantity"))


def fail(default, draft=None):
    auction = default.open(draft)
    default.close()
    default.staff.post(auction, "reject/", reason="No bids")


def test_a_tear_up_needs_its_preconditions_and_takes_the_auction_price(default, staff):
    assert "mandatory auction" in staff.refused(default.group(), "tear-up/", **REASON)
    fail(default)
    Auction.objects.update(outage="The platform was down.")
    assert "mandatory auction" in staff.refused(default.group(), "tear-up/", **REASON)
    auction = default.open()
    default.bid("cob", (5, -20_000, 20_000))
    default.award(auction)
    assert "not been hedged" in staff.refused(default.group(), "tear-up/")
    settlement = staff.get(staff.post(default.group(), "cash-settlement/", **REASON))
    # COB won its contracts at today's price, so the fall before that is not its loss.
    assert settlement["what_this_does"][-1] == "COB is owed EUR 0.00."
    preview = staff.get(staff.post(default.group(), "tear-up/", **REASON))["what_this_does"]
    assert "BAY/HOUSE takes +2,001 FUT 20301220, and receives EUR 40,020.00." in preview
    staff.approved(default.group(), "tear-up/", **REASON)
    assert held() == {"ASH/HOUSE": -3001, "BAY/HOUSE": -1999, "COB/HOUSE": 5000}
    assert staff.get(default.case, "trades/")["open_positions"] == 0
    assert (
        amount(
            Api("bay").table(default.book.members.get(code="BAY"), "trades", "trades/")[0]["cash"]
        )
        == -40_020
    )


def test_swaps_are_hedged_by_assignment_auctioned_again_and_allocated_whole(book, default, staff):
    markets.add_swaps(book)
    feed(book, "accounts", rows("member code kind", ("ASH", "C", "omnibus")))
    feed(
        book,
        "swaps",
        [{"account": "ASH/C"} | markets.swap_row("S5", "EUR", book.today(), 999, 1e6)],
    )
    feed(book, "margins", rows("account group cluster amount", ("ASH/C", "PFI01", "EUR", 200_000)))
    group = default.group("PFI01")
    terms = {"format": "single_unit", "cluster": "EUR"}
    fail(default, default.draft("PFI01", **terms))
    feed(
        book,
        "products",
        rows("code group currency multiplier margining", ("BUND", "PFI01", "EUR", 1, "futures")),
    )
    listed = (("XEN", "BUND", "2030-12-20", 5), ("ASH", "BUND", "2030-12-20", -5))
    feed(book, "positions", rows("member product expiry quantity", *listed))
    set_prices(book, {"BUND 20301220": (130, 130)})
    assert "through a mandatory auction" in staff.refused(
        group, "tear-up/", **REASON, no_sale_reason="None"
    )
    assert "Assign a hedge" in staff.refused(group, "allocation/", cluster="EUR", **REASON)
    staff.approved(staff.post(group, "hedges/", cluster="EUR"), "assign/")
    assert held("H10") == {"ASH/HOUSE": 100, "ASH/C": 40, "BAY/HOUSE": 60}
    assert "again first" in staff.refused(group, "allocation/", cluster="EUR")
    fail(default, default.draft("PFI01", **terms))
    staff.approved(group, "allocation/", cluster="EUR")
    assert (held("S1"), held("S2")) == ({"ASH/HOUSE": 1}, {"BAY/HOUSE": 1})
    assert amount(staff.get(group)["loss"]) == 10_000_000


def test_cash_settlement_takes_an_uncovered_loss_from_gains(book, default, staff):
    hold_futures(book, {"COB/HOUSE": 10})
    set_prices(book, {FUTURE: (1000, 800)})
    fail(default)
    staff.approved(default.group(), "cash-settlement/", **REASON)
    staff.post(default.group(), "close/")
    default.book_loss()
    cuts = dict(
        Case.objects.get()
        .bookings.get()
        .charges.filter(source="gains_haircut")
        .values_list("payer", "minor")
    )
    assert held() == {}
    own = Api("bay").get(book.members.get(code="BAY"), "trades/")
    [leg] = own["legs"]["results"]
    assert (leg["account"], leg["quantity_received"]) == ("BAY/HOUSE", 4000)
    [gain] = own["cash_settlements"]["results"]
    assert amount(gain["since_the_last_margin_call_met"]) == 8_000_000
    # Of a loss of 20,006,000, the layers cover 16,500,000.
    assert cuts == {"ASH": 2_104_020_59, "BAY": 1_401_979_41}
    assert is_balanced(Case.objects.get())
    for statement in Statement.objects.filter(member__code__in=cuts):
        reproduced = calculate(statement.document)["gains_haircut"]
        assert book.money(reproduced).minor == cuts[statement.member.code]


def test_cash_settlement_waits_for_porting_and_ends_other_defaulters_positions(
    book, default, staff
):
    markets.add_clients(book)
    fail(default)
    other = staff.declare("BAY")
    assert "awaits porting" in staff.refused(default.group(), "cash-settlement/", **REASON)
    for client in staff.table(default.case, "client_accounts", "porting/"):
        staff.post(client["account"], "terminate/")
    staff.approved(default.group(), "cash-settlement/", **REASON)
    assert staff.table(other, "the_ccps_book", "trades/") == [
        {"instrument": FUTURE, "open": 0, "matched": True}
    ]
    assert access.liabilities(book)["ASH"].gains == 6_003 * 10 * 50_00


def steps(default):
    return {
        row["step"]["text"]: row["step"]
        for row in default.staff.table(default.case, "what_to_do_next")
    }


def step(default, ending):
    [found] = [link for text, link in steps(default).items() if text.endswith(ending)]
    return found


def trades(kind):
    return list(Trade.objects.standing().filter(kind=kind))


def reverse(staff, trade):
    request = staff.post(f"/trades/{trade.pk}/reverse/", reason="Wrong group")
    staff.second.post(request, "approve/")
    return " ".join(staff.get(request)["what_this_does"])


def test_what_to_do_next_leads_past_too_few_opposite_positions(book, default, staff):
    assert not [text for text in steps(default) if "tear" in text]
    fail(default)
    staff.declare("BAY")
    staff.approved(step(default, "tear them up"), **REASON)
    assert "cash settle the group" in staff.refused(default.group(), "tear-up/", **REASON)
    staff.approved(step(default, "cash settle the group"), **REASON)
    staff.post(default.group(), "close/")
    default.book_loss()
    assert is_balanced(Case.objects.first())


def test_a_sold_out_auction_does_not_call_for_the_last_resort(default):
    fail(default)
    auction = default.open()
    default.bid("ash", (10, -10_000, 10_000))
    default.award(auction)
    assert not [text for text in steps(default) if "try again" in text]


def test_a_late_client_is_torn_up_at_the_settlement_price(book, default, staff):
    markets.add_clients(book)
    auction = default.open()
    default.bid("cob", (5, -20_000, 20_000))
    default.award(auction)
    staff.approved(default.group(), "tear-up/", **REASON)
    set_prices(book, {FUTURE: (1000, 900)})
    for client in staff.table(default.case, "client_accounts", "porting/"):
        staff.post(client["account"], "terminate/")
    staff.approved(step(default, "tear them up"), **REASON)
    late = trades("tear_up")[2:]
    assert {(trade.minor, trade.legs.get().mark) for trade in late} == {(0, 900)}
    staff.post(default.group(), "close/")


def test_bonds_and_repos_are_cash_settled(book, default, staff):
    markets.add_bonds(book)
    markets.add_repo(book, "cash_taker")
    terms = ("ASH", "R2", "cash_provider", markets.REPO_BOND, "EUR", 10**7, 9_900_000, "2030-01-02")
    feed(book, "repos", rows("member trade_id role isin currency nominal cash maturity", terms))
    set_prices(book, {markets.REPO_BOND: (100, 98)})
    terms = {"format": "bond", "cluster": markets.CLUSTER, "units": 10, "risk_parameter": 1000}
    fail(default, default.draft("PBN01", **terms))
    staff.approved(step(default, "cash settle the group"), **REASON, no_sale_reason="No market")
    assert held("REPO R2") == {}
    assert access.liabilities(book)["ASH"].gains == 200_000_00
    staff.post(default.group("PBN01"), "close/")


def test_a_short_bond_that_nobody_quotes_is_cash_settled(book, default, staff):
    add_business(book, "PBN01")
    short = ("XEN", markets.BOND, "EUR", markets.CLUSTER, -10_000_000)
    feed(book, "bonds", rows("member isin currency cluster nominal", short))
    set_prices(book, {markets.BOND: (100, 150)})
    group = default.group("PBN01")
    assert "Request quotes" in staff.refused(group, "cash-settlement/", **REASON)
    closes_at = default.clock.later(hours=1)
    invited = ["ASH", "BAY", "COB", "DOG"]
    fail(default, staff.post(group, "quotes/", closes_at=closes_at, invited=invited))
    staff.approved(step(default, "cash settle the group"), **REASON)
    staff.post(group, "close/")
    assert amount(staff.get(group)["loss"]) == 5_000_000


def test_what_to_do_next_leads_through_the_swaps_and_past_a_leaver(book, default, staff):
    markets.add_swaps(book)
    terms = {"format": "single_unit", "cluster": "EUR"}
    fail(default, default.draft("PFI01", **terms))
    assert step(default, "assign a hedge to the members")["url"].endswith("hedges/?cluster=EUR")
    staff.post(default.group("PFI01"), "hedges/", cluster="EUR")
    staff.approved(step(default, "assign a hedge to the members"), "assign/")
    assert "Auction PFI01 EUR again, with its assigned hedge" in steps(default)
    fail(default, default.draft("PFI01", **terms))
    for leaving in ("resign/", "flat/"):
        staff.post(book.members.get(code="COB"), leaving)
    staff.approved(step(default, "allocate the swaps"), cluster="EUR")
    assert {trade.counterparty.label for trade in trades("allocation")} == {
        "ASH/HOUSE",
        "BAY/HOUSE",
    }
    reverse(staff, trades("allocation")[0])
    assert held("S1") == {}
    assert step(default, "allocate the swaps")


def test_a_reversed_tear_up_gives_the_survivor_its_position_back(book, default, staff):
    fail(default)
    staff.approved(default.group(), "tear-up/", **REASON)
    assert "ASH/HOUSE" in reverse(staff, trades("tear_up")[0])
    assert held() == {"ASH/HOUSE": -6003}
    staff.approved(default.group(), "cash-settlement/", **REASON)
    url = f"/trades/{trades('tear_up')[0].pk}/reverse/"
    assert "cash settlement first" in staff.refused(url, reason="Wrong")


@pytest.mark.parametrize("which", [0, -1])
def test_a_cash_settlement_is_reversed_whole(book, default, staff, which):
    fail(default)
    other = staff.declare("BAY")
    staff.approved(default.group(), "cash-settlement/", **REASON)
    assert "reversed whole" in reverse(staff, trades("cash_settlement")[which])
    assert (held(), trades("cash_settlement")) == ({"ASH/HOUSE": -6003}, [])
    assert [staff.get(c, "trades/")["open_positions"] for c in (default.case, other)] == [1, 1]
    assert access.liabilities(book)["ASH"].gains == 0
    staff.approved(default.group(), "cash-settlement/", **REASON)
    assert access.liabilities(book)["ASH"].gains == 6_003 * 10 * 50_00


def test_a_group_stays_closed_while_its_booking_stands(default, staff):
    default.liquidate()
    default.book_loss()
    assert "is booked" in staff.refused(default.group(), "reopen/", reason="Wrong price")


def test_a_tear_up_can_be_approved_once_its_prices_have_aged(default, staff, clock):
    fail(default)
    request = staff.post(default.group(), "tear-up/", **REASON)
    clock.skip(days=7)
    assert "has none for" in " ".join(staff.get(request)["what_this_does"])
    staff.second.post(request, "approve/")
    assert staff.get(default.case, "trades/")["open_positions"] == 0


def test_a_cash_settlement_names_the_older_prices_behind_the_gains(default, staff, clock):
    fail(default)
    clock.skip(days=7)
    preview = staff.get(staff.post(default.group(), "cash-settlement/", **REASON))["what_this_does"]
    assert f"survivors' positions in PEQ01: {FUTURE} has none for" in " ".join(preview)


def test_a_reversed_assignment_has_to_be_made_again(book, default, staff):
    markets.add_swaps(book)
    fail(default, default.draft("PFI01", format="single_unit", cluster="EUR"))
    group = default.group("PFI01")
    staff.approved(staff.post(group, "hedges/", cluster="EUR"), "assign/")
    marked = set(LastResortTrade.objects.values_list("trade", "role"))
    LastResortTrade.objects.all().delete()
    import_module("waterfall.migrations.0010_several_funds").mark_trades(apps, None)
    assert set(LastResortTrade.objects.values_list("trade", "role")) == marked != set()
    while assigned := trades("hedge"):
        reverse(staff, assigned[0])
    assert held("H10") == {}
    assert "Assign a hedge" in staff.refused(group, "allocation/", cluster="EUR", **REASON)
    assert step(default, "assign a hedge to the members")


def test_a_typed_reference_does_not_make_a_hedge_an_assigned_one(book, default, staff):
    markets.add_swaps(book)
    fail(default, default.draft("PFI01", format="single_unit", cluster="EUR"))
    group = default.group("PFI01")
    staff.post(group, "hedges/", cluster="EUR")
    plan, ash = HedgePlan.objects.get(), book.members.get(code="ASH")
    reference = "Assign the hedge of PFI01 EUR"
    execute_bilaterally(User.objects.get(username="manager"), plan, ash, Decimal(0), reference)
    assert assigned_hedge(plan.portfolio, "EUR") is None
    assert step(default, "assign a hedge to the members")


def test_a_tear_up_bears_only_its_own_instruments_part_of_the_premium(book, default, staff):
    later = "FUT 20310321"
    held_later = rows("account product expiry quantity", ("XEN/HOUSE", "FUT", "2031-03-21", 10_000))
    feed(book, "positions", held_later)
    set_prices(book, {later: (950, 950)})
    auction = default.open()
    default.bid("cob", (5, -20_000, 20_000))
    default.award(auction)
    staff.post(default.group(), "sales/", instrument=later, price=950, reference="On exchange")
    preview = staff.get(staff.post(default.group(), "tear-up/", **REASON))["what_this_does"]
    assert "BAY/HOUSE takes +2,001 FUT 20301220, and receives EUR 20,010.00." in preview
