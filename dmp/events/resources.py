"""The subjects that several apps' events share."""

from dmp.books.models import Book
from dmp.events.catalogue import Reader, Resource
from dmp.members.models import Member

BOOK = Resource("book", Book, "slug")
MEMBER = Resource("firm", Member)


def itself(firm: Member) -> Reader:
    return Reader(firm.pk)
