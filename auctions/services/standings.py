"""Each member's record in the months before a default, which decides whether it must bid."""

from collections import defaultdict
from collections.abc import Callable, Collection
from datetime import date
from decimal import Decimal

from django.db.models import Q, QuerySet, Sum

from auctions.models import Auction, BondSheet
from auctions.rulebooks import SECTION
from auctions.rules.obligations import Standing, highest_margin, must_bid
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup
from dmp.core.calendar import add_months
from dmp.core.registry import Registry
from dmp.market.models import Instrument
from dmp.members.models import Activity, Member

# The codes of members that are nominated to bid, in place of the usual rules, as in a drill.
nominations: Registry[Callable[[CaseGroup], Collection[str]]] = Registry()


def obligations(
    portfolio: CaseGroup, product: str, cluster: str, swap_currencies: Collection[str] = ()
) -> dict[Member, tuple[bool, str]]:
    """For each member that is licensed for the group: whether it must bid, and why."""
    # The threshold for a release is always in the fund's currency, as margins are.
    in_fund = {"amounts_currency": portfolio.book.currency}
    rules = portfolio.case.rules(SECTION).model_copy(update=in_fund)
    licences = dict(portfolio.group.licences.values_list("member", "can_process"))
    sheets = BondSheet.objects.filter(
        member__book=portfolio.book, cluster=cluster, takes_gc_pooling=True
    )
    on_sheet = set(sheets.values_list("member", flat=True))
    day = portfolio.case.day
    recent = portfolio.group.activity.filter(
        date__range=(add_months(day, -rules.activity_months), day)
    )
    scope = "" if product == Auction.Product.LISTED else cluster
    transactions = _transactions(recent, scope, swap_currencies)
    margins = _highest_margins(portfolio, recent) if swap_currencies else {}
    nominated = {code for each in nominations.values() for code in each(portfolio)}
    found = {}
    for member in portfolio.book.members.current().clearing().filter(pk__in=licences):
        standing = Standing(
            licensed=True,
            can_process=licences[member.pk],
            transactions=transactions.get(member.pk, 0),
            margin=margins.get(member.code, Decimal(0)),
            on_bond_trading_sheet=member.pk in on_sheet,
        )
        found[member] = must_bid(standing, product, rules)
        if nominated and standing.can_process:
            must = member.code in nominated
            found[member] = must, "Nominated to bid." if must else "Invited, but not nominated."
    return found


def margins_for_minimums(auction: Auction) -> dict[str, Decimal]:
    """By member. Listed products oblige the whole group, so the whole group's margin counts."""
    cluster = "" if auction.product == Auction.Product.LISTED else auction.cluster
    return cases.cluster_margins(auction.portfolio, cluster)


def currencies_of_swaps(auction: Auction) -> set[str]:
    swaps = auction.items.filter(instrument__type=Instrument.Type.SWAP)
    return set(swaps.values_list("instrument__currency", flat=True).distinct())


def _transactions(
    activity: QuerySet[Activity], cluster: str, swap_currencies: Collection[str]
) -> dict[int, int]:
    if cluster:
        here = Q(cluster=cluster)
        # A currency's swaps may be split by risk product, as in "EUR inflation".
        for currency in swap_currencies:
            here |= Q(cluster=currency) | Q(cluster__startswith=f"{currency} ")
        # Figures for the whole group stand in, but never those of another currency or cluster.
        activity = activity.filter(here if activity.filter(here).exists() else Q(cluster=""))
    return dict(activity.values_list("member").annotate(Sum("transactions")))


def _highest_margins(portfolio: CaseGroup, activity: QuerySet[Activity]) -> dict[str, Decimal]:
    """By member, in the whole group, up to and including the margin frozen with the case."""
    records: dict[str, list[tuple[date, str, Decimal]]] = defaultdict(list)
    recorded = activity.exclude(margin=None)
    for code, day, cluster, margin in recorded.values_list(
        "member__code", "date", "cluster", "margin"
    ):
        records[code].append((day, cluster, margin))
    frozen = cases.cluster_margins(portfolio, "")
    return {
        code: max(highest_margin(records[code]), frozen.get(code, Decimal(0)))
        for code in {*records, *frozen}
    }
