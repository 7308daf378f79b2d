"""Every point at which the CCP could stop selling, found in one pass down the ladder."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import groupby
from typing import TypeVar

from auctions.rules.clearing import Fills, worst_winning_price
from auctions.rules.formats import Format, format_named
from auctions.rules.parameters import AuctionParameters
from auctions.rules.result import AuctionResult, cut_at, minimums_of
from auctions.rules.round import Round
from auctions.rules.terms import NO_CUT, AuctionTerms, Cut
from dmp.core.money import Money, minor_places

Point = TypeVar("Point")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Sale:
    """What one cut sells."""

    cut: Cut
    sold: int
    # The worst that wins, as it was bid on the traded side.
    price: Decimal | None
    proceeds: Money


def sale_in(terms: AuctionTerms, result: AuctionResult, cut: Cut) -> Sale:
    fills = {order: line.won for order, line in enumerate(result.lines) if line.won}
    lines = {order: terms.bids[order] for order in fills}
    price = worst_winning_price(lines, fills, terms.traded_side) if fills else None
    return Sale(cut, result.sold, price, result.proceeds)


def possible_sales(terms: AuctionTerms, rules: AuctionParameters) -> list[Sale]:
    """From all that the reserve allows down to nothing, with one for each price between."""
    format = format_named(terms.format)
    round = Round(terms, minimums_of(terms, rules), rules)
    standing = format.allot(round, terms.cut)
    if not standing:
        return []
    found = [_sale(format, round, NO_CUT, standing)]
    if (cut := _at_best_whole_offer(format, round)) is not None:
        fills = format.allot(round, cut_at(terms, cut).cut)
        if fills != standing:
            found.append(_sale(format, round, cut, fills))
    fewer = [each for each in _by_price(format, round) if each.sold < found[0].sold]
    return [*found, *reversed(fewer), Sale(Cut(units=0), 0, None, terms.money(0))]


def _sale(format: Format, round: Round, cut: Cut, fills: Fills) -> Sale:
    terms, prices = round.terms, format.prices(round, fills)
    bill = _Bill(terms)
    for order, units in fills.items():
        bill.add(terms.bids[order].by, units, prices[order])
    price = worst_winning_price(round.lines(), fills, terms.traded_side)
    return Sale(cut, sum(fills.values()), price, bill.total)


def _at_best_whole_offer(format: Format, round: Round) -> Cut | None:
    """Refusing worse lines can let an all-or-nothing line win that otherwise loses."""
    terms = round.terms
    if not (offers := [line for line in terms.bids if line.all_or_nothing]):
        return None
    alone = replace(round, terms=terms.model_copy(update={"bids": offers}))
    best = next(iter(format.allot(alone, terms.cut)), None)
    return None if best is None else Cut(price=offers[best].price(terms.traded_side))


def _by_price(format: Format, round: Round) -> Iterator[Sale]:
    """Stopping at fewer units keeps the first fills as they are, so one allotment serves for all.
    It is for one unit less than the size, which no all-or-nothing line can win."""
    terms = round.terms
    side, lines = terms.traded_side, terms.bids
    fills = format.allot(round, cut_at(terms, Cut(units=terms.size - 1)).cut)
    prices = format.prices(round, fills)
    bill, sold = _Bill(terms), 0
    for price, level in groupby(fills, key=lambda order: lines[order].price(side)):
        at_this_price = list(level)
        if any(fills[order] < lines[order].size for order in at_this_price):
            return
        for order in at_this_price:
            bill.add(lines[order].by, fills[order], prices[order])
            sold += fills[order]
        proceeds = bill.all_at(price) if format.one_price else bill.total
        yield Sale(Cut(units=sold), sold, price, proceeds)


class _Bill:
    """What the winners pay. Each firm's sum is rounded apart, as in the result."""

    def __init__(self, terms: AuctionTerms) -> None:
        self.currency = terms.currency
        self.sign = 1 if terms.traded_side == "bid" else -1
        self.units: dict[str, int] = defaultdict(int)
        self.owed: dict[str, Fraction] = defaultdict(Fraction)
        self.total = Money(0, terms.currency)

    def add(self, firm: str, units: int, price: Decimal) -> None:
        before = Money.rounded(self.owed[firm], self.currency)
        self.units[firm] += units
        self.owed[firm] += self.sign * units * Fraction(price)
        self.total += Money.rounded(self.owed[firm], self.currency) - before

    def all_at(self, price: Decimal) -> Money:
        paid = self.sign * Fraction(price)
        exact = (paid * 10 ** minor_places(self.currency)).denominator == 1
        shares = [sum(self.units.values())] if exact else self.units.values()
        return Money.total((Money.rounded(n * paid, self.currency) for n in shares), self.currency)


def in_steps(points: Sequence[Point], value: Callable[[Point], Value]) -> Callable[[Point], Value]:
    """For a value that never comes back once it has changed. It is worked out by bisection, and
    only as far as the points that are asked for need."""
    places = {point: place for place, point in enumerate(points)}
    at = cache(lambda place: value(points[place]))

    def find(point: Point) -> Value:
        place, low, high = places[point], 0, len(points) - 1
        while low < place < high and at(low) != at(high):
            middle = (low + high) // 2
            low, high = (low, middle) if place <= middle else (middle, high)
        return at(high if place == high else low)

    return find
