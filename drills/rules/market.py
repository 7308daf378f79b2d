"""A fictional market: its risk factors, their history, and what moves a swap."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from itertools import pairwise

import numpy as np

from dmp.core.calendar import TARGET, Calendar
from dmp.market.rules import curve_point
from dmp.risk.rules.contracts import FX, is_volatility

TENORS = {"3M": 0.25, "1Y": 1.0, "5Y": 5.0, "10Y": 10.0, "30Y": 30.0}
# Trades also have risk between the standard swaps' tenors, and on a term rate with no such swaps.
TRADED_TENORS = dict(sorted((TENORS | {"2Y": 2.0, "20Y": 20.0}).items(), key=lambda at: at[1]))
TERM, TERM_TENORS = "TERM", {tenor: TENORS[tenor] for tenor in ("1Y", "10Y", "30Y")}
CURVES = {"EUR": 2.4, "USD": 4.1}
OTHER_CURVE = 3.0
# Per 1 of the reference currency, which the historical shocks are stated against too.
REFERENCE = "EUR"
FX_RATES = {"USD": 1.10, "GBP": 0.85, "CHF": 0.95, "JPY": 165.0}
# Amounts in these currencies are this many times as large. In any other they are like the euro's.
SCALES = {
    code: scale
    for scale, codes in {
        10: "BRL CNY CZK DKK HKD ILS MXN MYR NOK PLN SAR SEK THB TRY TWD ZAR",
        100: "HUF INR ISK JPY PHP",
        1000: "CLP COP KRW",
        10_000: "IDR VND",
    }.items()
    for code in codes.split()
}
HISTORY_DAYS = 400
# In basis points. Anything beyond it is a slip of the unit.
LARGEST_RATE_MOVE = 5000
# Daily moves in basis points of a curve's level, its slope, and each tenor by itself.
LEVEL, SLOPE, OWN = 4.0, 2.0, 0.7
# Daily moves of the term rate against the overnight rate.
BASIS = 0.8
# Points of volatility per percent that equities fall in a historical shock. It is an assumption.
VOLATILITY_PER_FALL = 0.5
# A stand-in for a real member's options gains their profit in the shock when this factor moves.
REVALUED = "FULL REVALUATION"
REVALUED_MOVE = {REVALUED: 10.0}


def scale_of(currency: str) -> int:
    return SCALES.get(currency, 1)


@dataclass(frozen=True)
class Home:
    """Where a fictional CCP is. Its products and its members' amounts follow from this."""

    currency: str = REFERENCE
    calendar: Calendar = TARGET

    @property
    def scale(self) -> int:
        return scale_of(self.currency)

    @property
    def foreign(self) -> str:
        """The other currency of its FX future, and of some collateral."""
        return "EUR" if self.currency == "USD" else "USD"

    @property
    def curves(self) -> list[str]:
        return list(dict.fromkeys([*CURVES, self.currency]))

    @property
    def fx_rates(self) -> dict[str, float]:
        """Per 1 of the home currency."""
        per_reference = {REFERENCE: 1.0, **FX_RATES}
        own = per_reference.pop(self.currency, self.scale)
        return {code: float(f"{rate / own:.6g}") for code, rate in per_reference.items()}


EURO_AREA = Home()


def history(seed: int, before: date, home: Home = EURO_AREA) -> dict[str, dict[date, float]]:
    dice = np.random.default_rng(seed)
    days = [home.calendar.add(before, -1)]
    while len(days) < HISTORY_DAYS:
        days.append(home.calendar.add(days[-1], -1))

    def walk(daily: float) -> np.ndarray:
        steps = dice.standard_t(5, HISTORY_DAYS) * daily
        return np.cumsum(steps) - steps[0]

    levels = {"EQUITY": 5000 * np.exp(walk(0.011))}
    levels |= {f"FX {code}": rate * np.exp(walk(0.004)) for code, rate in home.fx_rates.items()}
    for currency in home.curves:
        rate = CURVES.get(currency, OTHER_CURVE)
        level, slope = walk(LEVEL), walk(SLOPE)
        for place, tenor in enumerate(TENORS):
            levels[f"{currency} {tenor}"] = (
                rate + (level + slope * (place - 2) / 2 + walk(OWN)) / 100
            )
    # Volatility rises as prices fall.
    levels["EQUITY VOL"] = 20 * (5000 / levels["EQUITY"]) * np.exp(walk(0.015))
    for currency in home.curves:
        standard = np.array([levels[f"{currency} {tenor}"] for tenor in TENORS])
        for tenor in (each for each in TRADED_TENORS if each not in TENORS):
            weights = [np.interp(TRADED_TENORS[tenor], [*TENORS.values()], w) for w in np.eye(5)]
            levels[f"{currency} {tenor}"] = weights @ standard + walk(OWN) / 100
        basis = 0.15 + walk(BASIS) / 100
        for tenor in TERM_TENORS:
            levels[f"{currency}.{TERM} {tenor}"] = levels[f"{currency} {tenor}"] + basis
    return {
        factor: dict(zip(days, np.round(series, places(factor, home)).tolist(), strict=True))
        for factor, series in levels.items()
    }


def places(factor: str, home: Home) -> int:
    """A rate per yen needs more decimals than one per euro."""
    return 4 + len(str(home.scale)) if factor.startswith(FX) else 5


def rate_risk(
    currency: str, years: float, notional: float, home: Home = EURO_AREA
) -> dict[str, float]:
    """On the tenors of the standard swaps, in the home currency."""
    return curve_risk(curve(currency, TENORS), years, notional / home.fx_rates.get(currency, 1))


def curve(name: str, tenors: Mapping[str, float]) -> dict[str, float]:
    return {f"{name} {tenor}": years for tenor, years in tenors.items()}


def traded_curves(currency: str) -> list[dict[str, float]]:
    return [curve(currency, TRADED_TENORS), curve(f"{currency}.{TERM}", TERM_TENORS)]


def curve_risk(points: Mapping[str, float], years: float, notional: float) -> dict[str, float]:
    """What receiving a fixed rate gains per basis point, shared between the nearest of a curve's
    factors. `points` gives each factor's years, shortest first."""
    whole = -notional * (1 - 1.025**-years) / 0.025 / 10_000
    parts = {[*points][-1]: whole}
    for (near, low), (far, high) in pairwise(points.items()):
        if years <= high and low < high:
            weight = max(years - low, 0) / (high - low)
            parts = {near: whole * (1 - weight), far: whole * weight}
            break
    return {factor: round(value, 2) for factor, value in parts.items() if value}


def has_factor(factor: str, home: Home = EURO_AREA) -> bool:
    point = curve_point(factor)
    return factor in ("EQUITY", "EQUITY VOL", *(f"FX {c}" for c in home.fx_rates)) or bool(
        point and point[0].removesuffix(f".{TERM}") in home.curves
    )


def why_impossible(factor: str, move: float) -> str:
    if curve_point(factor):
        most = f"a rate moves by at most {LARGEST_RATE_MOVE:,} basis points"
        return f"{factor} cannot move by {move:,g}: {most}" if abs(move) > LARGEST_RATE_MOVE else ""
    # A price can fall to nothing, but an exchange rate is divided by.
    if move < -100 or (move == -100 and factor.startswith(FX)):
        return f"{factor} cannot move by {move:,g}%: a fall must be less than 100%"
    return ""


def seen_from(currency: str, moves: dict[str, float]) -> dict[str, float]:
    """A shock whose FX moves are per 1 of the reference currency, as moves per 1 of another."""
    if currency == REFERENCE:
        return moves
    own = 1 + moves.get(f"FX {currency}", 0) / 100
    return {
        factor: round(((1 + move / 100) / own - 1) * 100, 2) if factor.startswith(FX) else move
        for factor, move in (moves | {f"FX {REFERENCE}": 0}).items()
        if factor != f"FX {currency}"
    }


def move_of(factor: str, moves: dict[str, float], currency: str = REFERENCE) -> float:
    """A rate that the shock does not name moves like its own currency's curve, or else like that
    of the CCP's `currency`, or else like the one that the historical shocks give."""
    if factor in moves or (point := curve_point(factor)) is None:
        return moves.get(factor, 0.0)
    for curve in (point[0].partition(".")[0], currency, REFERENCE):
        known = sorted(
            (at[1], move)
            for name, move in moves.items()
            if (at := curve_point(name)) and at[0] == curve
        )
        if known:
            return float(np.interp(point[1], [at for at, _ in known], [move for _, move in known]))
    return 0.0


@dataclass(frozen=True)
class Moves:
    """How far any factor moves, also one that the shock does not name."""

    named: dict[str, float]
    currency: str
    # A historical shock knows one equity index, and a CCP may have no such factor.
    prices_follow_equity: bool = False
    volatility_rises: bool = False

    def of(self, factor: str, volatilities: Collection[str] = ()) -> float:
        if factor in self.named or curve_point(factor) or factor.startswith((FX, REVALUED)):
            return move_of(factor, self.named, self.currency)
        equity = self.named.get("EQUITY", 0.0)
        if is_volatility(factor, volatilities):
            return -equity * VOLATILITY_PER_FALL * self.volatility_rises
        return equity * self.prices_follow_equity

    def gain(self, risk: Mapping[str, float]) -> float:
        return sum(value * self.of(factor) for factor, value in risk.items())


def unmatched(named: Collection[str], factors: Collection[str], currency: str) -> list[str]:
    """Those of a shock's factors that would move none of these."""
    curves = {point[0].partition(".")[0] for f in factors if (point := curve_point(f))}
    followed = curves and curves | {currency, REFERENCE}
    return [
        name
        for name in named
        if name not in factors and not ((point := curve_point(name)) and point[0] in followed)
    ]


def with_suggestion(name: str, factors: Collection[str]) -> str:
    by_case = {factor.casefold(): factor for factor in factors}
    alike = get_close_matches(name.casefold(), by_case, 1, 0.75)
    return f"{name!r} (did you mean {by_case[alike[0]]!r}?)" if alike else repr(name)
