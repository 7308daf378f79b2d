"""What market data asks of the cases that use it."""

from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING

from dmp.core.registry import Slot

if TYPE_CHECKING:
    from dmp.books.models import Book

# Lets cases take up the groups that instruments have just been assigned to.
instruments_assigned: "Slot[Callable[[Book], None]]" = Slot()
# Why a keyed price needs confirming: from the instrument's code, that price and the latest.
price_check: "Slot[Callable[[Book, str, Decimal, Decimal | None], str | None]]" = Slot()
# The prices that follow from those given, by instrument and day: a slice's from its whole trade's.
Prices = Mapping[tuple[int, date], str]
derived_prices: "Slot[Callable[[Book, Prices], Prices]]" = Slot()
