"""Cash due against cash available, by currency and day."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from dmp.cases.models import Case, CaseGroup
from dmp.cases.rules.loss import SETTLED_VALUE, STILL_OPEN, VARIATION_MARGIN
from dmp.cases.services.losses import GroupLoss, group_loss
from dmp.core.errors import Refused
from dmp.core.money import Money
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


def _received(portfolio: CaseGroup) -> Iterator[tuple[date, Money]]:
    """Each trade on its own day, and variation margin from one recorded day to the next."""
    local = portfolio.case.timetable.local
    for trade in portfolio.trades.all():
        yield local(trade.at).date(), trade.cash
    so_far = dict(portfolio.daily_results.values_list("date", "variation"))
    with suppress(Refused):
        last_day = local(portfolio.closed_at or portfolio.book.now()).date()
        so_far[last_day] = variation_margin(portfolio, group_loss(portfolio))
    before: dict[str, int] = {}
    for day, amounts in sorted(so_far.items()):
        for currency in {*before, *amounts}:
            yield day, Money(amounts.get(currency, 0) - before.get(currency, 0), currency)
        before = amounts


def cash_ladder(case: Case) -> Iterator[CashDay]:
    days: dict[tuple[str, date], Counter[str]] = defaultdict(Counter)
    for item in case.cash_items.all():
        days[item.currency, item.date][item.kind] += Money.rounded(item.amount, item.currency).minor
    for portfolio in case.groups.all():
        for day, cash in _received(portfolio):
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
