"""What market data asks of the cases that use it."""

from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple

from dmp.core.registry import Slot

if TYPE_CHECKING:
    from dmp.books.models import Book

# Lets cases take up the groups that instruments have just been assigned to.
instruments_assigned: "Slot[Callable[[Book], None]]" = Slot()
# Why a keyed price needs confirming: from the instrument's code, that price and the latest.
price_check: "Slot[Callable[[Book, str, Decimal, Decimal | None], str | None]]" = Slot()


class SliceOf(NamedTuple):
    """An OTC trade with one of so many equal parts of another's notional."""

    id: int
    whole: int
    parts: int


# A slice of a slice comes after it.
slices_in: "Slot[Callable[[Book], list[SliceOf]]]" = Slot()
