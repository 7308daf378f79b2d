"""The sealed reserve and the cut-offs of an award, in a live case."""

import json
from decimal import Decimal

import pytest
from django.core import mail, serializers

from auctions import hooks
from auctions.models import Auction
from auctions.rules.evidence import auction_faults
from auctions.rules.terms import Cut
from auctions.services import cut_offs, penalties
from dmp.approvals.models import Approval
from dmp.audit.models import Event
from dmp.cases import access as cases
from dmp.cases.models import Case
from dmp.core.signatures import Checker
from dmp.notices.models import Notice
from tests import markets
from tests.auctions.other_rules import evidence_faults, set_rules
from tests.dmp.liquidating import steps
from tests.pages import Browser
from tests.world import FUTURE, Api, amount, set_prices

UNIFORM = '{ listed = ["uniform"] }'
STOPPED = "The CCP stopped selling before this line"
RESERVE = -765_432


def own_page(name, auction=None):
    auction = auction or Auction.objects.last()
    return Api(name).get(auction.invitations.get(firm__code=name.upper()))


def why_not(name):
    return [row["why_not"] for row in own_page(name)["your_lines"]["results"]]


def stored_texts():
    kept = (Auction, Approval, Event, Notice)
    rows = [serializers.serialize("json", model.objects.all()) for model in kept]
    return " ".join([*rows, *(each.body for each in mail.outbox)])


def tells_the_reserve(text):
    return any(form in text for form in ("765432", "765,432"))


def faults_after(change):
    auction = Auction.objects.first()
    proof = json.loads(json.dumps(hooks.evidence(auction.case)["auctions/1.json"]))
    used = dict(auction.calculation.input)
    change(proof, used)
    return " ".join(auction_faults(proof, {"input": used}, Checker(())))


@pytest.mark.long
def test_a_reserve_refuses_a_predatory_bid_and_the_rest_is_sold_again(book, default, staff):
    draft = default.draft(format="two_way", units=10, max_spread=10**8, reserve=RESERVE)
    stale = staff.post(draft, "open/")
    staff.post(draft, "reserve/", reserve=RESERVE)
    assert "facts have changed" in staff.second.refused(stale, "approve/")
    request = staff.post(draft, "open/")
    assert amount(staff.second.get(request)["reserve"]) == RESERVE
    auction = staff.second.post(request, "approve/")
    assert "locked" in staff.refused(auction, "reserve/", reserve=0)
    assert "reserve price may apply" in str(own_page("bay"))
    default.bid("ash", (5, -1_000, 1_000), (3, -5_000, 5_000))
    default.bid("bay", (4, -40_000_000, 40_000_000), (1, 5, 4))
    assert not tells_the_reserve(stored_texts())
    default.close()
    assert [row["units_sold"] for row in staff.table(auction, "cut_offs")] == [8, 5, 0]
    assert "worse than the reserve" in staff.refused(
        auction, "award/", 400, price=-(10**7) * Auction.objects.get().shown_sign
    )
    assert "offers 10 units" in staff.refused(auction, "award/", 400, units=11)
    staff.approved(auction, "award/", units=6)
    assert why_not("ash") == ["", "Fewer units were left at this price than were bid."]
    assert [why[:8] for why in why_not("bay")] == [STOPPED[:8], "Crossed:"]
    assert not tells_the_reserve(stored_texts() + str(own_page("bay")) + str(own_page("ash")))

    assert faults_after(lambda proof, used: None) == ""
    for change, fault in (
        (lambda proof, used: proof["reserve"].update(price="-1"), "reserve is not the one"),
        (lambda proof, used: proof.update(reserve=None), "reserve is not the one"),
        (lambda proof, used: used.pop("reserve"), "stops at another price"),
        (lambda proof, used: used.update(award_units=5), "another number of units"),
        (lambda proof, used: proof["cut"]["content"].update(units=5), "signature on the cut"),
    ):
        assert fault in faults_after(change)

    again = staff.post(auction, "rest/", closes_at=default.clock.later(hours=1))
    assert "has followed" in staff.refused(auction, "rest/", closes_at=default.clock.later(hours=1))
    page = staff.get(again)
    assert (page["units"], amount(page["reserve"])) == (4, RESERVE)
    default.open(again)
    default.bid("ash", (4, -2_000, 2_000))
    default.award(again)
    default.sell_rest()
    staff.post(default.group(), "close/")
    assert evidence_faults(default) == []


def test_each_cut_off_shows_what_awarding_it_then_does(book, default, staff):
    set_rules(book, "auctions", formats=UNIFORM)
    set_prices(book, {FUTURE: (1000, 1000)})
    draft = default.draft(format="uniform", units=10, portfolio_margin=2_000_000)
    manager, url = Browser("manager"), Auction.objects.get().get_absolute_url()
    assert "state why there is none" in manager.client.post(f"{url}open/").text
    assert not Approval.objects.filter(kind="open_auction").exists()
    request = staff.post(draft, "open/")
    assert "state why there is none" in request["warnings"][0]
    assert "no reason was given" in str(staff.get(request))
    auction = staff.second.post(request, "approve/")
    default.bid("ash", (4, -1_000), (4, -50_000))
    default.bid("bay", (4, -40_000_000))
    default.close()
    page = staff.get(auction)
    rows = page["cut_offs"]["results"]
    assert [(row["units_sold"], amount(row["risk_left"])) for row in rows] == [
        (10, 0),
        (8, 400_000),
        (4, 1_200_000),
        (0, 2_000_000),
    ]
    assert [amount(row["against_mid_market"]) for row in rows] == [4 * 10**8, 400_000, 4_000, 0]
    assert rows[0]["deepest_layer"] == page["deepest_layer"] != rows[1]["deepest_layer"]
    warning = "For 10 units the CCP would pay EUR 400,000,000.00"
    assert warning in staff.second.get(staff.post(auction, "award/"))["notes"][1]
    assert "Chosen" in manager.client.get(f"{url}award/?units=8").text
    assert "This is no cut-off" in manager.client.get(f"{url}award/?units=x").text

    before = penalties.shares(Case.objects.get())
    request = staff.post(auction, "award/", price=-50_000)
    seen = staff.second.get(request)
    assert "far from mid-market" not in str(seen["notes"] + seen["what_this_does"])
    assert [row | {"choice": 0} for row in seen["cut_offs"]["results"]] == [
        row | {"choice": 0} for row in rows
    ]
    staff.second.post(request, "approve/")
    overview = staff.get(default.case)
    assert overview["deepest_layer"] == rows[1]["deepest_layer"]
    assert amount(overview["loss"]) == Decimal(400_000)
    assert penalties.shares(Case.objects.get()) == before


@pytest.mark.parametrize("reserve", [None, -10])
def test_selling_nothing_keeps_every_grade_and_leaves_a_way_out(book, default, staff, reserve):
    set_rules(book, "auctions", formats=UNIFORM, grading='"pools"', non_bidders='"no_bid"')
    auction = default.open(default.draft(format="uniform", units=10, reserve=reserve))
    default.bid("ash", (10, -1_000))
    default.bid("bay", (10, -3_000))
    default.close()
    if reserve:
        staff.post(auction, "reject/", reason="Nothing met the reserve")
    else:
        staff.approved(auction, "award/", units=0)
    assert Auction.objects.get().state == "failed"
    shares = {code: own["PEQ01"] for code, own in penalties.shares(Case.objects.get()).items()}
    assert [shares[code].classes for code in ("ASH", "BAY", "COB")] == [
        {"senior": 1},
        {"junior": 1},
        {"no_bid": 1},
    ]
    assert shares["BAY"].distance == 2_000
    assert STOPPED in why_not("ash")[0]
    if reserve:
        again = staff.post(auction, "rest/", closes_at=default.clock.later(hours=1))
        assert "last look" in staff.get(again)["title"]
        return
    assert any("tear them up" in step for step in steps(default))
    staff.approved(default.group(), "tear-up/", no_hedge_reason="None", no_sale_reason="None")
    assert not cases.exposures(Case.objects.get().groups.get())
    assert evidence_faults(default) == []


def test_a_cut_off_counts_the_other_closed_auctions_with_their_cuts(book, default, staff):
    markets.add_bonds(book)
    set_prices(book, {FUTURE: (1000, 1000)})
    default.open()
    price = -400_000 * Auction.objects.get().shown_sign
    default.bid("ash", (10, price, price))
    default.close()
    default.open(default.draft("PBN01", format="bond", units=10, risk_parameter=1000))
    default.bid("bay", (10, 980_000))
    default.close()
    futures, bonds = Auction.objects.all()
    chosen = {futures: Cut(units=1)}
    whole, stopped = (cut_offs.estimate(bonds.case, each) for each in ({}, chosen))
    assert (whole.loss.amount, stopped.loss.amount) == (4_200_000, 600_000)
    layers = [cut_offs.cut_offs(bonds, each)[0].deepest_layer for each in ({}, chosen)]
    assert layers == [whole.deepest_layer, stopped.deepest_layer]
    assert len(set(layers)) == 2


@pytest.mark.long
def test_part_of_a_hedge_and_part_of_the_swaps_are_awarded(book, default, staff):
    set_rules(book, "auctions", formats='{ swap = ["uniform"] }')
    markets.add_swaps(book)
    plan = staff.post(default.group("PFI01"), "hedges/", cluster="EUR", multiple=10)
    terms = {"units": 10, "distance": 500, "closes_at": default.clock.later(hours=1)}
    hedge = default.open(staff.post(plan, "auction/", reserve=-1_000, **terms))
    default.bid("ash", (4, -100, 100), (4, -200, 200), (4, -5_000, 5_000))
    default.close()
    rows = staff.table(hedge, "cut_offs")
    assert [row["units_sold"] for row in rows] == [8, 4, 0]
    hedged, part, unhedged = (amount(row["risk_left"]) for row in rows)
    assert hedged < part < unhedged
    staff.approved(hedge, "award/", units=4)
    later = {"closes_at": default.clock.later(hours=1)}
    assert "Propose a new hedge" in staff.refused(hedge, "rest/", **later)

    terms = {"format": "uniform", "cluster": "EUR", "units": 10, "reserve": -20_000_000}
    first = default.open(default.draft("PFI01", **terms))
    default.bid("ash", (6, -11_500_000), (4, -90_000_000))
    default.award(first)
    second = default.open(staff.post(first, "rest/", closes_at=default.clock.later(hours=1)))
    default.bid("bay", (4, -11_500_000))
    default.award(second)
    assert not cases.exposures(Case.objects.get().groups.get(group__code="PFI01"))
    assert evidence_faults(default) == []


def test_no_cut_off_can_be_chosen_once_the_bids_have_lapsed(default, staff, clock):
    auction = default.open()
    default.bid("ash", (10, -1_000, 1_000))
    default.close()
    assert any(row["choice"] for row in staff.table(auction, "cut_offs"))
    clock.skip(hours=2)
    assert not any(row["choice"] for row in staff.table(auction, "cut_offs"))
