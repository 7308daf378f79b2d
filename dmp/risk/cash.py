"""Cash due against cash available, by currency and day."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain

from django.db.models import Max

from dmp.cases.models import Case, CaseGroup
from dmp.cases.registries import Liquidity
from dmp.cases.rules.loss import SETTLED_VALUE, STILL_OPEN, VARIATION_MARGIN
from dmp.cases.services.losses import GroupLoss, group_loss
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.registry import Slot
from dmp.market.models import Instrument
from dmp.risk.models import CashItem

Kind = CashItem.Kind


@dataclass(frozen=True)
class CashDay:
    day: date
    due: Money
    available: Money
    drawn: Money
    balance: Money


@dataclass(frozen=True)
class HeldCash:
    """Cash collateral, or what a sale of collateral brought in or used up."""

    day: date
    source: str
    amount: Money
    # From a time when staff had to enter it by hand.
    may_be_entered: bool = False
    # The part that such an entry is taken to stand for, in minor units.
    entered: int = 0

    @property
    def counted(self) -> Money:
        return self.amount - Money(self.entered, self.amount.currency)


collateral_cash: Slot[Callable[[Case], Iterable[HeldCash]]] = Slot()


def held_cash(case: Case) -> list[HeldCash]:
    """Release 0.1.0 asked staff to enter this cash by hand, and did not record what an entry was
    for. Its available entries therefore stand for held cash, as far as they go: the ladder may
    then show too little, but never the same cash twice."""
    available: Counter[str] = Counter()
    due = []
    for item in case.cash_items.standing().filter(may_be_collateral=True):
        if item.kind == Kind.AVAILABLE:
            available[item.currency] += item.money.minor
        elif item.kind == Kind.DUE:
            due.append(item.money)
    held = []
    for each in collateral_cash.provider(case):
        currency, entered = each.amount.currency, 0
        if each.may_be_entered and each.amount.minor > 0:
            entered = min(each.amount.minor, max(available[currency], 0))
            available[currency] -= entered
        elif each.may_be_entered and -each.amount in due:
            entered = each.amount.minor
            due.remove(-each.amount)
        held.append(replace(each, entered=entered))
    return [*held, *_client_surpluses(case)]


def _client_surpluses(case: Case) -> Iterator[HeldCash]:
    """What a client's loss left of its collateral is the client's, once the loss is booked."""
    closed = case.groups.aggregate(last=Max("closed_at"))["last"] or case.book.now()
    for client in case.accounts.select_related("account"):
        if client.surplus:
            day = case.timetable.local(closed).date()
            yield HeldCash(day, f"Surplus due to {client}", -case.book.money(client.surplus))


def ladder_gaps(case: Case) -> Iterator[str]:
    """Where an open group's latest variation margin is missing, or rests on older prices."""
    for portfolio in case.groups.still_open():
        try:
            yield from group_loss(portfolio).warnings
        except Refused as refusal:
            yield f"The ladder lacks the latest variation margin of {portfolio}. {refusal}"


def variation_margin(portfolio: CaseGroup, result: GroupLoss) -> dict[str, int]:
    """What the CCP has received so far, by currency. A swap's change in value is paid daily too."""
    causes = {VARIATION_MARGIN}
    if portfolio.group.takes in Instrument.OTC:
        causes |= {SETTLED_VALUE, STILL_OPEN}
    received: Counter[str] = Counter()
    for flow in result.flows:
        if flow.cause in causes:
            received[flow.received.currency] += flow.received.minor
    return dict(received)


def _received(portfolio: CaseGroup, priced: bool) -> Iterator[tuple[date, Money]]:
    """Each trade on its own day, and variation margin from one recorded day to the next."""
    local = portfolio.case.timetable.local
    for trade in portfolio.trades.standing():
        yield local(trade.at).date(), trade.cash
    so_far = dict(portfolio.daily_results.values_list("date", "variation"))
    with suppress(Refused):
        last_day = local(portfolio.closed_at or portfolio.book.now()).date()
        if priced:
            so_far[last_day] = variation_margin(portfolio, group_loss(portfolio))
    before: dict[str, int] = {}
    for day, amounts in sorted(so_far.items()):
        for currency in {*before, *amounts}:
            yield day, Money(amounts.get(currency, 0) - before.get(currency, 0), currency)
        before = amounts


def cash_ladder(case: Case, unpriced: Collection[CaseGroup] = ()) -> Iterator[CashDay]:
    """A caller that has found a group's loss refused names it, to save trying again."""
    days: dict[tuple[str, date], Counter[str]] = defaultdict(Counter)
    for item in case.cash_items.standing():
        days[item.currency, item.date][item.kind] += item.money.minor
    held = ((each.day, each.counted) for each in held_cash(case))
    received = (_received(each, each not in unpriced) for each in case.groups.all())
    for day, cash in chain(held, *received):
        if cash:
            kind = Kind.AVAILABLE if cash.minor > 0 else Kind.DUE
            days[cash.currency, day][kind] += abs(cash.minor)
    balances: Counter[str] = Counter()
    for (currency, day), sums in sorted(days.items()):
        balances[currency] += sums[Kind.AVAILABLE] + sums[Kind.LIQUIDITY] - sums[Kind.DUE]
        yield CashDay(
            day,
            due=Money(sums[Kind.DUE], currency),
            available=Money(sums[Kind.AVAILABLE], currency),
            drawn=Money(sums[Kind.LIQUIDITY], currency),
            balance=Money(balances[currency], currency),
        )


def lowest_balances(case: Case, unpriced: Collection[CaseGroup] = ()) -> list[Liquidity]:
    """By currency. A shortfall that later cash has made good by today no longer counts."""
    today = case.book.today()
    ahead: dict[str, dict[date, Money]] = defaultdict(dict)
    for each in cash_ladder(case, unpriced):
        ahead[each.balance.currency][max(each.day, today)] = each.balance
    return [
        Liquidity(*min((balance, day) for day, balance in days.items())) for days in ahead.values()
    ]
