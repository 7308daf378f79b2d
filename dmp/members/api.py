"""Books and their standing data. It is written by imports. A member's user sees its own firm."""

from datetime import date, datetime
from typing import Annotated

from django.db.models import QuerySet

from dmp.api.endpoints import Call, detail, listing
from dmp.api.shapes import From, Id, MoneyShape, Shape
from dmp.books.models import Book
from dmp.members import access
from dmp.members.models import Account, LiquidationGroup, Margin, Member
from dmp.web.doors import ANYONE, OVERSEERS


class BookShape(Shape):
    """The live CCP, or one drill. Routes name it by its `code`. `now` is on its own clock."""

    code: Annotated[str, From("slug")]
    title: str
    is_drill: bool
    currency: str
    time_zone: Annotated[str, From("zone.key")]
    now: Annotated[datetime, From(lambda book: book.local(book.now()))]


class MemberShape(Shape):
    """`suspended_at` is set once it is in default. It is `simulated` in a drill where no person
    acts for it."""

    id: Id
    book: Annotated[str, From("book.slug")]
    code: str
    name: str
    lei: str
    type: Member.Type
    corporate_group: str
    bids_need_approval: bool
    suspended_at: datetime | None
    left_on: date | None
    simulated: Annotated[bool, From("is_simulated")]


class AccountShape(Shape):
    """Files and other resources name it by its `label`, such as `ASH/HOUSE`."""

    id: Id
    label: str
    member: Annotated[str, From("member.code")]
    code: str
    kind: Account.Kind
    client: Annotated[str | None, From("client.code")]


class SplitShape(Shape):
    name: str
    holding_days: int


class GroupShape(Shape):
    """A liquidation group, and the default fund that covers it."""

    id: Id
    code: str
    name: str
    fund: str
    holding_days: int
    splits: list[SplitShape]


class MarginShape(Shape):
    """Initial margin. With an empty `cluster` it is that of the group as a whole. One that release
    0.1.0 stored has no `as_of`."""

    id: Id
    member: Annotated[str, From("account.member.code")]
    account: Annotated[str, From("account.label")]
    group: Annotated[str, From("group.code")]
    cluster: str
    amount: Annotated[MoneyShape, From(lambda each: each.group.book.money(each.amount))]
    as_of: date | None


@listing("books/", Book, BookShape, who=ANYONE)
def list_books(call: Call) -> QuerySet[Book]:
    return access.books(call.user)


detail("get_book", "books/<book>/", BookShape, who=ANYONE)


@listing(
    "books/<book>/members/",
    Member,
    MemberShape,
    who=ANYONE,
    filters={"code": "code", "lei": "lei", "type": "type"},
)
def list_members(call: Call, book: Book) -> QuerySet[Member]:
    return access.firms(call.user).filter(book=book)


detail("get_member", "members/<firm>/", MemberShape, who=ANYONE)


@listing(
    "books/<book>/accounts/",
    Account,
    AccountShape,
    who=ANYONE,
    filters={"member": "member__code", "label": "label", "kind": "kind"},
)
def list_accounts(call: Call, book: Book) -> QuerySet[Account]:
    """A client gets its own account with its clearing member."""
    return access.accounts(book) & access.accounts_of(access.firms(call.user))


@listing(
    "books/<book>/groups/",
    LiquidationGroup,
    GroupShape,
    who=OVERSEERS,
    filters={"code": "code", "fund": "fund"},
)
def list_groups(call: Call, book: Book) -> QuerySet[LiquidationGroup]:
    return book.groups.prefetch_related("splits")


@listing(
    "books/<book>/margins/",
    Margin,
    MarginShape,
    who=ANYONE,
    filters={
        "member": "account__member__code",
        "account": "account__label",
        "group": "group__code",
    },
)
def list_margins(call: Call, book: Book) -> QuerySet[Margin]:
    own = Margin.objects.filter(group__book=book, account__member__in=access.firms(call.user))
    return own.select_related("group__book")
