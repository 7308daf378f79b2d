"""Business days and calendar months."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import holidays
from dateutil.relativedelta import relativedelta

ONE_DAY = timedelta(days=1)


@cache
def _closing_days(name: str, year: int) -> frozenset[date]:
    return frozenset(holidays.financial_holidays("ECB" if name == "TARGET" else name, years=year))


def check_calendar(name: str) -> str:
    if name != "TARGET" and name not in holidays.list_supported_financial():
        raise ValueError(f"{name!r} is not TARGET or a known market's code, such as XNYS")
    return name


@dataclass(frozen=True)
class Calendar:
    name: str = "TARGET"

    def holidays(self, year: int) -> frozenset[date]:
        return _closing_days(self.name, year)

    def is_business_day(self, day: date) -> bool:
        return day.weekday() < 5 and day not in self.holidays(day.year)

    def on_or_after(self, day: date) -> date:
        return day if self.is_business_day(day) else self.add(day, 1)

    def on_or_before(self, day: date) -> date:
        return day if self.is_business_day(day) else self.add(day, -1)

    def add(self, day: date, business_days: int) -> date:
        step = ONE_DAY if business_days > 0 else -ONE_DAY
        for _ in range(abs(business_days)):
            day += step
            while not self.is_business_day(day):
                day += step
        return day

    def between(self, start: date, end: date) -> int:
        """Business days after `start`, up to and including `end`."""
        days = (start + ONE_DAY * offset for offset in range(1, (end - start).days + 1))
        return sum(map(self.is_business_day, days))


TARGET = Calendar()


def add_months(day: date, months: int) -> date:
    return day + relativedelta(months=months)
