"""The shape of a generated book, whichever market it is in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random

from dmp.market.rules import curve_point
from dmp.risk.rules.contracts import FX
from drills.rules import market

# Margin, as the move that it would cover: percent for prices, basis points for rates.
COVERED_MOVE = {"EQUITY": 9, "FX USD": 3, "FX EUR": 3, "rates": 16}
# One swap in so many runs against the way that the book leans.
AGAINST = 3
# A book of spreads leans one way beyond this many years, and the other way before.
PIVOT_YEARS = 12


def kind_of(factor: str) -> str:
    if curve_point(factor):
        return "rates"
    return "fx" if factor.startswith(FX) else "equity"


def margin_on(risk: Mapping[str, float]) -> float:
    """Rates net against each other. Nothing else does."""
    rates = sum(value for factor, value in risk.items() if kind_of(factor) == "rates")
    moves = {"fx": COVERED_MOVE["FX USD"], "equity": COVERED_MOVE["EQUITY"], "rates": 0}
    prices = sum(abs(value) * moves[kind_of(factor)] for factor, value in risk.items())
    return prices + abs(rates) * COVERED_MOVE["rates"]


@dataclass(frozen=True)
class SwapTrade:
    days: int
    # Positive if it receives the fixed rate.
    notional: float
    # Its value, as a share of the notional.
    worth: float
    # Each factor's years.
    curve: Mapping[str, float]

    @property
    def index(self) -> str:
        name = next(iter(self.curve)).rpartition(" ")[0]
        return name.partition(".")[2].replace(".", " ") or "OVERNIGHT"

    def risk(self, per_home: float) -> dict[str, float]:
        """`per_home` is how much of its currency 1 of the CCP's buys."""
        return market.curve_risk(self.curve, self.days / 365, self.notional / per_home)


def swap_book(
    count: int, typical: float, curves: Sequence[Mapping[str, float]], risk: str, dice: Random
) -> list[SwapTrade]:
    """`typical` is a notional, whose sign says which way the book leans."""
    trades = []
    for number in range(count):
        days = dice.randint(200, 30 * 365)
        leans = days > PIVOT_YEARS * 365 if risk == "spreads" else (number + 1) % AGAINST
        notional = round(typical * dice.uniform(0.2, 1.8), -3) * (1 if leans else -1) or 1000
        trades.append(SwapTrade(days, notional, dice.gauss(0, 0.01), curves[number % len(curves)]))
    return trades
