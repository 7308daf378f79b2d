from importlib import import_module

import pytest
from django.apps import apps

from collateral.models import CollateralSale
from drills.world.feed import feed
from tests import markets
from tests.collateral.test_pools import pledge
from tests.world import FUTURE, Api, amount, rows, set_prices, work_off


@pytest.fixture
def calm(book, default):
    """A default with EUR 2m of cash collateral, and no variation margin to pay."""
    set_prices(book, {FUTURE: (1000, 1000)})
    return default.case


def balances(staff, case):
    ladder = staff.table(case, "cash_by_currency_and_day", "cash/")
    return {row["running_balance"]["currency"]: amount(row["running_balance"]) for row in ladder}


def sell(staff, case, **deal):
    """The bond, or the dollars if there is none."""
    *_, row = staff.table(case, "holdings", "collateral/")
    return row["action"], staff.post(row["action"], reference="Dealer", **deal)


def enter(staff, case, size, kind="available", currency="EUR"):
    return staff.post(case, "cash/items/", kind=kind, amount=size, currency=currency, note="Typed")


def as_before_the_upgrade():
    """Forgets what 0.1.0 did not store, and runs the migrations that fill it in."""
    CollateralSale.objects.update(received=None, currency="")
    import_module("collateral.migrations.0004_proceeds_as_paid").fill(apps, None)
    import_module("dmp.risk.migrations.0004_entries_before_the_upgrade").mark(apps, None)


def hold_dollars(book):
    feed(book, "fx_rates", [{"date": book.today(), "USD": "1.25"}])
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "USD", 1000)))


def test_cash_collateral_meets_the_variation_margin(book, default, staff):
    set_prices(book, {FUTURE: (1000, 990)})
    [day] = staff.table(default.case, "cash_by_currency_and_day", "cash/")
    assert (amount(day["due"]), amount(day["available"]), day["short"]) == (1_000_300, 2e6, False)


def test_a_bond_counts_once_sold_in_the_currency_paid_and_not_once_reversed(book, staff, calm):
    pledge(book)
    hold_dollars(book)
    assert balances(staff, calm) == {"EUR": 2e6, "USD": 1000}
    sales, sale = sell(staff, calm, quantity=400_000, proceeds=500_000, currency="USD")
    assert balances(staff, calm) == {"EUR": 2e6, "USD": 501_000}
    staff.post(sales, "reverse/", sale=sale["id"], reason="Mistyped")
    assert balances(staff, calm) == {"EUR": 2e6, "USD": 1000}


def test_foreign_cash_that_is_sold_leaves_its_currency(book, staff, calm):
    hold_dollars(book)
    sell(staff, calm, quantity=750, proceeds=600, currency="EUR")
    assert balances(staff, calm) == {"EUR": 2_000_600, "USD": 250}


def test_a_clients_cash_counts_once_it_stays_and_only_up_to_its_loss(book, default, staff, clock):
    markets.add_clients(book)
    set_prices(book, {FUTURE: (1000, 1000)})
    assert balances(staff, default.case) == {"EUR": 2e6}
    clock.skip(days=1, hours=4)
    work_off(book)
    assert balances(staff, default.case) == {"EUR": 2_210_000}
    set_prices(book, {FUTURE: (1000, 1000)})
    default.liquidate()
    default.book_loss()
    # Of the premium of 100,000 the house bears 2,000 in 2,180, by margin.
    assert str(balances(staff, default.case)["EUR"]) == "1908256.88"


@pytest.mark.parametrize(
    "typed", [[2_990_000], [2e6, 990_000], [2e6], [500_000], [2e6, -2e6], []], ids=str
)
def test_what_was_entered_before_the_upgrade_counts_once(book, staff, calm, typed):
    pledge(book)
    sell(staff, calm, proceeds=990_000)
    for size in typed:
        enter(staff, calm, size)
    as_before_the_upgrade()
    assert balances(staff, calm) == {"EUR": 2_990_000}
    assert ("counts once" in str(staff.get(calm, "cash/").get("notes"))) == bool(sum(typed))


def test_an_old_entry_does_not_stand_for_a_later_sale(book, staff, calm):
    pledge(book)
    enter(staff, calm, 2_500_000)
    as_before_the_upgrade()
    sell(staff, calm, proceeds=990_000)
    assert balances(staff, calm) == {"EUR": 3_490_000}


def test_old_proceeds_in_dollars_count_once_as_dollars(book, staff, calm):
    pledge(book)
    hold_dollars(book)
    sales, slip = sell(staff, calm, proceeds=5, currency="EUR")
    staff.post(sales, "reverse/", sale=slip["id"], reason="Mistyped")
    staff.post(sales, proceeds="1250000.50", currency="USD", reference="Sold for EUR 1.00: no")
    enter(staff, calm, "1251000.50", currency="USD")
    as_before_the_upgrade()
    assert balances(staff, calm) == {"EUR": 2e6, "USD": 1_251_000.5}


def test_an_old_exchange_of_cash_counts_once_on_both_sides(book, staff, calm):
    hold_dollars(book)
    sell(staff, calm, proceeds=800, currency="EUR")
    enter(staff, calm, 1000, currency="USD")
    enter(staff, calm, 1000, "due", "USD")
    enter(staff, calm, 2_000_800)
    as_before_the_upgrade()
    assert balances(staff, calm) == {"EUR": 2_000_800, "USD": 0}


def test_a_new_entry_counts_on_top_and_is_questioned_if_it_looks_like_the_collateral(staff, calm):
    assert "warnings" not in enter(staff, calm, 5)
    assert "already counts EUR 2,000,000.00" in enter(staff, calm, 2e6)["warnings"][0]
    assert balances(staff, calm) == {"EUR": 4_000_005}


def test_an_entry_is_reversed_once_by_two_people(book, staff, calm):
    entry = enter(staff, calm, 900, "due")
    url = f"/cash-items/{entry['id']}/reverse/"
    assert staff.table(calm, "entered_by_hand", "cash/")[0]["action"]["url"].endswith(url)
    staff.post(url, status=400)
    Api("auditor").post(url, status=403, reason="No")
    request, rival = (staff.post(url, reason=why) for why in ("Mistyped", "Not ours"))
    assert "Due on 2026-03-03: EUR 900.00" in str(staff.get(request))
    staff.post(request, "approve/", status=403)
    assert balances(staff, calm) == {"EUR": 1_999_100}

    staff.second.post(request, "approve/")
    assert balances(staff, calm) == {"EUR": 2e6}
    assert book.events.filter(action="cash.reversed").get().text.endswith("Mistyped")
    assert "reversed already" in staff.second.refused(rival, "approve/")
    entries = staff.table(calm, "entered_by_hand", "cash/")
    assert [(amount(row["amount"]), row["action"]) for row in entries] == [
        (900, None),
        (-900, None),
    ]
    assert "itself a reversal" in staff.refused(
        f"/cash-items/{entries[1]['entry']}/reverse/", reason="Again"
    )


def test_the_ladder_says_when_it_lacks_variation_margin(book, staff, calm):
    feed(book, "positions", rows("member product expiry quantity", ("XEN", "FUT", "2031-03-21", 1)))
    assert "lacks the latest variation margin of PEQ01" in staff.get(calm, "cash/")["notes"][0]


def test_a_result_names_the_older_price_that_it_rests_on(book, default, staff, clock):
    assert default.case
    clock.skip(days=7)
    staff.post(default.case, "cash/results/")
    [result] = staff.table(default.case, "daily_profit_and_loss", "cash/")
    assert FUTURE in result["remarks"][0]
    assert result["remarks"] == staff.get(default.case, "cash/")["notes"]


@pytest.mark.parametrize("nights", [0, 1])
def test_a_reopened_group_is_recorded_each_evening_once(book, default, staff, clock, nights):
    default.liquidate()
    clock.skip(days=nights)
    work_off(book)
    staff.approved(default.group(), "reopen/", reason="A trade was mistyped")
    clock.skip(days=1)
    work_off(book)
    assert book.events.filter(action="results.recorded").count() == nights + 1


def test_a_later_day_leaves_an_earlier_days_result_alone(book, default, staff, clock):
    staff.post(default.case, "cash/results/")
    clock.skip(days=1)
    staff.post("/books/live/market/price/", instrument=FUTURE, price=960)
    staff.post(default.case, "cash/results/")
    results = staff.table(default.case, "daily_profit_and_loss", "cash/")
    assert [amount(row["loss_so_far"]) for row in results] == [5_001_500, 4_001_200]
