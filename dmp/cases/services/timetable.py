"""The calendar and the zone that a case is declared with."""

from dmp.books.models import Book
from dmp.cases.rulebooks import SECTION
from dmp.cases.rules.timetable import CaseParameters
from dmp.core.documents import Json
from dmp.rulebooks import services as rulebooks


def _own(book: Book) -> dict[str, str]:
    """What the CCP has set for itself goes before what its rulebook says."""
    own = {"calendar": book.calendar_name, "time_zone": book.time_zone}
    return {name: value for name, value in own.items() if value}


def timetable_in_force(book: Book) -> CaseParameters:
    return rulebooks.in_force(book, SECTION).model_copy(update=_own(book))


def rules_to_freeze(book: Book) -> Json:
    frozen = rulebooks.frozen(book)
    frozen[SECTION.name]["parameters"] |= _own(book)
    return frozen
