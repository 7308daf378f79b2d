from collections.abc import Collection
from datetime import date

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Invalid
from dmp.core.fx import Quote
from dmp.core.money import number_text
from dmp.users.models import User

AT_ONCE = 500


def drop_inverses(book: Book, quoted: Collection[tuple[str, str, date]]) -> None:
    """A day's USD/EUR corrects its EUR/USD. Each of `quoted` is a base, a currency and a day."""
    suspects = book.fx_rates.filter(
        base__in={currency for _, currency, _ in quoted},
        currency__in={base for base, _, _ in quoted},
    )
    rows = suspects.values_list("pk", "currency", "base", "date")
    stale = [pk for pk, *inverse in rows if tuple(inverse) in quoted]
    for start in range(0, len(stale), AT_ONCE):
        book.fx_rates.filter(pk__in=stale[start : start + AT_ONCE]).delete()


def check_quote(quote: Quote) -> None:
    if quote.base == quote.currency:
        raise Invalid.at("currency", "must differ from the base")
    if quote.rate <= 0:
        raise Invalid.at("rate", "must be above 0")


def enter_rate(by: User, book: Book, quote: Quote) -> None:
    check_quote(quote)
    with writing(book):
        drop_inverses(book, {(quote.base, quote.currency, quote.date)})
        book.fx_rates.update_or_create(
            base=quote.base, currency=quote.currency, date=quote.date, defaults={"rate": quote.rate}
        )
        text = f"On {quote.date}, 1 {quote.base} is {number_text(quote.rate)} {quote.currency}."
        record(book, by, "rate.entered", text)
