from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from dmp.books.models import Book
from dmp.books.services import finish_transfers
from dmp.cases import access, snapshots
from dmp.cases.models import CaseAccount
from dmp.cases.registries import stale_figures
from dmp.cases.rulebooks import SECTION
from dmp.cases.rules.prices import price_doubt
from dmp.cases.services.positions import check_regrouping, take_over
from dmp.cases.services.staleness import stale_frozen_margins
from dmp.cases.services.transfers import finish_pending
from dmp.core.words import counted
from dmp.market import registries as market
from dmp.members.snapshots import defaults_in
from dmp.rulebooks.registries import rulebook_sections
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from dmp.web.blocks import Block, Table
from dmp.web.layout import Headline, Headlines
from dmp.web.values import Countdown, Deadline


def porting_requests(user: User, book: Book) -> Iterator[Block]:
    accounts = (
        access.porting_accounts(user).filter(case__book=book).select_related("account", "case")
    )
    if accounts:
        columns: dict[str, Any] = {
            "Account": lambda each: each,
            "Status": access.porting_status,
            "Deadline": lambda each: (
                Deadline(each.case.porting_ends_at)
                if each.status == CaseAccount.Status.AWAITING
                else None
            ),
        }
        if waiting := [each for each in accounts if each.status == CaseAccount.Status.AWAITING]:
            first = min(waiting, key=lambda each: each.case.porting_ends_at)
            ends, left = Countdown(first.case.porting_ends_at), counted(len(waiting), "account")
            yield Headlines(
                Headline("Time to port", ends, f"{left} to port", "warn", first.get_absolute_url())
            )
        yield Table("Porting", accounts, columns)


def instruments_assigned(book: Book) -> None:
    for case in book.cases.all():
        check_regrouping(case)
        take_over(case)


def doubt_in_force(book: Book, code: str, price: Decimal, latest: Decimal | None) -> str | None:
    return price_doubt(code, price, latest, in_force(book, SECTION))


rulebook_sections.add(SECTION.name, SECTION)
market.instruments_assigned.fill(instruments_assigned)
market.price_check.fill(doubt_in_force)
finish_transfers.fill(finish_pending)
defaults_in.fill(snapshots.defaults_in)
stale_figures.add("margins", stale_frozen_margins)
