"""Drills on a copy of the live CCP: two groups, in dollars."""

import re
from datetime import timedelta
from decimal import Decimal
from urllib.parse import urlencode

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from auctions.models import Auction, Invitation
from collateral.models import Holding
from collateral.services.valuing import member_value
from dmp.books.models import Book
from dmp.cases.models import Position, Trade
from dmp.core.errors import Invalid
from dmp.members.models import Licence, Margin, Role
from dmp.members.services import grant_role
from dmp.users.models import User
from dmp.wording import Simulated
from drills import results, terminal
from drills.models import Drill
from drills.rules import market
from drills.rules.scenario import read_scenario
from drills.scorecards import scorecards
from drills.services import building, control, surprises
from drills.world.feed import feed, fictional_isin
from drills.world.markets import swap_row
from tests.drills.test_report import read
from tests.pages import Browser
from tests.world import Api, add_user, amount, rows, work_off
from waterfall import access as fund

FIRMS = {"ASH": 5e6, "BAY": 3e6, "COB": 2e6, "DOG": 1e6}
NOTE, NEAR, FAR = fictional_isin("NOTE"), "WTI 20301220", "WTI 20311219"
PUT = "OWTI 20301220 P 70"
SOLD = ("BAY", "OWTI", "2030-12-20", "P", 70)


@pytest.fixture
def live(db, clock):
    """DOG clears no rates. The factors are named as no fictional market's are."""
    book = Book.live()
    book.currency, book.time_zone, book.calendar_name = "USD", "America/Chicago", "XNYS"
    book.save()
    today = book.today()
    groups = ("OIL", "Energy", 2, ""), ("IRS", "Rates", 5, "swap")
    feed(book, "groups", rows("code name holding_days takes", *groups))
    feed(book, "members", rows("code name type", *((c, f"{c} Example", "general") for c in FIRMS)))
    cleared = [(c, g) for c in FIRMS for g in ("OIL", "IRS") if (c, g) != ("DOG", "IRS")]
    feed(book, "licences", rows("member group", *cleared))
    feed(book, "margins", rows("member group amount", *((c, g, FIRMS[c]) for c, g in cleared)))
    active = ((*each, today - timedelta(days=9), 50) for each in cleared)
    feed(book, "activity", rows("member group date transactions", *active))
    feed(book, "contributions", rows("member amount", *((c, m / 2) for c, m in FIRMS.items())))
    feed(book, "issuers", rows("name country sp", ("Example Treasury", "US", "AAA")))
    note = (NOTE, "Example Treasury", "USD", "2031-05-15", 3)
    feed(book, "securities", rows("isin issuer currency maturity coupon", note))
    feed(book, "collateral_prices", rows("isin date market", (NOTE, today, 99)))
    pledged = ((c, asset, m * 1.2) for c, m in FIRMS.items() for asset in ("USD", NOTE))
    feed(book, "collateral", rows("member asset quantity", *pledged))
    products = ("WTI", "OIL", "USD", 1000, "futures"), ("OWTI", "OIL", "USD", 1000, "premium")
    feed(book, "products", rows("code group currency multiplier margining", *products))
    held = (
        ("ASH", "WTI", "2030-12-20", "", "", 40),
        ("BAY", "WTI", "2031-12-19", "", "", -40),
        ("BAY", "OWTI", "2030-12-20", "P", 70, 5),
    )
    feed(book, "positions", rows("member product expiry call_put strike quantity", *held))
    feed(book, "underlyings", rows("product underlying price_factor", ("OWTI", "WTI", "CRUDE")))
    feed(book, "swaps", [{"member": "ASH"} | swap_row("SECRET", "USD", today, 900, 1e7)])
    feed(book, "standard_swaps", [swap_row("H10", "USD", today, 3650, 1e6)])
    quoted = {NEAR: 75, FAR: 73, PUT: 12, "H10": 0, "SECRET": 9}
    feed(book, "prices", rows("instrument date price", *((c, today, p) for c, p in quoted.items())))
    risks = (NEAR, "CRUDE", 750), (FAR, "CRUDE", 730), ("H10", "USD.SOFR 10Y", -880)
    feed(book, "sensitivities", rows("instrument factor value", *risks))
    levels = [*market.history(1, today)["USD 10Y"].items()][:60]
    feed(book, "history", rows("date level factor", *((*each, "USD.SOFR 10Y") for each in levels)))
    feed(book, "hedge_instruments", rows("instrument cost", ("H10", 10)))
    feed(book, "liquidity_surveys", rows("member instrument lots", ("ASH", "H10", 5000)))
    for name in ("manager", "approver"):
        add_user(name, "staff")
    for code in FIRMS:
        add_user(code.lower(), firm=code)
    return book


def scenario(default=None, **more):
    defaults = [{"name": "XENON", "swaps": 6} | (default or {})]
    return read_scenario('title = "Ours"\nccp.source = "live"', {"defaults": defaults, **more})


def standing(book):
    """All but the defaulter's own."""
    tables = (
        book.groups.values_list("code", "name", "holding_days", "takes", "fund"),
        book.products.values_list("code", "group__code", "currency", "multiplier"),
        book.members.filter(code__in=FIRMS).values_list("code", "name", "type"),
        Licence.objects.filter(group__book=book).values_list("member__code", "group__code"),
        Margin.objects.filter(group__book=book, account__member__code__in=FIRMS).values_list(
            "account__label", "group__code", "cluster", "amount"
        ),
        Holding.objects.filter(account__member__book=book, account__member__code__in=FIRMS)
        .order_by()
        .values_list("account__label", "asset", "quantity"),
    )
    return book.currency, book.zone, book.process_rulebook, [sorted(each) for each in tables]


def held_in(book):
    held = Position.objects.filter(instrument__book=book).exclude(quantity=0)
    return {(each.account.label, each.instrument.code): each.quantity for each in held}


def assert_ended(drill):
    outcome = results.summary(drill)
    assert (outcome["open_positions"], outcome["ledger_balanced"]) == (0, True)
    return outcome


def test_a_drill_leaves_groups_licences_and_margins_equal_to_the_live_ones(live):
    seats = {
        "people": ["ASH"],
        "mandatory": ["ASH", "BAY", "DOG"],
        "mandatory_in": {"OIL": ["COB"]},
    }
    default = {"portfolios": ["equity", "swaps", "bonds"]}
    drill = building.create(None, scenario(default, participants=seats))
    assert "XENON holds no bonds: the CCP has no priced bond." in drill.limits
    assert "DOG will not be obliged in IRS, for lack of a licence." in drill.limits
    assert "fines are in EUR, for which there is no FX rate" in " ".join(drill.limits)
    building.build(drill)
    copy = drill.book
    assert standing(copy) == standing(live)
    assert [each.code for each in copy.members.exclude(code__in=FIRMS)] == ["XENON"]
    assert fund.paid_in(copy) == fund.paid_in(live) | {
        "XENON": pytest.approx(2_619_047_00, rel=1e-3)
    }
    ours, theirs = (member_value(book.members.get(code="ASH")).total for book in (copy, live))
    assert ours == theirs > live.money(6e6)
    held = held_in(copy)
    assert {account for account, _ in held} == {"XENON/HOUSE"}
    assert held["XENON/HOUSE", NEAR] > 0 > held["XENON/HOUSE", PUT]
    assert not copy.instruments.filter(code="SECRET")
    margins = Margin.objects.filter(account__label="XENON/HOUSE").values_list("amount", flat=True)
    assert [float(each) for each in margins] == pytest.approx([5e6, 5e6], rel=0.001)

    drill.hurried = True
    drill.save()
    terminal.Autopilot(drill).play()
    [hedge] = assert_ended(drill)["hedges"]
    assert Decimal(hedge["margin_after"]) < Decimal(hedge["margin_before"])
    assert standing(copy) == standing(live)
    assert [str(each) for each in copy.cases.get().groups.order_by("group__code")] == ["IRS", "OIL"]
    obliged = Invitation.objects.filter(mandatory=True, auction__hedge=None)
    assert set(obliged.values_list("auction__portfolio__group__code", "firm__code")) == {
        ("IRS", "ASH"),
        ("IRS", "BAY"),
        ("OIL", "COB"),
    }
    # ASH's people never bid, and every other firm's trades came from its seat's bids.
    given = Trade.objects.exclude(counterparty=None)
    assert not given.filter(counterparty__member__code="ASH")
    assert {*given} == {trade for each in Auction.objects.all() for trade in each.trades.all()}
    assert isinstance(given[0].counterparty.marked_label, Simulated)
    # They had no time to, so nothing is held against them.
    card = scorecards(drill)["ASH"]
    assert any(each.rushed and each.min_units for each in card.rounds)
    assert (card.obliged, card.missed, card.fined) == (0, 0, 0)


def test_what_the_data_cannot_support_is_refused_or_said_before_anything_is_made(live):
    for changes, cause in (
        ({"default": {"groups": ["PEQ01"]}}, "'PEQ01' is not one of the CCP's groups: IRS, OIL"),
        ({"participants": {"mandatory_in": {"IRS": ["DOG"]}}}, "DOG cannot be obliged in IRS"),
        ({"market": {"shock": {"CRUD": -9}}}, "did you mean 'CRUDE'"),
        ({"surprises": {"late_porting": True}}, "needs a defaulter with a client that ports"),
    ):
        with pytest.raises(Invalid, match=cause):
            building.create(None, scenario(**changes))
    assert not Drill.objects.exists()
    said = building.prepare(scenario(market={"shock": {"USD.SOFR 10Y": 9}})).limits
    assert "The shock moves nothing that XENON holds in OIL." in said
    said = building.prepare(scenario({"portfolios": ["fx"]})).limits
    assert "XENON defaults in OIL instead." in said


def test_a_ccp_without_prices_or_licences_gets_a_stand_in_and_obliges_nobody(live):
    live.instruments.get(code=NEAR).prices.model.objects.all().delete()
    Licence.objects.all().delete()
    drill = terminal.play(scenario({"groups": ["OIL"], "margin": 700_000, "clients": ["ports"]}))
    assert "holds a stand-in there" in drill.limits[0]
    assert "Nobody is licensed for OIL, so nobody must bid there." in drill.limits
    assert_ended(drill)
    assert standing(drill.book) == standing(live)
    assert Margin.objects.get(account__label="XENON/HOUSE").amount == 700_000
    assert not Invitation.objects.filter(mandatory=True)


def test_a_defaulters_book_comes_from_files(live):
    header = "member,product,expiry,quantity\n"
    plan = scenario({"files": {"positions": "book.csv", "prices": "prices.csv"}})
    prices = {"prices.csv": b"instrument,date,price\nWTI 20321217,2025-01-02,71\n"}
    for line, cause in (
        ("ASH,WTI,2030-12-20,5", "book.csv.*row 2.*must be empty, or one of XENON/HOUSE"),
        (",GAS,2030-12-20,5", "'GAS' is not one of the CCP's"),
        (",WTI,2033-12-16,5", "book.csv.*row 2: WTI 20331216 has no price"),
        (",WTI,2030-12-20,many", "book.csv.*row 2.*quantity"),
    ):
        with pytest.raises(Invalid, match=cause):
            building.create(None, plan, files=prices | {"book.csv": (header + line).encode()})
    with pytest.raises(Invalid, match="was not handed in"):
        building.create(None, plan, files=prices)
    book = (header + ",WTI,2030-12-20,500\nXENON,WTI,2032-12-17,-100\n").encode()
    building.build(drill := building.create(None, plan, files=prices | {"book.csv": book}))
    assert held_in(drill.book) == {
        ("XENON/HOUSE", NEAR): 500,
        ("XENON/HOUSE", "WTI 20321217"): -100,
    }
    terminal.Autopilot(drill).play()
    assert_ended(drill)
    lost = drill.book.cases.get().bookings.get().run.input["losses"]["OIL"]
    assert float(lost) == pytest.approx((500 * 750 - 100 * 710) * 23.3, rel=0.1)


def test_the_pages_say_the_limits_and_add_people_and_settings_to_a_running_drill(live, clock):
    staff, text = (
        Browser("manager"),
        'title = "Ours"\nccp.source = "live"\ntimetable.staff = "people"',
    )
    text += '\ndefaults = [{name = "XENON", files = {positions = "book.csv"}}]'

    def book():
        return SimpleUploadedFile("book.csv", b"product,expiry,quantity\nWTI,2030-12-20,900")

    form = staff.form("/drills/start/toml/")
    asked = form.send(409, text=text, position_files=book())
    assert "Nothing was done yet. The rulebook&#x27;s fines are in EUR" in asked.text
    tick = re.search(r'name="accept_doubts" value="(\w+)"', asked.text)[1]
    form.then(asked).send(text=text, position_files=book(), accept_doubts=tick)
    drill = Drill.objects.get()
    work_off(drill.book)
    url = drill.get_absolute_url()
    assert "fines are in EUR" in staff.client.get(url).text

    settings = staff.form(url, "settings/")
    refused = settings.submit(400, mandatory_in="IRS: DOG")
    assert "DOG (simulated) cannot be obliged in IRS" in refused.text
    careful = dict.fromkeys(("absent", "late", "wide", "wrong_sign"), 0)
    changes = {"staffed": "", "mandatory_in": "OIL: ASH, BAY", "missing_price": "on"}
    settings.then(refused).submit(**careful, **changes)
    for minutes in (0, 59.5):
        clock.skip(minutes=minutes)
        work_off(drill.book)
    assert "The price feed has lost WTI 20301220" in staff.client.get(url).text
    auction = Auction.objects.get()
    own = auction.invitations.get(firm__code="ASH")
    assert (own.mandatory, own.submissions.count()) == (True, 1)

    ash = Api("ash")
    ash.get(drill.book, status=404)
    assert "only for their own firm" in Api("manager").refused(
        url, "people/", 400, member="ASH", seat="BAY"
    )
    staff.form(url, "people/").send(member="ASH")
    assert len(ash.table(drill.book, "open_auctions")) == 1
    assert own.submissions.order_by("pk").last().withdrawn
    assert not own.firm.roles.filter(user__is_simulated=True)
    add_user("ash-lead", firm="ASH", role="coordinator")
    Api("manager").post(url, "people/", member="ASH")
    assert "already" in Api("manager").post(url, "people/", member="ASH")["message"]
    newcomer = add_user("ash-new", firm="ASH")
    role = Role(member=own.firm, kind="bidder")
    grant_role(User.objects.get(username="ash-lead"), role, username="ash-new", name="", email="")
    assert own.firm.roles.filter(user=newcomer)

    Api("manager").post(url, "finish/")
    work_off(drill.book)
    assert_ended(Drill.objects.get())
    assert not Trade.objects.filter(counterparty__member__code="ASH")


def test_a_sweeps_case_becomes_a_drill_of_the_same_loss_or_says_that_the_data_has_changed(live):
    staff = Api("manager")
    feed(live, "positions", rows("member product expiry call_put strike quantity", (*SOLD, -4000)))
    shocks = ("crash", "CRUDE", -30), ("crash", "CRUDE VOL", 9), ("typo", "CRUED", -30)
    feed(live, "stress_scenarios", rows("scenario factor move", *shocks))
    sweep = staff.post("/books/live/sweeps/start/")
    work_off(live)
    notes = " ".join(staff.get(sweep)["notes"])
    assert "In imported typo, 'CRUED' (did you mean 'CRUDE'?) matches no factor" in notes
    case = {"first": "BAY", "scenario": "imported crash"}
    loss = amount(staff.get(sweep, f"case/?{urlencode(case)}")["loss"])
    assert "warnings" not in staff.post(sweep, "drill/", **case)
    work_off(copy := Drill.objects.get().book)
    [moved] = copy.cases.get().groups.get(group__code="OIL").market_losses.values()
    assert copy.from_minor(moved).amount == pytest.approx(loss, rel=Decimal("1e-5"))
    assert loss > 4e7
    assert standing(copy)[3][:4] == standing(live)[3][:4]

    feed(live, "positions", rows("member product expiry call_put strike quantity", (*SOLD, -1000)))
    [warning] = staff.post(sweep, "drill/", **case)["warnings"]
    assert f"has changed since this sweep. It found a loss of {live.money(loss)}" in warning
    asked = Browser("manager").form(sweep, "drill/").send(409, **case)
    assert "The data has changed" in asked.text
    assert Drill.objects.count() == 2


def test_a_lost_price_moves_with_the_market_until_staff_enter_it(live):
    manager, prices = User.objects.get(username="manager"), {}
    for is_lost in (False, True):
        plan = scenario(
            {"groups": ["OIL"]},
            market={"path": [0.5, 0.5]},
            timetable={"staff": "people"},
            surprises={"missing_price": is_lost},
        )
        work_off((drill := control.start(None, plan)).book)
        control.shock(manager, drill, {"CRUDE": -10})
        control.change_clock(manager, drill, 1, 25 * 60)
        work_off(drill.book)
        drill.refresh_from_db()
        assert drill.days_moved == {"XENON": 2}
        prices[is_lost] = drill.book.instruments.get(code=PUT).prices.order_by("date").last()
    assert prices[True] is None
    told = drill.surprised["missing_price"]
    assert Decimal(told["latest"]) == prices[False].value
    assert f"12 at the last margin call met, and {told['latest']} now" in told["text"]


def test_the_report_says_what_surprises_did_and_blames_no_people_for_them(live):
    staff, manager = Api("manager"), User.objects.get(username="manager")
    seats = dict.fromkeys(("absent", "late", "wide", "wrong_sign"), 0) | {"people": ["ASH"]}
    chosen = {"predatory_bid": True, "unpaid_assessment": True}
    plan = scenario({"groups": ["OIL"], "size": 4}, participants=seats, surprises=chosen)
    drill = control.start(None, plan)
    work_off(drill.book)
    for _ in range(2):
        control.change_clock(manager, drill, 1, 61)
        work_off(drill.book)
    drill.refresh_from_db()
    debtor = surprises.refused_call(drill).member.code
    page = Browser("manager").client.get(drill.get_absolute_url()).text
    assert f"{debtor} (simulated) will not pay" in page and "due on 4 Mar 2026." in page

    changes = {"predatory_bid": False, "thin_bidding": True}
    control.change_settings(manager, drill, {"surprises": changes})
    staff.post(drill, "people/", member=debtor)
    staff.post(drill, "finish/")
    work_off(drill.book)
    words = read(staff.fetch(drill, "report/pdf/").content)
    assert "bid for everything, far too low (Two-way auction 1: OIL" in words
    assert "Bidding was never thin" in words and "little appetite" not in words
    assert f"{debtor} (simulated) left USD" in words
    ash = fund.standing_booking(drill.book.cases.get()).run.outcome.members["ASH"]
    assert f"Members invited in person bore {ash.contribution + ash.assessment}," in words


@pytest.mark.long
def test_two_defaults_in_one_group_end_although_their_auctions_fail(live):
    drill = control.start(None, scenario({"risk": "options"}, participants={"people": ["ASH"]}))
    work_off(drill.book)
    staff, url = Api("manager"), f"/api/v2/drills/{drill.pk}/"
    assert "can change only" in str(staff.post(url, "settings/", 400, text="ccp.members = 9"))
    staff.post(url, "settings/", text="surprises.thin_bidding = true")
    assert staff.post(url, "people/", member="BAY")["people"] == ["ASH", "BAY"]
    staff.post(drill, "defaults/", name="YTTRIA", group="OIL")
    staff.post(drill, "finish/")
    work_off(drill.book)
    assert_ended(Drill.objects.get())
    assert Trade.objects.filter(kind=Trade.Kind.CASH_SETTLEMENT)
