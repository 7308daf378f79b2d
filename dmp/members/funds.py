"""A CCP's default funds, and who takes part in each."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from django.db.models import QuerySet

from dmp.books.models import Book
from dmp.core.errors import Invalid
from dmp.core.funds import MAIN
from dmp.members.models import Licence, Member


def names(book: Book) -> dict[str, str]:
    """By code, the main fund first."""
    return {MAIN: "Main fund"} | dict(book.funds.values_list("code", "name"))


def several(book: Book) -> bool:
    return len(names(book)) > 1


def with_groups(book: Book) -> list[str]:
    """The funds that a loss can fall on."""
    used = set(book.groups.values_list("fund", flat=True))
    return [code for code in names(book) if code in used] or [MAIN]


def contributors(book: Book, fund: str) -> QuerySet[Member]:
    """With several funds, a member takes part in those whose groups it is licensed for."""
    firms = book.members.current().clearing()
    if not several(book):
        return firms
    licences = Licence.objects.filter(group__book=book, group__fund=fund)
    return firms.filter(pk__in=licences.values("member"))


def prefix(book: Book, fund: str) -> str:
    """For a sentence about one fund. A CCP that has no other is not told which."""
    return f"Fund {fund}: " if several(book) else ""


def lines_by_fund(
    book: Book, codes: Iterable[str], lines: Callable[[str], Iterable[str]]
) -> Iterator[str]:
    for fund in codes:
        opening = prefix(book, fund)
        yield from (opening + line for line in lines(fund))


def column(book: Book) -> dict[str, str]:
    """For a table of records that each belong to a fund."""
    return {"Fund": "fund"} if several(book) else {}


def chosen(code: str | None, among: Sequence[str]) -> str:
    """A request needs to name its fund only where there is a choice."""
    if (fund := code or (among[0] if len(among) == 1 else "")) not in among:
        raise Invalid.at("fund", f"Choose one of: {', '.join(among)}.")
    return fund
