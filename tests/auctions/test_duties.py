"""Who must bid, who may, and for whom."""

from datetime import timedelta

import pytest

from auctions.models import Auction, Invitation
from auctions.rules.evidence import auction_faults
from dmp.cases.models import Trade
from dmp.cases.registries import evidence_files
from dmp.core.signatures import Checker
from dmp.market.models import Instrument
from dmp.store import keys
from drills.world.feed import feed
from tests import markets
from tests.flows import ladder
from tests.world import Api, add_user, rows


def appoint(book, *forms):
    signed = ((*form, "On file", book.today()) for form in forms)
    feed(book, "appointments", rows("member firm kind form_reference signed_on", *signed))


def add_kit(book):
    feed(book, "members", rows("code name type", ("KIT", "Kit Example", "client")))
    add_user("kit", firm="KIT")


def invitations(name):
    return {row["for"]: row["auction"] for row in Api(name).table("/books/live/", "open_auctions")}


def minimums():
    invited = Auction.objects.last().invitations.by_code()
    return {code: each.min_units for code, each in invited.items()}


def outcomes(*keys):
    found = Auction.objects.exclude(calculation=None).last().result["participants"]
    return {code: tuple(own[key] for key in keys) for code, own in found.items()}


def evidence_faults():
    auction = Auction.objects.get()
    [evidence] = evidence_files["auctions"](auction.case).values()
    stored = {"input": auction.calculation.input}
    return list(auction_faults(evidence, stored, Checker(keys.public_keys())))


def leave(book, code):
    book.members.filter(code=code).update(left_on=book.today())


def add_activity(book, group, *records):
    dated = (
        (code, group, cluster, book.today() - timedelta(days=ago), *figures)
        for code, cluster, ago, *figures in records
    )
    feed(book, "activity", rows("member group cluster date transactions margin", *dated))


@pytest.mark.parametrize("kind", ["selected_participant", "client"])
def test_a_member_bids_apart_for_itself_and_for_the_member_that_appointed_it(book, default, kind):
    appoint(book, ("BAY", "ASH", kind))
    auction = default.open()
    ash, own = Api("ash"), invitations("ash")
    ash.post(own["ASH"], "bids/", lines=ladder((2, -1, 1)))
    assert ash.post(own["ASH for BAY"], "bids/", lines=ladder((4, -2, 2)))["version"] == 1
    default.award(auction)
    found = outcomes("won", "missed", "fine")
    assert found["ASH"] == (2, 4, "5000000.00")
    assert (found["ASH for BAY"], found["BAY"]) == ((4, 0, "0.00"), (0, 0, "0.00"))
    booked = Trade.objects.values_list("counterparty__member__code", "counterparty__client__code")
    assert set(booked) == {("ASH", None), ("BAY", "ASH")}
    assert [row["units"] for row in ash.table(own["ASH for BAY"], "your_lines")] == [4]
    assert evidence_faults() == []


def test_a_firm_appointed_by_two_members_bids_for_each_in_every_round(book, default, staff, clock):
    add_kit(book)
    appoint(book, ("BAY", "KIT", "client"), ("COB", "KIT", "selected_participant"))
    auction = default.open()
    assert book.notices.filter(member__code="KIT", subject__startswith="Invitation").count() == 2
    default.close()
    default.open(staff.post(auction, "rerun/", reason="No bids", closes_at=clock.later(hours=1)))
    for code, units in (("KIT for BAY", 4), ("KIT for COB", 1)):
        Api("kit").post(invitations("kit")[code], "bids/", lines=ladder((units, -1, 1)))
    default.close()
    assert [outcomes("missed")[code] for code in ("BAY", "COB")] == [(0,), (2,)]


def test_a_bid_for_another_member_is_seen_only_by_the_firm_that_makes_it(book, default, staff):
    add_kit(book)
    appoint(book, ("BAY", "ASH", "selected_participant"), ("ASH", "KIT", "bidding_agent"))
    default.open()
    url = invitations("ash")["ASH for BAY"]
    Api("ash").post(url, "bids/", lines=ladder((4, -31337, 1)))
    assert (list(invitations("bay")), list(invitations("kit"))) == (["BAY"], ["ASH"])
    for name in ("bay", "kit"):
        Api(name).get(url, status=404)
        Api(name).post(url, "bids/", 404, lines=ladder((1, 0, 0)))
    assert not book.notices.filter(member__code="KIT", subject__contains="BAY")
    assert "31337" not in str([staff.get(url), Api("ash").get(invitations("ash")["ASH"])])


def test_the_bid_form_says_whose_bid_it_is(book, default, client):
    appoint(book, ("BAY", "ASH", "selected_participant"))
    default.open()
    client.force_login(add_user("ash"), "django.contrib.auth.backends.ModelBackend")
    url = Invitation.objects.get(apart=True).get_absolute_url()
    page = client.get(f"{url}enter/").content.decode()
    assert "Here you bid for BAY" in page
    assert "Bid apart for your own firm" in page


def test_obliging_an_appointed_member_keeps_its_appointment(book, default, staff):
    feed(book, "members", rows("code name type", ("ELM", "Elm Example", "general")))
    appoint(book, ("BAY", "ELM", "selected_participant"))
    draft = default.draft()
    assert Invitation.objects.get(firm__code="ELM").code == "ELM"
    staff.post(draft, "override/", member="ELM", mandatory=True, reason="Active of late")
    assert {"ELM", "ELM for BAY"} <= set(minimums())


def test_a_hedger_bids_apart_for_the_member_that_appointed_it(book, default, staff, clock):
    markets.add_swaps(book)
    appoint(book, ("BAY", "ASH", "selected_participant"), ("DOG", "COB", "selected_participant"))
    plan = staff.post(default.group("PFI01"), "hedges/", cluster="EUR", multiple=10)
    default.open(staff.post(plan, "auction/", units=10, distance=9, closes_at=clock.later(hours=1)))
    assert minimums() == {"ASH": 4, "ASH for BAY": 0, "BAY": 4, "COB": 4}
    whole = [{"bid": -1, "ask": 1, "all_or_nothing": True}]
    sent = Api("cob").post(invitations("cob")["COB"], "bids/", lines=whole)
    assert "short of your minimum" not in str(sent["warnings"])
    assert Api("cob").get(invitations("cob")["COB"])["number_of_participants"] == 3
    Api("ash").post(invitations("ash")["ASH for BAY"], "bids/", lines=ladder((4, -2, 2)))
    default.close()
    assert [outcomes("missed")[code] for code in ("ASH", "BAY", "COB")] == [(4,), (0,), (0,)]


@pytest.mark.parametrize("fate", ["defaults", "leaves"])
def test_a_member_that_drops_out_while_bids_are_open_is_left_out_with_its_bids(
    book, default, staff, fate
):
    appoint(book, ("BAY", "ASH", "selected_participant"))
    auction = default.open()
    own = invitations("ash")
    Api("ash").post(own["ASH for BAY"], "bids/", lines=ladder((10, 0, 0)))
    Api("ash").post(own["ASH"], "bids/", lines=ladder((6, -1, 1)))
    staff.declare("BAY") if fate == "defaults" else leave(book, "BAY")
    refusal = Api("ash").refused(own["ASH for BAY"], "bids/", lines=ladder((1, 0, 0)))
    assert "no bid for it counts" in refusal
    default.award(auction)
    assert outcomes("won") == {"ASH": (6,), "COB": (0,), "DOG": (0,)}
    assert evidence_faults() == []


def test_a_member_that_has_left_is_never_invited(book, default, staff):
    appoint(book, ("BAY", "ASH", "selected_participant"))
    leave(book, "BAY")
    draft = default.draft()
    assert minimums() == {"ASH": 9, "COB": 4, "DOG": 0}
    refusal = staff.post(draft, "override/", 400, member="BAY", mandatory=True, reason="By mistake")
    assert "BAY" in str(refusal)


def test_activity_anywhere_in_the_group_obliges_in_a_two_way_auction(book, default):
    group = book.groups.get(code="PEQ01")
    Instrument.objects.update(cluster="index")
    for rows_of, member in (
        (group.activity, "member__code"),
        (group.margins, "account__member__code"),
    ):
        rows_of.update(cluster="index")
        rows_of.filter(**{member: "BAY"}).update(cluster="dividend")
    default.draft(format="two_way", units=10, max_spread=5, cluster="index")
    assert minimums() == {"ASH": 6, "BAY": 4, "COB": 3, "DOG": 0}


@pytest.mark.parametrize(
    ("records", "least"),
    [
        ([], 0),
        ([("COB", "EUR", 60, 1, 100_000)], 1),
        ([("COB", "EUR", 100, 1, 100_000)], 0),
        ([("COB", "EUR", 30, 1, 60_000), ("COB", "USD", 30, 1, 60_000)], 1),
        ([("COB", "EUR", 30, 1, 60_000), ("COB", "USD", 31, 1, 60_000)], 0),
        ([("COB", "EUR", 30, 1, 60_000), ("COB", "", 30, 1, 60_000)], 0),
    ],
)
def test_only_a_margin_that_stayed_low_in_the_whole_group_releases(book, default, records, least):
    markets.add_swaps(book)
    feed(book, "margins", rows("member group cluster amount", ("COB", "PFI01", "EUR", 50_000)))
    add_activity(book, "PFI01", ("ASH", "EUR", 5, 1, 1), *records)
    default.draft("PFI01", format="single_unit", cluster="EUR")
    assert minimums()["COB"] == least


def test_todays_margin_in_another_currency_keeps_a_member_obliged(book, default):
    markets.add_swaps(book)
    held = (("COB", "PFI01", "EUR", 50_000), ("COB", "PFI01", "USD", 50_000))
    feed(book, "margins", rows("member group cluster amount", *held))
    default.draft("PFI01", format="single_unit", cluster="EUR")
    assert minimums()["COB"] == 1


def test_bonds_oblige_by_the_cluster_or_by_a_licensed_takers_sheet(book, default):
    markets.add_bonds(book)
    feed(book, "members", rows("code name type", ("ELM", "Elm Example", "general")))
    activity = book.groups.get(code="PBN01").activity
    activity.update(cluster="EUR core corporate")
    activity.filter(member__code="ASH").update(cluster=markets.CLUSTER)
    sheets = ((code, markets.CLUSTER, code != "COB") for code in ("BAY", "COB", "ELM"))
    feed(book, "bond_sheets", rows("member cluster takes_gc_pooling", *sheets))
    default.draft("PBN01", format="bond", units=10, risk_parameter=100)
    assert minimums() == {"ASH": 8, "BAY": 5, "COB": 0, "DOG": 0}


@pytest.mark.parametrize("how", ["joins", "is recorded"])
def test_only_the_one_who_attends_the_committee_cannot_bid(book, default, staff, how):
    add_user("cob-deputy", firm="COB")
    seat = {"person": "cob", "deputy": "cob-deputy", "cvs": "Filed", "agreement": "Signed"}
    Api("cob-lead").post(book.members.get(code="COB"), "seats/fill/", group="PEQ01", **seat)
    meeting = staff.post(default.group(), "committee/convene/")
    if how == "joins":
        Api("cob").post(meeting, "join/")
    else:
        staff.post(meeting, "attendance/", person="cob")
    default.open()
    assert "open_positions" not in Api("cob-deputy").get(meeting)
    assert default.bid("cob-deputy", (1, 0, 0))["version"] == 1
    url = default.invitation("cob")
    assert "You attended" in Api("cob").refused(url, "bids/", 403, lines=ladder((1, 0, 0)))
    Api("cob-deputy").post(meeting, "join/")
    assert "You attended" in Api("cob-deputy").refused(url, "bids/", 403, lines=ladder((2, 0, 0)))


def test_a_member_that_leaves_before_the_opening_is_dropped_from_the_draft(book, default):
    draft = default.draft()
    leave(book, "BAY")
    default.open(draft)
    assert minimums() == {"ASH": 9, "COB": 4, "DOG": 0}


def test_units_taken_up_for_a_member_lower_only_that_members_claim(book, default, staff):
    appoint(book, ("BAY", "ASH", "selected_participant"))
    auction = default.open()
    Api("ash").post(invitations("ash")["ASH"], "bids/", lines=ladder((4, -1, 1)))
    default.award(auction)
    staff.post(auction, "take-up/", firm="ASH", for_member="BAY", units=4)
    staff.post(auction, "residual-loss/", amount=5000)
    claims = outcomes("claim")
    assert [claims[code] for code in ("ASH", "BAY", "COB")] == [
        ("2000.00",),
        ("0.00",),
        ("3000.00",),
    ]
