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
from tests.accountant.model.ccp import Ccp
from tests.accountant.model.market import Instrument
from tests.accountant.model.rulebooks import RULEBOOKS
from tests.accountant.model.waterfall import Segment, repay, share_out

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
