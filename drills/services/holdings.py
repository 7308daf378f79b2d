"""What each account of a book risks and has pledged, for the sweep and the drills made from it."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

from collateral.services.valuing import PoolValuer, holdings
from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.risk.services.accounts import account_risks as account_risks
from dmp.risk.services.accounts import active_accounts as active_accounts
from dmp.risk.services.accounts import held_singly as held_singly
from dmp.risk.services.accounts import without_sensitivities


def positions_left_out(book: Book, without: Iterable[int] = ()) -> int:
    return without_sensitivities(book, without).count()


def account_collateral(book: Book) -> dict[str, Decimal]:
    valuer = PoolValuer(book)
    totals = defaultdict[str, Decimal](Decimal)
    pledged = list(holdings(book).filter(purpose="margin", account__in=active_accounts(book)))
    valued = valuer.value_of([valuer.entry_of(each) for each in pledged], None)
    if valued.missing:
        raise Refused(f"Collateral cannot be valued: {valued.missing[0]}.")
    for each in pledged:
        if (value := valued.holdings[str(each)].value) is not None:
            totals[each.account.label] += value.amount
    return totals
