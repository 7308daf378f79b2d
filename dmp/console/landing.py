"""Where signing in leads: to what needs this user now."""

from collections.abc import Iterator

from django.urls import reverse

from dmp.books.models import LIVE, Book
from dmp.cases.access import porting_accounts
from dmp.cases.models import CaseAccount
from dmp.committees.access import meetings
from dmp.console.registries import Need, Urgency, needs
from dmp.members import access
from dmp.users.models import User


def landing_url(user: User) -> str:
    """The live book comes before any drill. Several equal needs meet on their book's home page."""
    found = [need for provider in needs.values() for need in provider(user)]
    if not found:
        return _home(user)
    first = min(found, key=lambda need: (need.book.is_drill, need.urgency, -need.book.pk))
    equal = {need.url for need in found if (need.book, need.urgency) == (first.book, first.urgency)}
    return first.url if len(equal) == 1 else first.book.get_absolute_url()


def _home(user: User) -> str:
    books = access.books(user)
    if live := books.filter(slug=LIVE).first():
        return live.get_absolute_url()
    drills = list(books[:2])
    return drills[0].get_absolute_url() if len(drills) == 1 else reverse("Books")


def approvals_to_give(user: User) -> Iterator[Need]:
    live = Book.live()
    waiting = live.approvals.waiting().exclude(requested_by=user)
    if user.manages_defaults and waiting.exists():
        yield Need(live, Urgency.OTHERS_WAIT, reverse("Approvals", args=[live.slug]))


def meetings_to_attend(user: User) -> Iterator[Need]:
    for each in () if user.is_staff else meetings(user):
        yield Need(each.book, Urgency.OTHERS_WAIT, each.get_absolute_url())


def porting_to_settle(user: User) -> Iterator[Need]:
    awaiting = porting_accounts(user).filter(status=CaseAccount.Status.AWAITING, accepted_at=None)
    for each in () if user.is_staff else awaiting.select_related("case__book"):
        yield Need(each.book, Urgency.UNDER_WAY, each.get_absolute_url())


needs.add("approvals", approvals_to_give)
needs.add("committees", meetings_to_attend)
needs.add("porting", porting_to_settle)
