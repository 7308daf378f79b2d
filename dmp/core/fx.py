"""Exact cross rates, from quotes against any base."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Context, Decimal
from fractions import Fraction

# A cross rate is a fraction. Where one must be written as a decimal, it keeps this many digits.
WRITTEN = Context(prec=20)


@dataclass(frozen=True)
class Quote:
    """One unit of `base` costs `rate` units of `currency`."""

    base: str
    currency: str
    rate: Decimal
    date: date

    @property
    def pair(self) -> str:
        return f"{self.base}/{self.currency}"


@dataclass(frozen=True)
class _Place:
    """Where a currency stands: its units per 1 `root`, and the quotes that lead there."""

    root: str
    units: Fraction
    legs: dict[str, Quote]


def written(rate: Fraction) -> Decimal:
    return WRITTEN.divide(Decimal(rate.numerator), Decimal(rate.denominator))


def _without_circles(quotes: Iterable[Quote], home: str) -> list[Quote]:
    """Leaves one way between any two currencies, so that converting there and back, or through a
    third, gives the same amount. The newest quotes win, and then those of the home currency."""
    quotes = list(quotes)
    bases = {quote.base for quote in quotes}

    def preference(quote: Quote) -> tuple[int, bool, bool, str]:
        direct = home in (quote.base, quote.currency)
        return -quote.date.toordinal(), not direct, quote.currency not in bases, quote.pair

    linked: dict[str, set[str]] = {}
    kept = []
    for quote in sorted(quotes, key=preference):
        one, other = (linked.setdefault(code, {code}) for code in (quote.base, quote.currency))
        if one is not other:
            one |= other
            linked.update(dict.fromkeys(other, one))
            kept.append(quote)
    return kept


class CrossRates:
    def __init__(self, quotes: Iterable[Quote], home: str) -> None:
        self.used = _without_circles(quotes, home)
        self._places: dict[str, _Place] = {}
        touching = defaultdict(list)
        for quote in self.used:
            touching[quote.base].append((quote.currency, Fraction(quote.rate), quote))
            touching[quote.currency].append((quote.base, 1 / Fraction(quote.rate), quote))
        times_base = Counter(quote.base for quote in self.used)
        for root in sorted(times_base, key=lambda code: (-times_base[code], code != home, code)):
            if root in self._places:
                continue
            self._places[root] = _Place(root, Fraction(1), {})
            reached = [root]
            for known in reached:
                place = self._places[known]
                for code, rate, quote in touching[known]:
                    if code not in self._places:
                        legs = place.legs | {code: quote}
                        self._places[code] = _Place(root, place.units * rate, legs)
                        reached.append(code)

    def _place(self, code: str) -> _Place:
        return self._places.get(code) or _Place(code, Fraction(1), {})

    def __contains__(self, code: str) -> bool:
        return code in self._places

    def main_base(self, code: str) -> str:
        """The base of most of the quotes that lead to this currency."""
        return self._place(code).root

    def rate(self, source: str, target: str) -> Fraction | None:
        """Units of `target` per 1 `source`, if quotes link the two."""
        start, end = self._place(source), self._place(target)
        return end.units / start.units if start.root == end.root else None

    def per(self, base: str) -> dict[str, Fraction]:
        """Every other currency that quotes link to `base`, in units per 1 of it."""
        rates = {code: self.rate(base, code) for code in sorted(self._places) if code != base}
        return {code: rate for code, rate in rates.items() if rate}

    def legs(self, source: str, target: str) -> dict[str, Quote]:
        """The quotes that a rate rests on, each under the currency that it brings in."""
        start, end = self._place(source).legs, self._place(target).legs
        both = start | end
        return {code: both[code] for code in sorted(start.keys() ^ end.keys())}
