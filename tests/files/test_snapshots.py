from collections import Counter

import pytest

from collateral.models import Holding
from dmp.cases.models import Position, PositionTransfer
from dmp.cases.rules.reimport import left_when_unnamed
from dmp.files.rules import Turnover
from dmp.members.models import Margin
from drills.world.feed import feed
from drills.world.markets import swap_row
from tests import markets
from tests.feeds import send
from tests.pages import Browser
from tests.v2 import V2
from tests.world import FUTURE, Api, hold_futures, rows, work_off

MONDAY, TUESDAY, WEDNESDAY = "2026-03-02", "2026-03-03", "2026-03-04"
HEADER = "account,product,expiry,quantity"
ROLLED = "FUT 20310321"
EVE = {"XEN/HOUSE": 10_003, "ASH/HOUSE": -6_003, "BAY/HOUSE": -4_000}


def lines(quantities, expiry="2030-12-20"):
    return [f"{account},FUT,{expiry},{quantity}" for account, quantity in quantities.items()]


def snapshot(*own, as_of=TUESDAY, kind="positions", header=HEADER, **options):
    return send(V2("manager"), kind, header, *own, snapshot=True, as_of=as_of, **options)


def held(code=FUTURE):
    own = Position.objects.filter(instrument__code=code).exclude(account__kind="liquidation")
    return dict(own.exclude(quantity=0).values_list("account__label", "quantity"))


def approve(upload, status=None):
    return V2("approver").post(f"approvals/{upload['approval_id']}/approve/", status)


@pytest.mark.parametrize(
    ("before", "removed", "added", "doubted"),
    [
        ({"A": 1}, {"A": 1}, {"A": 1}, []),
        ({"A": 100}, {"A": 25}, {}, []),
        ({"A": 100}, {"A": 26}, {}, ["It removes 26 of 100 positions."]),
        ({"A": 100}, {"A": 51}, {"A": 51}, ["It removes 51 of 100 positions."]),
        ({"A": 98, "Z": 2}, {"Z": 2}, {"A": 9}, ["It leaves no position for Z."]),
    ],
)
def test_a_roll_is_no_doubt_but_a_short_file_is(before, removed, added, doubted):
    assert list(Turnover(*map(Counter, (before, removed, added))).doubts("position")) == doubted


@pytest.mark.parametrize(
    ("now", "traded", "later", "left"),
    [(150, 50, 0, 50), (30, 50, 0, 30), (-20, 40, 0, 0), (-20, 0, 40, 40), (0, 0, -5, -5)],
)
def test_trades_stay_in_an_unnamed_position_and_make_no_new_one(now, traded, later, left):
    assert left_when_unnamed(now, traded, later) == left
    assert left_when_unnamed(left, traded, later) == left


def test_a_rolled_future_goes_once_and_an_older_file_cannot_bring_it_back(book):
    markets.add_swaps(book)
    markets.add_bonds(book)
    rest = {"XEN/HOUSE": 10_003, "BAY/HOUSE": -4_000}
    file = [*lines(rest), *lines({"ASH/HOUSE": -6_003}, "2031-03-21")]
    preview = snapshot(*file, save=False)
    assert preview["removals"] == [{"account": "ASH/HOUSE", "item": FUTURE, "size": "-6,003"}]
    assert (preview["doubts"], held()) == ([], EVE)
    assert "Will be removed" in Browser("manager").form(f"/uploads/{preview['id']}/").page.text

    assert V2("manager").post(f"imports/{preview['id']}/commit/")["state"] == "saved"
    assert (held(), held(ROLLED)) == (rest, {"ASH/HOUSE": -6_003})
    assert (held("S3"), held(markets.BOND)) == ({"ASH/HOUSE": 1}, {"XEN/HOUSE": 10_000_000})

    transfers = PositionTransfer.objects.count()
    assert snapshot(*file)["removed"] == 0
    assert "already has a later file" in snapshot(*lines(EVE), as_of=MONDAY, status=400)["detail"]
    assert PositionTransfer.objects.count() == transfers


def test_each_kind_of_position_file_removes_only_its_own(book):
    markets.add_bonds(book)
    markets.add_repo(book, "cash_taker")
    markets.add_swaps(book)
    header = "member,trade_id,role,isin,currency,nominal,cash,maturity"
    gone = snapshot(kind="repos", header=header, covers="XEN", save=False)["removals"]
    assert {each["item"] for each in gone} == {"REPO R1", f"{markets.REPO_BOND} R1"}
    header = "member,isin,currency,nominal"
    approve(snapshot(kind="bonds", header=header, covers="XEN/HOUSE"))
    assert (held(markets.BOND), held("REPO R1"), held()) == ({}, {"XEN/HOUSE": 1}, EVE)

    swap = {"member": "XEN"} | markets.swap_row("S9", "EUR", book.today(), 3650, 1e8)
    text = ",".join(map(str, swap.values()))
    gone = snapshot(text, kind="swaps", header=",".join(swap), covers="XEN", save=False)
    assert [each["item"] for each in gone["removals"]] == ["S1", "S2"]


def test_a_snapshot_keeps_to_what_it_covers_and_refuses_what_cannot_be_meant(book):
    def refused(*own, **options):
        return snapshot(*own, status=400, **options)["detail"]

    assert "has a header but no rows" in refused()
    assert "needs the date" in refused(*lines(EVE), as_of=None)
    assert "has not come yet" in refused(*lines(EVE), as_of=WEDNESDAY)
    assert "3 rows, not 4" in refused(*lines(EVE), expected_rows=4)
    assert "'ELM' is not a known" in refused(*lines(EVE), covers="ASH, ELM")
    assert "XEN/HOUSE is not among" in refused(*lines(EVE), covers="ASH, BAY")
    assert "does not apply" in refused("A,A,general", kind="members", header="code,name,type")
    assert held() == EVE

    own = lines({"ASH/HOUSE": 5}, "2031-03-21")
    assert snapshot(*own, covers="ASH")["state"] == "saved"
    assert held() == {"XEN/HOUSE": 10_003, "BAY/HOUSE": -4_000}
    assert snapshot(*lines({"BAY/HOUSE": -1}), covers="BAY", as_of=MONDAY)["state"] == "saved"


def test_a_short_file_waits_for_a_person_also_in_v1_and_not_on_an_old_preview(book, staff):
    text = "\n".join([HEADER, *lines({"XEN/HOUSE": 10_003})])
    options = {"text": text, "snapshot": True, "as_of": TUESDAY}
    sent = staff.post("/books/live/imports/positions/", save=True, **options)
    assert (sent["state"], held()) == ("awaiting_approval", EVE)
    assert "leaves no position for ASH, BAY" in book.events.get(action="file.held").text
    waiting, preview = (
        V2("manager").get(f"imports/{sent['id']}/"),
        staff.post("/books/live/imports/positions/", **options),
    )

    hold_futures(book, {"COB/HOUSE": 7})
    assert approve(waiting, 409)["code"] == "outdated"
    assert "changed since the preview" in staff.refused(preview, "confirm/")
    assert len(staff.table(preview, "what_goes")) == 3
    approve(V2("manager").post(f"imports/{preview['id']}/commit/"))
    assert held() == {"XEN/HOUSE": 10_003}


def test_zeros_and_a_defaulters_other_figures_wait_for_a_person(book, default, clock):
    def doubts(*own, **options):
        return snapshot(*own, save=False, **options)["doubts"]

    zeros = snapshot(*lines(dict.fromkeys(EVE, 0)), as_of=MONDAY)
    assert (zeros["state"], zeros["removed"], held()) == ("awaiting_approval", 3, EVE)
    assert snapshot(*lines(EVE))["state"] == "saved"
    request = Browser("approver").form(f"/approvals/{zeros['approval_id']}/")
    assert "A newer file of this kind" in request.page.text

    assert default.case
    collateral = {"kind": "collateral", "header": "account,asset,quantity"}
    assert doubts("XEN/HOUSE,EUR,2000000", **collateral) == []
    assert doubts("XEN/HOUSE,EUR,5", **collateral) == ["It changes holdings of XEN, in default."]
    assert "It leaves no holding for XEN." in doubts("XEN/HOUSE,EUR,0", **collateral)
    clock.skip(days=1)
    for size, verb in ((5, "changes"), (0, "removes")):
        found = doubts(*lines(EVE | {"XEN/HOUSE": size}), as_of=WEDNESDAY)
        assert f"It {verb} positions of XEN, in default." in found


def test_no_snapshot_undoes_a_cases_trades(book, default, staff, clock):
    hold_futures(book, {"COB/HOUSE": 0})
    auction = default.open()
    default.bid("cob", (6, -100, 100))
    default.bid("ash", (4, -200, 200))
    default.award(auction)
    after = EVE | {"COB/HOUSE": 6_000, "ASH/HOUSE": -2_003}
    assert held() == after

    # A figure that the book has never seen, from before the auction.
    after["ASH/HOUSE"] = -1_000
    for _ in range(2):
        assert snapshot(*lines(EVE | {"ASH/HOUSE": -5_000}), as_of=MONDAY)["state"] == "saved"
        assert held() == after
    # The clearing system has booked the trades, and shows nothing for the defaulter or for COB.
    survivors = lines({"ASH/HOUSE": -1_000, "BAY/HOUSE": -4_000})
    for told in ("auto", "included"):
        said = snapshot(*survivors, case_trades=told)
        assert (said["state"], held()) == ("saved", after)
        assert "COB/HOUSE" in " ".join(said["remarks"])
    unclear = snapshot(*lines({"ASH/HOUSE": 17, "BAY/HOUSE": -4_000}))
    assert "may or may not include" in unclear["doubts"][0]

    default.sell_rest()
    staff.post(default.group(), "close/")
    clock.skip(days=1)
    closed = held()
    assert snapshot(*survivors, as_of=WEDNESDAY)["removed"] == 0
    approve(snapshot(*survivors, as_of=WEDNESDAY, case_trades="included"))
    assert closed.pop("COB/HOUSE") == 6_000
    assert held() == closed


def test_a_winners_roll_leaves_no_phantom_once_a_file_has_shown_its_trade(
    book, default, staff, clock
):
    auction = default.open()
    default.bid("cob", (6, -100, 100))
    default.bid("ash", (4, -200, 200))
    default.award(auction)
    booked = {"ASH/HOUSE": -2_003, "BAY/HOUSE": -4_000, "COB/HOUSE": 6_000}
    assert snapshot(*lines(booked))["state"] == "saved"
    clock.skip(days=1)
    booked["ASH/HOUSE"], booked["COB/HOUSE"] = -2_500, 5_000
    assert snapshot(*lines(booked), as_of=WEDNESDAY)["state"] == "saved"

    # ASH is back at its figure of before the auction, and COB has rolled.
    rest = {"ASH/HOUSE": -6_003, "BAY/HOUSE": -4_000}
    file = [*lines(rest), *lines({"COB/HOUSE": 5_000}, "2031-03-21")]
    assert snapshot(*file, as_of=WEDNESDAY, save=False)["removed"] == 0
    default.sell_rest()
    staff.post(default.group(), "close/")
    assert snapshot(*file, as_of=WEDNESDAY)["state"] == "saved"
    assert "COB/HOUSE" not in held()
    assert (held()["ASH/HOUSE"], held(ROLLED)) == (-6_003, {"COB/HOUSE": 5_000})


def test_a_defaulters_phantom_needs_a_person_and_a_ported_client_keeps_all(book, default, staff):
    markets.add_clients(book)
    feed(
        book,
        "positions",
        rows("account product expiry quantity", ("XEN/HOUSE", "FUT", "2031-03-21", 9)),
    )
    accounts = staff.table(default.case, "client_accounts", "porting/")
    kit = accounts[0]["account"]
    Api("kit").post(kit, "elect/", replacement="ASH")
    Api("ash-lead").post(kit, "answer/", answer="accept", cover=20_000)
    staff.approved(kit, "port/")

    sent = snapshot(*lines(EVE | {"XEN/K": 100, "XEN/O": 200}), as_of=MONDAY)
    assert sent["doubts"] == ["It removes positions of XEN, in default."]
    approve(sent)
    assert (held(ROLLED), held()["ASH/XEN-K"]) == ({}, 100)

    pledged = ["XEN/HOUSE,EUR,2000000", "XEN/K,EUR,60000", "XEN/O,EUR,150000"]
    snapshot(*pledged, kind="collateral", header="account,asset,quantity", as_of=MONDAY)
    owners = set(Holding.objects.values_list("account__label", flat=True))
    assert owners == {"XEN/HOUSE", "XEN/O", "ASH/XEN-K"}


def test_margins_and_collateral_that_are_not_named_go(book, default, clock):
    margins = {"kind": "margins", "header": "member,group,amount", "covers": "ASH,BAY"}
    approve(snapshot("ASH,PEQ01,500000", as_of=MONDAY, **margins))
    dates = dict(Margin.objects.values_list("account__member__code", "as_of"))
    assert {code: str(day) for code, day in dates.items()} == {
        "ASH": MONDAY,
        "COB": TUESDAY,
        "XEN": TUESDAY,
    }

    own = (("ASH/HOUSE", "margin", "USD", 5), ("ASH/HOUSE", "clearing_fund", "EUR", 7))
    feed(book, "collateral", rows("account purpose asset quantity", *own))
    assert default.case
    clock.skip(days=1)
    collateral = {"kind": "collateral", "header": "account,asset,quantity", "as_of": WEDNESDAY}
    sent = snapshot("ASH/HOUSE,EUR,4", **collateral)
    assert "leaves alone: XEN/HOUSE margin EUR" in sent["remarks"][0]
    assert {str(each): each.quantity for each in Holding.objects.all()} == {
        "ASH/HOUSE clearing_fund EUR": 7,
        "ASH/HOUSE margin EUR": 4,
        "XEN/HOUSE margin EUR": 2_000_000,
    }


def test_a_large_snapshot_from_the_page_is_read_again_and_saved_by_a_worker(book, monkeypatch):
    monkeypatch.setattr("dmp.files.services.BACKGROUND_BYTES", 1)
    browser, text = Browser("manager"), "product,expiry,quantity\nFUT,2031-03-21,-6003"
    form = browser.form("/books/live/imports/positions/")
    refused = form.submit(text=text, snapshot="on", account="ASH/HOUSE").url
    work_off(book)
    preview = browser.form(refused, "read-again/").submit(as_of=MONDAY).url
    work_off(book)
    assert "of ASH/HOUSE" in browser.form(preview).page.text
    browser.form(preview, "confirm/").submit()
    work_off(book)
    assert (set(held()), held(ROLLED)) == ({"XEN/HOUSE", "BAY/HOUSE"}, {"ASH/HOUSE": -6_003})


def test_a_column_of_dates_must_agree_with_the_date_given(book, staff):
    swap = swap_row("S1", "EUR", book.today(), 3650, 1e8)
    files = {
        "positions": (HEADER, "ASH/HOUSE,FUT,2030-12-20,5"),
        "collateral": ("account,asset,quantity", "ASH/HOUSE,EUR,5"),
        "swaps": (",".join(["account", *swap]), ",".join(map(str, ["ASH/HOUSE", *swap.values()]))),
        "bonds": ("account,isin,currency,nominal", "ASH/HOUSE,XS0000000009,EUR,5"),
    }
    for kind, (header, row) in files.items():
        file = {"kind": kind, "header": f"{header},As of", "covers": "ASH", "save": False}
        refusal = snapshot(f"{row},{MONDAY}", status=400, **file)
        assert f"not both {MONDAY} and {TUESDAY}" in refusal["detail"]
        assert snapshot(f"{row},soon", status=400, **file)["problems"][0]["field"] == "as_of"
        for given in (MONDAY, None):
            read = snapshot(f"{row},{MONDAY}", as_of=given, **file)
            assert (read["as_of"], read["ignored_columns"]) == (MONDAY, [])
            assert {"other"}.isdisjoint(each["code"] for each in read["changes"])

    text = f"{HEADER},as_of\nASH/HOUSE,FUT,2030-12-20,5,{MONDAY}"
    v1 = {"text": text, "save": True}
    staff.post("/books/live/imports/positions/", status=400, snapshot=True, as_of=TUESDAY, **v1)
    as_released = staff.post("/books/live/imports/positions/", **v1)
    assert (held()["ASH/HOUSE"], staff.get(as_released)["columns_not_used"]) == (5, "as_of")
