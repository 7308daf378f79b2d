"""Two ring-fenced funds. All five members are in `main`; only ASH, DOG and XEN are in `FX`."""

from html import unescape

import pytest

from dmp.cases.evidence import pack
from dmp.cases.situation import Situation
from dmp.config.calculations import calculate
from dmp.config.cli import main
from dmp.console.registries import readiness
from dmp.core.errors import Invalid
from dmp.ledger.services import balances
from dmp.reports.content import resources
from drills.models import Drill, Sweep
from drills.services.sweep import inputs_of
from drills.world.feed import feed
from tests.flows import Default
from tests.pages import Browser
from tests.waterfall.test_booking import use_bme
from tests.waterfall.test_later_defaults import assert_settled, case_of, each, leave, whole
from tests.world import FUTURE, Api, amount, hold_futures, rows, work_off
from waterfall import access
from waterfall.models import Call, Measure, Statement
from waterfall.rules.sources import Purse
from waterfall.services.booking import is_balanced

LIVE = "/books/live/"
DEFINE = "fund/definitions/"
STAKES = (("ASH", 200_000, "FX"), ("DOG", 600_000, "FX"), ("XEN", 400_000, "FX"))


@pytest.fixture
def two_funds(book, staff):
    staff.approved(LIVE, DEFINE, code="FX", name="Currencies", groups=["PFX01"])
    margins = {"ASH": 100_000, "DOG": 300_000, "XEN": 2_000_000}
    feed(book, "licences", ({"member": code, "group": "PFX01"} for code in margins))
    feed(
        book, "margins", ({"member": c, "group": "PFX01", "amount": v} for c, v in margins.items())
    )
    feed(book, "contributions", rows("member amount fund", *STAKES))
    feed(book, "own_resources", rows("source amount fund", ("dedicated", 100_000, "FX")))


def lose(default, **losses):
    assert default.case
    hold_futures(default.book, {f"{default.member}/HOUSE": 0})
    for portfolio in case_of(default).groups.all():
        if loss := losses.get(str(portfolio)):
            default.staff.post(portfolio, "expenses/", amount=loss, reason="Loss")
        default.staff.post(portfolio, "close/")
    return default


def lost(default, fund, purse=Purse.CONTRIBUTION):
    return whole(access.lost([case_of(default)], purse, fund))


def owed(book, kind, fund):
    return whole(access.owed(book, kind, fund))


def test_a_fund_tells_its_own_losses_from_what_it_passes_on(book, two_funds, default):
    use_bme(default.staff)
    hold_futures(book, {"XEN/HOUSE": 0})
    lose(default, PEQ01=300_000, PFX01=2_100_000)
    situation = Situation(case_of(default))
    # Each fund has 1m of the collateral, so main has 700,000 to spare.
    assert {each.fund: each.to_cover.amount for each in situation.cover.funds} == {
        "main": 300_000,
        "FX": 2_100_000,
    }
    assert not situation.cover.from_gains
    overview = unescape(Browser("manager").form(default.case).page.text)
    assert "300.0k to cover + 700.0k for other funds" in overview
    assert "1.4m to cover here" in overview
    report = " ".join(line for each in resources(situation) for line in each.lines)
    for said in (
        "Its own groups' losses are EUR 300,000.00. Of the defaulter's money here, EUR 700,000.00",
        "are EUR 2,100,000.00. The defaulter's money in other funds pays EUR 700,000.00 of that.",
    ):
        assert said in overview and said in report


@pytest.mark.long
def test_a_default_across_two_funds_a_recovery_and_a_second_default(
    book, two_funds, default, staff, clock, tmp_path
):
    use_bme(staff)
    hold_futures(book, {"XEN/HOUSE": 0})
    lose(default, PEQ01=3_700_000, PFX01=2_700_000)
    move = {"code": "main", "name": "Main", "groups": ["PFX01"]}
    assert "stays in its fund" in staff.refused(LIVE, DEFINE, **move)
    default.book_loss()
    # Each fund has 1m of the collateral. FX is used up while main still holds 2.8m.
    overview = Browser("manager").form(default.case).page.text
    assert "Headroom, fund FX" in overview
    assert "Fund main" in overview
    assert lost(default, "main") == each(300_000, "ASH BAY COB DOG")
    assert lost(default, "FX") == {"ASH": 200_000, "DOG": 600_000}
    assert owed(book, "assessment", "FX") == {"ASH": 100_000, "DOG": 300_000}
    assert owed(book, "assessment", "main") == {}
    assert owed(book, "replenishment", "main") == each(300_000, "ASH BAY COB DOG")
    assert owed(book, "replenishment", "FX") == {"ASH": 200_000, "DOG": 600_000}
    assert [each.fund for each in Measure.objects.all()] == ["FX"]
    assert_settled(book)

    ash = {s.fund: s for s in Statement.objects.filter(member__code="ASH")}
    assert {f: amount(Api("ash").get(s)["lost"]) for f, s in ash.items()} == {
        "main": 300_000,
        "FX": 300_000,
    }
    charge = calculate(Api("ash").get(ash["FX"], "member-charge/"))
    assert (charge["contribution"], charge["assessment"]) == ("200000.00", "100000.00")
    assert [s.fund for s in Statement.objects.filter(member__code="BAY")] == ["main"]
    assert "FX" not in str(default.statement("bay"))

    # Main is 1.7m out and FX 1.3m, and each repays its own last layer first.
    staff.approved(default.case, "recoveries/", amount=1_500_000, reason="Estate")
    assert lost(default, "main") == each(87_500, "ASH BAY COB DOG")
    assert lost(default, "FX") == {"ASH": 137_500, "DOG": 412_500}
    assert lost(default, "FX", Purse.ASSESSMENT) == {}
    staff.post(default.case, "assessments/return/")
    assert owed(book, "assessment", "FX") == {}

    # DOG's own 187,500 in FX and 912,500 in main go first. The rest falls on ASH alone.
    clock.skip(days=1)
    second = lose(Default(book, staff, clock, "DOG"), PFX01=1_400_000)
    second.book_loss()
    assert lost(second, "main") == lost(second, "main", Purse.ASSESSMENT) == {}
    assert lost(second, "FX") == {"ASH": 62_500}
    assert lost(second, "FX", Purse.ASSESSMENT) == {"ASH": 237_500}
    assert whole(access.in_fund(book)) == each(912_500, "ASH BAY COB")
    assert access.own_resources(book)["further_dedicated"] == 1_000_000_00
    assert_settled(book)

    run = case_of(second).bookings.get().run
    assert {row["fund"]: amount(row["from_survivors"]) for row in staff.table(run, "funds")} == {
        "FX": 300_000,
        "main": 0,
    }
    for tail in ("waterfall/", "afterwards/", "estate/", "waterfall/under/ranked/"):
        staff.get(second.case, tail)
    by_fund = Api("ash").table(book.members.get(code="ASH"), "by_fund", "liability/")
    assert [(r["fund"], amount(r["in_the_fund"])) for r in by_fund] == [
        ("main", 912_500),
        ("FX", 0),
    ]
    (tmp_path / "pack.zip").write_bytes(pack(list(book.cases.all())))
    assert not main(["verify", str(tmp_path / "pack.zip")])

    # Without the recovery the second default finds less, and is booked again on that.
    recovery = case_of(default).recoveries.get().payment
    staff.approved(f"/payments/{recovery.pk}/", "reverse/", reason="Bounced")
    assert lost(default, "main") == each(300_000, "ASH BAY COB DOG")
    second.book_loss()
    assert lost(second, "FX", Purse.ASSESSMENT) == {"ASH": 300_000}
    assert lost(second, "FX", Purse.UNCOVERED) == {"": 400_000}
    assert whole(access.in_fund(book)) == each(700_000, "ASH BAY COB")
    assert min(access.in_fund(book, "FX").values()) == 0
    assert_settled(book)


@pytest.mark.long
def test_calls_caps_and_leavers_are_per_fund(book, two_funds, default, staff, clock):
    hold_futures(book, {"XEN/HOUSE": 0, "ASH/HOUSE": 0})
    lose(default, PFX01=3_900_000)
    call = {"tail": "assessments/", "amount": 400_000}
    assert "fund" in staff.refused(default.case, status=400, **call)
    assert "only once survivors'" in staff.refused(default.case, fund="main", **call)
    staff.approved(default.case, fund="FX", **call)
    assert owed(book, "assessment", "FX") == {"ASH": 100_000, "DOG": 300_000}
    default.book_loss()
    assert lost(default, "FX") == {"ASH": 100_000, "DOG": 300_000}
    assert lost(default, "main") == {}
    assert access.own_resources(book)["dedicated"] == 500_000_00
    assert access.own_resources(book, "FX")["dedicated"] == 0
    staff.post(LIVE, "fund/refill/")
    assert access.own_resources(book, "FX")["dedicated"] == 100_000_00

    # BAY is in main alone, so its default leaves FX's capped period as it is.
    ends = access.period_of(case_of(default), "FX").span.end
    clock.skip(days=7)
    second = lose(Default(book, staff, clock, "BAY"), PEQ01=1)
    assert access.funds_of(case_of(second)) == ["main"]
    assert access.period_of(case_of(default), "FX").span.end == ends
    assert access.period_of(case_of(default)).span.end > ends
    second.book_loss()
    staff.post(default.case, "assessments/return/")

    leave(staff, book, "ASH")
    staff.approved(book.members.get(code="ASH"), "refund/")
    refunds = book.payments.filter(kind="leaver")
    assert {p.fund: p.minor / 100 for p in refunds} == {"main": 1_000_000, "FX": 100_000}
    staff.approved(f"/payments/{refunds.get(fund='FX').pk}/", "reverse/", reason="Wrong account")
    assert (access.in_fund(book)["ASH"], access.in_fund(book, "FX")["ASH"]) == (0, 100_000_00)
    assert (access.paid_in(book)["ASH"], access.paid_in(book, "FX")["ASH"]) == (0, 200_000_00)


def test_each_fund_is_sized_on_its_own_results_and_members(book, two_funds, staff):
    day = book.today()
    risks = (("ASH", 30e6, "FX"), ("DOG", 10e6, "FX"), ("ASH", 90e6, "main"))
    common = {"date": day, "scenario": "down", "account": "H", "kind": "proprietary", "margin": 0}
    feed(book, "stress", (common | row for row in rows("member loss fund", *risks)))
    sized = {}
    for fund in ("FX", "main"):
        sizing = staff.post(LIVE, "fund/sizings/", start=str(day), end=str(day), fund=fund)
        work_off(book)
        sized[fund] = sizing
    assert {f: amount(staff.get(s)["size"]) for f, s in sized.items()} == {"FX": 44e6, "main": 99e6}
    for fund in ("main", "FX"):
        staff.approved(sized[fund], "publish/")
    assert set(owed(book, "contribution", "FX")) == {"ASH", "DOG", "XEN"}
    assert len(owed(book, "contribution", "main")) == 5
    staff.post(f"/calls/{Call.objects.get(member__code='XEN', fund='FX').pk}/payments/")
    assert (access.paid_in(book)["XEN"], access.paid_in(book, "FX")["XEN"]) == (1e8, 5e8)
    assert balances(book)["fund:FX", "XEN"] == 5e8


def test_setting_up_a_second_fund(book, staff):
    def gaps():
        return {(gap.kind, gap.subject) for gap in readiness["funds"](book)}

    assert "funds" not in staff.get(LIVE, "fund/")
    fx = {"code": "FX", "name": "Currencies", "groups": ["PFX01"]}
    for wrong in ({"code": "F X"}, {"code": "Main"}, {"groups": []}, {"groups": ["NONE"]}):
        staff.refused(LIVE, DEFINE, 400, **fx | wrong)
    request = staff.post(LIVE, DEFINE, **fx)
    assert "PFX01 moves from fund main to fund FX." in staff.get(request)["what_this_does"]
    assert not book.funds.exists()
    staff.second.post(request, "approve/")
    assert "change nothing" in staff.refused(LIVE, DEFINE, **fx)
    feed(book, "licences", rows("member group", ("DOG", "PFX01")))
    assert gaps() == {("No contribution to a fund", "DOG"), ("Fund without own resources", "FX")}
    for fund, words in (("", "there are several: main, FX"), ("fx", "did you mean 'FX'")):
        with pytest.raises(Invalid, match=words):
            feed(book, "contributions", rows("member amount fund", ("DOG", 5, fund)))
    feed(book, "contributions", rows("member amount fund", ("DOG", 5, "FX")))
    funds = staff.table(LIVE, "funds", "fund/")
    assert [amount(row["survivors_contributions"]) for row in funds] == [5_000_000, 5]


@pytest.mark.long
def test_a_sweep_takes_one_fund_and_a_drill_copies_them_all(book, two_funds, staff):
    feed(book, "sensitivities", rows("instrument factor value", (FUTURE, "EQ", 9_500)))
    feed(book, "stress_scenarios", rows("scenario factor move", ("crash", "EQ", -0.5)))
    for fund in ("FX", "main"):
        sweep = staff.post(LIVE, "sweeps/start/", fund=fund)
        assert f"covers fund {fund} only" in Sweep.objects.first().names["gaps"][0]
        resources, exposures, moves = inputs_of(Sweep.objects.first())
        assert exposures.losses(moves).any() == (fund == "main")
        # XEN's half of its collateral, and everybody's contribution.
        assert resources.own.sum() == pytest.approx({"FX": 2_200_000, "main": 6_000_000}[fund])
    staff.post(sweep, "drill/", first="XEN", scenario="imported crash")
    copy = Drill.objects.get().book
    work_off(copy)
    assert copy.groups.get(code="PFX01").fund == "FX"
    for fund in ("FX", "main"):
        assert access.paid_in(copy, fund) == access.paid_in(book, fund)
    assert copy.own_resources.get(fund="FX").amount == 100_000
    # The crash is in main's group, and goes beyond XEN's own money.
    case = copy.cases.get()
    assert is_balanced(case)
    assert access.lost([case], Purse.CONTRIBUTION, "main")
    assert whole(access.in_fund(copy, "FX")) == {"ASH": 200_000, "DOG": 600_000}


def test_forms_ask_for_the_fund_only_where_there_are_several(book, staff):
    client = Browser("manager").client
    forms = (f"{LIVE}fund/sizings/", "/admin/members/contribution/add/")
    assert not any('<select name="fund"' in client.get(url).text for url in forms)
    staff.approved(LIVE, DEFINE, code="FX", name="Currencies", groups=["PFX01"])
    assert all('<select name="fund"' in client.get(url).text for url in forms)
    new = {"member": book.members.get(code="ASH").pk, "amount": 7, "fund": "FX"}
    staff.second.post(client.post(forms[1], new).url, "approve/")
    assert (access.in_fund(book)["ASH"], access.in_fund(book, "FX")["ASH"]) == (1_000_000_00, 700)
