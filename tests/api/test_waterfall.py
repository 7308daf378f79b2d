"""Runs, statements, calls, invoices and drills in v2."""

from decimal import Decimal

from drills.models import Drill
from tests.api.trading import Trading, euros, invitation_of
from tests.flows import ladder
from tests.v2 import V2
from tests.world import FUTURE, set_prices, work_off


def test_a_loss_is_booked_and_each_member_reads_only_its_own_part(book, clock):
    set_prices(book, {FUTURE: (1000, 910)})
    trading, ash, bay = Trading(book, clock), V2("ash"), V2("bay")
    staff, auction, portfolio = trading.staff, trading.open(), trading.portfolio()
    ash.post(f"{invitation_of(ash)}bids/", lines=ladder((7, -10_000, 10_000)))
    trading.close()
    trading.approved(f"{auction}award/")
    staff.post(f"{portfolio}sales/", amount=0, reference="On exchange")
    stale_price = staff.post(f"{portfolio}close/", 409)
    staff.post(f"{portfolio}close/", accept_doubts=stale_price["accept_doubts"])

    def finished(path, **body):
        run = staff.post(trading.case + path, 202, **body)
        assert (run["state"], run["outcome"]) == ("running", None)
        work_off(book)
        return staff.get(f"runs/{run['id']}/")

    staff.post(f"{trading.case}what-ifs/", 400, further_losses=[{"group": "NO", "amount": 1}])
    supposed = finished("what-ifs/", further_losses=[{"group": "PEQ01", "amount": 100}])
    assert supposed["outcome"]["loss"] == euros(9_072_800)
    staff.post(f"runs/{supposed['id']}/book/", 409)
    run = finished("runs/")
    outcome = run["outcome"]
    assert (outcome["loss"], outcome["uncovered"]) == (euros(9_072_700), euros(0))
    assert sum(Decimal(each["used"]["amount"]) for each in outcome["layers"]) == 9_072_700
    deepest = [each for each in outcome["layers"] if Decimal(each["used"]["amount"])][-1]
    assert outcome["deepest_layer"] == {key: deepest[key] for key in ("sources", "title")}
    trading.approved(f"runs/{run['id']}/book/")
    assert [each["state"] for each in staff.rows(f"{trading.case}runs/")] == ["finished", "booked"]

    [summary], [called] = (ash.rows(f"books/live/{name}/") for name in ("statements", "calls"))
    statement = ash.get(f"statements/{summary['id']}/")
    [own] = [each for each in outcome["members"] if each["member"] == "ASH"]
    assert (called["kind"], called["owed"]) == ("assessment", own["assessment"])
    assessed = Decimal(own["assessment"]["amount"])
    assert assessed > 0
    assert statement["lost"] == euros(1_000_000 + assessed)
    document = ash.get(f"statements/{summary['id']}/member-charge/")
    assert ash.post("calc/member-charge/", **document)["assessment"] == str(assessed)
    member = book.members.get(code="ASH").pk
    assert ash.get(f"members/{member}/liability/")["owed"] == own["assessment"]
    for path in (f"statements/{summary['id']}/", f"calls/{called['id']}/"):
        bay.get(path, 404)
    everyones = staff.rows("books/live/calls/", kind="assessment")
    assert [each["member"] for each in everyones] == ["ASH", "BAY", "COB"]

    sent = staff.post(f"{portfolio}invoices/")["results"]
    assert sorted(each["member"] for each in sent) == ["BAY", "COB"]
    [invoice] = bay.rows("books/live/invoices/", unpaid=True)
    assert bay.get(f"invoices/{invoice['id']}/") == invoice
    [invited] = bay.rows("books/live/invitations/")
    assert bay.get(f"invitations/{invited['id']}/result/")["judgement"]["fine"] == invoice["amount"]
    ash.get(f"invoices/{invoice['id']}/", 404)
    assert staff.post(f"invoices/{invoice['id']}/payments/")["amount"] == invoice["amount"]
    assert bay.rows("books/live/invoices/", unpaid=True) == []
    assert staff.post(f"calls/{called['id']}/payments/", amount=100)["call_id"] == called["id"]
    assert ash.get(f"calls/{called['id']}/")["owed"] == euros(assessed - 100)

    clock.skip(days=7)
    assert staff.post(f"calls/{called['id']}/unpaid/")["state"] == "unpaid"
    trading.approved(f"{trading.case}recoveries/", amount=1000, reason="From the estate")
    [bays] = bay.rows("books/live/statements/", standing=True)
    assert bay.get(f"statements/{bays['id']}/")["repaid"] != euros(0)


def test_a_drill_is_started_and_steered_by_staff_alone(book):
    staff, ash = V2("manager"), V2("ash")
    shipped = {each["name"] for each in staff.get("drills/scenarios/")["results"]}
    assert {"basic", "full"} <= shipped
    for body in ({}, {"scenario": "none"}, {"text": "title ="}, {"scenario": "basic", "seed": -1}):
        assert staff.post("drills/", 400, **body)["problems"]
    text = 'based_on = "basic"\n[ccp]\nmembers = 6\n[timetable]\nstaff = "people"'
    made = staff.post("drills/", 202, text=text, title="Ours", seed=7)
    drill = f"drills/{made['id']}/"
    assert (made["state"], made["seed"]) == ("building", 7)
    staff.post(f"{drill}clock/", 409, speed=0)
    work_off(Drill.objects.get().book)
    paused = staff.post(f"{drill}clock/", speed=0)
    assert (paused["state"], paused["clock_speed"]) == ("running", 0)
    assert staff.rows("drills/", state="running") == [paused]
    assert len(staff.rows(f"books/{made['book']}/members/")) > 6
    assert ash.rows("drills/") == []
    ash.post(f"{drill}finish/", 404)
    changed = staff.post(f"{drill}settings/", text="surprises.missing_price = true")
    assert "missing_price = true" in changed["text"]
    Drill.objects.update(state=Drill.State.STOPPED)
    assert staff.post(f"{drill}resume/")["state"] == "running"
    seat = staff.rows(f"books/{made['book']}/members/")[0]["code"]
    assert staff.post(f"{drill}people/", member="ASH", seat=seat)["people"] == [seat]
    assert [each["code"] for each in ash.rows(f"books/{made['book']}/members/")] == [seat]
    assert [each["code"] for each in ash.rows("books/live/members/")] == ["ASH"]
    V2("bay").get(f"books/{made['book']}/positions/", 404)
    ash.post(f"{drill}finish/", 403)
    assert staff.post(f"{drill}finish/", 202)["id"] == made["id"]
    practice = ash.post("drills/practice/", 202)
    assert [each["id"] for each in ash.rows("drills/")] == [made["id"], practice["id"]]
