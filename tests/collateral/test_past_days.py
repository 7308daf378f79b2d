from datetime import timedelta

import pytest

from drills.world.feed import feed
from tests.collateral.test_pools import ISIN, pledge
from tests.world import amount, rows, work_off

REPORT = "/books/live/collateral/"


def value(book, staff, day):
    staff.post(REPORT, "value/", date=str(day))
    work_off(book)
    return staff.get(REPORT, f"?date={day}")


def totals(report):
    return {row["member"]["text"][:3]: amount(row["value"]) for row in report["members"]["results"]}


@pytest.fixture
def yesterday(book, staff, clock):
    """Valued on its own day. Since then ASH has withdrawn its bond, and two have paid in cash."""
    pledge(book, account="ASH/HOUSE")
    feed(book, "issuers", rows("name country sp", ("Example Treasury", "DE", "AA")))
    staff.approved("/books/live/rulebooks/choose/", process="eurex", collateral="ecc")
    day = book.today()
    assert totals(value(book, staff, day)) == {"ASH": 990_000, "XEN": 2_000_000}
    clock.skip(days=1)
    changes = [("ASH/HOUSE", ISIN, 0), ("XEN/HOUSE", "EUR", 5e6), ("BAY/HOUSE", "EUR", 7)]
    feed(book, "collateral", rows("account asset quantity", *changes))
    feed(book, "margins", rows("member group amount", ("ASH", "PEQ01", 1)))
    return day


def test_a_past_day_keeps_its_holdings_requirements_and_rulebook(book, staff, yesterday):
    before = staff.get(REPORT, f"?date={yesterday}")
    staff.approved("/books/live/rulebooks/choose/", process="eurex", collateral="euroccp")
    after = value(book, staff, yesterday)
    assert amount(before["limit_breaches"]["results"][0]["limit"]) == 990_000 - 400_000
    for key in ("members", "holdings", "limit_breaches", "rulebook"):
        assert after[key] == before[key]
    assert after["notes"] == ["The recorded holdings were valued again on 4 Mar 2026."]


def test_a_corrected_price_reaches_a_bond_that_has_been_withdrawn_since(book, staff, yesterday):
    feed(book, "collateral_prices", [{"isin": ISIN, "date": yesterday, "model": 50}])
    assert totals(value(book, staff, yesterday)) == {"ASH": 497_500, "XEN": 2_000_000}
    assert book.events.get(text__startswith="Revalued").text.endswith(
        "EUR 2,497,500.00 in all, where the record had EUR 2,990,000.00."
    )


def test_a_record_without_its_requirements_keeps_its_breaches(book, staff, yesterday):
    book.valuations.update(margin_requirement=None, fund_requirement=None, holdings_on=None)
    before = staff.get(REPORT, f"?date={yesterday}")
    after = value(book, staff, yesterday)
    assert (totals(after), after["limit_breaches"]) == (totals(before), before["limit_breaches"])
    assert "The limit breaches are as first recorded." in after["notes"]


def test_a_day_without_a_record_says_whose_holdings_stand_in(book, staff, yesterday):
    report = value(book, staff, yesterday - timedelta(days=1))
    assert totals(report)["XEN"] == 5_000_000
    assert "the holdings of 4 Mar 2026 at the prices of 2 Mar 2026" in report["notes"][0]


def test_today_follows_the_holdings(book, staff):
    value(book, staff, book.today())
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "EUR", 5)))
    assert totals(value(book, staff, book.today())) == {"XEN": 5}


def test_a_member_that_has_left_is_listed_only_while_it_has_collateral(book, staff):
    feed(book, "collateral", rows("member asset quantity", ("DOG", "EUR", 0), ("COB", "EUR", 9)))
    book.members.filter(code__in=("COB", "DOG")).update(left_on=book.today())
    assert totals(value(book, staff, book.today())) == {"COB": 9, "XEN": 2_000_000}
