from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from auctions.rulebooks import SECTION
from auctions.rules.lots import suggestions
from auctions.rules.lots.packing import Limits, Packer
from auctions.rules.lots.splits import SPLITS, OpenPosition, Selection, Splitter, Traits
from dmp.core.money import Money
from dmp.market.buckets import Buckets
from dmp.risk.rules.by_position import Profits

BUCKETS = Buckets(date(2026, 1, 1), (24, 120))


def held(code, type, cluster, year, gain, underlying="", hedges=(), currency=""):
    day = f"{year}-01-01"
    traits = Traits(type, cluster, currency or cluster, "", underlying, BUCKETS.of(day))
    return OpenPosition(0, code, 1, traits, day, hedges=frozenset(hedges)), gain


RATES = [
    held("E2", "swap", "EUR", 2028, 5),
    held("E10", "swap", "EUR", 2036, -50),
    held("E30", "swap", "EUR", 2056, 20),
    held("D5", "swap", "DKK", 2031, -10),
    held("STANDARD", "swap", "EUR", 2028, 30, hedges=["EUR"]),
    held("FOR DKK", "future", "", 2027, 9, "BOBL", hedges=["DKK"], currency="EUR"),
    held("CROSS", "future", "EUR", 2027, -18, "BUXL"),
    held("OWN", "future", "", 2027, 3, "SCHATZ", currency="EUR"),
]
EQUITY = [
    held("PUT", "option", "index", 2027, 40, "FIDX", currency="EUR"),
    held("FAR FUTURE", "future", "index", 2030, -38, "FIDX", currency="EUR"),
    held("DIVIDEND", "future", "dividend", 2030, 7, "FDIV", currency="USD"),
]


def lots(positions, split="whole", *selections):
    book, gains = zip(*positions, strict=True)
    packer = Packer(Profits.of(np.outer(gains, [1.0, -1.0])), Limits(), 0.5)
    found = Splitter(book, range(len(book)), packer).lots(SPLITS[split], selections)
    return {lot.title: [book[row].code for row in lot.rows] for lot in found}


def test_swaps_are_kept_apart_by_currency_with_their_hedges():
    assert lots(RATES) == {
        "Futures and options": ["OWN"],
        "DKK swaps": ["D5", "FOR DKK"],
        "EUR swaps": ["E2", "E10", "E30", "STANDARD", "CROSS"],
    }


def test_a_hedge_goes_to_the_bucket_that_it_hedges_and_not_to_its_own():
    found = lots(RATES, "bucket")
    assert [each for each in found.items() if each[0].startswith("EUR")] == [
        ("EUR swaps, to 2Y", ["E2"]),
        ("EUR swaps, to 10Y", ["E10", "STANDARD"]),
        ("EUR swaps, over 10Y", ["E30", "CROSS"]),
    ]


@pytest.mark.parametrize("split", ["currency", "underlying", "bucket"])
def test_a_future_stays_with_the_options_on_it(split):
    assert sorted(lots(EQUITY, split).values()) == [["DIVIDEND"], ["PUT", "FAR FUTURE"]]


def test_a_hedge_of_nothing_is_sold_for_itself():
    assert lots(RATES[4:6]) == {"Futures and options": ["FOR DKK"], "EUR swaps": ["STANDARD"]}


def test_names_come_before_filters_and_a_choice_of_two_currencies_makes_two_lots():
    long = Selection(title="Long", matures_from=date(2030, 1, 1))
    named = Selection(title="Named", codes=["E30", "STANDARD"])
    assert lots(RATES[:6], "whole", long, named) == {
        "Long: DKK swaps": ["D5", "FOR DKK"],
        "Long: EUR swaps": ["E10"],
        "Named": ["E30", "STANDARD"],
        "EUR swaps": ["E2"],
    }


def euros(*amounts):
    return [Money.exact(each, "EUR") for each in amounts]


def test_units_suit_the_smallest_member_unless_they_leave_too_large_a_rest():
    (margin,), obliged = euros(1_500), euros(100, 400, 500)
    assert suggestions.units(margin, obliged, Decimal("1.2"), lambda units: 0).value == 20
    fewer = suggestions.units(margin, obliged, Decimal("1.2"), lambda units: (units > 5) / 4)
    assert fewer.value == 5
    assert "20 units would leave 25% of the lot" in fewer.working
    assert suggestions.carriers(*euros(400), obliged) == 2


def test_a_lot_without_net_risk_still_gets_a_spread_and_a_reserve_below_its_value():
    rules = SECTION.shipped("eurex")
    nothing, gross, mid = euros(0, 1_234_000, -500)
    risk = suggestions.unit_risk(nothing, gross, 10).value
    spread = suggestions.maximum_spread(risk, rules).value
    reserve = suggestions.reserve(mid, risk, nothing, rules).value
    assert [risk, spread, reserve] == euros(1_234, 1_300, -2_400)
