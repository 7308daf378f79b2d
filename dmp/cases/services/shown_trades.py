"""Once a dated file has shown a position with a default's trades, the clearing system has booked
them. Files of later days then have them too, whatever the holder has done since."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from django.db.models import Exists, Max, OuterRef

from dmp.books.models import Book
from dmp.cases import access
from dmp.cases.models import Position, PositionTransfer, Trade
from dmp.store.columns import among

Key = tuple[int, int]  # account and instrument


def shown_before(book: Book, day: date | None) -> set[Key]:
    """The positions whose every trade a file of an earlier day has shown."""
    if day is None:
        return set()
    legs = access.legs_in_book(book)
    shown = Position.objects.filter(
        instrument__in=legs.values("instrument"), trades_shown_on__lt=day
    )
    return set(shown.exclude(_traded_since()).values_list("account", "instrument"))


def note(book: Book, keys: Iterable[Key], day: date) -> None:
    last = Trade.objects.filter(portfolio__case__book=book).aggregate(id=Max("pk"))["id"]
    by_account = defaultdict(list)
    for account, id in keys:
        by_account[account].append(id)
    for account, ids in by_account.items():
        own = Position.objects.filter(account=account, instrument__in=among(ids))
        own.update(trades_shown_on=day, trades_shown_up_to=last)


def _traded_since() -> Exists:
    own = PositionTransfer.objects.filter(
        target=OuterRef("account"), instrument=OuterRef("instrument")
    )
    return Exists(own.filter(trade__gt=OuterRef("trades_shown_up_to")))
