"""Coupon dates and day counts, for many bonds at once. Dates are NumPy days."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

DAY_COUNTS = ("ACT/ACT", "30/360", "30E/360", "ACT/360", "ACT/365", "30U/360")
ICMA, BOND_BASIS, EUROBOND, ACTUAL_360, ACTUAL_365, US_THIRTY = range(6)

FIRST_MONTH = (1800 - 1970) * 12  # Released under this name.
# Looking a month up is many times faster than NumPy's own calendar conversion.
MONTH_STARTS = np.arange("1800-01", "2400-01", dtype="M8[M]").astype("M8[D]").astype(np.int64)


@dataclass(frozen=True)
class Dates:
    """Days since 1970, with their month (counted from 1800) and day of the month."""

    serial: Array
    month: Array
    day: Array

    @classmethod
    def of(cls, serial: Array) -> "Dates":
        month = np.searchsorted(MONTH_STARTS, serial, side="right") - 1
        return cls(serial, month, serial - MONTH_STARTS[month] + 1)

    @property
    def at_month_end(self) -> Array:
        return self.serial + 1 == MONTH_STARTS[self.month + 1]

    @property
    def ends_february(self) -> Array:
        return (self.day < 30) & self.at_month_end


@dataclass(frozen=True)
class Schedule:
    """Coupon dates run back from maturity, unadjusted. A month-end maturity keeps month ends,
    unless the bond has a roll day of its own."""

    last_month: Array
    roll_day: Array
    months: Array
    day_count: Array

    @classmethod
    def of(
        cls, maturity: Array, frequency: Array, day_count: Array, roll_day: Array | int = 0
    ) -> "Schedule":
        end = Dates.of(maturity)
        usual = np.where(end.at_month_end, 31, end.day)
        return cls(end.month, np.where(roll_day, roll_day, usual), 12 // frequency, day_count)

    def take(self, rows: Array | slice) -> "Schedule":
        return Schedule(
            self.last_month[rows], self.roll_day[rows], self.months[rows], self.day_count[rows]
        )

    def date(self, periods_back: Array) -> Dates:
        month = self.last_month - periods_back * self.months
        start = MONTH_STARTS[month]
        day = np.minimum(self.roll_day, MONTH_STARTS[month + 1] - start)
        return Dates(start + day - 1, month, day)

    def dates_after(self, day: Dates) -> Array:
        """How many coupon dates fall strictly after the day."""
        back = (self.last_month - day.month) // self.months
        return back + (self.date(back).serial > day.serial)

    def _periods_left(self, day: Dates) -> Array:
        after = self.dates_after(day)
        start, end = self.date(after).serial, self.date(after - 1).serial
        return after - (day.serial - start) / (end - start)

    def years(self, start: Dates, end: Dates) -> Array:
        periods = self._periods_left(start) - self._periods_left(end)
        return self._years(start, end, periods)

    def years_of_period(self, periods_back: Array) -> Array:
        """The regular period that ends so many periods before maturity."""
        return self._years(self.date(periods_back + 1), self.date(periods_back), 1.0)

    def _years(self, start: Dates, end: Dates, periods: Array | float) -> Array:
        first, last = np.minimum(start.day, 30), end.day
        if (is_us := self.day_count == US_THIRTY).any():
            from_february = is_us & start.ends_february
            first = np.where(from_february, 30, first)
            last = np.where(from_february & end.ends_february, 30, last)
        cut_last = (self.day_count == EUROBOND) | (first == 30)
        last = np.where(cut_last, np.minimum(last, 30), last)
        thirties = (30 * (end.month - start.month) + last - first) / 360
        actual = end.serial - start.serial
        icma = periods * self.months / 12
        by_day_count = [icma, thirties, thirties, actual / 360, actual / 365, thirties]
        return np.choose(self.day_count, by_day_count)
