"""The auction formats, one to a file. `register` adds one, also from outside this package."""

from collections.abc import Callable

from auctions.rules.formats.base import Announced as Announced
from auctions.rules.formats.base import Duty as Duty
from auctions.rules.formats.base import Format as Format
from auctions.rules.formats.base import Valuation as Valuation
from auctions.rules.formats.base import fine_for as fine_for
from auctions.rules.formats.bond_auction import Bond
from auctions.rules.formats.bond_auction import bond_fine as bond_fine
from auctions.rules.formats.hedge_auction import SIDES as SIDES
from auctions.rules.formats.hedge_auction import Hedge
from auctions.rules.formats.hedge_auction import maximum_spread as maximum_spread
from auctions.rules.formats.requests import CashMarketRequest, RequestForQuotes, RequestInParts
from auctions.rules.formats.single_unit_auction import SingleUnit
from auctions.rules.formats.two_way_auction import TwoWay
from auctions.rules.formats.uniform_auction import Uniform
from auctions.rules.round import ZERO as ZERO
from auctions.rules.round import Consequence as Consequence
from auctions.rules.round import Outcome as Outcome
from auctions.rules.round import Round as Round
from dmp.core.errors import Invalid

LONGEST_NAME = 40
REGISTERED: dict[str, Format] = {}


def register(format: Format) -> Format:
    if format.name in REGISTERED or len(format.name) > LONGEST_NAME:
        raise ValueError(f"the format name {format.name!r} is taken, or too long")
    REGISTERED[format.name] = format
    return format


def format_named(name: str) -> Format:
    if name not in REGISTERED:
        raise Invalid.at("format", f"must be one of {', '.join(REGISTERED)}")
    return REGISTERED[name]


def format_names(where: Callable[[Format], object]) -> list[str]:
    """To filter stored auctions by what their format does."""
    return [name for name, each in REGISTERED.items() if where(each)]


def format_choices() -> list[tuple[str, str]]:
    return [(name, each.label) for name, each in REGISTERED.items()]


def calculated_formats() -> dict[str, Format]:
    """Those that a calculation document can name."""
    return {name: each for name, each in REGISTERED.items() if each.calculated_as == name}


TWO_WAY = register(TwoWay())
HEDGE = register(Hedge())
SINGLE_UNIT = register(SingleUnit())
BOND = register(Bond())
register(Uniform())
SALE = register(RequestForQuotes())
SALE_IN_PARTS = register(RequestInParts())
CASH_MARKET = register(CashMarketRequest())

# Released under these names.
two_way, hedge, single_unit, bond = TWO_WAY.run, HEDGE.run, SINGLE_UNIT.run, BOND.run
FORMATS = {name: each.run for name, each in calculated_formats().items()}
