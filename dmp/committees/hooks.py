from collections.abc import Iterator

from dmp import registry
from dmp.books.models import Book
from dmp.cases.rulebooks import SECTION
from dmp.committees import access
from dmp.registry import Gap
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from dmp.web.blocks import Block, Table
from dmp.web.values import Deadline


def convened(user: User, book: Book) -> Iterator[Block]:
    if meetings := access.meetings(user).filter(portfolio__case__book=book):
        yield Table(
            "Committees",
            meetings,
            {"Meeting": lambda each: each, "Due by": lambda each: Deadline(each.due_at)},
        )


def short_committees(book: Book) -> Iterator[Gap]:
    least = in_force(book, SECTION).committee_least_members
    for group in book.groups.all():
        if (count := access.filled_seats(group).count()) < least:
            yield Gap("Committee not full", group.code, f"{count} of {least} seats are filled.")


registry.member_home.add("20 committees", convened)
registry.readiness.add("committees", short_committees)
