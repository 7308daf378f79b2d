"""Whether each account's collateral covers its margin. A client's covers only its own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal

from collateral.rules.result import HoldingValue
from collateral.services.valuing import PoolValuer, holdings
from dmp.books.models import Book
from dmp.core.money import Money
from dmp.members import requirements
from dmp.members.models import Member


@dataclass(frozen=True)
class MarginCover:
    member: Member
    account: str
    margin: Money
    # After haircuts, of the holdings that can be valued.
    collateral: Money
    unvalued: int

    @property
    def shortfall(self) -> Money:
        """Negative for a surplus. If holdings are unvalued, it is the most that can be missing."""
        return self.margin - self.collateral


def by_account(
    member: Member, required: Mapping[str, Decimal], valued: Iterable[HoldingValue]
) -> Iterator[MarginCover]:
    book, values = member.book, defaultdict(list)
    for each in valued:
        if each.purpose == "margin":
            values[each.account or ""].append(each.value)
    for account in sorted({*required, *values}):
        known = [value for value in values[account] if value is not None]
        margin, unvalued = book.money(required.get(account, 0)), len(values[account]) - len(known)
        yield MarginCover(member, account, margin, Money.total(known, book.currency), unvalued)


def shortfalls(book: Book) -> list[MarginCover]:
    """Today's holdings against today's margins, largest first. A defaulter's are in its case."""
    members = book.members.current().in_bulk()
    required = {id: own for id, own in requirements.required(book).items() if id in members}
    valuer, entries = PoolValuer(book), defaultdict(list)
    for holding in holdings(book).filter(purpose="margin").exclude(quantity=0):
        if holding.account.member_id in required:
            entries[holding.account.member_id].append(valuer.entry_of(holding))
    short = []
    for id, own in required.items():
        member, held = members[id], [entry for entry in entries[id] if entry.quantity]
        member.book = book
        valued = valuer.value_of(held, member).holdings.values() if held else ()
        short += [each for each in by_account(member, own, valued) if each.shortfall.minor > 0]
    return sorted(short, key=lambda each: (-each.shortfall.minor, each.account))
