from typing import Any

from django.core.exceptions import ValidationError
from django.db import models

from dmp.books.models import Book
from dmp.core.funds import LONGEST_CODE, MAIN


def fund_field(**options: Any) -> "models.CharField[str, str]":
    """A fund's code. It is no foreign key, since the main fund needs no row."""
    return models.CharField(max_length=LONGEST_CODE, default=MAIN, db_default=MAIN, **options)


def main_funds_own(relation: str) -> property:
    """Stands in for a one-to-one relation of 0.1.0, which knew only the main fund."""

    def own(record: models.Model) -> models.Model:
        rows = getattr(record, relation)
        if found := rows.filter(fund=MAIN).first():
            return found
        # Also an AttributeError, as Django's own is, so that `hasattr` can ask.
        raise type("DoesNotExist", (rows.model.DoesNotExist, AttributeError), {})

    return property(own)


class DefaultFund(models.Model):
    """A fund that is ring-fenced for its own groups. The main one has a row only for its name."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="funds")
    code = models.CharField(max_length=LONGEST_CODE)
    name = models.CharField(max_length=200)

    class Meta:
        ordering = ["code"]
        unique_together = [("book", "code")]

    def __str__(self) -> str:
        return self.code


def check_fund(book: Book, code: str) -> None:
    if code != MAIN and not book.funds.filter(code=code).exists():
        raise ValidationError({"fund": f"{code!r} is not a fund. Define it first."})
