"""Which books and firms a user may see. A suspended member's roles count for nothing."""

from django.db.models import Q, QuerySet

from dmp.books.models import Book
from dmp.members.models import Account, Member, Role
from dmp.users.models import User

LEADS = (Role.Kind.COORDINATOR, Role.Kind.DEPUTY)


def roles(user: User) -> QuerySet[Role]:
    return Role.objects.filter(user=user, member__suspended_at=None)


def books(user: User) -> QuerySet[Book]:
    if user.is_staff:
        return Book.objects.all()
    return Book.objects.filter(pk__in=roles(user).values("member__book"))


def firms(user: User) -> QuerySet[Member]:
    if user.is_staff:
        return Member.objects.all()
    own = roles(user).exclude(kind=Role.Kind.MARKET_ADVISOR)
    return Member.objects.filter(pk__in=own.values("member"))


def accounts_of(owners: QuerySet[Member]) -> QuerySet[Account]:
    """Those that the firms clear, and those of which they are the client."""
    return Account.objects.filter(Q(member__in=owners) | Q(client__in=owners))


def role_rows(user: User) -> QuerySet[Role]:
    return Role.objects.filter(member__in=firms(user))


def in_group(group_id: int | None) -> Q:
    return Q(group=None) | Q(group=group_id)


def accounts(book: Book) -> QuerySet[Account]:
    return Account.objects.filter(member__book=book).exclude(kind=Account.Kind.LIQUIDATION)
