"""A fictional market: its risk factors, their history, and what moves a swap."""

from datetime import date
from itertools import pairwise

import numpy as np

from dmp.core.calendar import TARGET
from dmp.market.rules import curve_point

TENORS = {"3M": 0.25, "1Y": 1.0, "5Y": 5.0, "10Y": 10.0, "30Y": 30.0}
CURVES = {"EUR": 2.4, "USD": 4.1}
FX_RATES = {"USD": 1.10, "GBP": 0.85, "CHF": 0.95, "JPY": 165.0}
HISTORY_DAYS = 400
# In basis points. Anything beyond it is a slip of the unit.
LARGEST_RATE_MOVE = 5000
# Daily moves in basis points of a curve's level, its slope, and each tenor by itself.
LEVEL, SLOPE, OWN = 4.0, 2.0, 0.7


def history(seed: int, before: date) -> dict[str, dict[date, float]]:
    dice = np.random.default_rng(seed)
    days = [TARGET.add(before, -1)]
    while len(days) < HISTORY_DAYS:
        days.append(TARGET.add(days[-1], -1))

    def walk(daily: float) -> np.ndarray:
        steps = dice.standard_t(5, HISTORY_DAYS) * daily
        return np.cumsum(steps) - steps[0]

    levels = {"EQUITY": 5000 * np.exp(walk(0.011))}
    levels |= {f"FX {currency}": rate * np.exp(walk(0.004)) for currency, rate in FX_RATES.items()}
    for currency, rate in CURVES.items():
        level, slope = walk(LEVEL), walk(SLOPE)
        for place, tenor in enumerate(TENORS):
            levels[f"{currency} {tenor}"] = (
                rate + (level + slope * (place - 2) / 2 + walk(OWN)) / 100
            )
    return {
        factor: dict(zip(days, np.round(series, 5).tolist(), strict=True))
        for factor, series in levels.items()
    }


def rate_risk(currency: str, years: float, notional: float) -> dict[str, float]:
    """What receiving a fixed rate gains per basis point, in EUR, shared between the nearest
    tenors."""
    whole = -notional * (1 - 1.025**-years) / 0.025 / 10_000 / FX_RATES.get(currency, 1)
    points = list(TENORS.items())
    for (near, low), (far, high) in pairwise(points):
        if years <= high:
            weight = max(years - low, 0) / (high - low)
            parts = {
                f"{currency} {near}": whole * (1 - weight),
                f"{currency} {far}": whole * weight,
            }
            return {factor: round(value, 2) for factor, value in parts.items() if value}
    raise ValueError("the fictional curve ends at 30 years")


def has_factor(factor: str) -> bool:
    point = curve_point(factor)
    return factor in ("EQUITY", *(f"FX {c}" for c in FX_RATES)) or bool(
        point and point[0] in CURVES
    )


def why_impossible(factor: str, move: float) -> str:
    if curve_point(factor):
        most = f"a rate moves by at most {LARGEST_RATE_MOVE:,} basis points"
        return f"{factor} cannot move by {move:,g}: {most}" if abs(move) > LARGEST_RATE_MOVE else ""
    # A price can fall to nothing, but an exchange rate is divided by.
    if move < -100 or (move == -100 and factor.startswith("FX ")):
        return f"{factor} cannot move by {move:,g}%: a fall must be less than 100%"
    return ""


def move_of(factor: str, moves: dict[str, float]) -> float:
    """A rate that the shock does not name moves like its currency's curve, or else the euro's."""
    if factor in moves or (point := curve_point(factor)) is None:
        return moves.get(factor, 0.0)
    for curve in (point[0].partition(".")[0], "EUR"):
        known = sorted(
            (at[1], move)
            for name, move in moves.items()
            if (at := curve_point(name)) and at[0] == curve
        )
        if known:
            return float(np.interp(point[1], [at for at, _ in known], [move for _, move in known]))
    return 0.0
