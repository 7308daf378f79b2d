import re
from datetime import date
from unittest.mock import patch

import pytest
from django.test import Client

from dmp.cases.models import CaseGroup
from dmp.cases.rules import loss
from dmp.cases.services import prices
from dmp.core.errors import Refused
from dmp.market.models import Price
from dmp.users.models import User
from drills.world.feed import feed
from tests.dmp.liquidating import price, steps, trade, with_client
from tests.world import FUTURE, amount, rows

MONDAY = date(2026, 3, 2)


def on_page(staff, target, tail, *, tick=False, **values):
    """The text of the page that comes back, which is empty if the step was taken."""
    client = Client()
    client.force_login(User.objects.get(username="manager"))
    url = staff.path(target).removeprefix("/api/v1") + tail
    page = client.post(url, values).content.decode()
    if tick:
        mark = re.search(r'name="accept_doubts" value="(\w+)"', page)[1]
        page = client.post(url, values | {"accept_doubts": mark}).content.decode()
    return page


def is_closed(code="PEQ01"):
    return CaseGroup.objects.get(group__code=code).closed_at is not None


def test_a_missing_settlement_price_blocks_closing_until_it_is_given(book, default, staff):
    group = default.group()
    [position] = staff.table(group, "open_positions")
    assert (position["settled_price_date"], position["latest_price_date"]) == (
        "2026-02-24",
        "2026-03-03",
    )
    trade(book, 10_003, 950)
    warning = "has none for 2026-03-02, so that of 2026-02-24 is used"
    assert warning in str(staff.get(default.case)["notes"])
    assert "Close out PEQ01: give its missing prices, or accept the older ones" in steps(default)
    assert warning in on_page(staff, group, "close/")
    assert not is_closed()
    [missing] = staff.table(group, "older_prices_in_use")
    staff.post(missing["action"], price=990)
    on_page(staff, group, "close/")
    assert is_closed()
    assert amount(staff.get(group)["loss"]) == 4_001_200


def test_an_older_price_can_be_accepted_and_stays_on_record(book, default, staff):
    group = default.group()
    trade(book, 10_003, 950)
    on_page(staff, group, "close/", tick=True)
    assert is_closed()
    assert "2026-02-24" in staff.get(group)["notes"][0]
    assert "2026-02-24" in book.events.get(action="doubt.accepted").text


def test_a_trade_booked_at_an_old_mark_takes_the_price_given_later(book, default, staff, clock):
    group = default.group()
    price(book, 1000, MONDAY)
    clock.skip(days=7)
    trade(book, 10_003, 950, premium=1_000_300, priced=False)
    [old] = staff.table(group, "older_prices_in_use")
    assert (old["needed_as"], old["day_used"]) == ("Price on the day of a trade", "2026-03-03")
    price(book, 940)
    page = staff.get(group)
    assert (amount(page["market_move"]), amount(page["shared_costs"])) == (6_001_800, 0)
    assert "warnings" not in staff.post(group, "close/")


def test_the_latest_price_matters_while_positions_only_offset(book, default, staff, clock):
    staff.post(with_client(default, client=-10_000), "terminate/")
    clock.skip(days=50)
    [warning] = staff.post(default.group(), "close/")["warnings"]
    assert warning.startswith("Latest price in PEQ01")
    assert is_closed()


def test_an_old_fx_rate_is_questioned_also_when_groups_close_together(book, default, staff):
    feed(book, "margins", rows("member group amount", ("XEN", "PFX01", 5), ("XEN", "PCM01", 5)))
    feed(book, "fx_rates", rows("date currency rate", ("2026-01-12", "USD", "1.25")))
    cost = {"amount": 5, "currency": "USD", "reason": "Fee"}
    staff.post(default.group("PFX01"), "expenses/", **cost)
    assert "USD has none for 2026-03-02" in on_page(staff, default.case, "positions/close-empty/")
    assert not (is_closed("PFX01") or is_closed("PCM01"))
    on_page(staff, default.case, "positions/close-empty/", tick=True)
    assert "USD has none" in staff.post(default.group("PFX01"), "expenses/", **cost)["warnings"][0]


def test_a_keyed_price_far_from_the_latest_needs_confirming(book, default, staff):
    keyed = {"instrument": FUTURE, "date": book.today(), "price": 95}
    assert "90% below the latest, 950" in on_page(staff, "/books/live/", "market/price/", **keyed)
    assert "above" in on_page(staff, default.group(), "prices/", instrument=FUTURE, latest=9500)
    assert Price.objects.get(date=book.today()).value == 950
    assert staff.post("/books/live/market/price/", **keyed)["warnings"]
    assert Price.objects.get(date=book.today()).value == 95


def test_a_missing_rate_is_the_next_step_of_a_matched_group(book, default, staff):
    product = ("FUT", "PEQ01", "USD", 10, "futures")
    assert default.case
    trade(book, 10_003, 950)
    feed(book, "products", rows("code group currency multiplier margining", product))
    assert "Enter or import the prices or FX rates that PEQ01 lacks" in steps(default)


@pytest.mark.parametrize("page", ["", "cash/"])
def test_a_page_works_out_each_groups_loss_once(default, staff, page):
    case = default.case
    with patch.object(loss, "attribute", wraps=loss.attribute) as attribute:
        staff.get(case, page)
    assert attribute.call_count == 1


def test_v1_acts_when_only_the_check_lacks_a_figure(book, default, staff):
    with patch.object(prices, "doubts", side_effect=Refused("There is no rate.")):
        answer = staff.post(default.group(), "prices/", instrument=FUTURE, latest=940)
    assert answer["warnings"] == ["This could not be checked. There is no rate."]
    assert staff.table(default.group(), "open_positions")[0]["latest_price"] == "940"
