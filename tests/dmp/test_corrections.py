"""Reversals, reopening, and files that come again."""

import re
from html import unescape
from urllib.parse import urljoin

import pytest
from django.db import DatabaseError, transaction

from dmp.cases.models import Case, CaseGroup, CashFlow, Position, Trade
from dmp.core.errors import Invalid
from dmp.ledger.services import balances
from drills.world.feed import feed
from tests import markets
from tests.dmp.liquidating import account_losses, held, price, steps, trade, with_client
from tests.flows import Default
from tests.pages import Browser
from tests.world import FUTURE, Api, amount, hold_futures, rows
from waterfall.services.booking import is_balanced

SURVIVORS = {"ASH/HOUSE": -6_003, "BAY/HOUSE": -4_000}


def still_open(default):
    return [row["quantity"] for row in default.staff.table(default.group(), "open_positions")]


def ledger_loss(book):
    return -balances(book)["default_loss", "XEN"]


def test_a_trade_is_reversed_once_and_by_two_people(book, default, staff):
    assert default.case
    sale = trade(book, 4_000, 950, premium=70_000, to="ASH")
    Api("ash").post(sale, "reverse/", 403, reason="Regret")
    [row] = staff.table(default.group(), "trades")
    request = staff.post(row["action"], reason="Wrong price")
    stakes = " ".join(staff.get(request)["what_this_does"])
    assert all(each in stakes for each in ("Wrong price", "paid EUR 70,000.00", "6,003 to 10,003"))
    twin = staff.post(sale, "reverse/", reason="Wrong size")
    assert still_open(default) == [6_003]
    staff.second.post(request, "approve/")
    assert "has been reversed" in staff.second.refused(twin, "approve/")
    assert (still_open(default), held("ASH/HOUSE")) == ([10_003], -6_003)
    assert amount(staff.get(default.group())["loss"]) == 5_001_500
    assert book.notices.filter(member__code="ASH", subject="A trade is reversed").exists()
    with pytest.raises(DatabaseError, match="append-only"), transaction.atomic():
        Trade.objects.update(minor=0)


def test_an_expense_after_closing_is_reversed_at_its_own_rate(book, default, staff, clock):
    default.liquidate()
    before = ledger_loss(book)
    feed(book, "fx_rates", rows("date currency rate", (book.today(), "USD", "1.25")))
    made = staff.post(default.group(), "expenses/", amount=1000, currency="USD", reason="Counsel")
    assert ledger_loss(book) == before + 800_00
    feed(book, "fx_rates", rows("date currency rate", (book.today(), "USD", "2")))
    staff.approved(f"/trades/{made['id']}/reverse/", reason="Not ours")
    assert ledger_loss(book) == before
    default.book_loss()
    assert is_balanced(Case.objects.get())
    assert "book" in staff.refused(default.group(), "reopen/", reason="Too late")


def test_a_group_is_reopened_corrected_and_closed_again(book, default, staff):
    kit = with_client(default)
    staff.post(kit, "terminate/")
    sale = trade(book, 11_000, 4990, premium=2_080_000)
    for _ in range(2):
        staff.post(default.group(), "close/")
        assert "Reopen it first" in staff.refused(sale, "reverse/", reason="Wrong")
        staff.approved(default.group(), "reopen/", reason="Wrong premium")
        assert (ledger_loss(book), held("XEN/HOUSE"), held("XEN/K")) == (0, 10_000, 1_000)
    staff.approved(sale, "reverse/", reason="Wrong premium")
    trade(book, 11_000, 4990, premium=208_000)
    staff.post(default.group(), "close/")
    assert account_losses() == {"XEN/HOUSE": 1_200_000, "XEN/K": 108_000}
    assert (
        ledger_loss(book) == -sum(CashFlow.objects.values_list("minor", flat=True)) == 1_308_000_00
    )
    assert len(staff.table(default.group(), "cash_flows")) == 2


@pytest.mark.parametrize("kept", [True, False])
def test_reopening_restores_the_cash_due_or_asks_for_it(book, default, staff, kept):
    markets.add_bonds(book)
    price(book, 1000)
    bond = rows(
        "member isin currency nominal cash", ("XEN", markets.BOND, "EUR", 10**7, 10_050_000)
    )
    feed(book, "bonds", bond)
    group = default.group("PBN01")
    staff.post(group, "sales/", amount=9_900_000, reference="Dealer")
    staff.post(group, "close/")
    if not kept:
        CaseGroup.objects.update(closing={})
    staff.approved(group, "reopen/", reason="Check")
    if not kept:
        assert "was EUR 10,050,000.00" in str(staff.get(group)["notes"])
        feed(book, "bonds", bond)
    assert amount(staff.get(group)["loss"]) == 150_000
    assert "warnings" not in staff.post(group, "close/")


@pytest.mark.parametrize(
    ("files", "ash"),
    [
        ([SURVIVORS, SURVIVORS], -1_003),
        ([{"ASH/HOUSE": -3_003}], -1_003),
        ([{"ASH/HOUSE": -1_003}, SURVIVORS], -1_003),
        ([{"ASH/HOUSE": -1_500}, {"ASH/HOUSE": -1_500}], -1_500),
        ([{"ASH/HOUSE": -1_500}, SURVIVORS], -1_003),
        ([SURVIVORS | {"ASH/HOUSE": -6_500}] * 2, -1_500),
        ([{"ASH/HOUSE": -1_500, "BAY/HOUSE": -2_000}], -1_500),
    ],
)
def test_a_survivors_file_counts_each_trade_once(book, default, files, ash):
    assert default.case
    for firm, size in (("ASH", 3_000), ("ASH", 2_000), ("BAY", 2_000)):
        trade(book, size, 950, kind="tear_up", to=firm)
    for file in files:
        hold_futures(book, file)
    assert (held("ASH/HOUSE"), held("BAY/HOUSE")) == (ash, -2_000)


@pytest.mark.parametrize(
    ("told", "account", "figure", "position"),
    [
        ("left_out", "ASH/HOUSE", -6_500, -3_500),
        ("included", "ASH/HOUSE", -6_003, -6_003),
        ("left_out", "XEN/HOUSE", 7_003, 7_003),
        ("included", "XEN/HOUSE", 8_000, 11_000),
    ],
)
def test_whoever_imports_can_say_if_a_file_has_the_trades(
    book, default, staff, told, account, figure, position
):
    assert default.case
    trade(book, 3_000, 950, to="ASH")
    text = f"account,product,expiry,quantity\n{account},FUT,2030-12-20,{figure}"
    staff.post("/books/live/imports/positions/", text=text, save=True, case_trades=told)
    assert held(account) == position


def test_an_import_says_which_trades_it_kept(book, default, staff):
    assert default.case
    trade(book, 3_000, 950, to="COB")
    text = "account,product,expiry,quantity\nCOB/HOUSE,FUT,2030-12-20,0"
    upload = staff.post("/books/live/imports/positions/", text=text, save=True)
    assert f"COB/HOUSE in {FUTURE}, 0 becomes 3,000" in str(staff.table(upload, "changes"))


@pytest.mark.parametrize(
    ("figure", "left"), [(10_003, 3_003), (6_003, 3_003), (3_003, 3_003), (11_003, 4_003)]
)
def test_the_defaulters_file_counts_each_trade_once(book, default, figure, left):
    assert default.case
    trade(book, 4_000, 950)
    trade(book, 3_000, 950)
    hold_futures(book, {"XEN/HOUSE": figure})
    assert still_open(default) == [left]


def test_a_whole_file_can_come_again_after_porting_and_closing(book, default, staff):
    kit = with_client(default, client=100)
    staff.post(kit, "elect/", replacement="ASH")
    staff.post(kit, "answer/", answer="accept", cover=20_000)
    staff.approved(kit, "port/")
    trade(book, 10_000, 5000, to="ASH")
    staff.post(default.group(), "close/")
    before = list(Position.objects.order_by("pk").values())
    hold_futures(book, SURVIVORS | {"XEN/HOUSE": 10_000, "XEN/K": 100})
    hold_futures(book, {"XEN/HOUSE": 0, "XEN/K": 0, "ASH/XEN-K": 100})
    assert list(Position.objects.order_by("pk").values()) == before
    for account, cause in (("XEN/HOUSE", "reopen it"), ("XEN/K", "is ported")):
        with pytest.raises(Invalid, match=cause):
            hold_futures(book, {account: 7})


def test_no_position_slips_into_a_closed_group_or_out_of_a_traded_one(book, default):
    columns = "code group currency multiplier margining"
    default.liquidate()
    feed(book, "positions", rows("member product expiry quantity", ("XEN", "NEW", "2030-12-20", 5)))
    with pytest.raises(Invalid, match="Reopen that group"):
        feed(book, "products", rows(columns, ("NEW", "PEQ01", "EUR", 1, "futures")))
    with pytest.raises(Invalid, match="keeps its group"):
        feed(book, "products", rows(columns, ("FUT", "PFX01", "EUR", 10, "futures")))


def test_a_defaulter_without_positions_reaches_a_booked_waterfall(book, staff, clock):
    idle = Default(book, staff, clock, "DOG")
    assert "close out the case if it has none" in steps(idle)[0]
    staff.post(idle.case, "positions/close-empty/")
    assert "Run the waterfall, and book it" in steps(idle)
    idle.book_loss()
    assert is_balanced(Case.objects.get())


def test_a_repo_left_over_is_named_as_the_next_step(book, default, staff):
    markets.add_repo(book, "cash_taker")
    price(book, 1000)
    group = default.group("PBN01")
    staff.post(group, "sales/", instrument=markets.REPO_BOND, price=98, reference="Dealer")
    assert any(step.startswith("Replace 1 repo in PBN01") for step in steps(default))


def test_a_legs_kind_is_a_code_for_programs_and_words_on_the_page(book, default, staff):
    case = default.case
    trade(book, 3, 950, kind="take_up", to="ASH")
    assert staff.table(case, "legs", "trades/")[0]["kind"] == "take_up"
    client, url = Browser("manager").client, f"{case['url'].removeprefix('/api/v1')}trades/"
    page = client.get(url).text
    assert "take_up" not in page
    export = re.findall(r'href="([^"]*legs[^"]*csv[^"]*|[^"]*csv[^"]*legs[^"]*)"', page)[0]
    assert b"take_up" in client.get(urljoin(url, unescape(export))).getvalue()
