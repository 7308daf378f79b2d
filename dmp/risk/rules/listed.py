"""From listed contracts' terms and prices to the way in which each is valued."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from dmp.market.rules import curve_point
from dmp.risk.rules.black import Option, Quote, implied_volatilities, years_between
from dmp.risk.rules.contracts import (
    FX,
    VOL,
    Contracts,
    Drivers,
    Listed,
    Revalued,
    Sensitivities,
    is_volatility,
)

PERCENT = 0.01


class Price(NamedTuple):
    value: Decimal
    date: date


class Terms(NamedTuple):
    """A future, a share or an option, with its latest price."""

    id: int
    code: str
    product: str
    expiry: date | None
    # Only an option has these.
    is_call: bool
    strike: Decimal | None
    price: Price | None
    # What a point of price is worth in the fund's currency, if there is a rate for it.
    multiplier: float | None
    # The currency of a value that is held in another than the fund's.
    held_in: str

    @property
    def delta(self) -> float | None:
        """Of a future or a share."""
        if self.price is None or self.multiplier is None:
            return None
        return float(self.price.value) * self.multiplier * PERCENT


class Link(NamedTuple):
    underlying: str
    price_factor: str = ""
    volatility_factor: str = ""


class Unrevalued(Exception):
    """Says why an option cannot be revalued in full."""


@dataclass(frozen=True)
class Market:
    today: date
    # By product and expiry. The link without an expiry serves all others.
    links: Mapping[tuple[str, date | None], Link]
    # The futures and shares that options may be written on.
    underlyings: Sequence[Terms]
    # Their latest prices on each day that an option's price is of, by instrument and day.
    earlier_prices: Mapping[tuple[int, date], Price]
    sensitivities: Mapping[int, Sensitivities]
    with_history: Collection[str]

    @cached_property
    def _by_name(self) -> dict[str, list[Terms]]:
        found = defaultdict(list)
        for each in sorted(self.underlyings, key=lambda each: each.expiry or date.max):
            for name in {each.product, each.code}:
                found[name].append(each)
        return dict(found)

    @cached_property
    def _price_factors(self) -> dict[str, str]:
        """By the code of a product or an instrument. A factor that is stated wins."""
        found = {}
        for (product, _), link in sorted(self.links.items(), key=lambda at: at[1].price_factor):
            if own := self._by_name.get(link.underlying):
                found[product] = found[link.underlying] = link.price_factor or own[0].product
        return found

    def link(self, each: Terms) -> Link:
        """Without one, an option is on the futures of its own product."""
        stated = self.links.get((each.product, each.expiry)) or self.links.get((each.product, None))
        return stated or Link(each.product)

    def name(self, each: Terms) -> str:
        own = self._by_name.get(self.link(each).underlying)
        return own[0].product if own else each.product

    def price_factor(self, each: Terms) -> str | None:
        """Of a future or a share that has no sensitivities."""
        stated = self._price_factors.get(each.code) or self._price_factors.get(each.product)
        return stated or (each.product if each.product in self.with_history else None)

    def future_of(self, option: Terms) -> Terms:
        """The first that does not expire before it."""
        name = self.link(option).underlying
        if name not in self._by_name and name == option.product:
            raise Unrevalued("No underlying is known: import `underlyings`, or `scenario_results`.")
        for each in self._by_name.get(name, ()):
            if each.code == name or (each.expiry or date.max) >= (option.expiry or date.min):
                return each
        raise Unrevalued(f"No future of {name} is listed that expires as late.")

    def drivers(self, option: Terms, future: Terms) -> Drivers:
        """Unless its factor is stated, it moves exactly as its future is taken to."""
        link, delta = self.link(option), future.delta
        volatility = link.volatility_factor or (link.price_factor or future.product) + VOL
        if not link.price_factor and delta and (own := self.sensitivities.get(future.id)):
            moves = ((factor, value * PERCENT / delta) for factor, value in own.items() if value)
            return Drivers(tuple(sorted(moves)), volatility)
        factor = link.price_factor or self.price_factor(future) or future.product
        return Drivers(((factor, PERCENT),), volatility)

    def settlement(self, option: Terms) -> "Settlement":
        future = self.future_of(option)
        if option.price is None or option.strike is None or option.expiry is None:
            raise Unrevalued("It has no price.")
        if future.price is None:
            raise Unrevalued(f"Its underlying, {future.code}, has no price.")
        if option.multiplier is None:
            raise Unrevalued("Its currency has no FX rate.")
        then = self.earlier_prices.get((future.id, option.price.date), future.price)
        if min(then.value, future.price.value) <= 0 or option.strike < 0:
            raise Unrevalued("Black's formula needs a future and a strike above 0.")
        years = years_between(option.price.date, option.expiry)
        quote = Quote(option.is_call, option.strike, years, then.value, option.price.value)
        if not quote.is_reachable:
            raise Unrevalued(f"No volatility reaches its price, given that of {future.code}.")
        left = years_between(self.today, option.expiry)
        now = Option(
            option.is_call,
            float(option.strike),
            left,
            float(future.price.value),
            0.0,
            option.multiplier,
        )
        return Settlement(quote, now, self.drivers(option, future), then.date != option.price.date)


class Settlement(NamedTuple):
    """The volatility is implied on the day of the option's price, and applied today."""

    quote: Quote
    today: Option
    drivers: Drivers
    prices_differ_in_date: bool

    def revalued(self, volatility: float) -> Revalued:
        option = self.today._replace(volatility=volatility)
        return Revalued(option, self.drivers, self.prices_differ_in_date)


def resolve(listed: Sequence[Terms], market: Market) -> Contracts:
    settlements, obstacles = {}, {}
    for each in (each for each in listed if each.strike is not None):
        try:
            settlements[each.id] = market.settlement(each)
        except Unrevalued as obstacle:
            obstacles[each.id] = str(obstacle)
    implied = implied_volatilities([each.quote for each in settlements.values()]).tolist()
    revalued = {
        id: s.revalued(at) for (id, s), at in zip(settlements.items(), implied, strict=True)
    }
    volatilities = {each.drivers.volatility for each in revalued.values()}
    volatilities |= {link.volatility_factor for link in market.links.values()} - {""}
    sensitivities, described = dict(market.sensitivities), {}
    for each in listed:
        is_option, delta = each.strike is not None, each.delta
        if each.id in revalued:
            # A rise in the rate is a fall in that currency's worth.
            sensitivities[each.id] = {FX + each.held_in: -delta} if each.held_in and delta else {}
        elif is_option:
            delta = _delta(sensitivities.get(each.id, {}).items(), volatilities)
        elif each.id not in sensitivities and delta and (factor := market.price_factor(each)):
            sensitivities[each.id] = {factor: delta}
        described[each.id] = Listed(
            each.code,
            market.name(each),
            each.expiry,
            None if each.id in revalued else delta,
            is_option,
            obstacles.get(each.id, ""),
        )
    return Contracts(sensitivities, described, revalued, volatilities=frozenset(volatilities))


def _delta(own: Iterable[tuple[str, float]], volatilities: Collection[str]) -> float | None:
    """An exchange rate is taken for an option's underlying only if no other price moves it."""
    prices = {
        f: value for f, value in own if not (curve_point(f) or is_volatility(f, volatilities))
    }
    chosen = [value for f, value in prices.items() if not f.startswith(FX)] or [*prices.values()]
    return sum(chosen) if chosen else None
