"""Reading a case: its open book, and the margins that it froze."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

from django.db.models import Exists, OuterRef, Q, QuerySet, Subquery, Sum

from dmp.books.models import Book
from dmp.cases.models import Case, CaseAccount, CaseGroup, Position, PositionTransfer, Trade
from dmp.cases.rules.departures import HEDGES, Correction, Disposal
from dmp.cases.rules.loss import Exposure, Held, Taken
from dmp.cases.rules.prices import OlderPrice, Use, oldest_usable_day
from dmp.market.models import Instrument, Margining, Price
from dmp.market.quotes import latest_price
from dmp.members import access as members
from dmp.members.models import Account, LiquidationGroup, Member
from dmp.store.columns import among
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


def trades_of(firms: QuerySet[Member]) -> QuerySet[Trade]:
    """A clearing member clears its client's trade, but the price is the client's own."""
    house = Q(counterparty__member__in=firms, counterparty__client=None)
    return Trade.objects.filter(house | Q(counterparty__client__in=firms))


def trades(user: User) -> QuerySet[Trade]:
    return Trade.objects.all() if user.is_staff else trades_of(members.firms(user))


def trade_legs(user: User) -> QuerySet[PositionTransfer]:
    legs = PositionTransfer.objects.exclude(trade=None)
    own = members.accounts_of(members.firms(user))
    return legs if user.is_staff else legs.filter(target__in=own)


def held_positions(user: User) -> QuerySet[Position]:
    held = Position.objects.exclude(quantity=0)
    own = members.accounts_of(members.firms(user))
    return held if user.is_staff else held.filter(account__in=own)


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


def is_liquidated(client: CaseAccount) -> bool:
    """Closing out has begun, and has reached every group in which the account held anything."""
    if client.status != CaseAccount.Status.LIQUIDATING:
        return False
    closed = client.case.groups.exclude(closed_at=None).values("group")
    held = Position.objects.filter(account=client.account_id).exclude(quantity=0)
    return closed.exists() and not held.exclude(instrument__group__in=closed).exists()


class Liquidated(str):
    """The status that programs have always read, and what became of the account on a page."""

    def __str__(self) -> str:
        return "Liquidated"


def porting_status(client: CaseAccount) -> str:
    status = client.get_status_display()
    return Liquidated(status) if is_liquidated(client) else status


def liquidated_accounts(case: Case) -> QuerySet[Account]:
    own = case.member.accounts.exclude(kind=Account.Kind.LIQUIDATION)
    return own.filter(in_default__status=CaseAccount.Status.LIQUIDATING)


def _maybe_open(case: Case, group: int) -> QuerySet[Position]:
    if (known := (case.known_open or {}).get(group)) is not None:
        return positions(case).filter(instrument__in=among(known))
    return positions(case).filter(instrument__group=group)


def open_book(case: Case, group: LiquidationGroup | None = None) -> QuerySet[Any]:
    """Net positions that the CCP still has to close, by instrument."""
    held = _maybe_open(case, group.pk) if group else positions(case)
    return held.values("instrument").annotate(net=Sum("quantity")).exclude(net=0)


def open_count(portfolio: CaseGroup) -> int:
    """Instruments in the open book. Free once the group's loss has been worked out."""
    if portfolio.closed_at:
        return 0
    known = (portfolio.case.known_open or {}).get(portfolio.group_id)
    return open_book(portfolio.case, portfolio.group).count() if known is None else len(known)


def unassigned(case: Case) -> QuerySet[Position]:
    accounts = case.accounts.exclude(status=CaseAccount.Status.PORTED).values("account")
    # Starting from the few such instruments is quicker than from the many positions.
    instruments = Instrument.objects.filter(group=None)
    held = Position.objects.filter(account__in=accounts, instrument__in=instruments)
    return held.exclude(quantity=0)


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


Holding = tuple[str, int]  # account and instrument


def taken_as_survivor(portfolio: CaseGroup) -> tuple[dict[Holding, list[Taken]], Counter[Holding]]:
    """What the defaulter took from the CCP in other defaults: since its last margin call met, and
    up to it."""
    case = portfolio.case
    zone = case.timetable.local(case.effective_at).tzinfo
    settled_at = datetime.combine(case.settled_on, time.max, zone)
    others = CaseGroup.objects.filter(group=portfolio.group_id).exclude(pk=portfolio.pk)
    trades = Trade.objects.standing().filter(portfolio__in=others)
    legs = PositionTransfer.objects.filter(trade__in=trades, target__member=case.member_id)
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


def _legs_in(portfolio: CaseGroup, only: Only) -> QuerySet[PositionTransfer]:
    legs = own_legs(portfolio)
    return legs if only is None else legs.filter(instrument__in=among(only))


def corrections(portfolio: CaseGroup) -> QuerySet[PositionTransfer]:
    """What files changed in the liquidated accounts after the group's first trade."""
    first_leg = PositionTransfer.objects.filter(trade=OuterRef("pk")).exclude(source=None)
    starts = portfolio.trades.values_list(
        Subquery(first_leg.order_by("pk").values("pk")[:1]), flat=True
    )
    if (start := min(filter(None, starts), default=None)) is None:
        return PositionTransfer.objects.none()
    return PositionTransfer.objects.filter(
        pk__gt=start,
        source=None,
        trade=None,
        target__in_default__case=portfolio.case_id,
        target__in_default__status=CaseAccount.Status.LIQUIDATING,
        instrument__group=portfolio.group_id,
    )


def _legs_at_older_marks(portfolio: CaseGroup, only: Only) -> Iterator[tuple[date, QuerySet[Any]]]:
    """For each day of trading: the oldest usable day, and the legs that may have been marked at
    an older price, each with the `price` and `dated` that the day has now."""
    days = defaultdict(list)
    for id, at in portfolio.trades.standing().values_list("pk", "at"):
        days[portfolio.book.local(at).date()].append(id)
    for day, trades in sorted(days.items()):
        oldest = oldest_usable_day(day, portfolio.case.timetable)
        legs = _legs_in(portfolio, only).filter(trade__in=trades).exclude(mark_date__gte=oldest)
        yield (
            oldest,
            legs.exclude(instrument__type=Instrument.Type.REPO).annotate(
                price=latest_price(day, "instrument"), dated=latest_price(day, "instrument", "date")
            ),
        )


def older_marks(portfolio: CaseGroup, only: Only = None) -> Iterator[OlderPrice]:
    for oldest, legs in _legs_at_older_marks(portfolio, only):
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


def _add_trading(portfolio: CaseGroup, found: dict[int, Exposure], only: Only) -> None:
    later_marks: dict[int, Decimal] = {}
    for oldest, legs in _legs_at_older_marks(portfolio, only):
        given = legs.filter(mark_date__lt=oldest, dated__gte=oldest)
        later_marks.update(given.values_list("pk", "price"))
    columns = ("pk", "instrument", "quantity", "mark", "trade", "trade__kind", "trade__reverses")
    rows = _legs_in(portfolio, only).order_by("pk").values_list(*columns).iterator(5000)
    missed = left_out(portfolio)
    for pk, id, quantity, mark, trade, kind, reverses in rows:
        is_hedge, later = kind == Trade.Kind.HEDGE, later_marks.get(pk)
        found[id].disposals.append(
            Disposal(quantity, mark, is_hedge, pk, trade, reverses, later, missed[trade])
        )
    changes = corrections(portfolio).values_list("instrument", "pk", "target__label", "quantity")
    for id, pk, label, quantity in changes:
        if only is None or id in only:
            found[id].corrections = [*found[id].corrections, Correction(pk, label, quantity)]


def exposures(
    portfolio: CaseGroup, *, with_history: bool = False, only: Only = None
) -> list[Exposure]:
    """What is open. With history, also what was closed, and the trades that closed it."""
    case = portfolio.case
    days = (case.book.today(), case.settled_on)
    fields = ("value", "date") if with_history else ("value",)
    prices = [latest_price(day, "instrument", field) for field in fields for day in days]
    if only is not None:
        rows = positions(case).filter(instrument__in=among(only))
    elif with_history:
        rows = positions(case).filter(instrument__group=portfolio.group_id)
    else:
        rows = _maybe_open(case, portfolio.group_id)
    own = ("account__label", "account__kind", "quantity", "settled_value", "instrument")
    columns: tuple[Any, ...] = (*own, *(f"instrument__{name}" for name in TERMS), *prices)
    found: dict[int, Exposure] = {}
    taken, earlier = taken_as_survivor(portfolio) if with_history else ({}, Counter())
    joined = dict(case.accounts.values_list("account__label", "joined_after_trade"))
    for label, kind, quantity, settled, id, *terms in rows.values_list(*columns).iterator(5000):
        dates = {"settled_date": terms.pop(), "price_date": terms.pop()} if with_history else {}
        exposure = found.get(id) or found.setdefault(id, Exposure(id, *terms, **dates))
        exposure.open += quantity
        since = taken.get((label, id), ())
        if kind != Account.Kind.LIQUIDATION and (quantity or settled or since):
            exposure.held.append(
                Held(label, quantity, settled, since, joined[label], earlier[label, id])
            )
    if with_history:
        _add_trading(portfolio, found, only)
        _keep_emptied(found, joined)
    wanted = (e for e in found.values() if e.open or (with_history and (e.held or e.disposals)))
    return sorted(wanted, key=lambda exposure: exposure.code)


def _keep_emptied(found: dict[int, Exposure], joined: dict[str, int]) -> None:
    """A position that a file has since set to 0 may have been traded before."""
    for each in (each for each in found.values() if each.corrections):
        emptied = {c.account for c in each.corrections} - {held.account for held in each.held}
        each.held += [Held(label, 0, Decimal(0), (), joined[label]) for label in sorted(emptied)]


def still_held(portfolio: CaseGroup, account: Account) -> dict[int, int]:
    """By instrument: the whole contracts that the trades have left of one account's positions."""
    return {
        each.id: int(each.departures().left.get(account.label, 0))
        for each in exposures(portfolio, with_history=True)
    }


def priced(book: Book, instruments: QuerySet[Instrument]) -> list[Exposure]:
    """Instruments that the case may not hold yet, at their latest prices."""
    rows = instruments.annotate(price=latest_price(book.today())).order_by("code")
    return [Exposure(*row, None) for row in rows.values_list("pk", *TERMS, "price")]  # type: ignore[call-arg]


def awaiting_porting(case: Case) -> QuerySet[Position]:
    return positions(case, CaseAccount.Status.AWAITING).exclude(quantity=0)


def empty_groups(case: Case) -> QuerySet[CaseGroup]:
    """Still open, with no position loaded, or with all of them ported."""
    loaded = (positions(case) | awaiting_porting(case)).exclude(instrument__group=None)
    return case.groups.still_open().exclude(group__in=loaded.values("instrument__group"))


def clusters(portfolio: CaseGroup) -> list[str]:
    held = positions(portfolio.case).filter(instrument__group=portfolio.group_id)
    return sorted(set(held.values_list("instrument__cluster", flat=True).distinct()) - {""})


def cluster_hedges(portfolio: CaseGroup, cluster: str) -> set[int]:
    """The instruments traded to hedge a cluster. They go with it, whatever their own cluster."""
    hedges = portfolio.trades.hedges()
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
