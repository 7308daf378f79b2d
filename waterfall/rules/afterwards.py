"""After a loss is booked: capped periods, unpaid assessments, recoveries, stricter measures."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Generic, NamedTuple

from dmp.core.calendar import Calendar, add_months
from dmp.core.prorata import Key, pro_rata
from waterfall.rules.parameters import WaterfallParameters


@dataclass(frozen=True)
class CappedPeriod:
    start: date
    end: date

    def __contains__(self, day: date) -> bool:
        return self.start <= day <= self.end


def _last_day(start: date, calendar: Calendar, rules: WaterfallParameters) -> date:
    if rules.period_in_business_days:
        return calendar.add(start, rules.period_days)
    return start + timedelta(days=max(rules.period_days - 1, 0))  # the day itself is the first


def capped_periods(
    defaults: Iterable[date], calendar: Calendar, rules: WaterfallParameters
) -> list[CappedPeriod]:
    """Where the period rolls, every default starts one, and they overlap."""
    periods: list[CappedPeriod] = []
    for day in sorted(defaults):
        end = _last_day(day, calendar, rules)
        if rules.period_rolls or not periods or day not in periods[-1]:
            periods.append(CappedPeriod(day, end))
        elif rules.period_extends:
            start = periods[-1].start
            periods[-1] = CappedPeriod(start, min(end, add_months(start, rules.period_most_months)))
    return periods


def rolling_windows(
    day: date, defaults: Iterable[date], calendar: Calendar, rules: WaterfallParameters
) -> list[CappedPeriod]:
    """The stretches that start with a default and hold this day. The cap binds in each of them."""
    if not (rules.period_rolls and rules.period_days):
        return []
    return [each for each in capped_periods({day, *defaults}, calendar, rules) if day in each]


class Repayment(NamedTuple, Generic[Key]):
    repaid: dict[Key, int]
    left: int  # for the estate


def repay(amount: int, layers: Sequence[Mapping[Key, int]]) -> Repayment[Key]:
    """Last layer first, pro rata to what each payer is still out."""
    repaid: dict[Key, int] = {}
    for lost in reversed(layers):
        taken = min(amount, sum(lost.values()))
        repaid |= {payer: part for payer, part in pro_rata(taken, lost).items() if part}
        amount -= taken
    return Repayment(repaid, amount)


def stricter_measures_reason(
    day: date,
    used: int,
    fund: int,
    other_uses: Iterable[date],
    rules: WaterfallParameters,
    *,
    defaulter_used: int = 0,
    defaulter_held: int = 0,
) -> str:
    """`used` and `fund` are the survivors' part."""
    if not rules.stricter_measures:
        return ""
    if not rules.stricter_counts_defaulter:
        defaulter_used = defaulter_held = 0
    if used + defaulter_used > rules.stricter_use_share * (fund + defaulter_held):
        return f"One default used more than {rules.stricter_use_share:.0%} of the fund."
    months = rules.stricter_months
    if used and any(add_months(min(use, day), months) >= max(use, day) for use in other_uses):
        return f"The fund was used more than once in {months} months."
    return ""


def released_from_replenishment(
    called: date,
    resigned: date | None,
    flat: date | None,
    calendar: Calendar,
    rules: WaterfallParameters,
) -> bool:
    last_day = calendar.add(called, rules.leaver_days)
    return resigned is not None and flat is not None and max(resigned, flat) <= last_day
