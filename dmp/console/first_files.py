"""What the set-up needs to know of the base's own data. Upper apps add theirs in their hooks."""

from collections.abc import Callable, Iterable

from dmp.books.models import Book
from dmp.console.registries import FirstFile, amounts_in_currency, currencies_in_use, first_files
from dmp.members import access
from dmp.members.models import Account, Activity, Contribution, Licence, Margin, Role
from dmp.risk.models import CurveSensitivity, Sensitivity
from dmp.rulebooks.catalogue import chosen_edition
from dmp.rulebooks.currency import fines_currency


def _members_without(relation: str) -> Callable[[Book], Iterable[str]]:
    def codes(book: Book) -> Iterable[str]:
        bare = book.members.current().clearing().filter(**{relation: None})
        return bare.values_list("code", flat=True)

    return codes


FILES = {
    "groups": FirstFile(
        10, "Products that are hedged and auctioned together.", lambda book: book.groups.all()
    ),
    "members": FirstFile(
        20, "Clearing members, clients and agents.", lambda book: book.members.clearing()
    ),
    "licences": FirstFile(
        30,
        "Who clears which group. The members file may hold them.",
        lambda book: Licence.objects.filter(group__book=book),
        left_out=_members_without("licences"),
    ),
    "accounts": FirstFile(
        40,
        "Client accounts. Each member has a house account already.",
        lambda book: access.accounts(book).exclude(kind=Account.Kind.HOUSE),
        required=False,
    ),
    "users": FirstFile(
        50,
        "The members' coordinators and bidders. Then invite them, under Users.",
        lambda book: Role.objects.filter(member__book=book),
        left_out=_members_without("roles"),
    ),
    "margins": FirstFile(
        60,
        "They split the fund among the groups, and set each bidder's minimum.",
        lambda book: Margin.objects.filter(group__book=book),
    ),
    "contributions": FirstFile(
        70,
        "What each member has paid into the default fund.",
        lambda book: Contribution.objects.filter(member__book=book),
        left_out=_members_without("contribution"),
    ),
    "activity": FirstFile(
        100,
        "Recent trading, which decides who must bid.",
        lambda book: Activity.objects.filter(group__book=book),
    ),
    "products": FirstFile(
        110,
        "Needed for listed positions. Positions and prices can wait for a default.",
        lambda book: book.products.all(),
        required=False,
    ),
    "history": FirstFile(
        120,
        "Past rates and prices, for hedging and the stress sweep.",
        lambda book: book.factor_levels.all(),
        required=False,
    ),
}


def register() -> None:
    for kind, each in FILES.items():
        first_files.add(kind, each)
    amounts = amounts_in_currency
    amounts.add("ledger postings", lambda book: book.postings.all())
    amounts.add("defaults", lambda book: book.cases.all())
    amounts.add("margins", lambda book: FILES["margins"].stored(book).exclude(amount=0))
    amounts.add(
        "cleared volumes",
        lambda book: FILES["activity"].stored(book).exclude(volume=0, margin=None),
    )
    amounts.add("sensitivities", lambda book: Sensitivity.objects.filter(instrument__book=book))
    amounts.add(
        "curve sensitivities",
        lambda book: CurveSensitivity.objects.filter(account__member__book=book),
    )
    currencies_in_use.add("rulebook", lambda book: [fines_currency(chosen_edition(book))])
    currencies_in_use.add("products", lambda book: book.products.values_list("currency", flat=True))
    currencies_in_use.add(
        "instruments", lambda book: book.instruments.values_list("currency", flat=True).distinct()
    )
