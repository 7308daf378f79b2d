"""A slice of an OTC trade follows its whole trade, in whatever a file says of that."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import TypeVar

from dmp.books.models import Book
from dmp.core.money import number_text
from dmp.market.registries import slices_in

Key = TypeVar("Key", bound=Hashable)
Figure = TypeVar("Figure")


def part_of(amount: Decimal | str, parts: int) -> str:
    return number_text(Fraction(amount) / parts)


def with_slices(
    book: Book, given: Mapping[tuple[int, Key], Figure], part: Callable[[Figure, int], Figure]
) -> Mapping[tuple[int, Key], Figure]:
    """By instrument and one more key. A slice keeps a figure that is given for itself."""
    if not (slices := slices_in.provider(book)):
        return given
    known: dict[int, dict[Key, Figure]] = defaultdict(dict)
    for (id, key), figure in given.items():
        known[id][key] = figure
    for id, whole, parts in slices:
        known[id] = {key: part(figure, parts) for key, figure in known[whole].items()} | known[id]
    return {(id, key): figure for id, own in known.items() for key, figure in own.items()}


def with_slices_priced(
    book: Book, prices: Mapping[tuple[int, date], str]
) -> Mapping[tuple[int, date], str]:
    return with_slices(book, prices, part_of)
