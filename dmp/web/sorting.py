"""The order of a table's rows, by what a cell is worth and not by how it reads."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, time
from decimal import Decimal
from fractions import Fraction
from typing import Any

from django.core.exceptions import FieldDoesNotExist
from django.db.models import CharField, DateField, F, FloatField, IntegerField, QuerySet
from django.db.models.expressions import Combinable
from django.db.models.functions import Cast

from dmp.core.money import Money
from dmp.store.fields import ExactField
from dmp.web.values import Deadline, Link, Payment, Percent, text

# Beyond this many rows, only a column that the database can order may be sorted.
MOST_IN_MEMORY = 5_000

_FIGURE, _TIME, _WORDS = range(3)
_WRITTEN_FIGURE = re.compile(r"([A-Z]{3} )?([-+]?\d[\d,]*(?:\.\d+)?)%?")


def rank(value: Any) -> tuple[Any, ...] | None:
    """None for an empty cell. Amounts are ranked within their currency."""
    match value:
        case Link(shown, _):
            return rank(shown)
        case list():
            return next(filter(None, map(rank, value)), None)
        case (Money() as amount) | Payment(amount):
            return _FIGURE, amount.currency, amount.amount
        case Percent(share):
            return _FIGURE, "", share
        case int() | float() | Decimal() | Fraction():
            return _FIGURE, "", value
        case (datetime() as at) | Deadline(at):
            return _TIME, at.timestamp()
        case date():
            return _TIME, datetime.combine(value, time(), UTC).timestamp()
    return _rank_words(text(value)) if value is not None else None


def _rank_words(words: str) -> tuple[Any, ...] | None:
    if figure := _WRITTEN_FIGURE.fullmatch(words):
        return _FIGURE, (figure[1] or "").strip(), Decimal(figure[2].replace(",", ""))
    # Round 2 comes before round 10.
    parts = re.split(r"(\d+)", words.casefold())
    ranked = [Decimal(part) if at % 2 else part for at, part in enumerate(parts)]
    return (_WORDS, ranked) if words else None


def in_memory(rows: Iterable[Any], cell: Callable[[Any], Any], *, descending: bool) -> list[Any]:
    """Empty cells come last either way, and equal ones keep their order."""
    ranked = [(rank(cell(row)), row) for row in rows]
    filled = [(place, row) for place, row in ranked if place]
    filled.sort(key=lambda pair: pair[0], reverse=descending)
    return [row for _, row in filled] + [row for place, row in ranked if not place]


def stored_order(rows: QuerySet[Any], path: str) -> Combinable | None:
    """What the database can order these rows by, for an attribute path or a lookup."""
    if rows.query.is_sliced or rows.query.distinct or rows.query.group_by or rows.query.combinator:
        return None
    lookup = path.replace(".", "__")
    owner: Any = rows.model
    for name in lookup.split("__"):
        try:
            field = owner._meta.get_field(name)
        except (AttributeError, FieldDoesNotExist):
            return None
        owner = field.related_model
    if isinstance(field, ExactField):
        return Cast(lookup, FloatField())
    return F(lookup) if isinstance(field, CharField | DateField | IntegerField) else None


def in_database(rows: QuerySet[Any], by: Any, *, descending: bool) -> QuerySet[Any]:
    return rows.order_by((by.desc if descending else by.asc)(nulls_last=True), "pk")
