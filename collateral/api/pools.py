"""What members have pledged, and what it is worth. A member's user sees its own firm's."""

from enum import StrEnum
from typing import Annotated

from django.db.models import QuerySet

from collateral.models import PURPOSES, Holding
from collateral.services.valuing import holdings, member_value
from dmp.api.endpoints import Call, get, listing
from dmp.api.shapes import Exact, From, Id, MoneyShape, Shape
from dmp.books.models import Book
from dmp.members import access
from dmp.members.models import Member
from dmp.web.doors import ANYONE

Purpose = StrEnum("Purpose", PURPOSES)  # type: ignore[misc]


class HoldingShape(Shape):
    """`asset` is an ISIN, or for cash its currency. `quantity` is a nominal, or an amount."""

    id: Id
    member: Annotated[str, From("account.member.code")]
    account: Annotated[str, From("account.label")]
    purpose: Purpose
    asset: str
    currency: str
    quantity: Exact


class HoldingValueShape(Shape):
    """`value` is after the haircut, and null while a price or a rate is `missing`. `reasons`
    says why it is not eligible, and `unchecked` which criteria lack their data."""

    eligible: bool
    market_value: MoneyShape | None
    haircut: Annotated[Exact | None, From("haircut.share")]
    value: MoneyShape | None
    reasons: list[str]
    warnings: list[str]
    unchecked: list[str]
    missing: list[str]
    stale: list[str]


class ValuedHolding(HoldingValueShape):
    account: str
    purpose: Purpose
    asset: str
    quantity: Exact | None


class LimitBreachShape(Shape):
    kind: str
    key: str
    amount: MoneyShape
    limit: MoneyShape
    excess: MoneyShape
    cure_cash: MoneyShape


class CollateralValue(Shape):
    """`total` leaves out what cannot be valued. `gaps` names that, and stale prices."""

    total: MoneyShape
    holdings: list[ValuedHolding]
    breaches: list[LimitBreachShape]
    gaps: list[str]
    working: list[str]


@listing(
    "books/<book>/collateral/",
    Holding,
    HoldingShape,
    who=ANYONE,
    filters={
        "member": "account__member__code",
        "account": "account__label",
        "purpose": "purpose",
        "asset": "asset",
    },
)
def list_collateral(call: Call, book: Book) -> QuerySet[Holding]:
    """As pledged. A defaulter's sales are under its case."""
    return holdings(book).filter(account__member__in=access.firms(call.user)).exclude(quantity=0)


@get("members/<firm>/collateral-value/", who=ANYONE)
def get_collateral_value(call: Call, firm: Member) -> CollateralValue:
    """Today, under the rulebook in force."""
    pool = member_value(firm)
    valued = [
        ValuedHolding.of(each, asset=name.rpartition(" ")[2])
        for name, each in pool.holdings.items()
    ]
    return CollateralValue.of(pool, holdings=valued)
