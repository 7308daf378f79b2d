"""When a price is too old, or too far from the latest, to be used without a word."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from typing import NamedTuple

from dmp.cases.rules.loss import NAMED_IN_A_REFUSAL
from dmp.cases.rules.timetable import CaseParameters
from dmp.core.money import number_text, percent_text


def price_doubt(
    instrument_code: str, price: Decimal, latest: Decimal | None, parameters: CaseParameters
) -> str | None:
    """A latest price of 0, such as a new swap's, gives no scale to judge by."""
    if not latest or abs(price - latest) <= parameters.price_tolerance * abs(latest):
        return None
    distance = percent_text(round(abs(Fraction(price - latest) / Fraction(latest)), 3))
    return (
        f"The price of {number_text(price, grouped=True)} for {instrument_code} is {distance} "
        f"{'above' if price > latest else 'below'} the latest, {number_text(latest, grouped=True)}."
    )


def oldest_usable_day(day: date, parameters: CaseParameters) -> date:
    """A day's own settlement price is known only once that day is over."""
    calendar = parameters.business_days
    return calendar.on_or_before(calendar.add(day, -parameters.price_age_days))


class Use(Enum):
    LATEST = "Latest price"
    SETTLED = "Price of the last margin call met"
    TRADE = "Price on the day of a trade"
    RATE = "FX rate"


class OlderPrice(NamedTuple):
    """A price or rate that stands in for a day that is missing."""

    use: Use
    code: str
    wanted: date
    dated: date | None

    def __str__(self) -> str:
        used = f"that of {self.dated}" if self.dated else "an older one"
        return f"{self.code} has none for {self.wanted}, so {used} is used"


def in_order(*older: OlderPrice) -> list[OlderPrice]:
    """By use, then by code. Those of trades stay in the order of their days."""
    uses = list(Use)
    return sorted(older, key=lambda e: (uses.index(e.use), "" if e.use is Use.TRADE else e.code))


def in_words(group: str, older: Sequence[OlderPrice]) -> Iterator[str]:
    for use in Use:
        if own := [each for each in older if each.use is use]:
            named = "; ".join(map(str, own[:NAMED_IN_A_REFUSAL]))
            more = len(own) - NAMED_IN_A_REFUSAL
            yield f"{use.value} in {group}: {named}{f'; and {more:,} more' if more > 0 else ''}."
