"""Positions move only as transfers, and their balances follow in the same transaction."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from django.db.models import F

from dmp.cases import access
from dmp.cases.models import Case, CaseAccount, CaseGroup, Position, PositionTransfer, Trade
from dmp.core import limits
from dmp.core.errors import Refused
from dmp.core.money import Money, number_text
from dmp.events.services.publishing import publish
from dmp.market.models import Price
from dmp.members.models import Account
from dmp.store.bulk import insert
from dmp.store.staging import Staged

POSITION_KEY = ["account_id", "instrument_id"]
IDS_IN_A_QUERY = 900


class Leg(NamedTuple):
    instrument: int
    quantity: int  # what the CCP gives up; negative if it buys
    mark: Decimal


class Movement(NamedTuple):
    instrument_id: int
    source_id: int | None
    target_id: int | None
    quantity: int
    trade_id: int | None = None
    mark: str | None = None
    mark_date: str | None = None


def move(movements: Sequence[Movement]) -> None:
    changes: Counter[tuple[int | None, int]] = Counter()
    for each in movements:
        changes[each.source_id, each.instrument_id] -= each.quantity
        changes[each.target_id, each.instrument_id] += each.quantity
    insert(PositionTransfer, Movement._fields, movements)
    balances = ((*key, change) for key, change in changes.items() if key[0] is not None)
    insert(Position, [*POSITION_KEY, "quantity"], balances, unique=POSITION_KEY, adding=True)


def set_positions(
    wanted: Mapping[tuple[int, int], tuple[int, Decimal | None]], staged: Staged | None = None
) -> int:
    """To the quantity and settled value given, by account and instrument. Counts the changes."""
    store = staged.insert if staged else insert
    stored = Position.objects.filter(account__in={account for account, _ in wanted})
    rows = stored.values_list("account", "instrument", "quantity", "settled_value").iterator(10_000)
    held = {(account, id): (quantity, settled) for account, id, quantity, settled in rows}
    changed = {key: new for key, new in wanted.items() if held.get(key, (0, None)) != new}
    transfers = (
        (key[1], key[0], change)
        for key, (quantity, _) in changed.items()
        if (change := quantity - held.get(key, (0, None))[0])
    )
    store(PositionTransfer, ["instrument_id", "target_id", "quantity"], transfers)
    balances = (
        (*key, quantity, None if settled is None else number_text(settled))
        for key, (quantity, settled) in changed.items()
    )
    store(Position, [*POSITION_KEY, "quantity", "settled_value"], balances, unique=POSITION_KEY)
    return len(changed)


def take_over(case: Case) -> None:
    """Brings each of the defaulter's accounts and groups into the case. Safe to repeat."""
    for account in case.member.accounts.filter(in_default=None):
        waits = account.is_client and case.book.now() < case.porting_ends_at
        status = CaseAccount.Status.AWAITING if waits else CaseAccount.Status.LIQUIDATING
        case.accounts.create(account=account, status=status)
    held = Position.objects.filter(account__member=case.member).exclude(quantity=0)
    groups = {
        *held.values_list("instrument__group", flat=True).distinct(),
        *case.margins.filter(account__member=case.member).values_list("group", flat=True),
    }
    for group in sorted(groups - {None, *case.groups.values_list("group", flat=True)}):
        case.groups.create(group_id=group)


def check_regrouping(case: Case) -> None:
    """Called once instruments have changed their group, which a refusal takes back."""
    held = access.positions(case).exclude(account__kind=Account.Kind.LIQUIDATION)
    closed = case.groups.exclude(closed_at=None).values("group")
    live = held.exclude(quantity=0) | access.awaiting_porting(case)
    if position := live.filter(instrument__group__in=closed).first():
        raise Refused(
            f"{position.account} holds {position.instrument}, and {position.instrument.group} is "
            f"closed out in the {case}. Reopen that group first."
        )
    legs = PositionTransfer.objects.filter(trade__portfolio__case=case)
    if leg := legs.exclude(instrument__group=F("trade__portfolio__group")).first():
        raise Refused(f"{leg.instrument} has been traded in the {case}, and keeps its group.")


def liquidation_account(case: Case) -> Account:
    return case.member.accounts.get(kind=Account.Kind.LIQUIDATION)


def require_open(portfolio: CaseGroup) -> None:
    if portfolio.closed_at:
        raise Refused(f"{portfolio} is closed out.")


def require_held(portfolio: CaseGroup, legs: Iterable[Leg]) -> None:
    """A disposal may reduce an open position, and never reverse it."""
    held = dict(access.open_book(portfolio.case, portfolio.group).values_list("instrument", "net"))
    for leg in legs:
        net = held.get(leg.instrument, 0)
        if net * leg.quantity <= 0 or abs(leg.quantity) > abs(net):
            code = portfolio.book.instruments.get(pk=leg.instrument).code
            raise Refused(
                f"The open position in {code} is {net:,}, which does not cover {leg.quantity:,}."
            )


def check_bookable(cash: Money, largest_leg: int, counterparty: Account | None) -> None:
    if max(abs(cash.minor) // 10, largest_leg) >= limits.LARGEST_WHOLE:
        raise Refused("This trade is too large to book.")
    if counterparty and counterparty.member.suspended_at:
        raise Refused(f"{counterparty.member} is itself in default, and cannot trade.")


def create_trade(
    portfolio: CaseGroup,
    kind: Trade.Kind,
    cash: Money,
    reference: str,
    left_out: Iterable[CaseAccount],
    **columns: object,
) -> Trade:
    """Without its legs."""
    trade = portfolio.trades.create(
        kind=kind,
        reference=reference[:300],
        at=portfolio.book.now(),
        currency=cash.currency,
        minor=cash.minor,
        **columns,
    )
    trade.left_out.add(*left_out)
    publish(portfolio.book, "trade.booked", [trade], case=portfolio.case_id)
    return trade


def book_trade(
    portfolio: CaseGroup,
    kind: Trade.Kind,
    legs: Sequence[Leg],
    cash: Money,
    *,
    counterparty: Account | None,
    reference: str,
    cluster: str = "",
    left_out: Iterable[CaseAccount] = (),
) -> Trade:
    """The caller holds the book's lock, and has checked the legs."""
    check_bookable(cash, max((abs(leg.quantity) for leg in legs), default=0), counterparty)
    trade = create_trade(
        portfolio, kind, cash, reference, left_out, counterparty=counterparty, cluster=cluster
    )
    source = liquidation_account(portfolio.case).pk
    target = counterparty.pk if counterparty else None
    dates = _mark_dates(legs, portfolio.book.today())
    move(
        [
            Movement(
                id, source, target, quantity, trade.pk, number_text(mark), dates.get((id, mark))
            )
            for id, quantity, mark in legs
            if quantity
        ]
    )
    return trade


def reverse_trade(trade: Trade, reason: str) -> Trade:
    """Books the opposite legs and cash. The caller holds the book's lock, and has checked it."""
    reversal = trade.portfolio.trades.create(
        kind=trade.kind,
        counterparty=trade.counterparty,
        cluster=trade.cluster,
        reference=f"Reversal of trade {trade.pk}: {reason}"[:300],
        at=trade.book.now(),
        currency=trade.currency,
        minor=-trade.minor,
        reverses=trade,
    )
    publish(trade.book, "trade.booked", [reversal], case=trade.case_id)
    columns = ("instrument", "source", "target", "quantity", "mark", "mark_date")
    legs = trade.legs.order_by("pk").values_list(*columns)
    move(
        [
            Movement(id, source, target, -size, reversal.pk, number_text(mark), day and str(day))
            for id, source, target, size, mark, day in legs
        ]
    )
    return reversal


def _mark_dates(legs: Sequence[Leg], today: date) -> dict[tuple[int, Decimal], str]:
    """The last day on which each instrument had each of its prices."""
    dates = {}
    for start in range(0, len(legs), IDS_IN_A_QUERY):
        ids = [leg.instrument for leg in legs[start : start + IDS_IN_A_QUERY]]
        prices = Price.objects.filter(instrument__in=ids, date__lte=today).order_by("date")
        for id, value, day in prices.values_list("instrument", "value", "date"):
            dates[id, value] = day.isoformat()
    return dates
