"""Removing members' stress results that were imported wrongly."""

from datetime import date

from django.db import connection

from auctions.models import Auction
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Invalid, Refused
from dmp.core.words import counted
from dmp.users.models import User
from waterfall.models import StressResult
from waterfall.services.stress_rows import STEP_ROWS

OUTDATED = "Stress results of these days have been removed since. Size the fund again."


def remove_results(
    by: User, book: Book, *, start: date, end: date, scenario: str, fund: str, reason: str
) -> str:
    """An empty scenario or fund means all. A sizing that read them can no longer be published."""
    if end < start:
        raise Invalid.at("end", "The last day is before the first.")
    narrowed = {name: value for name, value in (("scenario", scenario), ("fund", fund)) if value}
    rows = StressResult.objects.filter(member__book=book, date__range=(start, end), **narrowed)
    with writing(book):
        if not (count := rows.count()):
            raise Refused("No stress results match, so nothing was removed.")
        _require_no_bid_would_wait(count)
        for code, day in rows.order_by().values_list("fund", "date").distinct():
            unpublished = book.sizings.filter(fund=code, published_on=None, refusal="")
            unpublished.filter(start__lte=day, end__gte=day).update(refusal=OUTDATED)
        rows.delete()
        which = "".join(f", {name} {value}" for name, value in narrowed.items())
        text = f"Removed {counted(count, 'stress result')} of {start} to {end}{which}."
        record(book, by, "stress_results.removed", f"{text} {reason}")
        return text


def _require_no_bid_would_wait(count: int) -> None:
    """SQLite has one writer, for the live book and all drills."""
    bidding = Auction.objects.filter(state=Auction.State.OPEN)
    if connection.vendor == "sqlite" and count > STEP_ROWS and bidding.exists():
        raise Refused(
            f"Bids would have to wait for the removal of {count:,} results. While an auction is "
            f"open, remove at most {STEP_ROWS:,} at a time."
        )
