"""Reading a case: its open book, and the margins that it froze."""

from collections import defaultdict
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

from django.db.models import Exists, OuterRef, Q, QuerySet, Sum

from dmp.books.models import Book
from dmp.cases.models import Case, CaseAccount, CaseGroup, Position, PositionTransfer, Trade
from dmp.cases.rules.loss import Disposal, Exposure, Held, Taken
from dmp.market.models import Instrument, Margining, Price
from dmp.market.quotes import latest_price
from dmp.members import access as members
from dmp.members.models import Account, LiquidationGroup, Member
from dmp.users.models import User

TERMS = (
    "code",
    "type",
    "product",
    "group",
    "split",
    "cluster",
    "currency",
    "multiplier",
    "margining",
)


def porting_accounts(user: User) -> QuerySet[CaseAccount]:
    """A client sees its own account, and a replacement member the one that it is asked to take."""
    accounts = CaseAccount.objects.filter(account__kind__in=("individual", "omnibus"))
    if user.is_staff:
        return accounts
    firms = members.firms(user)
    return accounts.filter(Q(account__client__in=firms) | Q(replacement__in=firms))


def positions(case: Case, status: str = CaseAccount.Status.LIQUIDATING) -> QuerySet[Position]:
    return Position.objects.filter(
        account__in=case.accounts.filter(status=status).values("account")
    )


def open_book(case: Case, group: LiquidationGroup | None = None) -> QuerySet[Any]:
    """Net positions that the CCP still has to close, by instrument."""
    held = positions(case).filter(instrument__group=group) if group else positions(case)
    return held.values("instrument").annotate(net=Sum("quantity")).exclude(net=0)


def unassigned(case: Case) -> QuerySet[Position]:
    held = positions(case) | positions(case, CaseAccount.Status.AWAITING)
    return held.filter(instrument__group=None).exclude(quantity=0)


def unpriced(portfolio: CaseGroup) -> QuerySet[Position]:
    """Without a latest price, or without the one that the last margin call met was settled at."""
    case = portfolio.case

    def lacks_price(day: date) -> Q:
        return ~Q(Exists(Price.objects.filter(instrument=OuterRef("instrument"), date__lte=day)))

    held = positions(case).filter(instrument__group=portfolio.group_id).exclude(quantity=0)
    was_settled = (
        Q(settled_value=None)
        & ~Q(instrument__margining=Margining.PREMIUM)
        & ~Q(account__kind=Account.Kind.LIQUIDATION)
    )
    return held.exclude(instrument__type=Instrument.Type.REPO).filter(
        lacks_price(case.book.today()) | (was_settled & lacks_price(case.settled_on))
    )


def _taken_since_settling(portfolio: CaseGroup) -> dict[tuple[str, int], list[Taken]]:
    """By account and instrument: what the defaulter took from the CCP while it was a survivor."""
    case = portfolio.case
    zone = case.timetable.local(case.effective_at).tzinfo
    others = CaseGroup.objects.filter(group=portfolio.group_id).exclude(pk=portfolio.pk)
    trades = Trade.objects.filter(
        portfolio__in=others, at__gt=datetime.combine(case.settled_on, time.max, zone)
    )
    legs = PositionTransfer.objects.filter(trade__in=trades, target__member=case.member_id)
    taken = defaultdict(list)
    for label, id, quantity, mark in legs.values_list(
        "target__label", "instrument", "quantity", "mark"
    ):
        taken[label, id].append(Taken(quantity, mark))
    return dict(taken)


def exposures(portfolio: CaseGroup, *, with_history: bool = False) -> list[Exposure]:
    """What is open. With history, also what was closed, and the trades that closed it."""
    case = portfolio.case
    rows = (
        positions(case)
        .filter(instrument__group=portfolio.group_id)
        .annotate(
            price=latest_price(case.book.today(), "instrument"),
            settled_price=latest_price(case.settled_on, "instrument"),
        )
    )
    own = ("account__label", "account__kind", "quantity", "settled_value", "instrument")
    columns = (*own, *(f"instrument__{name}" for name in TERMS), "price", "settled_price")
    found: dict[int, Exposure] = {}
    taken = _taken_since_settling(portfolio) if with_history else {}
    for label, kind, quantity, settled, id, *terms in rows.values_list(*columns).iterator(5000):
        exposure = found.get(id) or found.setdefault(id, Exposure(id, *terms))
        exposure.open += quantity
        since = taken.get((label, id), ())
        if kind != Account.Kind.LIQUIDATION and (quantity or settled or since):
            exposure.held.append(Held(label, quantity, settled, since))
    if with_history:
        legs = PositionTransfer.objects.filter(trade__portfolio=portfolio).exclude(source=None)
        for id, quantity, mark, kind in legs.values_list(
            "instrument", "quantity", "mark", "trade__kind"
        ):
            found[id].disposals.append(Disposal(quantity, mark, kind == Trade.Kind.HEDGE))
    wanted = (e for e in found.values() if e.open or (with_history and (e.held or e.disposals)))
    return sorted(wanted, key=lambda exposure: exposure.code)


def priced(book: Book, instruments: QuerySet[Instrument]) -> list[Exposure]:
    """Instruments that the case may not hold yet, at their latest prices."""
    rows = instruments.annotate(price=latest_price(book.today())).order_by("code")
    return [Exposure(*row, None) for row in rows.values_list("pk", *TERMS, "price")]  # type: ignore[call-arg]


def empty_groups(case: Case) -> QuerySet[CaseGroup]:
    """Still open, with margin but not one position loaded."""
    loaded = Position.objects.filter(account__member=case.member_id).exclude(instrument__group=None)
    return case.groups.filter(closed_at=None).exclude(group__in=loaded.values("instrument__group"))


def clusters(portfolio: CaseGroup) -> list[str]:
    held = positions(portfolio.case).filter(instrument__group=portfolio.group_id)
    return sorted(set(held.values_list("instrument__cluster", flat=True).distinct()) - {""})


def cluster_hedges(portfolio: CaseGroup, cluster: str) -> set[int]:
    """The instruments traded to hedge a cluster. They go with it, whatever their own cluster."""
    hedges = portfolio.trades.filter(kind=Trade.Kind.HEDGE)
    made = hedges.filter(cluster=cluster) if cluster else hedges
    return set(PositionTransfer.objects.filter(trade__in=made).values_list("instrument", flat=True))


def survivors(case: Case) -> QuerySet[Member]:
    return case.book.members.active().clearing()


def _summed(case: Case, owner: str, **filters: Any) -> dict[str, dict[str, Decimal]]:
    totals: dict[str, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    rows = case.margins.filter(**filters).order_by("group__code")
    for key, group, amount in rows.values_list(owner, "group__code", "amount"):
        totals[key][group] += amount
    return totals


def member_margins(case: Case) -> dict[str, dict[str, Decimal]]:
    """By member and group, the defaulter's included."""
    return _summed(case, "account__member__code")


def account_margins(case: Case) -> dict[str, dict[str, Decimal]]:
    """The defaulter's, by account and group."""
    return _summed(case, "account__label", account__member=case.member_id)


def cluster_margins(portfolio: CaseGroup, cluster: str) -> dict[str, Decimal]:
    """By member. The group's figures stand in where the risk system gave none for the cluster."""
    frozen = portfolio.case.margins.filter(group=portfolio.group_id)
    narrow = cluster and frozen.filter(cluster=cluster).exists()
    scope = {"group": portfolio.group_id} | ({"cluster": cluster} if narrow else {})
    margins = _summed(portfolio.case, "account__member__code", **scope)
    return {member: sum(own.values(), Decimal(0)) for member, own in margins.items()}
