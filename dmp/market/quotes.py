"""The latest price or rate on or before a day. A missing one is named, never taken as zero."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from django.db.models import Max, OuterRef, Q, QuerySet, Subquery

from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.core.fx import CrossRates, Quote, written
from dmp.core.money import Money
from dmp.market.models import FxRate, Instrument, Price


def latest_price(on: date, instrument: str = "pk", field: str = "value") -> Subquery:
    prices = Price.objects.filter(instrument=OuterRef(instrument), date__lte=on).order_by("-date")
    return Subquery(prices.values(field)[:1])


def price_near(instrument: Instrument, day: date) -> Decimal | None:
    """The latest on that day, or else the first after it."""
    prices = instrument.prices.order_by("date")
    found = prices.filter(date__lte=day).last() or prices.first()
    return found.value if found else None


@dataclass(frozen=True)
class Rates:
    """`rate` and `convert` are exact between any two currencies that quotes link."""

    # Empty unless quotes lead to the euro.
    per_euro: dict[str, Decimal]
    # By currency: the day of the oldest quote between it and its main base.
    dates: dict[str, date]
    # Without quotes, `per_euro` stands for them.
    quotes: Sequence[Quote] = ()
    home: str = "EUR"

    @classmethod
    def of(cls, quotes: Sequence[Quote], home: str) -> "Rates":
        cross = CrossRates(quotes, home)
        codes = {code for quote in quotes for code in (quote.base, quote.currency)}
        legs = {code: cross.legs(cross.main_base(code), code).values() for code in sorted(codes)}
        dates = {code: min(leg.date for leg in own) for code, own in legs.items() if own}
        per_euro = {code: written(rate) for code, rate in cross.per("EUR").items()}
        return cls(per_euro, dates, quotes, home)

    @cached_property
    def cross(self) -> CrossRates:
        against_euro = (
            Quote("EUR", code, rate, self.dates.get(code, date.min))
            for code, rate in self.per_euro.items()
        )
        return CrossRates(self.quotes or against_euro, self.home)

    @property
    def base(self) -> str:
        """What the home currency's quotes are mostly against."""
        return self.cross.main_base(self.home)

    @property
    def per_base(self) -> dict[str, Decimal]:
        """For a calculation document. Each is as quoted, unless it goes through another base."""
        return {code: written(rate) for code, rate in self.cross.per(self.base).items()}

    def rate(self, source: str, target: str) -> Fraction:
        if rate := self.cross.rate(source, target):
            return rate
        unquoted = [code for code in (source, target) if code not in self.cross]
        # With no rates at all, it is the foreign one that the user must look for.
        missing = min(unquoted, key=lambda code: code == self.home, default=f"{source}/{target}")
        raise Refused(f"There is no FX rate for {missing}. Import the FX rates.")

    def convert(self, amount: Money, target: str) -> Money:
        return Money.rounded(amount.fraction * self.rate(amount.currency, target), target)


def _quotes(rows: QuerySet[FxRate]) -> list[Quote]:
    return [Quote(*row) for row in rows.values_list("base", "currency", "rate", "date")]


def rates(book: Book, on: date | None = None) -> Rates:
    known = book.fx_rates.filter(date__lte=on or book.today())
    days = known.values_list("base", "currency").annotate(Max("date"))
    together = defaultdict(list)
    for base, currency, day in days:
        together[base, day].append(currency)
    latest = Q(pk=None)
    for (base, day), currencies in together.items():
        latest |= Q(base=base, date=day, currency__in=currencies)
    return Rates.of(_quotes(known.filter(latest)), book.currency)


def rate_history(
    book: Book, currencies: Collection[str], until: date
) -> dict[str, dict[date, Fraction]]:
    """Units per 1 of the book's currency, on each day whose own quotes link the two."""
    if not currencies:
        return {}
    known = book.fx_rates.filter(date__lte=until)
    bases = known.values_list("base", flat=True).distinct()
    by_day = defaultdict(list)
    for quote in _quotes(known.filter(currency__in={*currencies, *bases, book.currency})):
        by_day[quote.date].append(quote)
    series: dict[str, dict[date, Fraction]] = defaultdict(dict)
    for day, own in by_day.items():
        for code, rate in CrossRates(own, book.currency).per(book.currency).items():
            if code in currencies:
                series[code][day] = rate
    return dict(series)
