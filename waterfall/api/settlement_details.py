"""Bank accounts of members and of the CCP."""

from datetime import datetime
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, listing, pick
from dmp.api.shapes import Body, From, Id, Line, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.web.doors import ANYONE
from waterfall.access import settlement
from waterfall.models import SettlementDetails
from waterfall.rules.bank_accounts import BankAccount
from waterfall.services.settlement_details import ChangeDetails


class SettlementDetailsShape(Shape):
    """A member's bank account, or with no `member` the CCP's. A change makes a new one."""

    id: Id
    member: Annotated[str | None, From("member.code")]
    holder: str
    iban: str
    number: str
    bic: str
    clearing_system: str
    bank_code: str
    town: str
    country: str
    other_accounts: list[str]
    approved_at: datetime
    replaced_at: datetime | None


class SettlementDetailsRequest(Body):
    """Give an `iban`, or a `number` with its bank's `bic` or `bank_code`."""

    member: Line | None = Field(description="Null for the CCP's own account.")
    holder: Line
    iban: Line | None = None
    number: Line | None = None
    bic: Line | None = None
    clearing_system: Line | None = Field(None, description="Its ISO 20022 code, such as USABA.")
    bank_code: Line | None = None
    town: Line | None = None
    country: Line | None = None
    other_accounts: list[Line] = Field([], description="The CCP's, whose statements are read too.")


@listing(
    "books/<book>/settlement-details/",
    SettlementDetails,
    SettlementDetailsShape,
    who=ANYONE,
    filters={"member": "member__code", "ccp": "member__isnull", "current": "replaced_at__isnull"},
)
def list_settlement_details(call: Call, book: Book) -> QuerySet[SettlementDetails]:
    """A member gets its own, and the account into which it pays."""
    return settlement.settlement_details(call.user).filter(book=book)


@proposing("books/<book>/settlement-details/")
def change_settlement_details(
    call: Call, book: Book, body: SettlementDetailsRequest
) -> ChangeDetails:
    """Replaces all of the holder's details."""
    member = pick("member", body.member, book.members.all()) if body.member else None
    given = body.model_dump(exclude={"member", "other_accounts"}, exclude_none=True)
    return ChangeDetails(book, member, BankAccount(**given).checked(), body.other_accounts)
