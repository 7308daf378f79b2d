"""The resources of the base and of collateral, on figures that can be worked out by hand."""

import json
from decimal import Decimal

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.serializers.json import DjangoJSONEncoder

from dmp.api.endpoints import endpoints
from dmp.audit.models import Event
from dmp.config.calculations import calculate, calculations
from drills.world.feed import feed
from tests import markets
from tests.v2 import V2
from tests.worked import worked_case, worked_cases
from tests.world import FUTURE, rows, token_for

LIVE = "books/live/"


def eur(amount):
    return {"amount": f"{Decimal(amount):.2f}", "currency": "EUR"}


@pytest.fixture
def manager(book):
    return V2("manager")


def declare(manager):
    asked = manager.post(f"{LIVE}cases/", member="XEN", grounds="Unpaid", regulator_notice="Told")
    return f"cases/{V2('approver').approve(asked)['result']['id']}/"


def next_steps(manager, case):
    steps = {e["code"]: e["subject"] for e in manager.get(f"{case}next-steps/")["results"]}
    assert "other" not in steps
    return steps


def test_contracts_come_as_fields(book, manager):
    markets.add_swaps(book)
    markets.add_repo(book, "cash_taker")
    columns = "account product expiry call_put strike quantity"
    feed(book, "positions", rows(columns, ("COB/HOUSE", "FUT", "2030-12-20", "P", "900.5", -3)))
    [put] = manager.rows(f"{LIVE}positions/", member="COB", product="FUT")
    terms = put["instrument"]["listed"]
    assert (put["account"], put["quantity"], put["instrument"]["type"]) == (
        "COB/HOUSE",
        -3,
        "option",
    )
    assert (terms["expiry"], terms["right"], terms["strike"]) == ("2030-12-20", "put", "900.5")
    [swap] = manager.rows(f"{LIVE}instruments/", code="S1")
    assert {swap["swap"][side]["type"] for side in ("pay", "receive")} == {
        "fixedLeg",
        "floatingLeg",
    }
    [repo] = manager.rows(f"{LIVE}instruments/", type="repo")
    assert (repo["repo"]["role"], repo["listed"], repo["swap"]) == ("cash_taker", None, None)
    assert "unassigned" in manager.get(f"{LIVE}instruments/", 400, unassigned="maybe")["detail"]
    feed(book, "bonds", rows("member isin currency nominal", ("COB", markets.BOND, "EUR", 1000)))
    book.instruments.filter(code=markets.BOND).update(group=None)
    moved = manager.post(f"{LIVE}instruments/assign/", instrument=markets.BOND, group="PBN01")
    assert moved["group"] == "PBN01"
    [price] = manager.rows(f"{LIVE}prices/", instrument=FUTURE, since="2026-03-03")
    assert (price["price"], price["currency"]) == ("950", "EUR")


def test_a_member_reads_only_its_own_standing_data(book, manager):
    ash = V2("ash")
    [firm] = ash.rows(f"{LIVE}members/")
    assert firm["code"] == "ASH"
    assert [each["amount"] for each in ash.rows(f"{LIVE}margins/")] == [eur(500_000)]
    assert [each["label"] for each in ash.rows(f"{LIVE}accounts/")] == ["ASH/HOUSE"]
    assert ash.rows(f"{LIVE}collateral/", member="XEN") == []
    [xen] = manager.rows(f"{LIVE}members/", code="XEN")
    value = f"members/{xen['id']}/collateral-value/"
    ash.get(value, 404)
    assert V2("xen").get(value)["total"] == eur(2_000_000)


def test_an_import_is_previewed_committed_and_approved(book, manager):
    def send(content, status=201, **options):
        file = SimpleUploadedFile("margins.csv", b"account;group;amount\n" + content)
        return manager.post(f"{LIVE}imports/margins/", status, file=file, **options)

    def margin():
        return manager.rows(f"{LIVE}margins/", member="ASH")[0]["amount"]

    [problem] = send(b"ASH/HOUSE;NONE;1", 400)["problems"]
    assert (problem["row"], problem["field"]) == (2, "group")
    assert "year" in manager.get(f"{LIVE}imports/", 400, since="0001-01-01T00:00+14:00")["detail"]
    assert manager.rows(f"{LIVE}imports/", state="refused")[0]["name"] == "margins.csv"
    preview = send(b"ASH/HOUSE;PEQ01;600.000", decimal="comma", key="night")
    [change] = preview["changes"]
    assert (preview["state"], preview["rows"]) == ("previewed", 1)
    assert (change["code"], change["row"], change["fields"]) == ("update", 2, ["amount"])
    assert change["text"].endswith("becomes EUR 600,000.00")
    assert send(b"ASH/HOUSE;PEQ01;600.000", decimal="comma", key="night") == preview
    assert send(b"ASH/HOUSE;PEQ01;7", 409, decimal="comma", key="night")["code"] == "key_reused"

    waiting = manager.post(f"imports/{preview['id']}/commit/")
    assert (waiting["state"], margin()) == ("awaiting_approval", eur(500_000))
    V2("approver").approve({"id": waiting["approval_id"]})
    assert (manager.get(f"imports/{preview['id']}/")["state"], margin()) == ("saved", eur(600_000))
    text = f"instrument,date,price\n{FUTURE},2026-03-02,951"
    saved = manager.post(f"{LIVE}imports/prices/", text=text, save=True)
    [change] = saved["changes"]
    assert (saved["state"], change["code"], change["count"]) == ("saved", "store", 1)
    book.uploads.update(report={"changes": ["As 0.1.0 kept it."]})
    [change] = manager.get(f"imports/{saved['id']}/")["changes"]
    assert (change["code"], change["text"]) == ("other", "As 0.1.0 kept it.")


def test_a_doubt_that_v1_only_warns_of_binds_v2(book, manager):
    def latest():
        return manager.rows(f"{LIVE}prices/", date="2026-03-03")[0]["price"]

    price = {"instrument": FUTURE, "date": "2026-03-03", "price": "9500"}
    asked = manager.post(f"{LIVE}prices/", 409, key="p", **price)
    assert (asked["code"], latest()) == ("confirmation_required", "950")
    accepted = price | {"accept_doubts": asked["accept_doubts"]}
    manager.post(f"{LIVE}prices/", 409, **accepted | {"price": "95000"})
    manager.post(f"{LIVE}prices/", key="p", **accepted)
    assert latest() == "9500"
    assert "(confirmed)" in Event.objects.get(action="doubt.accepted").text


def test_clients_port_or_are_liquidated_and_each_account_has_its_loss(book, manager, staff):
    markets.add_clients(book)
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "EUR", 9_000_000)))
    case, approver, kit = declare(manager), V2("approver"), V2("kit")
    [own] = kit.rows(f"{LIVE}client-accounts/")
    account = f"client-accounts/{own['id']}/"
    assert {"port_clients", "liquidate"} <= next_steps(manager, case).keys()
    assert kit.post(f"{account}elect/", replacement="ASH")["replacement"] == "ASH"
    manager.post(f"{account}port/", 409)
    needed = kit.get(f"{account}requirements/")["requirements"]
    assert [(each["code"], each["met"], each["group"]) for each in needed][:3] == [
        ("elected", True, None),
        ("accepted", False, None),
        ("licensed", True, "PEQ01"),
    ]
    assert (needed[3]["code"], needed[3]["shortfall"]) == ("shortfall_covered", eur(20_000))
    V2("ash-lead").post(f"{account}answer/", 400, accept=True, cover=-1)
    V2("ash-lead").post(f"{account}answer/", accept=True, cover="20000")
    assert all(each["met"] for each in kit.get(f"{account}requirements/")["requirements"])
    approver.approve(manager.post(f"{account}port/"))
    assert kit.get(account)["ported_to"] == "ASH/XEN-K"
    [omnibus] = manager.rows(f"{LIVE}client-accounts/", status="awaiting")
    manager.post(f"client-accounts/{omnibus['id']}/terminate/")

    [group] = manager.rows(f"{case}portfolios/", open=True)
    portfolio = f"portfolios/{group['id']}/"
    assert [each["quantity"] for each in manager.rows(f"{portfolio}open-positions/")] == [10_203]
    assert manager.get(portfolio)["blockers"] == [
        {
            "code": "open_positions",
            "text": "1 position is still open.",
            "positions": 1,
            "step": None,
        }
    ]
    manager.post(f"{portfolio}close/", 409)
    staff.post(f"/{portfolio}", "sales/", amount=0, reference="On exchange")
    expense = manager.post(f"{portfolio}expenses/", amount="21", currency="EUR", reason="Lawyers")
    assert expense["cash"] == eur(-21)
    assert next_steps(manager, case)["close_out"] == {"type": "portfolio", "id": group["id"]}
    stale = manager.post(f"{portfolio}close/", 409)
    assert "has none for 2026-03-02" in stale["problems"][0]["cause"]
    assert manager.post(f"{portfolio}close/", accept_doubts=stale["accept_doubts"])["closed_at"]

    # 50 points of 10 a contract, and the expense pro rata to margins of 2,000,000 and 100,000.
    losses = manager.get(f"{case}losses/")
    assert {each["account"]: (each["loss"], each["surplus"]) for each in losses["accounts"]} == {
        "XEN/HOUSE": (eur(5_001_520), None),
        "XEN/O": (eur(100_001), eur(49_999)),
    }
    assert (losses["is_final"], losses["groups"][0]["loss"]) == (True, eur(5_001_520))
    assert manager.get(f"{portfolio}loss/")["total"] == eur(5_101_521)
    approver.approve(manager.post(f"{portfolio}reopen/", reason="Not ours"))
    approver.approve(manager.post(f"trades/{expense['id']}/reverse/", reason="Not ours"))
    first, reversal = manager.rows(f"{LIVE}trades/", kind="expense")
    assert (first["reversal_id"], reversal["cash"]) == (reversal["id"], eur(21))


def test_a_sale_of_collateral_is_reversed_only_with_a_second_person(book, manager):
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "USD", 1_250)))
    manager.post(f"{LIVE}fx-rates/", date="2026-03-03", base="EUR", currency="USD", rate="1.25")
    case = declare(manager)
    [dollars] = manager.rows(f"{LIVE}collateral/", asset="USD")
    sales = f"holdings/{dollars['id']}/sales/"

    def unsold():
        held = manager.get(f"{case}collateral/")["results"]
        return next((e["unsold"], e["proceeds"]) for e in held if e["holding"] == dollars)

    deal = {"quantity": "1250", "currency": "EUR", "reference": "Spot"}
    assert manager.post(sales, 409, proceeds="99", **deal)["code"] == "confirmation_required"
    sale = manager.post(sales, 201, proceeds="999", **deal)
    asked = manager.post(f"{sales}reverse/", 202, sale_id=sale["id"], reason="Wrong deal")
    assert unsold() == ("0", eur(999))
    V2("approver").approve(asked)
    assert unsold() == ("1250", eur(0))
    assert len(manager.rows(f"{case}collateral-sales/")) == 2
    [kept] = manager.rows(f"{case}calculations/", kind="collateral")
    stored = manager.get(f"calculations/{kept['id']}/")
    assert manager.post("calc/collateral/", **stored["input"]) == stored["result"]


def test_every_calculation_has_a_route_that_gives_what_the_command_gives(book):
    assert {f"calculate_{name}" for name in calculations()} <= endpoints.keys()
    reader = V2("ash", token_for("ash", "read"))
    for name in worked_cases():
        document = worked_case(name)["input"]
        route = f"calc/{document['calc'].replace('_', '-')}/"
        sent = json.loads(json.dumps(document, cls=DjangoJSONEncoder))
        assert reader.post(route, **sent) == calculate(document), name
    assert reader.post("calc/fund/", 400, calc="risk")["detail"] == "calc: must be fund"
