"""The margin that each account must cover: as imported, and whatever an upper app adds to it."""

from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from dmp.books.models import Book
from dmp.core.money import Money
from dmp.core.registry import Slot
from dmp.members.models import Account, Margin, Member


class AddOn(NamedTuple):
    account: Account
    fund: str
    # As imported, in that fund's groups.
    margin: Money
    amount: Money
    # Where the figure comes from, in a sentence that the member may read.
    basis: str


margin_add_ons: Slot[Callable[[Book, Member | None], list[AddOn]]] = Slot()


def required(book: Book, member: Member | None = None) -> dict[int, dict[str, Decimal]]:
    """By member's id and account, of one member or of all."""
    margins = Margin.objects.filter(group__book=book)
    margins = margins.filter(account__member=member) if member else margins
    found: dict[int, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    for id, label, amount in margins.values_list("account__member", "account__label", "amount"):
        found[id][label] += amount
    for each in margin_add_ons.provider(book, member):
        found[each.account.member_id][each.account.label] += each.amount.amount
    return found
