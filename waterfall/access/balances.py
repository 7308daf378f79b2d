"""What a fund holds, what defaults have taken from it, and what is owed to it."""

from collections import Counter
from collections.abc import Callable, Iterable

from django.db.models import F, Q, QuerySet

from auctions.models import Penalty
from auctions.rulebooks import SECTION as AUCTIONS
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.funds import MAIN, of_fund
from dmp.ledger import accounts
from dmp.ledger.services import balances
from dmp.members import access as members
from dmp.members.models import Contribution
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from waterfall.access.defaults import (
    resources_of,
)
from waterfall.models import Call, Charge
from waterfall.models.bookings import ChargeQuerySet
from waterfall.rulebooks import SECTION
from waterfall.rules.sources import USUAL_RESOURCES, Purse


def held(
    book: Book, account: str, last_posting: int | None = None, fund: str = MAIN
) -> Counter[str]:
    """An account's credit balances, by party."""
    name, found = of_fund(account, fund), balances(book, last_posting).items()
    return Counter({each.party: minor for each, minor in found if each.name == name})


def in_fund(book: Book, fund: str = MAIN) -> Counter[str]:
    """What defaults have left of each member's contribution."""
    return held(book, accounts.FUND, fund=fund)


def own_held(book: Book, fund: str) -> Counter[str]:
    """What defaults have left of the CCP's resources, by source."""
    return held(book, accounts.OWN_RESOURCES, fund=fund)


def fund_account(member: str, fund: str) -> accounts.Account:
    return accounts.fenced(accounts.FUND, member, fund)


def lost(cases: Iterable[Case], purse: Purse, fund: str | None = None) -> Counter[str]:
    """What payers have lost of this money in these cases, less what was repaid. In one fund, or
    in all."""
    return _by_payer(standing_charges(cases, fund).out_of(purse))


def outstanding(
    cases: Iterable[Case], sources: Iterable[str], fund: str | None = None
) -> Counter[str]:
    """The same, for sources by name."""
    return _by_payer(standing_charges(cases, fund).filter(source__in=sources))


def _by_payer(charges: ChargeQuerySet) -> Counter[str]:
    totals: Counter[str] = Counter()
    for payer, minor, repaid in charges.values_list("payer", "minor", "repaid"):
        totals[payer] += minor - repaid
    return totals


def standing_charges(cases: Iterable[Case], fund: str | None = None) -> ChargeQuerySet:
    charges = Charge.objects.filter(booking__case__in=cases, booking__reversed_at=None)
    return charges.filter(fund=fund) if fund else charges


def further_resources(book: Book) -> list[str]:
    return in_force(book, SECTION).further_resources(in_force(book, AUCTIONS).classes_given())


def own_resources(book: Book, fund: str = MAIN) -> dict[str, int]:
    """What is left of each of the CCP's resources that the rules in force know."""
    left = own_held(book, fund)
    return {name: left[name] for name in (*USUAL_RESOURCES, *further_resources(book))}


def resource_names(book: Book) -> list[str]:
    """Those that staff can give an amount for. A case keeps the ones that it was declared with."""
    frozen = (name for case in book.cases.all() for name in resources_of(case))
    on_record = book.own_resources.values_list("source", flat=True)
    return list(dict.fromkeys([*USUAL_RESOURCES, *further_resources(book), *frozen, *on_record]))


def by_member(calls: QuerySet[Call], amount: Callable[[Call], int]) -> Counter[str]:
    totals: Counter[str] = Counter()
    for call in calls.select_related(None).annotate(code=F("member__code")):
        totals[call.code] += amount(call)
    return totals


def paid_in(book: Book, fund: str = MAIN) -> dict[str, int]:
    own = Contribution.objects.filter(member__book=book, fund=fund)
    return {code: book.money(v).minor for code, v in own.values_list("member__code", "amount")}


def calls(user: User) -> QuerySet[Call]:
    return Call.objects.filter(member__in=members.firms(user))


def invoices(user: User) -> QuerySet[Penalty]:
    return Penalty.objects.filter(firm__in=members.firms(user))


def calls_to(book: Book, fund: str) -> QuerySet[Call]:
    return Call.objects.filter(member__book=book, fund=fund)


def owed(book: Book, kind: Call.Kind, fund: str = MAIN) -> Counter[str]:
    calls = calls_to(book, fund).filter(kind=kind, state__in=Call.OWED)
    return by_member(calls, lambda call: call.owed)


def to_collect(book: Book) -> QuerySet[Call]:
    """Open calls, but for a defaulter's calls to and from the fund: its own waterfall takes its
    contribution as it stands."""
    chased = Q(member__suspended_at=None) | Q(kind=Call.Kind.ASSESSMENT)
    return Call.objects.filter(chased, member__book=book, state__in=Call.OWED)


def required(book: Book, fund: str = MAIN) -> Counter[str]:
    """Each contribution before any use, once the last sizing's calls and refunds are paid."""
    called = Counter(paid_in(book, fund)) + owed(book, Call.Kind.CONTRIBUTION, fund)
    return called - owed(book, Call.Kind.REFUND, fund)
