"""Porting, a committee meeting, and the hedge, single-unit and bond formats."""

from datetime import timedelta

import pytest

from tests.world import Staff

pytestmark = pytest.mark.long

SEED = ("tests.markets.everything",)
HOUR = {"Deadline": timedelta(hours=1)}


@pytest.fixture(scope="module")
def case(site):
    return Staff(site.api).declare()


def open_and_bid(manager, approver, bidder, name, **prices):
    manager.do("Ask to open")
    approver.approve()
    bidder.follow("Home", name, "Enter your bid").fill(prices).press("Review").press(
        "Confirm the bid"
    ).sees("Received")


def award(site, manager, approver):
    site.end_bidding()
    approver.sees("Review the result").do("Ask to award")
    manager.approve()


def test_a_client_ports(person, case):
    kit = person("kit")
    ash = person("ash-lead")
    manager = person("manager")
    kit.follow("XEN/K").do("Elect porting", Replacement="ASH").sees("ASH has accepted").checked(
        "porting"
    )
    ash.follow("XEN/K").do("Answer as the replacement member", Cover=20000)
    manager.follow("Default of XEN", "Porting", "XEN/K").do("Port the account")
    person("approver").approve()
    kit.sees("Ported toASH/XEN-K")


def test_a_committee_advises_and_swaps_are_hedged_and_sold(person, site, case):
    manager = person("manager")
    approver = person("approver")
    ash = person("ash")
    papers = {"CVs": "On file", "Agreement": "Signed"}
    lead = person("ash-lead").follow("ASH (Ash").checked("firm").follow("Committee seats")
    lead.do(
        "Volunteer, or name your people",
        papers,
        Group="PFI01",
        Person="ash-advisor",
        Deputy="ash-lead",
    )
    manager.follow("Default of XEN", "PFI01", "Committee").do("Convene the committee")
    advisor = (
        person("ash-advisor")
        .follow("Committee for PFI01")
        .do("Join the meeting")
        .sees("S1")
        .checked("meeting")
    )
    advisor.do("Add a minute or recommendation", Text="Hedge by auction", Distance=250)
    manager.do("Decide", {"The CCP's reasons": "Agreed"})
    advisor.sees("Followed")
    manager.do("End the meeting")
    advisor.sees("not yours to see")

    manager.follow("Default of XEN", "PFI01").do(
        "Propose a hedge", {"In multiples": 10}, Cluster="EUR"
    ).sees("Cut100%").checked("hedge")
    manager.do("Set up a hedging auction", HOUR, Units=10).sees("DistanceEUR 250.00")
    manager.do("Ask to open")
    approver.approve()
    ash.follow("Home", "Hedging auction", "Enter your bid").fill(Bid=-900, Ask=900)
    ash.sees("Wider than the distance of 250").fill({"All or nothing": True}, Bid=-90, Ask=90)
    approver.do("Move the deadline", {"New deadline": timedelta(days=3, hours=9)}, Reason="Asked")
    ash.sees("3 d ").page.get_by_role("button", name="Add a line").click()
    ash.sees("Line 5").press("Review").press("Change it").press("Review")
    ash.press("Confirm the bid").sees("Received")
    award(site, manager, approver)
    ash.sees("Units won10", "The positions that you take").checked("own-result")

    manager.follow("PFI01").do("Set up an auction", HOUR, Cluster="EUR").sees("H10")
    manager.do("Ask to open")
    approver.approve()
    ash.follow("Home", "Single-unit auction", "Enter your bid").fill(Bid="112,000,000").press(
        "Review"
    )
    ash.sees("opposite sign").follow("Do not send", "Enter your bid").fill(
        Bid="-112,000,000"
    ).press("Review")
    ash.press("Confirm the bid")
    award(site, manager, approver)
    ash.sees("You receive EUR 112,000,000.00", "GradeSufficient: wholly senior")


def test_bonds_are_bid_for_by_upload(person, site, case, tmp_path):
    manager = person("manager")
    approver = person("approver")
    bay = person("bay")
    manager.follow("Default of XEN", "PBN01").do(
        "Set up an auction", HOUR | {"Risk parameter": 5000}, Units=10
    )
    (tmp_path / "bids.csv").write_text("units;bid\n6;989.000,00\n4;988.000,00\n")
    open_and_bid(manager, approver, bay, "Bond auction", **{"Or upload": tmp_path / "bids.csv"})
    award(site, manager, approver)
    bay.sees("You pay EUR 9,886,000.00")
