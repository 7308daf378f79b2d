"""When a price is too old, or too far from the latest, to be used without a word."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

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
