"""Black's 1976 formula for options on a future, undiscounted, over whole arrays of options."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

import numpy as np

from dmp.risk.rules.history import Array
from dmp.risk.rules.normal import density, exact_normal

DAYS_IN_A_YEAR = 365
ZERO = Decimal(0)
# Stands for a price or a deviation of 0, at which the formula divides by zero.
TINY = 1e-100
# At this standard deviation every option is worth its upper bound, to a float's precision.
WIDEST_DEVIATION = 40.0
LEAST_DEVIATION = 1e-10
# A time value below this share of the price is worked out exactly.
FLOATS_SUFFICE = 1e-4
HALVINGS = 14
NEWTON_STEPS = 4
# Options times scenarios at a time: few enough to stay in the processor's cache.
CACHED_CELLS = 2**14

Normal = Callable[[Array], Array]


def years_between(day: date, expiry: date) -> float:
    return max((expiry - day).days, 0) / DAYS_IN_A_YEAR


class Quote(NamedTuple):
    """An option's settlement price beside its future's. On a future at or below 0, only the
    intrinsic value can be reached."""

    is_call: bool
    strike: Decimal
    years: float
    future: Decimal
    price: Decimal

    @property
    def time_value(self) -> Decimal:
        """Exact, since far in the money a float's rounding would pass for volatility."""
        is_call, strike, years, future, price = self
        in_the_money = future - strike if is_call else strike - future
        above = price - in_the_money if in_the_money > ZERO else price
        return above if years and above > ZERO else ZERO

    @property
    def is_reachable(self) -> bool:
        """No volatility makes a call worth its future, or a put its strike."""
        return not self.time_value or self.price < (self.future if self.is_call else self.strike)


def _columns(rows: Iterable[Iterable[float | Decimal]], width: int) -> Array:
    return np.fromiter(chain.from_iterable(rows), float).reshape(-1, width).T.copy()


def _log(price: Array) -> Array:
    return np.log(np.maximum(price, TINY))


def _d1(moneyness: Array, deviation: Array) -> Array:
    """From the logarithm of future over strike, and volatility times the root of time."""
    d1 = moneyness / (deviation + TINY)
    d1 += deviation * 0.5
    return d1


def implied_volatilities(quotes: Sequence[Quote]) -> Array:
    """From the out-of-the-money option of the same strike: it has the same time value, and no
    intrinsic value to drown it. It is worth as much as a call on the lower of future and strike,
    struck at the higher."""
    is_call, strike, years, future, price = _columns(quotes, len(Quote._fields))
    time_value = price - np.maximum((future - strike) * (2 * is_call - 1), 0)
    for at in np.flatnonzero((time_value < FLOATS_SUFFICE * price) | (years == 0)).tolist():
        time_value[at] = quotes[at].time_value
    lower, higher = np.minimum(future, strike), np.maximum(future, strike)
    moneyness = _log(lower) - _log(higher)

    def worth(deviation: Array) -> Array:
        d1 = _d1(moneyness, deviation)
        return lower * exact_normal(d1) - higher * exact_normal(d1 - deviation)

    # Halving narrows it down to a factor near 1, within which Newton's method cannot go astray.
    least, factor = np.full(len(quotes), LEAST_DEVIATION), WIDEST_DEVIATION / LEAST_DEVIATION
    for _ in range(HALVINGS):
        factor **= 0.5
        least = np.where(worth(least * factor) < time_value, least * factor, least)
    deviation = least
    for _ in range(NEWTON_STEPS):
        slope = lower * density(_d1(moneyness, deviation)) + TINY
        deviation = (deviation + (time_value - worth(deviation)) / slope).clip(
            least, least * factor
        )
    return np.where(time_value > 0, deviation / np.sqrt(years + TINY), 0.0)


class Option(NamedTuple):
    is_call: bool
    strike: float
    years: float
    future: float
    volatility: float
    # What one point of price is worth.
    multiplier: float


@dataclass(frozen=True)
class Options:
    """Many options' terms, each as a column with one row for each option."""

    is_put: Array
    strike: Array
    years: Array
    future: Array
    volatility: Array
    multiplier: Array

    @classmethod
    def of(cls, options: Sequence[Option]) -> "Options":
        is_call, *terms = _columns(options, len(Option._fields))[:, :, None]
        return cls(1 - is_call, *terms)

    def __getitem__(self, rows: slice) -> "Options":
        return Options(**{name: column[rows] for name, column in vars(self).items()})

    def _worth(self, growth: Array, volatility_moves: Array, years: Array, normal: Normal) -> Array:
        """Of one contract, once its future has grown by that factor. A put is a call with the
        signs of its deviation and its worth turned. The sums are in place, for speed."""
        sign = 1 - 2 * self.is_put
        root = sign * np.maximum(np.sqrt(years), TINY)
        moneyness, log_growth = _log(self.future) - _log(self.strike), _log(growth)
        # A future at or below 0 stays there, and so under every strike, even one of 0.
        moneyness[self.future <= 0] = 3 * np.log(TINY)
        future, strike = sign * self.multiplier * self.future, sign * self.multiplier * self.strike
        found = np.empty((len(sign), len(growth)))
        size = max(CACHED_CELLS // found.shape[1], 1)
        for at in (slice(start, start + size) for start in range(0, len(found), size)):
            deviation = self.volatility[at] + volatility_moves
            np.maximum(deviation, TINY, out=deviation)
            deviation *= root[at]
            d1 = moneyness[at] + log_growth
            d1 /= deviation
            d1 += deviation * 0.5
            future_leg = normal(d1)
            future_leg *= growth
            future_leg *= future[at]
            d1 -= deviation
            strike_leg = normal(d1)
            strike_leg *= strike[at]
            np.subtract(future_leg, strike_leg, out=found[at])
        return found

    def worth(self, days_later: int = 0, normal: Normal = exact_normal) -> Array:
        years = np.maximum(self.years - days_later / DAYS_IN_A_YEAR, 0)
        return self._worth(np.ones(1), np.zeros(1), years, normal)

    def profits(
        self, price_moves: Array, volatility_moves: Array, normal: Normal = exact_normal
    ) -> Array:
        """Of one contract, by option and scenario. Both moves are fractions: the price's is
        relative, and the volatility's is added. Neither takes its level below 0."""
        price_moves, volatility_moves = np.broadcast_arrays(
            np.atleast_1d(price_moves), volatility_moves
        )
        moved = self._worth(np.maximum(1 + price_moves, 0), volatility_moves, self.years, normal)
        moved -= self.worth(normal=normal)
        return moved

    def greeks(self) -> Array:
        """Of one contract, in money, as four columns: delta for a rise of 1%, gamma as that
        delta's change over the rise, vega for a point, and theta for a day."""
        deviation = self.volatility * np.sqrt(self.years)
        d1 = _d1(_log(self.future) - _log(self.strike), deviation)
        percent = self.multiplier * self.future / 100
        return np.hstack(
            [
                percent * (exact_normal(d1) - self.is_put),
                percent * density(d1) * (deviation > 0) / (deviation + TINY) / 100,
                percent * density(d1) * np.sqrt(self.years),
                self.worth(days_later=1) - self.worth(),
            ]
        )
