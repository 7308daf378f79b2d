from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

from .arithmetic import HOME


@dataclass(frozen=True, order=True)
class Instrument:
    code: str
    kind: str
    group: str
    currency: str = HOME
    multiplier: Fraction = Fraction(1)
    # A repo's bond leg has a code of its own, and the price of its bond.
    priced_as: str = ""

    def __repr__(self):
        return self.code

    @property
    def quote(self):
        return self.priced_as or self.code

    def cash_value(self, quantity, price):
        """What changes hands at that price. Futures settle by variation margin instead."""
        return 0 if self.kind == "future" else quantity * self.multiplier * price


class Market:
    def __init__(self):
        self.prices = defaultdict(dict)
        self.foreign_per_home = {}

    def price(self, instrument, day):
        return 0 if instrument.kind == "repo" else _latest(self.prices[instrument.quote], day)

    def rate(self, currency, day):
        """What 1 of that currency is worth in the fund's."""
        return Fraction(1) if currency == HOME else 1 / _latest(self.foreign_per_home, day)


def _latest(by_day, day):
    return by_day[max(known for known in by_day if known <= day)]
