"""The legs of a default's trades, and what files changed between them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from datetime import date, datetime, time
from typing import Any

from django.db.models import OuterRef, QuerySet, Subquery

from dmp.books.models import Book
from dmp.cases.models import CaseAccount, CaseGroup, PositionTransfer, Trade
from dmp.cases.rules.departures import HEDGES
from dmp.cases.rules.loss import Taken
from dmp.cases.rules.prices import OlderPrice, Use, oldest_usable_day
from dmp.market.models import Instrument
from dmp.market.quotes import latest_price
from dmp.members.models import Account
from dmp.store.columns import among

Holding = tuple[str, int]  # account and instrument


def taken_as_survivor(portfolio: CaseGroup) -> tuple[dict[Holding, list[Taken]], Counter[Holding]]:
    """What the defaulter took from the CCP in other defaults: since its last margin call met, and
    up to it."""
    case = portfolio.case
    zone = case.timetable.local(case.effective_at).tzinfo
    settled_at = datetime.combine(case.settled_on, time.max, zone)
    others = CaseGroup.objects.filter(group=portfolio.group_id).exclude(pk=portfolio.pk)
    trades = Trade.objects.standing().filter(portfolio__in=others)
    # These were all stored before the default was declared.
    legs = PositionTransfer.as_stored.filter(trade__in=trades, target__member=case.member_id)
    since = defaultdict(list)
    earlier: Counter[Holding] = Counter()
    for label, id, quantity, mark, at in legs.values_list(
        "target__label", "instrument", "quantity", "mark", "trade__at"
    ):
        if at > settled_at:
            since[label, id].append(Taken(quantity, mark))
        else:
            earlier[label, id] += quantity
    return dict(since), earlier


def legs_in_book(book: Book) -> QuerySet[PositionTransfer]:
    """Of every default's trades."""
    return PositionTransfer.objects.filter(trade__portfolio__case__book=book)


def own_legs(portfolio: CaseGroup) -> QuerySet[PositionTransfer]:
    """The CCP's side of the group's trades."""
    return PositionTransfer.objects.filter(trade__portfolio=portfolio).exclude(source=None)


def legs_of(trades: Collection[int]) -> QuerySet[PositionTransfer]:
    """The CCP's side of them."""
    return PositionTransfer.objects.filter(trade__in=among(trades)).exclude(source=None)


Only = Collection[int] | None  # some of the instruments, or all


def stored_legs(portfolio: CaseGroup, only: Only) -> QuerySet[PositionTransfer]:
    """Without those of a `PendingTransfer`."""
    legs = PositionTransfer.as_stored.filter(trade__portfolio=portfolio).exclude(source=None)
    return legs if only is None else legs.filter(instrument__in=among(only))


def corrections(portfolio: CaseGroup) -> QuerySet[PositionTransfer]:
    """What files changed in the liquidated accounts after the group's first trade."""
    first_leg = PositionTransfer.as_stored.filter(trade=OuterRef("pk")).exclude(source=None)
    starts = portfolio.trades.values_list(
        Subquery(first_leg.order_by("pk").values("pk")[:1]), flat=True
    )
    if (start := min(filter(None, starts), default=None)) is None:
        return PositionTransfer.as_stored.none()
    return PositionTransfer.as_stored.filter(
        pk__gt=start,
        source=None,
        trade=None,
        target__in_default__case=portfolio.case_id,
        target__in_default__status=CaseAccount.Status.LIQUIDATING,
        instrument__group=portfolio.group_id,
    )


def legs_at_older_marks(portfolio: CaseGroup, only: Only) -> Iterator[tuple[date, QuerySet[Any]]]:
    """For each day of trading: the oldest usable day, and the legs that may have been marked at
    an older price, each with the `price` and `dated` that the day has now."""
    days = defaultdict(list)
    for id, at in portfolio.trades.standing().values_list("pk", "at"):
        days[portfolio.book.local(at).date()].append(id)
    for day, trades in sorted(days.items()):
        oldest = oldest_usable_day(day, portfolio.case.timetable)
        legs = stored_legs(portfolio, only).filter(trade__in=trades).exclude(mark_date__gte=oldest)
        yield (
            oldest,
            legs.exclude(instrument__type=Instrument.Type.REPO).annotate(
                price=latest_price(day, "instrument"), dated=latest_price(day, "instrument", "date")
            ),
        )


def older_marks(portfolio: CaseGroup, only: Only = None) -> Iterator[OlderPrice]:
    for oldest, legs in legs_at_older_marks(portfolio, only):
        rows = legs.filter(dated__lt=oldest).values_list("instrument__code", "dated")
        yield from (OlderPrice(Use.TRADE, code, oldest, dated) for code, dated in sorted({*rows}))


def left_out(portfolio: CaseGroup) -> dict[int, set[str]]:
    """By trade. The CCP's own account holds the hedges."""
    found = defaultdict(set)
    accounts = CaseAccount.objects.filter(missed_trades__portfolio=portfolio)
    for trade, label, kind in accounts.values_list(
        "missed_trades", "account__label", "account__kind"
    ):
        found[trade].add(HEDGES if kind == Account.Kind.LIQUIDATION else label)
    return found


def cluster_hedges(portfolio: CaseGroup, cluster: str) -> set[int]:
    """The instruments traded to hedge a cluster. They go with it, whatever their own cluster."""
    hedges = portfolio.trades.hedges()
    made = hedges.filter(cluster=cluster) if cluster else hedges
    legs = PositionTransfer.as_stored.filter(trade__in=made)
    return set(legs.values_list("instrument", flat=True))
