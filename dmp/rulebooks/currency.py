"""The currency that a rulebook's amounts were written in, which need not be the CCP's."""

from dmp.books.models import Book
from dmp.rulebooks import catalogue


def rulebook_currency(book: Book) -> str:
    sections = catalogue.chosen_edition(book).all_rules().values()
    named = (getattr(rules, "amounts_currency", None) for rules in sections)
    return next(filter(None, named), book.currency)


def other_currency_caution(written_in: str, own: str) -> list[str]:
    if written_in == own:
        return []
    return [
        f"The rulebook was written for {written_in}, and the CCP counts in {own}. Its fines and "
        f"its scale floor stay in {written_in}, and are converted at the day's rate. Its other "
        f"amounts, such as the smallest fund, are read as {own} without conversion. Choose a "
        f"rulebook for {own}, or copy this one and edit them."
    ]
