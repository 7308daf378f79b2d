"""Staff: a case is live until its loss is booked. It is in the menu, and signing in leads to it."""

from collections.abc import Iterator

from django.db.models import Q, QuerySet

from dmp.books.models import Book
from dmp.cases.models import Case, CaseGroup
from dmp.console.registries import Need, Urgency, needs
from dmp.users.models import User
from dmp.web.doors import Door
from dmp.web.navigation import Entry, menu_entries
from waterfall.models import Booking

PLACE = 10


def live_cases(book: Book) -> QuerySet[Case]:
    booked = Booking.objects.filter(reversed_at=None).values("case")
    still_open = CaseGroup.objects.still_open().values("case")
    return book.cases.filter(~Q(pk__in=booked) | Q(pk__in=still_open)).select_related("member")


def cases_to_manage(user: User) -> Iterator[Need]:
    for case in live_cases(Book.live()) if user.is_staff else ():
        yield Need(case.book, Urgency.UNDER_WAY, case.get_absolute_url())


def cases_in_the_menu(door: Door) -> Iterator[Entry]:
    """A finished case is listed while it is being read."""
    if door.user.is_staff:
        shown = door.objects().get("case")
        for case in dict.fromkeys(filter(None, [*live_cases(door.book), shown])):
            text = f"Default of {case.member.code}"
            yield Entry(PLACE, text, case.get_absolute_url(), is_section=case == shown)


needs.add("cases", cases_to_manage)
menu_entries.add("cases", cases_in_the_menu)
