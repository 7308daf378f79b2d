"""Staff's side of hedges, lots, auctions and batches in v2."""

import pytest

from tests import markets
from tests.api.trading import Trading, euros, invitation_of
from tests.flows import ladder
from tests.v2 import V2
from tests.world import FUTURE, hold_futures


@pytest.fixture
def trading(book, clock):
    return Trading(book, clock)


def fields(error):
    return [each["field"] for each in error["problems"]]


def test_an_auction_is_cut_short_and_its_rest_goes_to_another_round(trading, clock):
    staff, setting_up = trading.staff, f"{trading.portfolio()}auctions/"
    for terms, field in (
        ({}, "max_spread"),
        ({"format": "hedge"}, "format"),
        ({"max_spread": 1, "risk_parameter": 1}, "risk_parameter"),
        ({"max_spread": 1, "reserve": 0, "no_reserve_reason": "None"}, "no_reserve_reason"),
    ):
        assert fields(staff.post(setting_up, 400, closes_at=clock.later(hours=1), **terms)) == [
            field
        ]
    auction = trading.draft(reserve="-30000")
    assert staff.post(f"{auction}reserve/", reserve="-20000.25")["reserve"] == "-20000.25"
    staff.post(f"{auction}participants/", member="COB", mandatory=False, reason="Excused")
    obliged = staff.rows(f"{auction}participants/", mandatory=True)
    assert sorted(each["firm"] for each in obliged) == ["ASH", "BAY"]
    assert [each["quantity"] for each in staff.rows(f"{auction}unit/")] == [1000]
    trading.approved(f"{auction}open/")
    staff.post(f"{auction}reserve/", 409, reserve=0)
    later = staff.post(f"{auction}extend/", closes_at=clock.later(minutes=61), reason="Asked")
    assert later["terms"]["closes_at"] == "2026-03-03T11:01:00+01:00"
    staff.post(f"{auction}announcements/", text="Prices as of noon.")

    ash = V2("ash")
    own = invitation_of(ash)
    assert [each["text"] for each in ash.get(own)["announcements"]] == ["Prices as of noon."]
    question = ash.post(f"{own}questions/", text="Whose noon?")
    staff.post(f"questions/{question['id']}/answer/", text="Ours.")
    assert [each["answer"] for each in ash.rows(f"{own}questions/")] == ["Ours."]
    ash.post(f"{own}bids/", lines=ladder(*((3, -p, p) for p in (5000, 15_000, 25_000))))
    clock.skip(minutes=1)
    trading.close()

    assert [each["won"] for each in staff.rows(f"{auction}bids/", limit=2)] == [3, 3, 0]
    cut_offs = staff.rows(f"{auction}cut-offs/")
    assert [(each["sold"], each["cost"]) for each in cut_offs] == [
        (6, euros(60_000)),
        (3, euros(15_000)),
        (0, euros(0)),
    ]
    assert cut_offs[0]["deepest_layer"] == {
        "sources": ["standard"],
        "title": "Standard contributions",
    }
    waits = staff.get(trading.portfolio())["blockers"][-1]
    assert (waits["code"], waits["step"]["code"]) == ("under_way", "award_auction")
    [group] = staff.get(f"{trading.case}situation/")["groups"]
    assert group["phase"] == {"code": "auction", "text": "Auction"}
    trading.approved(f"{auction}award/", **cut_offs[1]["cut"])
    reasons = [each["why_not_won"] for each in ash.get(f"{own}result/")["lines"]]
    assert [each and each["code"] for each in reasons] == [None, *["selling_stopped"] * 2]
    result = staff.get(f"{auction}result/")
    assert (result["sold"], result["proceeds"]) == (3, euros(-15_000))
    assert staff.get(f"trades/{result['trade_ids'][0]}/")["counterparty"] == "ASH/HOUSE"
    assert staff.post(f"{auction}take-ups/", firm="BAY", units=2)["cash"] == euros(-10_000)

    again = trading.in_an_hour(f"{auction}rounds/")
    assert (again["round"], again["units"], again["reserve"]) == (2, 5, "-20000.25")
    staff.post(f"{auction}rounds/", 409, closes_at=clock.later(hours=1))
    trading.approved(f"auctions/{again['id']}/open/")
    trading.close()
    assert staff.post(f"auctions/{again['id']}/set-aside/", reason="No bids")["state"] == "failed"
    last = trading.in_an_hour(f"auctions/{again['id']}/rounds/")
    assert last["is_last_look"]
    assert staff.post(f"auctions/{last['id']}/cancel/", reason="Sold")["state"] == "cancelled"
    assert len(staff.rows("books/live/auctions/", lot_id=last["lot_id"])) == 3

    sales = f"{trading.portfolio()}sales/"
    deal = {"instrument": FUTURE, "quantity": 3, "price": 95, "reference": "On exchange"}
    asked = staff.post(sales, 409, **deal)
    assert asked["code"] == "confirmation_required"
    assert staff.post(sales, **deal, accept_doubts=asked["accept_doubts"])["kind"] == "sale"


def test_lots_of_two_groups_are_sold_as_one_batch(trading, book, clock):
    markets.add_swaps(book)
    staff, batches = trading.staff, f"{trading.case}batches/"
    [stale] = staff.rows(f"{trading.portfolio()}lots/")
    hold_futures(book, {"XEN/HOUSE": 10_000})
    closes = {"closes_at": clock.later(hours=1)}
    assert staff.post(batches, 409, lots=[{"lot_id": stale["id"]}], **closes)["code"] == "outdated"

    [listed] = staff.rows(f"{trading.portfolio()}lots/", split="underlying")
    design = staff.post(f"{trading.portfolio('PFI01')}lot-designs/", most_positions=2)
    [swaps] = staff.rows(f"{trading.portfolio('PFI01')}lots/", design_id=design["id"])
    held = staff.rows(f"{trading.case}lot-positions/", lot_id=swaps["id"], limit=1)
    assert [each["instrument"]["code"] for each in held] == ["S1", "S2"]
    lots = [{"lot_id": swaps["id"]}, {"lot_id": listed["id"], "units": 10}]
    assert fields(staff.post(batches, 400, lots=lots, **closes)) == ["lots[1].max_spread"]
    assert fields(staff.post(batches, 400, lots=[{"lot_id": "1"}], **closes)) == ["lots[0].lot_id"]
    assert staff.rows("books/live/auctions/") == []
    lots[1]["max_spread"] = 50_000
    made = staff.post(batches, lots=lots, **closes)
    batch, (of_swaps, of_listed) = f"batches/{made['id']}/", (e["id"] for e in made["auctions"])
    trading.approved(f"{batch}open/")

    staff.post(f"{batch}extend/", closes_at=clock.later(minutes=61), reason="Asked")
    staff.post(f"{batch}announcements/", text="One more minute.")
    clock.skip(minutes=1)

    ash = V2("ash")
    own = {e["auction_id"]: e["id"] for e in ash.rows("books/live/invitations/")}
    told = ash.get(f"invitations/{own[of_listed]}/")
    assert told["terms"]["closes_at"] == "2026-03-03T11:01:00+01:00"
    assert told["announcements"][0]["text"].startswith("One more minute.")
    unit = ash.rows(f"invitations/{own[of_swaps]}/unit/")
    assert {each["instrument"]["swap"]["pay"]["notional"] for each in unit} == {"100000000"}
    [point] = ash.get(f"invitations/{own[of_swaps]}/risk/")["ladder"]
    assert (point["tenor"], point["profit"]) == ("10Y", -180_000)
    bids = [
        {"invitation_id": own[of_swaps], "lines": [{"bid": -111_000_000}]},
        {"invitation_id": own[of_listed], "lines": [{"units": 10, "bid": -5000}]},
    ]
    sending = f"invitations/{own[of_swaps]}/batch/bids/"
    assert fields(ash.post(sending, 400, bids=bids)) == ["bids[1].lines[0].ask"]
    assert ash.rows(f"invitations/{own[of_swaps]}/bids/") == []
    bids[1]["lines"][0]["ask"] = 5000
    sent = ash.post(sending, key="a", bids=bids)
    assert [each["bid"]["version"] for each in sent["results"]] == [1, 1]
    assert ash.post(sending, key="a", bids=bids) == sent

    trading.close()
    decisions = [{"auction_id": of_swaps}, {"auction_id": of_listed, "units": 4}]
    trading.approved(f"{batch}award/", decisions=decisions)
    assert [each["state"] for each in staff.get(batch)["auctions"]] == ["awarded"] * 2
    rest = trading.in_an_hour(f"{batch}rounds/")
    assert [e["units"] for e in staff.rows("books/live/auctions/", batch_id=rest["id"])] == [6]
    cancelled = staff.post(f"batches/{rest['id']}/cancel/", reason="Sold otherwise")
    assert [each["state"] for each in cancelled["auctions"]] == ["cancelled"]


def test_a_hedge_is_auctioned_or_traded_bilaterally(trading, book):
    markets.add_swaps(book)
    staff, hedges = trading.staff, f"{trading.portfolio('PFI01')}hedges/"
    plan = staff.post(hedges, cluster="EUR", multiple=4)
    assert plan["legs"] == [{"instrument": "H10", "lots": -200}]
    hedge = f"hedges/{plan['id']}/"
    assert staff.post(f"{hedge}legs/", instrument="H10", lots=-100)["expected_cost"] == euros(1000)
    auction = trading.in_an_hour(f"{hedge}auctions/", units=4, distance=5000)
    trading.approved(f"auctions/{auction['id']}/open/")
    ash = V2("ash")
    ash.post(f"{invitation_of(ash)}bids/", lines=ladder((4, -500, 500)))
    trading.close()
    trading.approved(f"auctions/{auction['id']}/award/")
    assert staff.get(hedge)["executed_at"]

    rest = staff.post(hedges, cluster="EUR")
    assert rest["legs"] == [{"instrument": "H10", "lots": -100}]
    deal = {"counterparty": "BAY", "premium": 900, "reference": "Telephone"}
    assert staff.post(f"hedges/{rest['id']}/execute/", **deal)["cash"] == euros(-900)
    assert all(each["executed_at"] for each in staff.rows(hedges))


def test_quotes_are_asked_of_the_firms_named(trading, book):
    hold_futures(book, {"XEN/HOUSE": 100})
    request = trading.in_an_hour(f"{trading.portfolio()}quotes/", invited=["BAY"])
    asked = trading.staff.rows(f"auctions/{request['id']}/participants/")
    assert [(each["firm"], each["min_units"]) for each in asked] == [("BAY", 0)]


def test_a_repo_is_replaced_and_a_short_is_settled_in_cash(trading, book):
    markets.add_repo(book, "cash_taker")
    markets.add_short_sale(book)
    staff, bonds, shares = trading.staff, trading.portfolio("PBN01"), trading.portfolio("CASH")
    deal = {"instrument": "REPO R1", "amount": 9_800_000, "reference": "Dealer"}
    assert staff.post(f"{bonds}repo/", 409, **deal, rate=200)["code"] == "confirmation_required"
    staff.post(f"{bonds}repo/", **deal, rate=2)
    assert [e["instrument"]["type"] for e in staff.rows(f"{bonds}open-positions/")] == ["bond"]
    buying = staff.post(f"{bonds}buy-in/", 400, closes_at=trading.clock.later(hours=1))
    assert "No short bond" in buying["detail"]

    trading.clock.skip(days=1)
    request = f"auctions/{trading.in_an_hour(f'{shares}quotes/')['id']}/"
    trading.approved(f"{request}open/")
    trading.close()
    staff.post(f"{request}set-aside/", reason="No quotes")
    assert staff.post(f"{shares}cash-settle/", instrument=markets.SHARE)["cash"] == euros(-108_000)


def test_what_no_auction_sells_is_torn_up(trading):
    staff, portfolio, why = trading.staff, trading.portfolio(), {"no_hedge_reason": "No market"}
    assert "mandatory auction" in staff.post(f"{portfolio}tear-up/", 409, **why)["detail"]
    auction = trading.open()
    trading.close()
    staff.post(f"{auction}set-aside/", reason="No bids")
    staff.post(f"{portfolio}allocation/", 409, cluster="EUR", **why)
    assert staff.post(f"{portfolio}cash-settlement/", 202, **why)["kind"] == "cash_settle_group"
    trading.approved(f"{portfolio}tear-up/", **why)
    assert staff.rows(f"{portfolio}open-positions/") == []
