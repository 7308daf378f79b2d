"""What the defaulter's accounts hold, and what the CCP still has to close."""

from datetime import date
from typing import Any

from django.db.models import Exists, OuterRef, Q, QuerySet, Sum

from dmp.cases.models import Case, CaseAccount, CaseGroup, Position
from dmp.market.models import Instrument, Margining, Price
from dmp.members.models import Account, LiquidationGroup
from dmp.store.columns import among


def positions(case: Case, status: str = CaseAccount.Status.LIQUIDATING) -> QuerySet[Position]:
    return Position.as_stored.filter(
        account__in=case.accounts.filter(status=status).values("account")
    )


def is_liquidated(client: CaseAccount) -> bool:
    """Closing out has begun, and has reached every group in which the account held anything."""
    if client.status != CaseAccount.Status.LIQUIDATING:
        return False
    closed = client.case.groups.exclude(closed_at=None).values("group")
    held = Position.as_stored.filter(account=client.account_id).exclude(quantity=0)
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


def maybe_open(case: Case, group: int) -> QuerySet[Position]:
    if (known := (case.known_open or {}).get(group)) is not None:
        return positions(case).filter(instrument__in=among(known))
    return positions(case).filter(instrument__group=group)


def open_book(case: Case, group: LiquidationGroup | None = None) -> QuerySet[Any]:
    """Net positions that the CCP still has to close, by instrument."""
    held = maybe_open(case, group.pk) if group else positions(case)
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
    held = Position.as_stored.filter(account__in=accounts, instrument__in=instruments)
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


def awaiting_porting(case: Case) -> QuerySet[Position]:
    return positions(case, CaseAccount.Status.AWAITING).exclude(quantity=0)


def empty_groups(case: Case) -> QuerySet[CaseGroup]:
    """Still open, with no position loaded, or with all of them ported."""
    loaded = (positions(case) | awaiting_porting(case)).exclude(instrument__group=None)
    return case.groups.still_open().exclude(group__in=loaded.values("instrument__group"))


def clusters(portfolio: CaseGroup) -> list[str]:
    held = positions(portfolio.case).filter(instrument__group=portfolio.group_id)
    return sorted(set(held.values_list("instrument__cluster", flat=True).distinct()) - {""})
