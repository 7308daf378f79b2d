"""Historical simulation. These are estimates, so floats are fine."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmp.market.rules import curve_point

Array = NDArray[Any]
Series = Mapping[date, float]

LEAST_DAYS = 20


@dataclass(frozen=True)
class Scenarios:
    """Each factor's moves over the holding period: rates in basis points, prices in percent, and
    volatilities in points."""

    factors: list[str]
    moves: Array  # scenarios by factors, oldest first
    days: list[date]
    proxied: list[str]
    without_history: list[str]

    def results(self, sensitivities: Mapping[str, float]) -> Array:
        return self.moves @ np.array([sensitivities.get(factor, 0.0) for factor in self.factors])

    def ending_on(self, days: Collection[str]) -> "Scenarios":
        kept = [at for at, day in enumerate(self.days) if day.isoformat() in days]
        return replace(self, moves=self.moves[kept], days=[self.days[at] for at in kept])


def tail_size(scenarios: int, confidence: float) -> int:
    return max(ceil(round(scenarios * (1 - confidence), 9)), 1)


def margin(results: Array, confidence: float) -> float:
    """The average of the worst losses: expected shortfall."""
    if not len(results):
        return 0.0
    return max(-float(np.sort(results)[: tail_size(len(results), confidence)].mean()), 0.0)


def margins(profits: Array, confidence: float) -> Array:
    """The `margin` of each row."""
    tail = tail_size(profits.shape[-1], confidence)
    worst = np.partition(profits, tail - 1, axis=-1)[..., :tail]
    return np.maximum(-worst.mean(axis=-1), 0)


def scenarios(
    factors: Sequence[str],
    history: Mapping[str, Series],
    holding_days: int,
    most_days: int,
    volatilities: Collection[str] = (),
) -> Scenarios:
    found = with_proxies(factors, history)
    usable = {f: series for f, series in found.items() if len(series) >= LEAST_DAYS + holding_days}
    shared = set.intersection(*map(set, usable.values())) if usable else set()
    days = sorted(shared)[-most_days - holding_days :]
    if len(days) < LEAST_DAYS + holding_days:
        return Scenarios([], np.zeros((0, 0)), [], [], list(factors))
    columns = []
    for factor, series in usable.items():
        levels = np.array([series[day] for day in days])
        earlier, later = levels[:-holding_days], levels[holding_days:]
        columns.append(moves_between(factor, earlier, later, factor in volatilities))
    return Scenarios(
        list(usable),
        np.nan_to_num(np.column_stack(columns), posinf=0, neginf=0),
        days[holding_days:],
        [factor for factor in usable if factor not in history],
        [factor for factor in factors if factor not in usable],
    )


def with_proxies(factors: Sequence[str], history: Mapping[str, Series]) -> dict[str, Series]:
    curves = _curves(history)
    return {factor: history.get(factor) or _proxy(factor, curves) for factor in factors}


def moves_between(factor: str, earlier: Array, later: Array, in_points: bool) -> Array:
    if in_points:
        return later - earlier
    return 100 * (later - earlier if curve_point(factor) else later / earlier - 1)


@dataclass
class Curve:
    """A curve's known points, day by day."""

    points: dict[date, list[tuple[float, float]]]

    def __post_init__(self) -> None:
        self._read: dict[float, Series] = {}

    def at(self, years: float) -> Series:
        if years not in self._read:
            self._read[years] = {day: _between(known, years) for day, known in self.points.items()}
        return self._read[years]


def _between(known: list[tuple[float, float]], years: float) -> float:
    """A straight line between tenors, and flat beyond the ends."""
    below = next((point for point in reversed(known) if point[0] <= years), known[0])
    above = next((point for point in known if point[0] >= years), known[-1])
    span = above[0] - below[0]
    return below[1] + ((above[1] - below[1]) * (years - below[0]) / span if span else 0)


def _curves(history: Mapping[str, Series]) -> dict[str, Curve]:
    curves: dict[str, Curve] = {}
    points = sorted((point, factor) for factor in history if (point := curve_point(factor)))
    for (name, years), factor in points:
        curve = curves.setdefault(name, Curve({}))
        for day, level in history[factor].items():
            curve.points.setdefault(day, []).append((years, level))
    return curves


def _proxy(factor: str, curves: Mapping[str, Curve]) -> Series:
    """A rate without a history of its own follows its curve, or else its currency's."""
    if point := curve_point(factor):
        name, years = point
        if curve := curves.get(name) or curves.get(name.partition(".")[0]):
            return curve.at(years)
    return {}
