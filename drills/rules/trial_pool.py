"""Fictional assets with which to try a collateral rulebook."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from collateral.rules.document import PoolDocument
from collateral.rules.eligibility import APPROVALS
from collateral.rules.parameters import CollateralParameters
from collateral.rules.result import PoolValue, value_pool
from dmp.core.calendar import add_months
from dmp.core.documents import Json, parse
from dmp.core.money import Money
from drills.rules.market import Home

MARGIN = 100_000_000
LARGEST = 10**13


@dataclass(frozen=True)
class Asset:
    name: str
    # In the pool that a member starts with, in euros.
    usual: int = 0
    is_foreign: bool = False
    # None for cash.
    years: int | None = None
    # Where it differs from a plain bond of the best treasury.
    terms: Json = field(default_factory=dict)

    def currency(self, home: Home) -> str:
        return home.foreign if self.is_foreign else home.currency


AGENCY: Json = {"issuer": "Example Agency", "issuer_group": "IG7", "ratings": ["AA-"], "cds": 35}
BANK: Json = {"issuer": "Example Bank", "issuer_group": "IG4", "ratings": ["BB+"], "cds": 320}
BANK |= dict.fromkeys(APPROVALS, False)
ASSETS = {
    "cash": Asset("Cash", 40_000_000),
    "foreign_cash": Asset("Foreign cash", is_foreign=True),
    "treasury_2y": Asset("Treasury bond, 2 years", 35_000_000, years=2),
    "treasury_10y": Asset("Treasury bond, 10 years", 25_000_000, years=10),
    "treasury_30y": Asset("Treasury bond, 30 years", years=30),
    "agency_7y": Asset("Agency bond, 7 years, AA-", years=7, terms=AGENCY),
    "callable_5y": Asset("Callable bond, 5 years", years=5, terms={"features": ["callable"]}),
    "bank_5y": Asset("Bank bond, 5 years, BB+", years=5, terms=BANK),
    "guarantee": Asset("Bank guarantee", years=1, terms=BANK | {"features": ["bank_guarantee"]}),
}


@dataclass(frozen=True)
class Trial:
    pool: PoolValue
    margin: Money

    @property
    def surplus(self) -> Money:
        return self.pool.total - self.margin


def usual_pool(home: Home) -> dict[str, int]:
    return {code: each.usual * home.scale for code, each in ASSETS.items() if each.usual}


def _holding(asset: Asset, quantity: int, home: Home, on: date) -> Json:
    own = {"id": asset.name, "currency": asset.currency(home)}
    if asset.years is None:
        return own | {"cash": quantity}
    plain = {
        "nominal": quantity,
        "maturity": add_months(on, 12 * asset.years - 2),
        "coupon": "2.5",
        "clean_price": "99.5",
        "price_date": on,
        "issuer": "Example Treasury",
        "issuer_group": "IG2",
        # A national currency's code starts with its country's.
        "country": "DE" if home.currency == "EUR" else home.currency[:2],
        "ratings": ["AAA"],
        "country_rating": "AAA",
        "cds": 12,
        "issue_amount": 2 * 10**10 * home.scale,
        "daily_volume": 2 * 10**8 * home.scale,
        "liquidity_class": "L1A",
        "volatility": Decimal(asset.years) / 400,
        "bid_quotes": 5,
        "regulated_market": True,
        **dict.fromkeys(APPROVALS, True),
    }
    return own | plain | asset.terms


def try_pool(
    held: Mapping[str, int],
    margin: int,
    home: Home,
    on: date,
    rulebook: str,
    rules: CollateralParameters,
) -> Trial:
    document = {
        "calc": "collateral",
        "rulebook": rulebook,
        "currency": home.currency,
        "calendar": home.calendar.name,
        "date": on,
        "scope": "member",
        "member": "Your firm",
        "on_missing": "list",
        "fx_base": home.currency,
        "fx": {code: str(rate) for code, rate in home.fx_rates.items()},
        "margin_requirement": margin,
        "holdings": [_holding(ASSETS[c], held[c], home, on) for c in ASSETS if held.get(c)],
    }
    pool = parse(PoolDocument, document)
    pool.check()
    return Trial(value_pool(pool, rules), Money.rounded(margin, home.currency))
