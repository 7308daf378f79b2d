"""The writes of v2 that a usual default does not need. Each is sent twice under one key."""

from decimal import Decimal
from uuid import uuid4

import pytest

from dmp.cases.models import Position
from drills.world.feed import feed
from tests import markets
from tests.api.trading import Trading, euros, invitation_of
from tests.flows import ladder
from tests.v2 import V2
from tests.world import FUTURE, add_business, rows, set_prices, work_off

LIVE = "books/live/"
WHY = {"reason": "As agreed"}


class Retrying(V2):
    def post(self, path, status=None, key=None, **body):
        key = key or uuid4().hex
        first = super().post(path, status, key, **body)
        assert super().post(path, status, key, **body) == first
        return first


@pytest.fixture
def trading(book, clock):
    own = Trading(book, clock)
    own.staff, own.second = Retrying("manager"), Retrying("approver")
    return own


def fail(trading, auction):
    trading.approved(f"{auction}open/")
    trading.close()
    trading.staff.post(f"{auction}set-aside/", reason="No bids")


def close_and_book(trading, portfolio):
    asked = trading.staff.post(f"{portfolio}close/", 409)
    trading.staff.post(f"{portfolio}close/", accept_doubts=asked["accept_doubts"])
    book_loss(trading)


def book_loss(trading):
    run = trading.staff.post(f"{trading.case}runs/")
    work_off(trading.book)
    trading.approved(f"runs/{run['id']}/book/")


def held(client, **filters):
    found = client.rows(f"{LIVE}positions/", **filters)
    return {(each["account"], each["instrument"]["code"]): each["quantity"] for each in found}


def test_swaps_that_nobody_buys_are_hedged_by_assignment_and_allocated(trading, book):
    markets.add_swaps(book)
    staff, portfolio = trading.staff, trading.portfolio("PFI01")

    def draft():
        return f"auctions/{trading.in_an_hour(f'{portfolio}auctions/', cluster='EUR')['id']}/"

    auction = draft()
    assert staff.post(f"{auction}mid/", mid="-109000000.5")["mid"] == "-109000000.5"
    trading.approved(f"{auction}margin/", amount=1_000_000, **WHY)
    assert staff.get(auction)["portfolio_margin"] == euros(1_000_000)
    fail(trading, auction)
    hedge = staff.post(f"{portfolio}hedges/", cluster="EUR")
    trading.approved(f"hedges/{hedge['id']}/assign/")
    fail(trading, draft())
    trading.approved(f"{portfolio}allocation/", cluster="EUR")
    assert staff.rows(f"{portfolio}open-positions/") == []

    ash = V2("ash")
    assert {account for account, _ in held(ash)} == {"ASH/HOUSE"}
    assert held(ash, instrument="S1") == {("ASH/HOUSE", "S1"): 1}
    trades = ash.rows(f"{LIVE}trades/")
    assert [(e["kind"], e["counterparty"], e["reference"]) for e in trades] == [
        ("hedge", "ASH/HOUSE", None),
        ("allocation", "ASH/HOUSE", None),
    ]
    assert ash.get(f"trades/{trades[0]['id']}/") == trades[0]
    V2("bay").get(f"trades/{trades[0]['id']}/", 404)
    legs = ash.rows(f"{LIVE}trade-legs/")
    assert {(e["trade_id"], e["account"]) for e in legs} == {(e["id"], "ASH/HOUSE") for e in trades}
    for name, filter in (("trades", "counterparty"), ("trade-legs", "account")):
        assert staff.rows(f"{LIVE}{name}/", **{filter: "BAY/HOUSE"})
        assert ash.rows(f"{LIVE}{name}/", **{filter: "BAY/HOUSE"}) == []


def test_an_ndf_and_a_short_bond_are_sold_and_bought_in(trading, book):
    add_business(book, "PNF01")
    add_business(book, "PBN01")
    ndf = {
        "member": "XEN",
        "internalTradeID": "N1",
        "tradeType": "FXNDF",
        "pair": "EUR/BRL",
        "side": "Buy",
        "currency": "EUR",
        "amount": 1_000_000,
        "fixingDate": "2026-09-01",
        "terminationDate": "2026-09-03",
        "exchangeRate": "6.25",
    }
    feed(book, "swaps", [ndf])
    short = ("XEN", markets.BOND, "EUR", markets.CLUSTER, -10_000_000)
    feed(book, "bonds", rows("member isin currency cluster nominal", short))
    set_prices(book, {"N1": (0, -5000), markets.BOND: (100, 130)})
    ash = V2("ash")

    auction = trading.in_an_hour(f"{trading.portfolio('PNF01')}auctions/", portfolio_margin=9000)
    trading.approved(f"auctions/{auction['id']}/open/")
    own = invitation_of(ash)
    [contract] = (each["instrument"] for each in ash.rows(f"{own}unit/"))
    terms = contract["swap"]
    assert (contract["type"], terms["fixing"]) == ("ndf", "2026-09-01")
    assert (terms["exchange_rate"], terms["pay"]["currency"]) == ("6.25", "BRL")
    assert (terms["pay"]["notional"], terms["receive"]["notional"]) == ("6250000", "1000000")
    ash.post(f"{own}bids/", lines=[{"bid": -5500}])
    trading.close()
    ash.get(f"{own}taken/file/", 409, export="csv")
    trading.approved(f"auctions/{auction['id']}/award/")
    assert b"6250000" in ash.fetch(f"{own}taken/file/", export="csv").content

    bonds = trading.portfolio("PBN01")
    request = trading.in_an_hour(f"{bonds}buy-in/")
    trading.approved(f"auctions/{request['id']}/open/")
    ash.post(f"{invitation_of(ash)}bids/", lines=[{"bid": -13_100_000}])
    trading.close()
    trading.approved(f"auctions/{request['id']}/award/")
    assert trading.staff.rows(f"{bonds}open-positions/") == []
    [line] = trading.staff.rows(f"auctions/{request['id']}/bids/")
    assert (line["bidder"]["firm"], line["price"]) == ("ASH", "-13100000")


def test_a_claim_calls_in_advance_their_reversal_and_a_replenishment(trading, clock):
    staff, case, ash = trading.staff, trading.case, V2("ash")
    auction, portfolio = trading.open(), trading.portfolio()
    ash.post(f"{invitation_of(ash)}bids/", lines=ladder((6, -10_000, 10_000)))
    trading.close()
    trading.approved(f"{auction}award/")
    staff.post(f"{portfolio}sales/", amount=-50_000, reference="On exchange")
    trading.approved(f"{auction}residual-loss/", amount=50_000, **WHY)
    assert staff.get(auction)["residual_loss"] == "50000"

    trading.approved(f"{case}assessments/", amount=400_000)
    called = staff.rows(f"{LIVE}calls/", kind="assessment")
    assert [each["amount"] for each in called] == [euros(100_000)] * 4
    first = staff.get(f"{LIVE}dues/", limit=2)
    paid = staff.post(f"calls/{called[0]['id']}/payments/", amount=100_000)
    rest = staff.rows(f"{LIVE}dues/", cursor=first["next_cursor"])
    assert [e["subject"]["id"] for e in first["results"] + rest] == [e["id"] for e in called]
    trading.approved(f"payments/{paid['id']}/reverse/", **WHY)
    trading.approved(f"calls/{called[0]['id']}/reverse/", **WHY)
    assert staff.get(f"calls/{called[0]['id']}/")["owed"] == euros(0)

    close_and_book(trading, portfolio)
    flows = staff.get(f"{portfolio}loss/")["flows"]
    assert {each["kind"] for each in flows} == {"trade", "variation_margin"}
    [own] = ash.rows(f"{LIVE}statements/")
    charges = ash.get(f"statements/{own['id']}/")["charges"]
    assert {each["purse"] for each in charges} <= {"contribution"}
    returned = staff.post(f"{case}assessments/return/")["results"]
    assert {each["owed"]["amount"] for each in returned} == {"0.00"}
    staff.post(f"{case}assessments/return/", 409)
    for kept in staff.rows(f"{case}calculations/"):
        stored, route = staff.get(f"calculations/{kept['id']}/"), kept["kind"].replace("_", "-")
        assert V2("auditor").post(f"calc/{route}/", **stored["input"]) == stored["result"]
    clock.skip(days=35)
    trading.approved(f"{case}replenishment/")
    assert staff.rows(f"{LIVE}calls/", kind="replenishment")


def test_cut_gains_are_repaid_from_a_recovery(trading, book):
    set_prices(book, {FUTURE: (1000, 800)})
    fail(trading, trading.draft())
    trading.approved(f"{trading.portfolio()}cash-settlement/", no_hedge_reason="No market")
    close_and_book(trading, trading.portfolio())
    [own] = V2("bay").rows(f"{LIVE}statements/")
    charges = V2("bay").get(f"statements/{own['id']}/")["charges"]
    assert {each["purse"] for each in charges} == {"contribution", "assessment", "gains_haircut"}
    trading.staff.post(f"{trading.case}payouts/", 409)
    trading.approved(f"{trading.case}recoveries/", amount=1_000_000, **WHY)
    trading.approved(f"{trading.case}payouts/")
    owed = trading.staff.rows(f"{LIVE}disbursements/")
    assert sum(Decimal(each["amount"]["amount"]) for each in owed) == 1_000_000
    path = f"disbursements/{owed[0]['id']}/"
    trading.staff.post(f"{path}settle/", **WHY)
    trading.approved(f"{path}reopen/", **WHY)
    assert trading.staff.get(path)["settled_at"] is None


def test_what_a_default_without_a_loss_leaves_goes_back(trading, book, clock):
    markets.add_clients(book)
    Position.objects.filter(account__member__code="XEN").delete()
    staff, case, kit = trading.staff, trading.case, V2("kit")
    assert [each["label"] for each in kit.rows(f"{LIVE}accounts/")] == ["XEN/K"]
    feed(book, "margins", rows("account group amount", ("XEN/HOUSE", "PEQ01", 1)))
    trading.approved(f"{case}freeze-margins/", **WHY)
    later = staff.post(f"{case}extend-porting/", until=clock.later(days=3), **WHY)
    assert later["porting_ends_at"] == "2026-03-06T10:00:00+01:00"
    for each in staff.rows(f"{LIVE}client-accounts/", status="awaiting"):
        staff.post(f"client-accounts/{each['id']}/terminate/")
    closed = staff.post(f"{case}close-empty-portfolios/")
    assert all(each["closed_at"] for each in closed["results"])
    book_loss(trading)
    [own] = (f"client-accounts/{each['id']}/" for each in kit.rows(f"{LIVE}client-accounts/"))
    assert staff.post(f"{own}return-surplus/")["returned"] == euros(60_000)
    trading.approved(f"{own}reverse-surplus/", **WHY)
    assert kit.get(own)["returned"] == euros(0)
    trading.approved(f"{case}estate-payments/")
    [paid] = staff.rows(f"{LIVE}payments/", member="XEN", standing=True)
    assert paid["amount"] == euros(3_000_000)
