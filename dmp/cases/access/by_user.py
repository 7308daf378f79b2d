"""What of a case a user may see: staff everything, and a firm its own."""

from django.db.models import Q, QuerySet

from dmp.cases.models import CaseAccount, Position, PositionTransfer, Trade
from dmp.members import access as members
from dmp.members.models import Member
from dmp.users.models import User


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
