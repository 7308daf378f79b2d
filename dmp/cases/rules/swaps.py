"""The terms of an OTC trade, as its holder sees them, whichever file they came in.

Stored terms and the rows of a file have the same keys, which are Eurex's headings.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from itertools import zip_longest
from typing import Any, NamedTuple

from dmp.core.documents import Json
from dmp.core.errors import Invalid

FIXED, FLOATING = "fixedLeg", "floatingLeg"
SIDES = ("pay", "rcv")
NDF_TYPES = ("NDF", "FXNDF")


class Period(NamedTuple):
    """What a leg of a variable notional swap has from a day on."""

    start: date
    notional: Decimal
    rate: Decimal | None = None


class Leg(NamedTuple):
    type: str | None = None
    # In percent on a fixed leg. On a floating leg it is the spread, in basis points.
    rate: Decimal | None = None
    floating_index: str | None = None
    # A zero-coupon leg may pay this at maturity, and then needs no notional.
    fixed_amount: Decimal | None = None
    notional: Decimal | None = None
    payment_period: str | None = None
    # Where the notional or the rate varies: from when the ones above hold.
    period_start: date | None = None
    compounding: str | None = None
    compounding_period: str | None = None
    stub: str | None = None
    first_rate: Decimal | None = None
    first_tenor: str | None = None
    second_tenor: str | None = None
    day_count: str | None = None
    business_day_convention: str | None = None
    calendar: str | None = None
    adjustment: str | None = None
    roll: str | None = None
    # These two only where they are not the trade's.
    effective: date | None = None
    currency: str | None = None
    coupon: Decimal | None = None
    regular_start: date | None = None
    regular_end: date | None = None
    final_first_tenor: str | None = None
    final_second_tenor: str | None = None
    final_exchange: str | None = None
    # Only where it is not the trade's, which is the later of the legs'.
    termination: date | None = None
    # Only where it is not the period of compounding, or else of payment.
    index_tenor: str | None = None
    # Business days from a period's end to its payment, such as 2D.
    payment_lag: str | None = None
    later_periods: tuple[Period, ...] | None = None

    @property
    def periods(self) -> list[Period]:
        if self.period_start is None or self.notional is None:
            return []
        return [Period(self.period_start, self.notional, self.rate), *(self.later_periods or ())]

    def with_periods(self, periods: list[Period]) -> "Leg":
        first, *later = sorted(periods, key=lambda period: period.start)
        return self._replace(
            period_start=first.start,
            notional=first.notional,
            rate=first.rate,
            later_periods=tuple(later) or None,
        )

    def times(self, lots: int) -> "Leg":
        later = (each._replace(notional=each.notional * lots) for each in self.later_periods or ())
        return self._replace(
            notional=self.notional and self.notional * lots,
            fixed_amount=self.fixed_amount and self.fixed_amount * lots,
            later_periods=tuple(later) or None,
        )


# In the order of the fields.
LEG_KEYS = (
    "LegType LegSpread LegIndex InterestFixedAmount Notional PaymentPeriod PeriodStartVNS "
    "Compounding CompoundingIndexPeriod Stub FirstRate FirstInterpolationTenor "
    "SecondInterpolationTenor DayCountMethod BusinessDayConvention PaymentCalendar Adjustment "
    "RollMethod EffectiveDate Currency CouponRate StartOfRegularPeriod EndOfRegularPeriod "
    "FinalStubFirstInterpolationTenor FinalStubSecondInterpolationTenor FinalExchange "
    "TerminationDate IndexTenor PaymentLag LaterPeriods"
).split()
TRADE_KEYS = (
    "internalTradeID tradeType currency effectiveDate terminationDate fixingDate exchangeRate"
).split()
PAY_KEYS, RECEIVE_KEYS = ([side + key for key in LEG_KEYS] for side in SIDES)
KEYS = [*TRADE_KEYS, *PAY_KEYS, *RECEIVE_KEYS]
BY_PERIOD = ("period_start", "notional", "rate", "later_periods")
NO_LEG = Leg()


class Swap(NamedTuple):
    pay: Leg
    receive: Leg
    id: str
    type: str
    currency: str
    # The earlier of the legs'. An NDF has none, and takes its fixing date.
    effective: date
    termination: date
    fixing: date | None = None
    exchange_rate: Decimal | None = None

    @classmethod
    def from_row(cls, row: Mapping[str, Any]) -> "Swap":
        pay, receive = Leg._make(map(row.get, PAY_KEYS)), Leg._make(map(row.get, RECEIVE_KEYS))
        return cls._make((pay, receive, *map(row.get, TRADE_KEYS)))

    @classmethod
    def from_terms(cls, stored: Json) -> "Swap":
        typed = {key: PARSERS[key](value) for key, value in stored.items() if key in PARSERS}
        return cls.from_row(stored | typed)

    def terms(self) -> Json:
        values = zip(KEYS, (*self[2:], *self.pay, *self.receive), strict=True)
        return {key: value for key, value in values if value is not None}

    def rows(self) -> Iterator[Json]:
        """As a file gives it: a further row for each later period."""
        first = self._replace(pay=_in_period(self.pay), receive=_in_period(self.receive))
        yield first.terms()
        for pay, receive in zip_longest(*(leg.later_periods or () for leg in self.legs)):
            yield self._replace(
                pay=_in_period(self.pay, pay) if pay else NO_LEG,
                receive=_in_period(self.receive, receive) if receive else NO_LEG,
            ).terms()

    @property
    def legs(self) -> tuple[Leg, Leg]:
        return self.pay, self.receive

    @property
    def is_ndf(self) -> bool:
        return self.type.upper() in NDF_TYPES

    def times(self, lots: int) -> "Swap":
        """The opposite of a swap has its legs exchanged, and several lots are one larger swap."""
        pay, receive = self.legs if lots >= 0 else self.legs[::-1]
        if abs(lots) != 1:
            pay, receive = pay.times(abs(lots)), receive.times(abs(lots))
        return self._replace(pay=pay, receive=receive)

    def continued(self, row: "Swap") -> "Swap | None":
        """With the periods that a further row of this trade adds. None if it names no period."""
        if not (row.pay.period_start or row.receive.period_start):
            return None
        for key, own, other in zip(TRADE_KEYS, self[2:], row[2:], strict=True):
            # A row with one leg knows only that leg's effective date.
            if own != other and key != "effectiveDate":
                raise Invalid.at(key, "differs from this trade's first row")
        start = min(self.effective, row.effective)
        pay, receive = (
            _continued(side, _dated(own, self.effective), _dated(other, row.effective))
            for side, own, other in zip(SIDES, self.legs, row.legs, strict=True)
        )
        return self._replace(
            effective=start, pay=_undated(pay, start), receive=_undated(receive, start)
        )


def missing_from(leg: Leg) -> str | None:
    """The key of what a leg cannot do without."""
    if leg.type is None:
        return "LegType"
    has_lump_sum = leg.fixed_amount is not None and leg.type != FLOATING
    return "Notional" if leg.notional is None and not has_lump_sum else None


def _in_period(leg: Leg, period: Period | None = None) -> Leg:
    if period:
        return leg.with_periods([period])
    return leg._replace(later_periods=None) if leg.later_periods else leg


def _dated(leg: Leg, effective: date) -> Leg:
    return leg._replace(effective=leg.effective or effective) if leg.type else leg


def _undated(leg: Leg, effective: date) -> Leg:
    return leg._replace(effective=None) if leg.effective == effective else leg


def _continued(side: str, leg: Leg, row: Leg) -> Leg:
    if leg == NO_LEG or row in (NO_LEG, leg):
        return row if leg == NO_LEG else leg
    for name, key, own, other in zip(Leg._fields, LEG_KEYS, leg, row, strict=True):
        if other not in (None, own) and name not in BY_PERIOD:
            raise Invalid.at(side + key, "differs from this trade's first row")
    if not (leg.period_start and row.period_start):
        raise Invalid.at(f"{side}PeriodStartVNS", "is required on each row of a leg that varies")
    if not (leg.periods and row.periods):
        raise Invalid.at(f"{side}Notional", "is required on each row of a leg that varies")
    if any(each.start == row.period_start for each in leg.periods):
        raise Invalid.at(f"{side}PeriodStartVNS", "repeats an earlier row's")
    return leg.with_periods(leg.periods + row.periods)


def _day(text: str) -> date | str:
    """0.1.0 kept a period's start as it was written."""
    try:
        return date.fromisoformat(text)
    except ValueError:
        return text


def _periods(stored: list[list[Any]]) -> tuple[Period, ...]:
    return tuple(
        Period(date.fromisoformat(start), Decimal(notional), rate and Decimal(rate))
        for start, notional, rate in stored
    )


PARSERS: dict[str, Callable[[Any], Any]] = {
    key: parser
    for ending, parser in (
        ("Date|StartVNS|RegularPeriod", _day),
        ("Spread|Amount|Notional|Rate", Decimal),
        ("LaterPeriods", _periods),
    )
    for key in KEYS
    if re.search(f"({ending})$", key)
}
