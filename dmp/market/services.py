from collections.abc import Collection, Iterator
from datetime import date
from decimal import Context, Decimal
from fractions import Fraction

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Invalid
from dmp.core.fx import Quote, written
from dmp.core.money import number_text
from dmp.market import quotes
from dmp.market.models import Instrument, Price
from dmp.market.registries import instruments_assigned, price_check
from dmp.market.slices import with_slices_priced
from dmp.members.models import LiquidationGroup
from dmp.store.columns import among
from dmp.users.models import User
from dmp.wording import text as in_words

SHOWN = Context(prec=10)
RATE_TOLERANCE = Fraction(1, 10)


def drop_inverses(book: Book, quoted: Collection[tuple[str, str, date]]) -> None:
    """A day's USD/EUR corrects its EUR/USD. Each of `quoted` is a base, a currency and a day."""
    suspects = book.fx_rates.filter(
        base__in={currency for _, currency, _ in quoted},
        currency__in={base for base, _, _ in quoted},
    )
    rows = suspects.values_list("pk", "currency", "base", "date")
    stale = [pk for pk, *inverse in rows if tuple(inverse) in quoted]
    if stale:
        book.fx_rates.filter(pk__in=among(stale)).delete()


def check_quote(quote: Quote) -> None:
    if quote.base == quote.currency:
        raise Invalid.at("currency", "must differ from the base")
    if quote.rate <= 0:
        raise Invalid.at("rate", "must be above 0")


def shown_rate(rate: Fraction | None) -> Decimal | None:
    return None if rate is None else SHOWN.plus(written(rate))


def rate_doubts(book: Book, quote: Quote) -> Iterator[str]:
    check_quote(quote)
    known = quotes.rates(book, quote.date).cross.rate(quote.base, quote.currency)
    if known and abs(Fraction(quote.rate) / known - 1) > RATE_TOLERANCE:
        yield (
            f"So far 1 {quote.base} was {in_words(shown_rate(known))} {quote.currency}, and you "
            f"give {in_words(quote.rate)}. Is the pair the right way round?"
        )


def enter_rate(by: User, book: Book, quote: Quote) -> None:
    check_quote(quote)
    with writing(book):
        drop_inverses(book, {(quote.base, quote.currency, quote.date)})
        book.fx_rates.update_or_create(
            base=quote.base, currency=quote.currency, date=quote.date, defaults={"rate": quote.rate}
        )
        text = f"On {quote.date}, 1 {quote.base} is {number_text(quote.rate)} {quote.currency}."
        record(book, by, "rate.entered", text)


def price_doubts(instrument: Instrument, day: date, price: Decimal) -> Iterator[str]:
    latest = quotes.price_near(instrument, day)
    if doubt := price_check.provider(instrument.book, instrument.code, price, latest):
        yield doubt


def enter_price(by: User, instrument: Instrument, day: date, price: Decimal) -> None:
    book = instrument.book
    with writing(book):
        for (id, on), own in with_slices_priced(book, {(instrument.pk, day): f"{price:f}"}).items():
            value = {"value": Decimal(own)}
            Price.objects.update_or_create(instrument_id=id, date=on, defaults=value)
        record(
            book, by, "price.entered", f"Priced {instrument} at {price} on {day}.", about=instrument
        )


def assign(by: User, instrument: Instrument, group: LiquidationGroup, cluster: str) -> None:
    book = instrument.book
    with writing(book, instrument):
        if instrument.group_id or instrument.type in Instrument.LISTED:
            cause = "This is already assigned, or is a listed contract that needs its product."
            raise Invalid.at("instrument", cause)
        instrument.group, instrument.cluster = group, cluster or instrument.cluster
        instrument.save()
        instruments_assigned.provider(book)
        record(
            book, by, "instrument.assigned", f"Assigned {instrument} to {group}.", about=instrument
        )
