import re

import pytest

from collateral.models import CollateralSale
from dmp.approvals.models import Approval
from drills.world.feed import feed
from tests.collateral.test_pools import pledge
from tests.pages import Browser
from tests.world import rows

DEAL = {"quantity": 400_000, "currency": "EUR", "reference": "Dealer"}


@pytest.fixture
def sales(book, default, staff):
    pledge(book)
    *_, row = staff.table(default.case, "holdings", "collateral/")
    return row["action"]["url"].removeprefix("/api/v1")


def test_a_page_asks_before_it_records_a_sale_far_from_the_latest_value(book, sales):
    slip = DEAL | {"proceeds": 4_000_000}
    form = Browser("manager").form(sales)
    answer = form.send(409, **slip)
    page = answer.text
    assert "The price of 1,000 for" in page
    assert "above the latest, 100." in page
    assert not CollateralSale.objects.exists()
    [tick] = re.findall(r'name="accept_doubts" value="(\w+)"', page)
    form.then(answer).send(**slip, accept_doubts=tick)
    assert CollateralSale.objects.get().proceeds == 4_000_000


def test_the_api_records_it_with_a_warning(book, staff, sales):
    feed(book, "fx_rates", [{"date": book.today(), "USD": "1.25"}])
    assert "warnings" not in staff.post(sales, **DEAL | {"proceeds": 499_000, "currency": "USD"})
    assert "below the latest" in staff.post(sales, **DEAL, proceeds=40_000)["warnings"][0]
    assert CollateralSale.objects.count() == 2


def test_foreign_cash_is_compared_with_the_latest_rate(book, default, staff):
    feed(book, "fx_rates", [{"date": book.today(), "JPY": "160"}])
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "JPY", 32_000)))
    *_, row = staff.table(default.case, "holdings", "collateral/")
    deal = DEAL | {"quantity": 16_000}
    assert "warnings" not in staff.post(row["action"], **deal, proceeds=99)
    assert "above the latest" in staff.post(row["action"], **deal, proceeds=16_000)["warnings"][0]


def test_a_sale_that_cannot_be_checked_says_so(book, default, staff):
    pledge(book, priced=False)
    *_, row = staff.table(default.case, "holdings", "collateral/")
    assert "cannot be checked" in staff.post(row["action"], **DEAL, proceeds=1)["warnings"][0]


def test_a_page_reverses_a_sale_only_with_a_second_person(book, staff, sales):
    sale = staff.post(sales, **DEAL, proceeds=399_000)
    Browser("manager").form(sales, "reverse/").send(sale=sale["id"], reason="The deal fell through")
    request = Approval.objects.get(state="pending")
    for stake in ("EUR 399,000.00", "EUR 396,000.00", "The deal fell through"):
        assert stake in " ".join(request.preview)
    assert CollateralSale.objects.count() == 1
    staff.second.post(request, "approve/")
    assert list(CollateralSale.objects.values_list("proceeds", flat=True)) == [399_000, -399_000]


def test_the_api_reverses_a_sale_at_once_with_a_warning(book, staff, sales):
    sale = staff.post(sales, **DEAL, proceeds=399_000)
    done = staff.post(sales, "reverse/", sale=sale["id"], reason="Mistyped")
    assert "without a second person" in done["warnings"][0]
    assert CollateralSale.objects.count() == 2
