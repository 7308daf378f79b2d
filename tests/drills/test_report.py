"""A drill's report as its regulator reads it, its findings, and the programme of drills."""

import hashlib
import io
from datetime import timedelta
from fractions import Fraction

import pytest
from django.db import IntegrityError, transaction
from pypdf import PdfReader

from auctions.calculations import replayed
from auctions.models import Auction
from auctions.views.costs import cost_card
from auctions.views.cut_offs import cut_off_blocks
from dmp.cases.models import CaseGroup
from dmp.cases.situation import Situation
from dmp.members.models import Member
from drills.models import Drill, SignedReport
from drills.rules.scenario import read_scenario
from drills.scorecards import distances, scorecards
from drills.services import building, control
from drills.services.programme import Programme
from tests.flows import ladder
from tests.pages import Browser
from tests.v2 import V2
from tests.world import Api, amount, work_off

MARK = '<span class="badge plain">simulated</span>'
RELIABLE = {"absent": 0, "late": 0, "wide": 0, "wrong_sign": 0}


def start(people=("ASH",)):
    text = f"""
        title = "Rehearsal"
        ccp.source = "live"
        defaults = [{{name = "XENON", size = 0.2}}]
        timetable.start = 2027-06-07T09:00:00
        [participants]
        people = {list(people)}
        mandatory = ["ASH", "BAY", "COB"]
    """ + "\n".join(f"{key} = {value}" for key, value in RELIABLE.items())
    drill = control.start(None, read_scenario(text))
    work_off(drill.book)
    return drill


def bid(drill, name="ash", units=50):
    firm = Api(name)
    [invited] = firm.table(drill.book, "open_auctions")
    guide = amount(firm.get(invited["auction"])["guide_value"])
    firm.post(invited["auction"], "bids/", lines=ladder((units, guide - 1, guide + 1)))


def finish(staff, drill):
    staff.post(drill, "finish/")
    work_off(drill.book)
    drill.refresh_from_db()
    assert drill.state == "finished"


def read(pdf):
    return " ".join(" ".join(p.extract_text() for p in PdfReader(io.BytesIO(pdf)).pages).split())


def gaps(staff):
    return {(row["gap"], row["where"]) for row in staff.table("/books/live/readiness/", "gaps")}


def finished_without_play(text):
    """Stands among the drills that a report could wrongly be compared with."""
    drill = building.create(
        None, read_scenario(f'title = "XEN, crash"\nccp.source = "live"\n{text}')
    )
    Drill.objects.filter(pk=drill.pk).update(state="finished")
    return drill


def test_a_silent_firm_then_a_bidding_one_as_the_regulator_reads_it(book, staff, clock):
    v2 = V2("manager")
    what_if = finished_without_play('defaults = [{name = "XEN", real = true}]')
    assert "XEN" not in read(staff.fetch(what_if, "report/pdf/").content)
    assert {("Test overdue", "The CCP"), ("Drill overdue", "The CCP")} <= gaps(staff)

    silent = start()
    assert "has finished" in staff.refused(silent, "report/sign/", capacity="x", conclusion="x")
    staff.post(silent, "clock/", speed=1, skip_minutes=61)
    finish(staff, silent)
    case = silent.book.cases.get()
    empty = silent.book.groups.exclude(pk__in=case.groups.values("group")).first()
    CaseGroup.objects.create(case=case, group=empty, closed_at=case.effective_at)
    [row] = staff.table(silent, "compared_with_the_last_drill", "report/")
    assert (row["firms_that_bid"], row["simulated_seats_that_bid"]) == (0, 3)
    assert (row["minimums_met"], row["groups_closed_in_time"]) == ("0.0000000000", "1 of 1")
    words = read(staff.fetch(silent, "report/?export=pdf").content)
    for said in ("none of its people did anything", "No member bid in person", "7 Jun 2027"):
        assert said in words
    assert "but did nothing: ASH" in words and "missed its minimum: ASH in 1 of 1" in words
    assert f"Really held {clock.now:%a %-d %b %Y}" in words
    assert ("Test overdue", "The CCP") not in gaps(staff)
    assert {("Drill overdue", "The CCP"), ("Has not taken part", "ASH")} <= gaps(staff)

    due = str(book.today() + timedelta(days=30))
    noted = {"text": "ASH did not bid #[x]", "owner": "Member services", "due_on": due}
    finding = v2.post(f"drills/{silent.pk}/findings/", status=201, **noted)
    assert v2.post(f"drills/{silent.pk}/findings/", status=201, **noted) == finding
    finished_without_play('defaults = [{name = "XEN", real = true}]')
    finished_without_play('defaults = [{name = "NEON"}]')

    clock.skip(days=1)
    second = start()
    bid(second)
    finish(staff, second)
    report = v2.get(f"drills/{second.pk}/report/")
    assert (report["in_person"]["firms_that_bid"], report["in_person"]["firms_invited"]) == (1, 1)
    assert report["last_comparable_drill_id"] == str(silent.pk)
    assert report["carried_finding_ids"] == [finding["id"]]
    assert {gap for gap in gaps(staff) if "taken part" in gap[0] or "overdue" in gap[0]} == {
        ("Has not taken part", code) for code in ("BAY", "COB", "DOG", "XEN")
    }

    signature = {"capacity": "Head of Default Management", "conclusion": "Members could bid."}
    sign = f"drills/{second.pk}/report/sign/"
    v2.post(sign, status=409, digest="old", **signature)
    request = v2.post(sign, status=202, digest=report["digest"], **signature)
    clock.skip(minutes=1)
    assert v2.post(sign, status=202, **signature)["id"] == request["id"]
    staff.post(f"/approvals/{request['id']}/approve/", status=403)
    change = f"findings/{finding['id']}/change/"
    staff.post(f"/{change}", owner="Operations")
    refusal = staff.second.post(f"/approvals/{request['id']}/approve/", status=409)
    assert "has changed since" in refusal["detail"]
    stale = Browser("manager").client.get(f"/drills/{second.pk}/report/").text
    assert "can no longer be approved" in stale and "A second person must too" not in stale
    staff.approved(second, "report/sign/", **signature)
    [signed] = v2.get("drill-reports/")["results"]
    pdf = staff.fetch(second, "report/pdf/").content
    assert hashlib.sha256(pdf).hexdigest() == signed["sha256"]
    for said in ("Members could bid.", "ASH did not bid #[x]", "Second signature approver"):
        assert said in read(pdf)
    v2.post(sign, status=409, **signature)
    with pytest.raises(IntegrityError), transaction.atomic():
        SignedReport.objects.update(conclusion="Rewritten")

    clock.skip(days=95)
    assert {("Test overdue", "The CCP"), ("Finding overdue", "Operations")} <= gaps(staff)
    assert not v2.get("drills/programme/")["simulation"]["overdue"]
    page = Browser("manager")
    form = page.form(f"/{change}")
    closing = form.filled | {"status": "closed"}
    assert "Say what was done" in page.client.post(form.url, closing).text
    assert page.client.post(form.url, closing | {"note": "ASH was trained"}).status_code == 302
    assert "closed" in staff.refused(f"/{change}", status=400, owner="Risk")
    history = staff.table(f"/findings/{finding['id']}/", "history_on_the_drills_clock")
    assert len(history) == 3
    assert ("Finding overdue", "Operations") not in gaps(staff)
    assert staff.fetch(f"/drill-reports/{signed['id']}/pdf/").content == pdf
    assert "has changed since version 1" in page.client.get(f"/drills/{second.pk}/report/").text
    assert "Never held" not in page.client.get("/books/live/programme/").text
    clock.skip(days=1)
    third = finished_without_play('defaults = [{name = "NEON"}]')
    assert v2.get(f"drills/{third.pk}/report/")["carried_finding_ids"] == []
    Api("ash").get(f"/findings/{finding['id']}/", status=403)


def test_simulated_seats_are_marked_and_people_answer_only_for_their_own_rounds(book, staff):
    drill = start()
    bid(drill)
    [line] = Situation(drill.book.cases.get()).auctions
    room = Browser("manager").client.get(line.url).text
    assert "Bids in, in person" in room and "Simulated seats that bid" in room
    assert line.turnout.startswith("In person: 1 bid in, from 1 of 1 who must. Simulated: 0 bids")
    finish(staff, drill)
    auction, v2 = Auction.objects.order_by("number").first(), V2("manager")
    page = Browser("manager").client.get(auction.get_absolute_url()).text
    assert f"BAY {MARK}" in page and f"ASH {MARK}" not in page
    assert "(simulated): " in page
    export = "scorecards/?table=scorecards&export=csv"
    assert staff.fetch(drill, export).content.decode("utf-8-sig").startswith("Member,Invited")
    exported = Browser("manager").client.get(drill.get_absolute_url() + export).content.decode()
    rows = [line.split(",")[:2] for line in exported.splitlines()]
    assert rows[:3] == [["Member", "Member seat"], ["ASH", ""], ["BAY", "simulated"]]
    assert [row["member"] for row in staff.table(drill, "scorecards", "scorecards/")][1] == "BAY"
    other = auction.portfolio.case.get_absolute_url() + "waterfall/under/bme/"
    assert f"BAY {MARK}" in Browser("manager").client.get(other).text
    # v1 keeps the labels of 0.1.0.
    ash, bay, *_ = staff.table(drill.book, "members", "members/")
    assert (bay["member"]["text"], bay["member_simulated"]) == ("BAY (Bay Example)", True)
    assert "member_simulated" not in ash
    assert staff.get(bay["member"], "scorecard/")["title"] == "Scorecard of Bay Example"
    assert not Member.objects.filter(book=book, is_simulated=True)

    # BAY's people come in after its simulated person has bid.
    late = auction.closes_at + timedelta(days=9)
    drill.book.members.filter(code="BAY").update(is_simulated=False, taken_over_at=late)
    drill.plan["participants"]["people"].append("BAY")
    drill.save()
    assert [each.code for each in auction.invitations.simulated()] == ["BAY", "COB", "DOG", "XEN"]
    result = v2.get(f"auctions/{auction.pk}/result/")["participants"]
    assert {e["bidder"]["firm"] for e in result if not e["bidder"]["simulated"]} == {"ASH"}
    assert v2.get(f"drills/{drill.pk}/report/")["in_person"]["firms_that_bid"] == 1
    assert "BAY" not in [row["member"] for row in staff.table(drill, "scorecards", "scorecards/")]


def test_playing_to_the_end_holds_no_open_auction_against_a_firm_that_had_not_bid(book, staff):
    drill = start(people=["ASH", "BAY"])
    bid(drill)
    finish(staff, drill)
    cards = scorecards(drill)
    first = {code: cards[code].rounds[0] for code in ("ASH", "BAY")}
    assert first["BAY"].min_units and first["BAY"].rushed and not first["ASH"].rushed
    assert (cards["BAY"].obliged, cards["BAY"].missed, cards["BAY"].fined) == (0, 0, 0)
    assert (cards["ASH"].obliged, cards["ASH"].took_part) == (1, 1)
    words = read(staff.fetch(drill, "report/?export=pdf").content)
    for said in (
        "was cut short after under 1 min of its 1 h",
        "The rest had no time",
        "Not tested, since no auction ran its time: BAY",
    ):
        assert said in words
    assert "but did nothing" not in words and "missed its minimum" not in words
    assert Programme(book).ignored(book.members.get(code="BAY")) == []


def test_an_auctions_penalties_are_totalled_apart_for_people(book, staff):
    drill = start()
    staff.post(drill, "clock/", speed=1, skip_minutes=61)
    work_off(drill.book)
    auction = Auction.objects.exclude(calculation=None).first()
    own = auction.outcome.participants["ASH"]
    facts = cost_card(auction).items
    assert (facts["Fines, in person"], facts["Firms juniorised, in person"]) == (own.fine, 1)
    assert facts["Fines, simulated"] == auction.outcome.fines - own.fine
    assert "Fines" not in facts
    assert "Fines, in person" in Browser("manager").form(auction.get_absolute_url()).page.text
    table = next(cut_off_blocks(auction))
    assert "Fines" not in table.columns
    assert table.columns["Fines, in person"](table.rows[0]) == own.fine
    assert table.columns["Juniorised, in person"](table.rows[0]) == 1


def test_winners_are_counted_apart_for_people(book, staff):
    drill = start()
    bid(drill, units=3)
    staff.post(drill, "clock/", speed=1, skip_minutes=61)
    work_off(drill.book)
    auction = Auction.objects.exclude(calculation=None).first()
    bots = sum(bool(own.won) for own in auction.outcome.participants.values()) - 1
    page = Browser("manager").form(auction.get_absolute_url()).page.text
    assert f"To 1 firm in person and {bots} simulated seats" in page


def test_a_setting_that_the_scenario_refuses_is_shown_at_its_field(book, staff):
    form = Browser("manager").form(start().get_absolute_url(), "settings/")
    page = form.submit(400, late_porting="on").text
    assert 'id="id_late_porting_error">this needs a defaulter' in page
    assert "surprises.late_porting" not in page


def test_simulated_seats_still_bid_when_the_controller_skips_past_the_deadline(book, staff):
    drill = start()
    staff.post(drill, "clock/", speed=1, skip_minutes=61)
    assert Auction.objects.get().submissions.filter(user__is_simulated=True).count() >= 2


@pytest.mark.parametrize(
    ("terms", "line", "expected"),
    [
        # A hedged portfolio's margin is tiny, so the rulebook's floor is the scale.
        ({"format": "single_unit", "mid": 0, "portfolio_margin": 600, "fund_total": 1}, {}, 0.25),
        ({"format": "uniform", "units": 2, "unit_margin": 300}, {"units": 2}, 0.5),
        (
            {"format": "bond", "units": 2, "unit_margin": 3, "risk_parameter": 10},
            {"units": 2},
            0.1,
        ),
    ],
)
def test_distance_is_a_share_of_the_scale_that_the_auction_grades_by(terms, line, expected):
    document = {
        "calc": "auction",
        "parameters": {"scale_floor": 4_000_000},
        "participants": [{"id": "A", "min_units": 1}, {"id": "B", "min_units": 1}, {"id": "C"}],
        "bids": [line | {"by": by, "bid": -(by != "A") * 10**6} for by in "ABC"],
    }
    assert distances(replayed(document | terms), Fraction(10**7)) == {
        "A": 0,
        "B": expected,
        "C": expected,
    }
