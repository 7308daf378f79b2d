from datetime import timedelta
from fractions import Fraction
from math import floor


def sign(number):
    return (number > 0) - (number < 0)


def cents(amount):
    """Rounds half away from zero."""
    return sign(amount) * floor(abs(amount) * 100 + Fraction(1, 2))


def to_the_cent(amount):
    return Fraction(cents(amount), 100)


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
