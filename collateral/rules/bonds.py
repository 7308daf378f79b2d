"""Accrued interest, yield, duration and dynamic haircuts, for many bonds at once."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from collateral.rules.schedules import DAY_COUNTS, Array, Dates, Schedule
from dmp.core.calendar import TARGET, Calendar

EPOCH = date(1970, 1, 1).toordinal()
# The rate solved for is ln(1 + y/k). Past this bound a yield no longer fits a float.
LARGEST_RATE = 600.0
# The cash flows of so many bonds fit the processor's cache.
BATCH = 400


class Bond(NamedTuple):
    maturity: date
    coupon: float
    clean_price: float
    frequency: int = 1
    day_count: str = "ACT/ACT"
    ex_dividend_days: int = 0
    first_accrual: date | None = None
    first_coupon: date | None = None
    floating: bool = False
    next_reset: date | None = None
    # The coupons' day of the month, or 0 if it follows from maturity.
    roll_day: int = 0
    # The calendar of its ex-dividend days, if it has one of its own.
    market: Calendar | None = None


@dataclass(frozen=True)
class Flows:
    """Every bond's cash flows per 100, end to end. Times are in coupon periods."""

    bond: Array
    starts: Array
    amount: Array
    time: Array

    def total(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def discounted(self, rate: Array) -> Array:
        return self.amount * np.exp(-rate[self.bond] * self.time)

    def price(self, rate: Array) -> Array:
        return self.total(self.discounted(rate))


@dataclass(frozen=True)
class Analytics:
    accrued: Array
    yields: Array
    modified_duration: Array
    _frequency: Array
    _rate: Array
    _batches: Callable[[], Iterator[tuple[slice, Flows]]]
    _to_reset: Array  # in periods; NaN unless the bond floats

    def haircuts(self, shift: Array | float, method: str) -> Array:
        """The share of its value that each bond loses if its yield rises by the shift."""
        if method == "duration":
            return self.modified_duration * shift
        shifted = np.log(np.exp(self._rate) + shift / self._frequency)
        kept = np.concatenate(
            [
                flows.price(shifted[at]) / flows.price(self._rate[at])
                for at, flows in self._batches()
            ]
        )
        floater = np.exp((self._rate - shifted) * self._to_reset)
        return 1 - np.where(np.isnan(self._to_reset), kept, floater)


def is_coupon_date(day: date, maturity: date, frequency: int, roll_day: int = 0) -> bool:
    schedule = Schedule.of(_serials([maturity]), np.array([frequency]), np.array([0]), roll_day)
    asked = Dates.of(_serials([day]))
    return bool(schedule.date(schedule.dates_after(asked)).serial[0] == asked.serial[0])


def analyse(bonds: Sequence[Bond], on: date, calendar: Calendar = TARGET) -> Analytics:
    """For at least one bond, each maturing after the day of valuation and settlement."""
    columns = dict(zip(Bond._fields, zip(*bonds, strict=True), strict=True))
    coupon = np.array(columns["coupon"], dtype=float)
    floating = np.array(columns["floating"], dtype=bool)
    frequency = np.where((coupon == 0) & ~floating, 1, columns["frequency"])
    day_count = np.array([DAY_COUNTS.index(name) for name in columns["day_count"]])
    roll_day = np.array(columns["roll_day"])
    schedule = Schedule.of(_serials(columns["maturity"]), frequency, day_count, roll_day)
    today = Dates.of(np.full(len(bonds), on.toordinal() - EPOCH))

    count, start = _current_period(
        schedule, today, _serials(columns["first_accrual"]), _serials(columns["first_coupon"])
    )
    end = schedule.date(count - 1)
    whole = schedule.years(start, end)
    elapsed = schedule.years(start, today)
    ex_dividend = _ex_dividend(bonds, end.serial, on, calendar)
    accrued = coupon * np.where(ex_dividend, -schedule.years(today, end), np.maximum(elapsed, 0))
    next_coupon = np.where(ex_dividend, 0, coupon * whole)
    dirty_price = np.array(columns["clean_price"], dtype=float) + accrued

    def batches() -> Iterator[tuple[slice, Flows]]:
        terms = (count, coupon, frequency, next_coupon, whole - elapsed)
        for first in range(0, len(bonds), BATCH):
            at = slice(first, first + BATCH)
            yield at, _flows(schedule.take(at), *(each[at] for each in terms))

    rate, periods = np.hstack([_solve(flows, dirty_price[at]) for at, flows in batches()])
    reset = _serials(columns["next_reset"])
    stated = schedule.years(today, Dates.of(np.maximum(reset, today.serial)))
    to_reset = np.where(reset > today.serial, stated, whole - elapsed) * frequency
    to_reset = np.where(floating, to_reset, np.nan)
    duration = np.where(floating, to_reset, periods) / frequency * np.exp(-rate)
    return Analytics(
        accrued, frequency * np.expm1(rate), duration, frequency, rate, batches, to_reset
    )


def _serials(days: Sequence[date | None]) -> Array:
    """An absent date lies before every real one."""
    return np.array([day.toordinal() if day else 1 for day in days], dtype=np.int64) - EPOCH


def _current_period(
    schedule: Schedule, today: Dates, first_accrual: Array, first_coupon: Array
) -> tuple[Array, Dates]:
    """The number of coupons still to come, and when the next began to accrue."""
    last_unpaid_day = np.maximum.reduce([today.serial, first_accrual, first_coupon - 1])
    count = schedule.dates_after(Dates.of(last_unpaid_day))
    regular = schedule.date(count).serial
    in_long_first = (today.serial < first_coupon) & (first_accrual > 1 - EPOCH)
    start = np.where(in_long_first, first_accrual, np.maximum(regular, first_accrual))
    return count, Dates.of(start)


def _ex_dividend(bonds: Sequence[Bond], coupon_day: Array, on: date, usual: Calendar) -> Array:
    by_calendar = defaultdict(list)
    for row, bond in enumerate(bonds):
        if bond.ex_dividend_days:
            by_calendar[bond.market or usual].append(row)
    is_ex = np.zeros(len(bonds), dtype=bool)
    for calendar, rows in by_calendar.items():
        closed = np.array(
            sorted(calendar.holidays(on.year) | calendar.holidays(on.year + 1)), "M8[D]"
        )
        back = [-bonds[row].ex_dividend_days for row in rows]
        last_day_with = np.busday_offset(
            coupon_day[rows].astype("M8[D]"), back, roll="forward", holidays=closed
        )
        is_ex[rows] = np.datetime64(on) > last_day_with
    return is_ex


def _flows(
    schedule: Schedule,
    count: Array,
    coupon: Array,
    frequency: Array,
    next_coupon: Array,
    years_to_next: Array,
) -> Flows:
    ends = np.cumsum(count)
    starts = ends - count
    bond = np.repeat(np.arange(len(count)), count)
    years = schedule.take(bond).years_of_period(ends[bond] - 1 - np.arange(ends[-1]))
    amount = coupon[bond] * years
    amount[starts] = next_coupon
    amount[ends - 1] += 100
    # Summed as small differences from one period, so that a long list loses no precision.
    drift = np.cumsum(years * frequency[bond] - 1)
    since_first = drift - drift[starts][bond] + (np.arange(ends[-1]) - starts[bond])
    return Flows(bond, starts, amount, since_first + (years_to_next * frequency)[bond])


def _solve(flows: Flows, dirty_price: Array) -> tuple[Array, Array]:
    """The rate and the duration in periods. The log of a price is convex in the rate, so
    Newton's method converges from anywhere, for negative yields and distressed prices too."""
    rate = np.zeros(len(dirty_price))
    target = np.log(np.maximum(dirty_price, 1e-9))
    for _ in range(100):
        values = flows.discounted(rate)
        price = flows.total(values)
        periods = flows.total(values * flows.time) / price
        step = np.divide(np.log(price) - target, periods, np.zeros_like(rate), where=periods > 0)
        improved = np.clip(rate + step, -LARGEST_RATE, LARGEST_RATE)
        moved, rate = np.abs(improved - rate), improved
        if np.all(moved <= 1e-12 * (1 + np.abs(rate))):
            break
    return rate, periods
