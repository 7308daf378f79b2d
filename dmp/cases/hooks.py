from collections.abc import Iterator
from typing import Any

from dmp import registry
from dmp.books.models import Book
from dmp.cases import access
from dmp.cases.models import CaseAccount
from dmp.cases.rulebooks import SECTION
from dmp.cases.services.positions import take_over
from dmp.users.models import User
from dmp.web.blocks import Block, Table
from dmp.web.values import Deadline


def porting_requests(user: User, book: Book) -> Iterator[Block]:
    accounts = (
        access.porting_accounts(user).filter(case__book=book).select_related("account", "case")
    )
    if accounts:
        columns: dict[str, Any] = {
            "Account": lambda each: each,
            "Status": "get_status_display",
            "Deadline": lambda each: (
                Deadline(each.case.porting_ends_at)
                if each.status == CaseAccount.Status.AWAITING
                else None
            ),
        }
        yield Table("Porting", accounts, columns)


def instruments_assigned(book: Book) -> None:
    for case in book.cases.all():
        take_over(case)


registry.rulebook_sections.add(SECTION.name, SECTION)
registry.member_home.add("30 porting", porting_requests)
registry.instruments_assigned.fill(instruments_assigned)
