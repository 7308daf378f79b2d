"""The latest price or rate on or before a day. A missing one is named, never taken as zero."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

from django.db.models import Max, OuterRef, Q, Subquery

from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.market.models import Instrument, Price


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
    per_euro: dict[str, Decimal]
    dates: dict[str, date]

    def rate(self, source: str, target: str) -> Fraction:
        if source == target:
            return Fraction(1)
        rates = self.per_euro | {"EUR": Decimal(1)}
        if missing := [code for code in (source, target) if code not in rates]:
            raise Refused(f"There is no FX rate for {missing[0]}. Import the FX rates.")
        return Fraction(rates[target]) / Fraction(rates[source])

    def convert(self, amount: Money, target: str) -> Money:
        return Money.rounded(amount.fraction * self.rate(amount.currency, target), target)


def rates(book: Book, on: date | None = None) -> Rates:
    known = book.fx_rates.filter(date__lte=on or book.today())
    dates = dict(known.values_list("currency").annotate(Max("date")))
    latest = Q(pk=None)
    for currency, day in dates.items():
        latest |= Q(currency=currency, date=day)
    return Rates(dict(known.filter(latest).values_list("currency", "rate")), dates)
