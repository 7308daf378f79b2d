"""Price and currency haircuts, each with the part that decided it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from math import sqrt
from statistics import NormalDist

import numpy as np

from collateral.rules import ratings
from collateral.rules.document import Holding, PoolDocument
from collateral.rules.parameters import CollateralParameters
from dmp.core.calendar import TARGET, Calendar, add_months


@dataclass(frozen=True)
class PriceHaircut:
    parts: dict[str, Fraction]

    @property
    def decided_by(self) -> str:
        return max(self.parts, key=self.parts.__getitem__, default="")

    @property
    def share(self) -> Fraction:
        return max(self.parts.values(), default=Fraction(0))

    def plus(self, currency_haircut: Fraction) -> Fraction:
        return min(self.share + currency_haircut, Fraction(1))


def currency_haircut(held: str, reporting: str, rules: CollateralParameters) -> Decimal | None:
    if held == reporting:
        return Decimal(0)
    table = rules.currency_haircuts
    listed = table.get(reporting if held == rules.currency_haircuts_against else held)
    if listed is None and rules.unlisted_currencies == "largest":
        return max(table.values(), default=None)
    return listed


def mismatch_haircut(
    pool: PoolDocument, holding: Holding, rules: CollateralParameters
) -> Decimal | None:
    """None if the holding's currency is not accepted."""
    if pool.is_first_revision:
        rules = rules.model_copy(update={"unlisted_currencies": "refused"})
    return currency_haircut(pool.currency_of(holding), pool.currency, rules)


@lru_cache(maxsize=4096)
def price_age(priced: date, on: date, calendar: Calendar = TARGET) -> int:
    return calendar.between(priced, on)


def age_factor(age: int, rules: CollateralParameters) -> Decimal:
    return rules.age_factors[min(age, len(rules.age_factors) - 1)]


def stressed_shift(
    bond: Holding, on: date, rules: CollateralParameters, calendar: Calendar = TARGET
) -> Decimal:
    """The bond class's yield shift, times the factor for the age of its price."""
    age = price_age(bond.price_date or on, on, calendar)
    return rules.shift_of(bond.bond_class) * age_factor(age, rules)


def bucket(maturity: date, on: date, upper_years: Sequence[int]) -> int:
    """A bucket includes its upper bound."""
    return sum(maturity > add_months(on, 12 * years) for years in upper_years)


def ewma_volatility(prices: Sequence[Decimal], rules: CollateralParameters) -> Fraction | None:
    """From daily closes, oldest first, scaled to the rulebook's confidence and horizon."""
    if len(prices) < 2 or rules.volatility_decay is None or rules.volatility_confidence is None:
        return None
    closes = np.array(prices[-rules.volatility_days - 1 :], dtype=float)
    returns = closes[1:] / closes[:-1] - 1
    weights = float(rules.volatility_decay) ** np.arange(len(returns))[::-1]
    daily = sqrt(np.average(returns**2, weights=weights))
    quantile = NormalDist().inv_cdf(float(rules.volatility_confidence))
    return Fraction(daily * quantile * sqrt(rules.volatility_horizon_days))


def scheduled_parts(
    bond: Holding, maturity: date, on: date, rules: CollateralParameters
) -> dict[str, Fraction]:
    column = f"{rules.categories[bond.issuer_group]}_{'zero' if bond.is_zero_coupon else 'fixed'}"
    by_maturity = rules.bottom_by_maturity[bucket(maturity, on, rules.bottom_years)]
    parts = {
        "schedule": rules.schedule[column][bucket(maturity, on, rules.schedule_years)],
        "bottom volatility": by_maturity + _by_rating(bond, rules),
        "volatility floor": rules.volatility_floor,
        "historical volatility": ewma_volatility(bond.price_history or (), rules)
        if bond.volatility is None
        else bond.volatility,
    }
    return {name: Fraction(share) for name, share in parts.items() if share is not None}


def _by_rating(bond: Holding, rules: CollateralParameters) -> Decimal:
    """Buckets are named by their lowest rating. Without a long-term rating, the last applies."""
    rank = ratings.worst(bond.ratings)
    buckets = sorted((ratings.LONG[name], share) for name, share in rules.bottom_by_rating.items())
    fitting = (share for lowest, share in buckets if rank is not None and rank <= lowest)
    return next(fitting, buckets[-1][1])
