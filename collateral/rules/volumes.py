"""A bond's historical daily volume, from what was traded each day."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from dmp.core.calendar import Calendar


class Volume(NamedTuple):
    daily: Fraction
    days: int


def mean_volume(history: Sequence[Decimal], days: int) -> Volume | None:
    """From one figure per business day, oldest first."""
    last = history[-days:]
    return Volume(sum(map(Fraction, last), Fraction(0)) / len(last), len(last)) if last else None


def traded_volume(
    traded: Mapping[date, Decimal], first: date, on: date, days: int, calendar: Calendar
) -> Volume:
    """The mean since `first`, the first day on record, over at most so many business days.
    A day without a figure had no trades, but the valuation day's figure may still be to come."""
    last = on if on in traded else calendar.add(on, -1)
    window = [day for day in business_days(last, days, calendar) if day >= first] or [first]
    total = sum(Fraction(volume) for day, volume in traded.items() if window[0] <= day <= on)
    return Volume(Fraction(total) / len(window), len(window))


@lru_cache(maxsize=256)
def business_days(last: date, count: int, calendar: Calendar) -> tuple[date, ...]:
    days = [calendar.on_or_before(last)]
    while len(days) < count:
        days.append(calendar.add(days[-1], -1))
    return tuple(reversed(days))
