from decimal import Decimal

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from dmp.cases.models import Position
from dmp.cases.situation import Situation
from dmp.config.calculations import calculate
from dmp.core.errors import Invalid
from dmp.ledger.services import balances
from dmp.reports.rules import NoticeState
from dmp.reports.services import regulator
from dmp.web.doors import Page, doors
from drills import results, terminal
from drills.models import Drill
from drills.rules.scenario import read_scenario, shipped_names, shipped_text
from drills.services import building
from drills.world.feed import feed
from tests import markets
from tests.flows import ladder
from tests.pages import Browser
from tests.world import FUTURE, Api, amount, work_off

SMALL = {"ccp": {"members": 8}}


def play(name, **changes):
    return results.summary(terminal.play(read_scenario(shipped_text(name), changes)))


def notices_called_for(case):
    situation = Situation(case)
    return regulator.standings(case, situation.cover, situation.steps)


@pytest.mark.long
@pytest.mark.parametrize("name", shipped_names())
def test_every_scenario_ends_matched_balanced_and_replayable(db, name):
    defaults = read_scenario(shipped_text(name)).as_json()["defaults"]
    outcome = play(
        name, **SMALL, defaults=[each | {"swaps": min(each["swaps"], 200)} for each in defaults]
    )
    assert (outcome["open_positions"], outcome["ledger_balanced"]) == (0, True)
    assert all(calculate(each["input"]) == each["result"] for each in outcome["calculations"])
    for case in Drill.objects.get().book.cases.all():
        assert set(notices_called_for(case).values()) == {NoticeState.GIVEN}
        assert {each.to for each in case.member.regulator_notices.all()} == {"Simulated regulator"}
    if name == "full":
        formats = {each["input"].get("format") for each in outcome["calculations"]}
        assert formats == {"two_way", "hedge", "single_unit", "bond", None}
        assert [hedge["cluster"] for hedge in outcome["hedges"]] == ["EUR", "USD"]
        assert all(
            Decimal(h["unseen_margin_after"]) <= Decimal(h["unseen_margin_before"]) / 5
            for h in outcome["hedges"]
        )


def test_the_same_seed_gives_the_same_result(db):
    outcome = play("basic", **SMALL)
    assert outcome == play("basic", **SMALL) != play("basic", **SMALL, seed=2)
    assert any("reserve" in each["input"] for each in outcome["calculations"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("title =", "not valid TOML"),
        ('based_on = "basic"\nsede = 1', "sede: unknown key"),
        ('based_on = "basic"\nmarket.shock = "1929"', "market.shock"),
    ],
)
def test_a_bad_scenario_names_its_fault(text, cause):
    with pytest.raises(Invalid, match=cause):
        read_scenario(text)


def live_state(book):
    positions = Position.objects.filter(account__member__book=book).order_by("pk")
    return (
        balances(book),
        list(positions.values()),
        list(book.members.values()),
        book.now(),
        book.cases.count(),
    )


def test_people_and_simulated_bidders_share_a_copy_that_leaves_live_untouched(book, staff, clock):
    before, ash = live_state(book), Api("ash")
    drill = staff.post(
        "/drills/start/", source="live", people=["ASH"], mandatory=["ASH", "BAY"], size="0.2"
    )
    copy = Drill.objects.get().book
    work_off(copy)
    [invited] = ash.table(copy, "open_auctions")
    assert (ash.get(invited["auction"])["drill"], Api("bay").get(copy, status=404)["detail"]) == (
        True,
        "Not found.",
    )
    held = Position.objects.filter(instrument__book=copy).exclude(quantity=0)
    assert [*held.values_list("account__label", "instrument__code")] == [("XENON/HOUSE", FUTURE)]
    assert copy.mail.filter(to__username="ash", subject__startswith="[DRILL] Invitation")
    guide = amount(ash.get(invited["auction"])["guide_value"])
    ash.post(invited["auction"], "bids/", lines=ladder((50, guide - 1, guide + 1)))

    staff.post(drill, "clock/", speed=0)
    staff.post(drill, "market/", equity=-5)
    staff.post(drill, "defaults/", name="ZIRCON", size="0.01")
    ash.post(drill, "finish/", 403)
    staff.post(drill, "finish/")
    work_off(copy)
    [card] = ash.table(drill, "scorecards", "scorecards/")
    assert (card["member"], card["took_part"], card["distance"]) == ("ASH", 1, "0.0000000000")
    own = ash.table(card["details"], "auctions")[0]
    assert (own["won"], own["missed"], own["minutes_to_first_valid_bid"]) == (50, 0, 0)
    assert ash.fetch(card["details"], "?export=pdf").content.startswith(b"%PDF")
    staff.post(
        drill, "findings/", text="One bid came late", owner="Operations", due_on="2026-06-01"
    )
    report = staff.get(drill, "report/")
    assert (report["ledger_balanced"], report["timeline_against_holding_periods"]["count"]) == (
        True,
        2,
    )
    assert (
        staff.fetch(drill, "report/?export=pdf").headers["Content-Disposition"].count("DRILL-") == 1
    )
    assert live_state(book) == before


@pytest.mark.parametrize("name", shipped_names())
def test_the_form_left_alone_gives_the_shipped_scenario_and_its_file_reads_back(staff, name):
    drill = staff.post("/drills/start/", scenario=name)
    shipped = read_scenario(shipped_text(name))
    assert Drill.objects.get().scenario == shipped
    assert read_scenario(staff.fetch(drill, "scenario/").content.decode()) == shipped


def test_the_form_changes_defaulters_market_and_surprises(staff):
    assert "path: " in staff.refused("/drills/start/", status=400, path="70 x")
    changes = {"portfolios": ["fx", "repo"], "porting": 1, "second_defaulter": "ZED"}
    staff.post("/drills/start/", **changes, path="80 20", late=50, thin_bidding=True)
    scenario = Drill.objects.get().scenario
    assert [(each.name, each.portfolios, each.clients) for each in scenario.defaults] == [
        ("XENON", ["fx", "repo"], ["ports"]),
        ("ZED", ["fx", "repo"], []),
    ]
    assert scenario.market.path == [Decimal("0.8"), Decimal("0.2")]
    assert (scenario.participants.late, scenario.surprises.thin_bidding) == (Decimal("0.5"), True)


def test_a_bidder_practises_alone(book, clock):
    cob = Api("cob")
    drill = cob.post("/drills/practice/")
    own = Drill.objects.get().book
    work_off(own)
    assert len(cob.table(own, "open_auctions")) == 1
    firm = own.members.get(roles__user__username="cob")
    assert (firm.code, firm.name) == ("COB", book.members.get(code="COB").name)
    assert [row["state"] for row in cob.table(firm, "margin_cover", "collateral/")] == ["Covered"]
    cob.post(drill, "finish/")
    work_off(own)
    assert cob.table(own, "your_liability")[0]["statements"]


def test_simulated_bidders_answer_real_staff(book, staff, clock):
    staff.post("/drills/start/", members=6, staffed=True)
    own = Drill.objects.get().book
    work_off(own)
    case = staff.approved(
        own, "defaults/", member="XENON", grounds="Drill", regulator_notice="None"
    )
    auction = staff.approved(
        staff.post(staff.portfolio(case), "auctions/", units=10, max_spread=2e6), "open/"
    )
    for _ in range(13):
        clock.skip(minutes=10)
        work_off(own)
    assert staff.get(auction)["sold"] == 10
    staff.post(Drill.objects.get(), "finish/")
    work_off(own)
    standings = notices_called_for(own.cases.get())
    assert standings.pop("declaration") is NoticeState.LATE
    assert set(standings.values()) == {NoticeState.GIVEN}


def test_a_sweep_finds_the_worst_pair_resumes_and_becomes_a_drill(book, staff, clock):
    feed(book, "sensitivities", [{"instrument": FUTURE, "factor": "EQUITY", "value": 95}])
    markets.add_hedging(book, FUTURE, "PEQ01")
    feed(book, "stress_scenarios", [{"scenario": "crash", "factor": "EQUITY", "move": -30}])
    sweep = staff.post("/books/live/sweeps/start/")
    staff.post(sweep, "cancel/")
    work_off(book)
    assert staff.get(sweep)["done"] == "0.0000000000"
    staff.post(sweep, "resume/")
    work_off(book)
    worst = staff.table(sweep, "worst_case_of_each_pair")[0]
    assert (amount(worst["beyond_their_resources"]), worst["deepest_layer"]) == (
        10_003 * 95 * 30 - 3_000_000,
        "Uncovered",
    )
    assert amount(staff.table(worst["case"], "charges")[0]["charge"]) == 3_000_000
    drill = staff.post(sweep, "drill/", first="XEN", scenario="imported crash")
    work_off(copy := Drill.objects.get().book)
    assert staff.get(drill)["state"] == "finished"
    assert amount(staff.get(staff.portfolio(copy.cases.get()))["market_move"]) == pytest.approx(
        10_003 * 95 * 30, abs=100
    )


def test_in_a_sweep_a_clients_collateral_covers_only_its_own_loss(book, staff, clock):
    markets.add_clients(book)
    markets.add_bonds(book)
    feed(book, "collateral", [{"account": "XEN/O", "asset": "EUR", "quantity": 50_000_000}])
    feed(book, "sensitivities", [{"instrument": FUTURE, "factor": "EQUITY", "value": 95}])
    feed(book, "stress_scenarios", [{"scenario": "crash", "factor": "EQUITY", "move": -30}])
    sweep = staff.post("/books/live/sweeps/start/")
    work_off(book)
    assert "lack of sensitivities or a group: 1 position" in staff.get(sweep)["notes"][-1]
    worst = staff.table(sweep, "worst_case_of_each_pair")[0]
    assert amount(worst["beyond_their_resources"]) == 10_103 * 95 * 30 - 60_000 - 3_000_000
    staff.post(sweep, "drill/", first="XEN", scenario="imported crash")
    work_off(copy := Drill.objects.get().book)
    assert copy.cases.get().bookings.get().run.input["defaulter"]["collateral"] == "2000000.00"


def test_a_member_that_has_left_is_not_swept_offered_or_copied(book, staff):
    feed(book, "sensitivities", [{"instrument": FUTURE, "factor": "EQUITY", "value": 95}])
    book.members.filter(code="COB").update(left_on=book.today())
    staff.post("/books/live/sweeps/start/")
    assert book.sweeps.get().names["members"] == ["ASH", "BAY", "DOG", "XEN"]
    staff.post("/drills/start/", status=400, source="live", people=["COB"])
    text = 'title = "Copy"\nccp.source = "live"\ndefaults = [{name = "COB", real = true}]'
    with pytest.raises(Invalid, match="COB is not a member"):
        building.create(None, read_scenario(text))
    staff.post("/drills/start/", source="live", people=["ASH"])
    building.build(drill := Drill.objects.get())
    copied = drill.book.members.filter(code__in=("COB", "DOG"))
    assert [member.code for member in copied] == ["DOG"]


def test_a_sweep_that_failed_says_so(book, staff):
    feed(book, "sensitivities", [{"instrument": FUTURE, "factor": "EQUITY", "value": 95}])
    sweep = staff.post("/books/live/sweeps/start/")
    book.sweeps.update(inputs=b"damaged")
    work_off(book)
    assert "background work for this page failed" in staff.get(sweep)["notes"][0]


def test_a_drill_checks_its_seats_and_gives_its_defaulter_a_free_name(book, staff):
    assert "ASH is not a member of the generated" in staff.refused(
        "/drills/start/", status=400, people=["ASH"]
    )
    text = 'title = "Copy"\nccp.source = "live"\ndefaults = [{name = "XEN"}]'
    drill = staff.post("/drills/start/toml/", text=text)
    work_off(Drill.objects.get().book)
    assert staff.get(drill)["state"] == "finished"
    assert staff.table(drill, "defaulters")[0]["member"] == "XEN-2"


@pytest.mark.parametrize(
    "changes",
    [{"timetable": {"auction_minutes": 1}}, {"defaults": [{"name": "X", "after_days": 70}]}],
)
def test_unusual_timetables_play_to_the_end(db, changes):
    outcome = play("basic", **SMALL, **changes)
    assert (outcome["open_positions"], outcome["ledger_balanced"]) == (0, True)
    assert outcome["calculations"][0]["input"]["bids"]


def test_a_stopped_drill_resumes(book, staff):
    drill = staff.post("/drills/start/", members=6, staffed=True)
    work_off(copy := Drill.objects.get().book)
    assert "stopped while running" in staff.refused(drill, "resume/")
    Drill.objects.update(state="stopped", error="A price is missing.")
    for step in ("resume/", "finish/"):
        staff.post(drill, step)
    work_off(copy)
    assert staff.get(drill)["state"] == "finished"


def test_no_pages_queries_grow_with_the_ccp(book, staff):
    counts, browser = [], Browser("manager")
    for members, swaps in ((8, 20), (30, 300)):
        defaults = [{"name": "XENON", "portfolios": ["swaps EUR"], "swaps": swaps, "size": 3}]
        habits = dict.fromkeys(("absent", "late", "wide", "wrong_sign"), 0)
        changes = {"ccp": {"members": members}, "defaults": defaults, "participants": habits}
        drill = terminal.play(read_scenario(shipped_text("large"), changes))
        # The report would also read the drill before this one.
        Drill.objects.exclude(pk=drill.pk).update(state="stopped")
        case = drill.book.cases.get()
        group = case.groups.get()
        owners = {
            "book": drill.book,
            "case": case,
            "portfolio": group,
            "drill": drill,
            "auction": group.auctions.last(),
        }
        owners |= {
            "waterfall_run": case.runs.get(),
            "firm": drill.book.members.first(),
            "hedge": group.hedges.get(),
        }
        counts.append({})
        for name, door in doors.items():
            for_staff = issubclass(door, Page) and "staff" in door.who
            if for_staff and door.names() and set(door.names()) <= set(owners):
                with CaptureQueriesContext(connection) as queries:
                    (staff.fetch if door.in_api else browser.form)(door.url(**owners))
                counts[-1][name] = len(queries)
    assert {
        name: (few, counts[1][name]) for name, few in counts[0].items() if counts[1][name] > few + 2
    } == {}
