"""Stress scenarios from the largest moves in each risk factor's history."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from itertools import product
from typing import NamedTuple

import numpy as np

from dmp.market.rules import curve_point
from dmp.risk.rules.contracts import FX, is_volatility
from dmp.risk.rules.history import Series, moves_between

UNITS = {"prices": "%", "rates": " bp", "exchange rates": "%", "volatilities": " points"}
# Markets can be shut for this many days in a row. A longer gap is a hole in the history.
LONGEST_CLOSURE = 5


class Extreme(NamedTuple):
    """A factor's largest move over so many days, in one direction."""

    factor: str
    days: int
    is_up: bool
    move: float
    # The day on which it ended. A factor that never moved that way has none.
    day: date | None
    history_from: date


def class_of(factor: str, volatilities: Collection[str]) -> str:
    if is_volatility(factor, volatilities):
        return "volatilities"
    if curve_point(factor):
        return "rates"
    return "exchange rates" if factor.startswith(FX) else "prices"


def extremes(
    factor: str, series: Series, days: int, since: date, volatilities: Collection[str]
) -> Iterator[Extreme]:
    """Up and down, or nothing if the history holds no such move."""
    dates = sorted(day for day in series if day >= since)
    levels = np.array([series[day] for day in dates], float)
    ordinals = np.array([day.toordinal() for day in dates], int)
    kind = class_of(factor, volatilities)
    usable = ordinals[days:] - ordinals[:-days] <= days * 7 // 5 + LONGEST_CLOSURE
    if UNITS[kind] == "%":
        usable &= (levels[:-days] > 0) & (levels[days:] > 0)
    if not (starts := np.flatnonzero(usable)).size:
        return
    moves = moves_between(factor, levels[starts], levels[starts + days], kind == "volatilities")
    for sign in (1, -1):
        at = int(np.argmax(sign * moves))
        moved = sign * moves[at] > 0
        move, day = (float(moves[at]), dates[starts[at] + days]) if moved else (0.0, None)
        yield Extreme(factor, days, sign > 0, move, day, dates[0])


def extreme_scenarios(
    found: Sequence[Extreme], volatilities: Collection[str]
) -> Iterator[tuple[str, Mapping[str, float]]]:
    """The factors of a class move the same way, each by its own largest move. The classes combine
    in every direction, so that prices fall while volatilities rise."""
    for days in sorted({each.days for each in found}):
        own = [(class_of(each.factor, volatilities), each) for each in found if each.days == days]
        classes = [name for name in UNITS if any(name == kind for kind, _ in own)]
        for ways in product((True, False), repeat=len(classes)):
            is_up = dict(zip(classes, ways, strict=True))
            words = ", ".join(f"{name} {'up' if up else 'down'}" for name, up in is_up.items())
            moves = {each.factor: each.move for kind, each in own if each.is_up == is_up[kind]}
            yield f"{days}-day {words}", moves
