from datetime import date, timedelta
from decimal import Decimal
from itertools import product

import numpy as np
import pytest
import QuantLib as ql

from dmp.config.calculations import calculate
from dmp.core.errors import Invalid
from dmp.risk.rules.black import Option, Options
from dmp.risk.rules.normal import exact_normal, tabled_normal
from tests.risk import oracle

TODAY = date(2027, 1, 4)
PRICE_MOVES, VOLATILITY_MOVES = (-0.5, -0.01, 0, 0.3), (-0.9, 0, 0.15)


def option(kind="call", price=200, strike=5000, days=365, **terms):
    expiry = str(TODAY + timedelta(days=days))
    own = {"kind": kind, "price": price, "strike": strike, "expiry": expiry}
    return {"id": "O", "quantity": 100, "multiplier": 10, "underlying_price": 5000} | own | terms


def revalue(*positions, price_moves=PRICE_MOVES, volatility_moves=VOLATILITY_MOVES):
    moves = {"price_moves": list(price_moves), "volatility_moves": list(volatility_moves)}
    return calculate({"calc": "risk", "date": str(TODAY), "positions": list(positions), **moves})


@pytest.mark.parametrize("days", [1, 30, 3650])
@pytest.mark.parametrize("volatility", [0.03, 0.2, 1.5])
def test_quantlib_agrees_far_in_and_out_of_the_money_and_near_expiry(days, volatility):
    years = days / 365
    for is_call, deviations in product((True, False), (-5, -2, 0, 2, 5)):
        strike = round(5000 * float(np.exp(min(deviations * volatility * years**0.5, 3))), 9)
        # By parity, so that the price keeps its digits far in the money.
        time_value = Decimal(oracle.price(strike >= 5000, strike, 5000, volatility, years))
        intrinsic = max((5000 - Decimal(str(strike))) * (1 if is_call else -1), 0)
        price = f"{time_value + intrinsic:.24f}"
        result = revalue(option("call" if is_call else "put", price, strike, days))
        assert float(result["positions"]["O"]["volatility"]) == pytest.approx(volatility, abs=1e-6)
        now = oracle.price(is_call, strike, 5000, volatility, years)
        expected = [
            1000 * (oracle.price(is_call, strike, 5000 * (1 + p), volatility + v, years) - now)
            for p, v in product(PRICE_MOVES, VOLATILITY_MOVES)
        ]
        assert [float(each["profit"]) for each in result["grid"]] == pytest.approx(
            expected, abs=0.02
        )


@pytest.mark.parametrize(
    "terms",
    [
        {"price": "500.1"},
        {"price": "400"},
        {"price": "9999", "days": 0},
        {"price": "600", "days": -3},
    ],
)
def test_an_option_without_time_value_moves_as_its_intrinsic_value(terms):
    held = option(strike=4500, underlying_price="5000.1", **terms)
    result = revalue(held, price_moves=(-1, 0.1), volatility_moves=(0,))
    assert Decimal(result["positions"]["O"]["volatility"]) == 0
    assert [each["profit"] for each in result["grid"]] == ["-500100.00", "500010.00"]


@pytest.mark.parametrize(
    ("kind", "future", "strike", "price", "profit"),
    [
        ("put", -40, 10, 50, "4000.00"),
        ("put", -40, 0, 40, "4000.00"),
        ("put", 0, 10, 10, "0.00"),
        ("call", -40, 0, 0, "0.00"),
    ],
)
def test_on_a_future_at_or_below_zero_only_intrinsic_value_is_left(
    kind, future, strike, price, profit
):
    result = revalue(option(kind, price, strike, underlying_price=future), price_moves=[0.1])
    assert Decimal(result["positions"]["O"]["volatility"]) == 0
    assert {each["profit"] for each in result["grid"]} == {profit}


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ([option(price=5000)], r"positions\[0\].price: no volatility reaches"),
        ([option("put", price=4000, strike=4000)], "less than its strike"),
        ([option(expiry=None)], r"positions\[0\].expiry: is required"),
        ([option(underlying_price=0)], "underlying_price"),
        ([option("future")], "a future has none"),
        ([option(), option()], "more than once"),
        ([option(delta=1)], "delta: unknown key"),
    ],
)
def test_a_bad_position_is_named(positions, cause):
    with pytest.raises(Invalid, match=cause):
        revalue(*positions)


def test_no_positions_make_no_profit():
    assert {each["profit"] for each in revalue()["grid"]} == {"0.00"}


@pytest.mark.parametrize("is_call", [True, False])
def test_the_greeks_are_quantlibs(is_call):
    theirs = ql.BlackCalculator(ql.PlainVanillaPayoff(oracle.right(is_call), 5200), 5000, 0.1)
    days = [oracle.price(is_call, 5200, 5000, 0.2, 0.25 - n / 365) for n in (0, 1)]
    expected = [
        theirs.deltaForward() * 50,
        theirs.gammaForward() * 50 * 50,
        theirs.vega(0.25) / 100,
        days[1] - days[0],
    ]
    [ours] = Options.of([Option(is_call, 5200, 0.25, 5000, 0.2, 1)]).greeks()
    assert ours == pytest.approx(expected)


def test_the_table_is_as_near_as_it_says():
    x = np.r_[np.linspace(-12, 12, 100_003), -1e200, 1e200]
    assert np.abs(tabled_normal(x) - exact_normal(x)).max() < 2e-9
