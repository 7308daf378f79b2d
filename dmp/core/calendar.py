"""Business days, calendar months and time zones."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import holidays
from dateutil.relativedelta import relativedelta
from holidays.registry import FINANCIAL

from dmp.core.words import counted

ONE_DAY = timedelta(days=1)
JOINT = "+"
# For a CCP whose market is not known: it lists its own closure days.
WEEKDAYS = "WEEKDAYS"


@cache
def _parts(name: str) -> tuple[tuple[str, ...], tuple[date, ...]]:
    parts = [part.strip() for part in name.split(JOINT)]
    markets = tuple(part for part in parts if not part[:1].isdigit())
    return markets, tuple(date.fromisoformat(part) for part in parts if part not in markets)


@cache
def market_names() -> dict[str, str]:
    """By code. A rulebook may also use a market's other codes."""
    spaced = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])").sub
    known = {code: spaced(" ", name) for name, code, *_ in FINANCIAL.values() if code != "XECB"}
    by_name = sorted(
        (known | {"TARGET": "TARGET, the euro's payment system"}).items(), key=lambda each: each[1]
    )
    return {WEEKDAYS: "Weekdays only", **dict(by_name)}


def has_usual_weekend(market: str) -> bool:
    return market in ("TARGET", WEEKDAYS) or 6 in holidays.financial_holidays(market).weekend


def market_holidays(market: str, year: int) -> dict[date, str]:
    if market == WEEKDAYS:
        return {}
    code = "ECB" if market == "TARGET" else market
    return dict(holidays.financial_holidays(code, years=year, language="en_US"))


@cache
def _closing_days(name: str, year: int) -> frozenset[date]:
    markets, added = _parts(name)
    own = frozenset(day for day in added if day.year == year)
    return own.union(*(market_holidays(market, year) for market in markets))


def check_calendar(name: str) -> str:
    try:
        markets, _ = _parts(name)
    except ValueError:
        raise ValueError(f"{name!r} holds a day that is not written like 2026-03-02") from None
    for market in markets:
        if market not in ("TARGET", WEEKDAYS) and market not in holidays.list_supported_financial():
            raise ValueError(f"{market!r} is not TARGET or a known market's code, such as XNYS")
    return name


def check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not one of {len(available_timezones())} time zones"
        ) from None
    return name


@dataclass(frozen=True)
class Calendar:
    """Closed at weekends, and whenever any part of its name is: `XNYS+XLON+2026-03-05` joins two
    markets and adds one closure day."""

    name: str = "TARGET"

    @classmethod
    def joint(cls, markets: Iterable[str], closure_days: Iterable[date] = ()) -> "Calendar":
        days = sorted({day.isoformat() for day in closure_days})
        return cls(JOINT.join([*dict.fromkeys(markets), *days]))

    @property
    def markets(self) -> tuple[str, ...]:
        return _parts(self.name)[0]

    @property
    def closure_days(self) -> tuple[date, ...]:
        return _parts(self.name)[1]

    def holidays(self, year: int) -> frozenset[date]:
        return _closing_days(self.name, year)

    def is_business_day(self, day: date) -> bool:
        return day.weekday() < 5 and day not in self.holidays(day.year)

    def on_or_after(self, day: date) -> date:
        return day if self.is_business_day(day) else self.add(day, 1)

    def on_or_before(self, day: date) -> date:
        return day if self.is_business_day(day) else self.add(day, -1)

    def next_time(self, now: datetime, of_day: time) -> datetime:
        """When the clock next reads this on a business day, in the zone of `now`."""
        day = self.on_or_after(now.date()) if now.time() < of_day else self.add(now.date(), 1)
        return datetime.combine(day, of_day, now.tzinfo)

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


def calendar_in_words(calendar: Calendar) -> str:
    markets = [market_names().get(each, each) for each in calendar.markets or [WEEKDAYS]]
    added = len(calendar.closure_days)
    return " and ".join(markets) + (f", with {counted(added, 'closure day')}" if added else "")


def add_months(day: date, months: int) -> date:
    return day + relativedelta(months=months)
