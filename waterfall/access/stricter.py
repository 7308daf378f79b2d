"""The stricter measures that apply, and what the CCP has committed under them."""

from datetime import date

from django.db.models import Max, QuerySet

from dmp.books.models import Book
from waterfall.models import Measure, OwnResource
from waterfall.rules.sources import DEDICATED


def measures(book: Book, since: date | None = None) -> QuerySet[Measure]:
    """Those in force today, or on any day since that one."""
    return Measure.objects.filter(case__book=book, end__gte=since or book.today()).order_by("pk")


def committed(resource: OwnResource, since: date | None = None) -> int:
    """What the CCP must hold of a resource. Measures that overlap do not add up."""
    stated = resource.book.money(resource.amount).minor
    if resource.source != DEDICATED:
        return stated
    own = measures(resource.book, since).filter(fund=resource.fund)
    return stated + own.aggregate(most=Max("dedicated_increase", default=0))["most"]
