"""What the other apps add to the home page, to Readiness and to the set-up."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import TYPE_CHECKING, Any

from dmp.core.gaps import Gap
from dmp.core.registry import Registry

if TYPE_CHECKING:
    from django.db.models import QuerySet

    from dmp.books.models import Book
    from dmp.users.models import User
    from dmp.web.blocks import Block


@dataclass(frozen=True)
class FirstFile:
    """An import that the set-up asks for."""

    place: int
    why: str
    stored: "Callable[[Book], QuerySet[Any]]"
    required: bool = True
    # The codes of the members that have none of it.
    left_out: "Callable[[Book], Iterable[str]]" = lambda book: ()


class Urgency(IntEnum):
    DEADLINE = auto()
    OTHERS_WAIT = auto()
    UNDER_WAY = auto()


@dataclass(frozen=True)
class Need:
    """A page where a user is wanted now. Signing in leads to the most urgent."""

    book: "Book"
    urgency: Urgency
    url: str


needs: "Registry[Callable[[User], Iterable[Need]]]" = Registry()
# Shown in the order of their names.
member_home: "Registry[Callable[[User, Book], Iterable[Block]]]" = Registry()
readiness: "Registry[Callable[[Book], Iterable[Gap]]]" = Registry()
# By kind of file.
first_files: Registry[FirstFile] = Registry()
# By what a user calls them: rows whose numbers are in the book's currency, and so fix it.
amounts_in_currency: "Registry[Callable[[Book], QuerySet[Any]]]" = Registry()
# The set-up asks for an FX rate for each.
currencies_in_use: "Registry[Callable[[Book], Iterable[str]]]" = Registry()
