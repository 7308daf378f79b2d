"""The model stands apart from the product, and gets the rules' own examples right."""

import ast
import sys
from collections import Counter
from datetime import date
from fractions import Fraction
from pathlib import Path

import pytest

from tests.accountant import model
from tests.accountant.model.arithmetic import pro_rata
from tests.accountant.model.auctions import Line, Round
from tests.accountant.model.ccp import Ccp
from tests.accountant.model.market import Instrument
from tests.accountant.model.rulebooks import RULEBOOKS
from tests.accountant.model.waterfall import SHARINGS, Segment, repay, share_out

MONDAY, TUESDAY, WEDNESDAY = (date(2026, 3, day) for day in (2, 3, 4))
EUREX = RULEBOOKS["eurex"]


@pytest.mark.parametrize(
    "path", sorted(Path(model.__file__).parent.glob("*.py")), ids=lambda p: p.name
)
def test_the_model_imports_only_itself_and_the_standard_library(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            assert {each.name for each in node.names} <= sys.stdlib_module_names - {"importlib"}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 1 or node.module in sys.stdlib_module_names - {"importlib"}


def test_pro_rata_hands_out_the_rest_by_largest_fraction_and_mirrors():
    weights = {"c": 1, "b": 1, "a": 1, "idle": 0}
    assert pro_rata(5, weights) == {"a": 2, "b": 2, "c": 1, "idle": 0}
    assert pro_rata(-5, weights) == {"a": -2, "b": -2, "c": -1, "idle": 0}


def default_on(instrument, positions, prices):
    ccp = Ccp(EUREX, TUESDAY, positions)
    ccp.imported = {(account, instrument): (size, None) for account, size in positions.items()}
    ccp.margins = {account: {instrument.group: 1} for account in positions}
    ccp.market.prices[instrument.code] = dict(zip((MONDAY, TUESDAY), prices, strict=True))
    return ccp, ccp.declare("X")


def test_a_late_client_bears_its_own_market_move():
    future = Instrument("F", "future", "G", multiplier=10)
    ccp, default = default_on(future, {"X/HOUSE": 10_000, "X/K": 1000}, (5000, 4000))
    ccp.trade(default, "sale", {future: 10_000}, 0)
    ccp.today, ccp.market.prices["F"][WEDNESDAY] = WEDNESDAY, 3000
    default.liquidate("X/K")
    ccp.trade(default, "sale", {future: 1000}, 0)
    assert default.account_losses() == {
        "X/HOUSE": {"G": 100_000_000_00},
        "X/K": {"G": 20_000_000_00},
    }


def test_swaps_count_the_market_move_and_the_premium_once():
    swap = Instrument("S", "swap", "G")
    ccp, default = default_on(swap, {"X/HOUSE": 1}, (-100_000_000, -110_000_000))
    ccp.trade(default, "auction", {swap: 1}, -112_000_000)
    loss = default.group_loss("G")
    assert (loss.total, loss.market.total()) == (12_000_000_00, 10_000_000_00)


def test_a_short_is_repurchased_for_at_most_the_cap():
    share = Instrument("E", "equity", "G")
    ccp, default = default_on(share, {"X/HOUSE": -1}, (100, 104))
    ccp.today = WEDNESDAY
    assert ccp.repurchase_cap(default, share, Fraction(8)) == 108


def test_a_layer_is_exhausted_across_groups_and_repaid_last_first():
    resources = {
        Segment("A", "junior", "G"): 10,
        Segment("B", "junior", "H"): 30,
        Segment("B", "standard", "G"): 50,
    }
    charges, uncovered = share_out(EUREX, {"G": 45, "H": 0}, resources)
    assert charges == {("A", "junior"): 10, ("B", "junior"): 30, ("B", "standard"): 5}
    assert uncovered == 0
    assert repay(EUREX, 9, charges) == Counter(
        {("B", "standard"): 5, ("A", "junior"): 1, ("B", "junior"): 3}
    )


@pytest.mark.parametrize(
    ("sharing", "of_12", "of_16"),
    [(None, (3, 9), (4, 12)), ("distance", (9, 3), (10, 6)), ("in_order", (10, 2), (10, 6))],
)
def test_a_layer_is_shared_by_size_by_distance_or_in_order(sharing, of_12, of_16):
    for loss, (a, b) in {12: of_12, 16: of_16}.items():
        assert SHARINGS[sharing](loss, {"A": 10, "B": 30}, {"A": 3, "B": 1}) == {"A": a, "B": b}
    assert SHARINGS[sharing](40, {"A": 10, "B": 30}, {"A": 3, "B": 0}) == {"A": 10, "B": 30}


@pytest.mark.parametrize(
    ("whole", "proceeds", "distances"), [(-50, -5000, (0, 0, 0)), (-10, -1000, (0, 25, 0))]
)
def test_an_all_or_nothing_line_must_beat_the_clearing_price(whole, proceeds, distances):
    terms = {"group": "G", "currency": "home", "unit": {}, "marks": {}, "priced_on": {}}
    minimums = {"A": 60, "B": 60, "C": 10, "D": 2}
    round = Round(
        rules=RULEBOOKS["ranked"], format="uniform", units=100, minimums=minimums, terms={}, **terms
    )
    round.submit("A", [Line("A", 60, -10)])
    round.submit("B", [Line("B", 30, -20), Line("B", 40, -50)])
    round.submit("C", [Line("C", 100, whole, all_or_nothing=True)])
    round.submit("D", [Line("D", 1, -60)])
    round.close(minimums, 1)
    assert round.proceeds(round.won) == proceeds
    assert tuple(round.verdicts[each].distance for each in "ABC") == distances
    assert (round.verdicts["D"].no_bid, round.verdicts["D"].missed) == (1, 1)
