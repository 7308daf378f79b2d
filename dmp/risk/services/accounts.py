"""What each account of the members that are not in default holds and risks."""

from collections import defaultdict
from collections.abc import Iterable

from django.db.models import Exists, OuterRef, Q, QuerySet

from dmp.books.models import Book
from dmp.cases.models import Position
from dmp.market.models import Instrument
from dmp.members.models import Account
from dmp.risk.models import CurveSensitivity
from dmp.risk.services.positions import summed_risk, valued_singly


def active_accounts(book: Book) -> QuerySet[Account]:
    return Account.objects.filter(member__in=book.members.current().clearing()).select_related(
        "member"
    )


def _held(book: Book) -> QuerySet[Position]:
    return Position.objects.filter(account__in=active_accounts(book)).exclude(quantity=0)


def _on_a_curve() -> Q:
    by_curve = CurveSensitivity.objects.filter(
        account=OuterRef("account"), factor__startswith=OuterRef("instrument__currency")
    )
    return Q(Exists(by_curve), instrument__type=Instrument.Type.SWAP)


def held_singly(book: Book) -> QuerySet[Position]:
    """Those whose contracts may have more than sensitivities."""
    return (
        _held(book).filter(valued_singly()).exclude(instrument__group=None).exclude(_on_a_curve())
    )


def account_risks(book: Book, without: Iterable[int] = ()) -> dict[tuple[str, str, str], float]:
    """Sensitivities by account, group and factor."""
    keys = ("account__label", "instrument__group__code", "instrument__sensitivities__factor")
    held = _held(book).exclude(pk__in=without)
    found: dict[tuple[str, str, str], float] = defaultdict(float)
    for label, group, factor, value in held.values_list(*keys).annotate(total=summed_risk()):
        if group and value:
            found[label, group, factor] = value
    if swaps := book.groups.filter(takes="swap").first():
        by_curve = CurveSensitivity.objects.filter(account__in=active_accounts(book))
        for label, factor, value in by_curve.values_list("account__label", "factor", "value"):
            found[label, swaps.code, factor] += value
    return dict(sorted(found.items()))


def without_sensitivities(book: Book, without: Iterable[int] = ()) -> QuerySet[Position]:
    bare = _held(book).filter(Q(instrument__sensitivities=None) | Q(instrument__group=None))
    bare = bare.exclude(_on_a_curve()).exclude(pk__in=without)
    return bare.exclude(instrument__type=Instrument.Type.REPO).distinct()
