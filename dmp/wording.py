"""How a value reads in a sentence: on a page, in an approval, a notice or the audit log."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any

from django.utils import timezone

from dmp.core.money import Money, number_text, percent_text


@dataclass(frozen=True)
class Deadline:
    at: datetime


@dataclass(frozen=True)
class Percent:
    share: Fraction | Decimal | str | float


class Price(Decimal):
    """Reads with at least two decimals, if it has any: 1,500,000.50."""


class Simulated(str):
    """The code or name of a firm that no person acts for. Pages and exports mark it; to a
    calculation, a query or JSON it is the plain string."""


marks_seats = ContextVar("marks_seats", default=True)


@contextmanager
def unmarked() -> Iterator[None]:
    """For `/api/v1/`, whose programs match on the labels that 0.1.0 gave."""
    token = marks_seats.set(False)
    try:
        yield
    finally:
        marks_seats.reset(token)


@dataclass(frozen=True)
class Payment:
    """Said in words: positive when the payer pays."""

    amount: Money
    pays: str = "You pay"
    receives: str = "You receive"


def moment(at: datetime) -> str:
    return timezone.localtime(at).strftime("%a %-d %b %Y, %H:%M:%S %Z")


def short_moment(at: datetime) -> str:
    """Without the year and the seconds, for a chart's axis or a narrow column."""
    return timezone.localtime(at).strftime("%a %-d %b, %H:%M %Z")


def text(value: Any) -> str:
    match value:
        case bool():
            return "Yes" if value else "No"
        case Simulated() if marks_seats.get():
            return f"{value} (simulated)"
        case Price():
            whole, _, decimals = number_text(value, grouped=True).partition(".")
            return whole + (decimals and f".{decimals:0<2}")
        case int() | Decimal():
            return number_text(Decimal(value), grouped=True)
        case (datetime() as at) | Deadline(at):
            return moment(at)
        case date():
            return value.strftime("%-d %b %Y")
        case Percent(share):
            return percent_text(Fraction(share))
        case Payment(amount, pays, receives):
            return f"{receives if amount.minor < 0 else pays} {abs(amount)}"
        case list():
            return "; ".join(text(each) for each in value if each)
    return "" if value is None else str(value)
