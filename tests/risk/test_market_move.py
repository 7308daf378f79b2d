import pytest

from drills.world.feed import feed
from tests import markets
from tests.world import FUTURE, amount, hold_futures, rows, set_prices

CALL = "OPT 20301220 C 100"


def hold_calls(book, quantity, currency="EUR"):
    hold_futures(book, {"XEN/HOUSE": 0})
    product = ("OPT", "PEQ01", currency, 10, "premium")
    feed(book, "products", rows("code group currency multiplier margining", product))
    position = ("XEN", "OPT", "2030-12-20", "C", 100, quantity)
    feed(book, "positions", rows("member product expiry call_put strike quantity", position))


def split(default, group="PEQ01"):
    page = default.staff.get(default.group(group))
    keys = ("market_move", "unsettled_value", "shared_costs")
    assert sum(amount(page[key]) for key in keys) == amount(page["loss"])
    return [amount(page[key]) for key in keys]


@pytest.mark.parametrize(
    ("quantity", "latest", "move", "value"),
    [(-1000, 9, 0, 90_000), (-1000, 12, 30_000, 90_000), (1000, 12, -30_000, -90_000)],
)
def test_an_options_value_is_no_market_move(book, default, staff, quantity, latest, move, value):
    hold_calls(book, quantity)
    set_prices(book, {CALL: (9, latest)})
    assert split(default) == [move, value, 0]
    default.sell_rest(amount=quantity * 10 * latest - 700)
    staff.post(default.group(), "close/")
    set_prices(book, {CALL: (1, 2)})
    assert split(default) == [move, value, 700]


def test_unchanged_prices_move_not_a_cent_in_another_currency(book, default):
    feed(book, "fx_rates", [{"date": book.today(), "USD": "1.0939"}])
    hold_calls(book, -7, "USD")
    set_prices(book, {CALL: ("9.3333", "9.3333")})
    assert list(map(str, split(default))) == ["0.00", "597.25", "0.00"]


def test_a_repos_cash_against_its_bonds_is_no_market_move(book, default):
    markets.add_repo(book, "cash_taker")
    assert split(default, "PBN01") == [200_000, -100_000, 0]


def test_futures_have_no_unsettled_value(book, default):
    set_prices(book, {FUTURE: (1000, 950)})
    assert split(default) == [5_001_500, 0, 0]


def test_an_option_without_the_earlier_price_is_named(book, default, staff):
    hold_calls(book, -1000)
    feed(book, "prices", [{"instrument": CALL, "date": book.today(), "price": 9}])
    assert split(default) == [90_000, 0, 0]
    assert f"includes the unsettled value of {CALL}" in str(staff.get(default.group())["notes"])
