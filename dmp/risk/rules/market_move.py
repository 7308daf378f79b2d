"""One move of the market, as somebody asks "what if"."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from dmp.core.money import number_text
from dmp.market.rules import curve_point
from dmp.risk.rules.contracts import FX, Contracts, Positions, is_volatility
from dmp.risk.rules.coverage import Coverage
from dmp.risk.rules.history import Scenarios
from dmp.risk.rules.simulation import Simulation, factors_of


def names_of(factor: str) -> list[str]:
    """By which it can be moved, the most exact first: a rate also by its curve or its currency."""
    point = curve_point(factor)
    return [factor, point[0], point[0].partition(".")[0]] if point else [factor]


@dataclass(frozen=True)
class MarketMove:
    """Prices in percent, volatilities in points and rates in basis points. A factor that is named
    makes its own move instead, and an exchange rate moves only then."""

    prices: Decimal = Decimal(0)
    volatilities: Decimal = Decimal(0)
    rates: Decimal = Decimal(0)
    named: Mapping[str, Decimal] = field(default_factory=dict)

    def of(self, factor: str, volatilities: Collection[str]) -> Decimal:
        for name in names_of(factor):
            if name in self.named:
                return self.named[name]
        if is_volatility(factor, volatilities):
            return self.volatilities
        if curve_point(factor):
            return self.rates
        return Decimal(0) if factor.startswith(FX) else self.prices

    def in_words(self) -> Iterator[str]:
        general = (
            ("prices", self.prices, "%"),
            ("volatilities", self.volatilities, " points"),
            ("rates", self.rates, " bp"),
        )
        named = ((name, size, "") for name, size in self.named.items())
        for name, size, unit in (*(each for each in general if each[1]), *named):
            yield f"{name} {'+' * (size > 0)}{number_text(size)}{unit}"


def following_rates(contracts: Contracts, positions: Positions) -> list[str]:
    """The codes of listed contracts that a move of all prices does not reach, as bond futures."""

    def follows(id: int) -> bool:
        own = {f for f in contracts.factors([id]) if not is_volatility(f, contracts.volatilities)}
        return any(map(curve_point, own)) and all(curve_point(f) or f.startswith(FX) for f in own)

    listed = contracts.listed
    return [listed[id].code for id in positions.quantities if id in listed and follows(id)]


def profit_under(
    move: MarketMove, contracts: Contracts, positions: Positions
) -> tuple[float, Coverage]:
    """Imported results say nothing of a move that is not one of their scenarios."""
    factors = factors_of(contracts, [positions])
    moves = np.array([[float(move.of(factor, contracts.volatilities)) for factor in factors]])
    one = Simulation(replace(contracts, results=()), Scenarios(factors, moves, [], [], []), [""])
    return float(one.profits(positions)[0]), one.coverage(positions)
