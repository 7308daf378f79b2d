"""Prices and FX rates. Instruments are in `dmp.cases.api`, which knows their terms."""

import datetime
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, listing, pick, post
from dmp.api.shapes import Day, Doubtful, Exact, Figure, From, Id, Line, Shape
from dmp.books.models import Book
from dmp.core.documents import Currency
from dmp.core.fx import Quote
from dmp.market import services
from dmp.market.models import FxRate, Price
from dmp.notices.api import questioned
from dmp.web.doors import OVERSEERS, STAFF

DAYS = {"date": "date", "since": "date__gte", "until": "date__lte"}


class PriceShape(Shape):
    """A settlement price. For an OTC trade it is its value; for a bond, with accrued interest."""

    id: Id
    instrument: Annotated[str, From("instrument.code")]
    date: datetime.date
    price: Annotated[Exact, From("value")]
    currency: Annotated[str, From("instrument.currency")]


class FxRateShape(Shape):
    """What one unit of `base` costs in `currency`."""

    id: Id
    date: datetime.date
    base: str
    currency: str
    rate: Exact


class PriceRequest(Doubtful):
    instrument: Line = Field(description="Its code.")
    date: Day
    price: Figure


class FxRateRequest(Doubtful):
    date: Day
    base: Currency
    currency: Currency
    rate: Figure = Field(description="With the base USD and the currency JPY: yen per dollar.")


@listing(
    "books/<book>/prices/",
    Price,
    PriceShape,
    who=OVERSEERS,
    filters={"instrument": "instrument__code", "product": "instrument__product", **DAYS},
)
def list_prices(call: Call, book: Book) -> QuerySet[Price]:
    return Price.objects.filter(instrument__book=book).defer("instrument__terms")


@post("books/<book>/prices/", who=STAFF)
def enter_price(call: Call, book: Book, body: PriceRequest) -> PriceShape:
    """Replaces that day's price, and asks first if it is far off. For many, import a file."""
    instrument = pick("instrument", body.instrument, book.instruments.all())
    given = (instrument, body.date, body.price)
    with questioned(call, body, "Enter a price", lambda: services.price_doubts(*given), case=None):
        services.enter_price(call.user, *given)
    return PriceShape.of(instrument.prices.get(date=body.date))


@listing(
    "books/<book>/fx-rates/",
    FxRate,
    FxRateShape,
    who=OVERSEERS,
    filters={"base": "base", "currency": "currency", **DAYS},
)
def list_fx_rates(call: Call, book: Book) -> QuerySet[FxRate]:
    return book.fx_rates.all()


@post("books/<book>/fx-rates/", who=STAFF)
def enter_fx_rate(call: Call, book: Book, body: FxRateRequest) -> FxRateShape:
    """Replaces that day's rate between the two, and asks first if it is far off."""
    pair = body.model_dump(include={"date", "base", "currency"})
    quote = Quote(rate=body.rate, **pair)
    step = "Enter an FX rate"
    with questioned(call, body, step, lambda: services.rate_doubts(book, quote), case=None):
        services.enter_rate(call.user, book, quote)
    return FxRateShape.of(book.fx_rates.get(**pair))
