"""The small CCP with what a bidder's desk shows: options, swaps along a curve, and bonds."""

import re
from html import unescape

import numpy as np

from auctions.models import Invitation
from dmp.core.calendar import TARGET
from drills.world.feed import feed
from drills.world.markets import swap_row
from tests import markets, world
from tests.world import FUTURE, rows, set_prices

CALL, PUT = "OPT 20301220 C 1100", "OPT 20301220 P 800"
DAYS = 140
BONDS = {"format": "bond", "units": 10, "risk_parameter": 5000, "portfolio_margin": 900_000}
SWAPS = {"format": "single_unit", "cluster": "EUR", "portfolio_margin": 8_000_000}


def words(page):
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", page.text.partition("<main")[2])).split())


def desk_of(firm):
    return Invitation.objects.filter(firm__code=firm).latest("auction__number").get_absolute_url()


def add_options(book):
    """A short strangle beside the futures. Its margin differs with the direction."""
    product = ("OPT", "PEQ01", "EUR", 10, "premium")
    feed(book, "products", rows("code group currency multiplier margining", product))
    held = [("XEN/HOUSE", "OPT", "2030-12-20", *own, -20_000) for own in (("C", 1100), ("P", 800))]
    feed(book, "positions", rows("account product expiry call_put strike quantity", *held))
    feed(book, "underlyings", [{"product": "OPT", "underlying": "FUT"}])
    set_prices(book, {FUTURE: (1000, 950), CALL: (140.5, 120.5), PUT: (95, 110.25)})
    dice = np.random.default_rng(3)
    steps = dice.standard_t(4, DAYS) * 0.012
    levels = {"FUT": 950 * np.exp(steps.cumsum()), "FUT VOL": 22 - 40 * steps.cumsum()}
    days = [TARGET.add(book.today(), n - DAYS) for n in range(DAYS)]
    each = [
        (d, f, round(v, 4)) for f in levels for d, v in zip(days, levels[f].tolist(), strict=True)
    ]
    feed(book, "history", rows("date factor level", *each))


def add_payers(book):
    """Beside the two receivers of `markets.add_swaps`."""
    for id, years, notional, value in (("S5", 2, -2.5e8, 1.2e6), ("S6", 30, -4e7, 8.823e7)):
        feed(
            book,
            "swaps",
            [{"member": "XEN"} | swap_row(id, "EUR", book.today(), 365 * years, notional)],
        )
        set_prices(book, {id: (value, value)})
        risk = {"instrument": id, "factor": f"EUR {years}Y", "value": -notional * years * 0.8e-4}
        feed(book, "sensitivities", [risk])


def three_lots():
    book = world.build_ccp()
    for add in (add_options, markets.add_swaps, add_payers, markets.add_bonds):
        add(book)
    return book
