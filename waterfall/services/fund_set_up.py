"""Defining a ring-fenced fund, and what each fund still lacks."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.core.errors import Invalid, Refused
from dmp.core.funds import LONGEST_CODE
from dmp.core.gaps import Gap
from dmp.core.spelling import differs_in_case, spelt_otherwise
from dmp.members import funds
from dmp.members.models import LiquidationGroup
from dmp.notices.services import Message, notify_all
from dmp.users.models import User
from waterfall import access

CODE = re.compile(rf"[A-Za-z0-9][\w-]{{0,{LONGEST_CODE - 1}}}", re.ASCII)


@dataclass
class DefineFund(Proposal):
    """Adds or renames a fund, and moves groups into it."""

    kind = "define_fund"
    book: Book
    code: str
    name: str
    groups: list[str]

    def title(self) -> str:
        return f"Define fund {self.code}"

    def _moving(self) -> list[LiquidationGroup]:
        return list(self.book.groups.filter(code__in=self.groups).exclude(fund=self.code))

    def _check(self) -> None:
        known, moving = funds.names(self.book), self._moving()
        if not CODE.fullmatch(self.code):
            raise Invalid.at("code", f"Use up to {LONGEST_CODE} letters, digits and hyphens.")
        if alike := spelt_otherwise(self.code, known):
            raise Invalid.at("code", differs_in_case(self.code, alike))
        if self.code not in known and not moving:
            raise Invalid.at("groups", "A new fund needs at least one group.")
        if known.get(self.code) == self.name and not moving:
            raise Refused("This would change nothing.")
        # Or staff could choose who pays for a loss that is known.
        for case in self.book.cases.filter(bookings=None):
            if held := case.groups.filter(group__in=moving).first():
                raise Refused(f"{held} stays in its fund until the {case} is booked.")

    def describe(self) -> list[str]:
        self._check()
        book, moving = self.book, self._moving()
        lines = []
        if (was := funds.names(book).get(self.code)) is None:
            lines.append(f"Fund {self.code}, {self.name}, is added. It starts with no money.")
        elif was != self.name:
            lines.append(f"Fund {self.code} is renamed from {was} to {self.name}.")
        lines += [f"{each} moves from fund {each.fund} to fund {self.code}." for each in moving]
        if moving:
            lines.append(
                f"In a later default only fund {self.code} covers a loss there. No money moves: "
                "import each fund's contributions and own resources."
            )
            lines += [f"The {case} keeps the funds as they were." for case in book.cases.all()]
        return lines

    def execute(self, by: User) -> None:
        book, text, moving = self.book, " ".join(self.describe()), self._moving()
        book.funds.update_or_create(code=self.code, defaults={"name": self.name})
        book.groups.filter(code__in=self.groups).update(fund=self.code)
        record(book, by, "fund.defined", text)
        if moving:
            told = f"From now on fund {self.code} covers {', '.join(map(str, moving))}."
            firms = book.members.current().clearing().values_list("pk", flat=True)
            notify_all(book, firms, Message("The default funds have changed", told))


def gaps(book: Book) -> Iterator[Gap]:
    if not funds.several(book):
        return
    in_use = funds.with_groups(book)
    for fund in funds.names(book):
        yield from _lacking(book, fund) if fund in in_use else _idle(book, fund)


def _lacking(book: Book, fund: str) -> Iterator[Gap]:
    paid_in = access.paid_in(book, fund)
    for firm in funds.contributors(book, fund):
        if not paid_in.get(firm.code):
            text = f"It is licensed for a group of fund {fund}, and has paid nothing into it."
            yield Gap("No contribution to a fund", firm.code, text)
    if not book.own_resources.filter(fund=fund).exists():
        text = "Import the CCP's own resources for it: those of other funds are never used."
        yield Gap("Fund without own resources", fund, text)


def _idle(book: Book, fund: str) -> Iterator[Gap]:
    if held := access.in_fund(book, fund).total() + access.own_held(book, fund).total():
        text = f"It holds {book.from_minor(held)}, which covers no group."
        yield Gap("Fund without groups", fund, text)
