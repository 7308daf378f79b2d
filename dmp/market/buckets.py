"""Maturity buckets, named as activity files name them: `to 2Y`, `over 10Y`."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import date

from dmp.core.calendar import add_months


class Buckets:
    """A bucket includes its upper bound."""

    def __init__(self, today: date, months: Sequence[int]) -> None:
        tenors = [f"{each}M" if each % 12 else f"{each // 12}Y" for each in months]
        self.names = [*(f"to {tenor}" for tenor in tenors), f"over {tenors[-1]}"]
        self._ends = [add_months(today, each).isoformat() for each in months]

    def of(self, iso_day: str) -> str:
        return self.names[bisect_left(self._ends, iso_day)]
