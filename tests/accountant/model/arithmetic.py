from datetime import timedelta
from fractions import Fraction
from math import floor
from typing import NamedTuple

HOME, FOREIGN = "home", "foreign"


def sign(number):
    return (number > 0) - (number < 0)


def minor_units(code):
    return 1 if code == "JPY" else 100


class Currencies(NamedTuple):
    """The fund's currency, and one other in which some products and collateral are held."""

    home: str
    foreign: str

    def code(self, currency):
        return getattr(self, currency)

    def minor(self, amount, currency=HOME):
        """Rounds half away from zero."""
        return sign(amount) * floor(abs(amount) * minor_units(self.code(currency)) + Fraction(1, 2))

    def major(self, minor, currency=HOME):
        return Fraction(minor, minor_units(self.code(currency)))

    def rounded(self, amount, currency=HOME):
        return self.major(self.minor(amount, currency), currency)


def pro_rata(whole, weights):
    """Largest remainder. Equal fractions go by ascending key."""
    if not whole:
        return dict.fromkeys(weights, 0)
    total = sum(weights.values())
    exact = {key: Fraction(abs(whole)) * weight / total for key, weight in weights.items()}
    parts = {key: floor(share) for key, share in exact.items()}
    queue = sorted(exact, key=lambda key: (parts[key] - exact[key], key))
    for key in queue[: abs(whole) - sum(parts.values())]:
        parts[key] += 1
    return {key: sign(whole) * part for key, part in parts.items()}


def business_day(day, offset):
    """Weekdays only: the cases are played in weeks without a holiday."""
    for _ in range(abs(offset)):
        day += timedelta(days=sign(offset))
        while day.weekday() > 4:
            day += timedelta(days=sign(offset))
    return day
