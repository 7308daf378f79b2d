"""What the other apps add to the home page and to Readiness."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from dmp.core.gaps import Gap
from dmp.core.registry import Registry

if TYPE_CHECKING:
    from dmp.books.models import Book
    from dmp.users.models import User
    from dmp.web.blocks import Block

# Shown in the order of their names.
member_home: "Registry[Callable[[User, Book], Iterable[Block]]]" = Registry()
readiness: "Registry[Callable[[Book], Iterable[Gap]]]" = Registry()
