"""What a member lost in a default, and what it can still lose. Neither names another member."""

from datetime import datetime
from typing import Annotated

from django.db.models import QuerySet
from django.http import HttpResponse
from pydantic import Field

from dmp.api.endpoints import Call, get, listing
from dmp.api.shapes import From, Id, MoneyShape, Shape
from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.members.models import Member
from dmp.web.doors import ANYONE
from dmp.web.exports import json_file
from waterfall import access
from waterfall.calculations import charge_member
from waterfall.models import Statement
from waterfall.rules.sources import Purse


class StatementSummary(Shape):
    """One for each member, fund and booking. A later one replaces one that is reversed."""

    id: Id
    book: Annotated[str, From("member.book.slug")]
    case_id: Annotated[Id, From("booking.case_id")]
    defaulter: Annotated[str, From("booking.case.member.code")]
    member: Annotated[str, From("member.code")]
    simulated: Annotated[bool, From("member.is_simulated")]
    fund: str
    booked_at: Annotated[datetime, From("booking.booked_at")]
    reversed_at: Annotated[datetime | None, From("booking.reversed_at")]


class StatementCharge(Shape):
    layer: int
    source: str
    purse: Purse
    charged: MoneyShape
    repaid: MoneyShape


class StatementShape(StatementSummary):
    """Fines and claims are invoiced apart, and are not in `lost`."""

    contribution_available: MoneyShape
    lost: MoneyShape
    repaid: MoneyShape = Field(description="From recoveries.")
    charges: list[StatementCharge]
    working: list[str]


@listing(
    "books/<book>/statements/",
    Statement,
    StatementSummary,
    who=ANYONE,
    filters={
        "case_id": "booking__case",
        "member": "member__code",
        "fund": "fund",
        "standing": "booking__reversed_at__isnull",
    },
)
def list_statements(call: Call, book: Book) -> QuerySet[Statement]:
    return access.statements(call.user).filter(member__book=book).defer("document")


@get("statements/<statement>/", who=ANYONE)
def get_statement(call: Call, statement: Statement) -> StatementShape:
    money = call.book.from_minor
    own = statement.charges()
    return StatementShape.of(
        statement,
        contribution_available=call.book.money(statement.terms.member.contribution),
        lost=money(sum(each.minor for each in own)),
        repaid=money(sum(each.repaid for each in own)),
        charges=[
            StatementCharge.of(each, charged=money(each.minor), repaid=money(each.repaid))
            for each in own
        ],
        working=charge_member(statement.terms).working,
    )


@get("statements/<statement>/member-charge/", who=ANYONE)
def download_member_charge(call: Call, statement: Statement) -> HttpResponse:
    """The signed `member_charge` document, from which `dmp calc` reproduces the charge."""
    return json_file(call.book, f"member charge {statement.member.code}", statement.document)


class LiabilityShape(Shape):
    """The most that a member could still lose if another defaulted today, over all funds."""

    most: MoneyShape
    in_fund: MoneyShape
    due_to_fund: MoneyShape = Field(description="Called into the fund, and not paid yet.")
    callable: MoneyShape = Field(description="As further assessments.")
    gains: MoneyShape = Field(description="From a cash settlement, which may yet be cut.")
    owed: MoneyShape = Field(description="Called or invoiced, and not paid yet.")


@get("members/<firm>/liability/", who=ANYONE)
def get_liability(call: Call, firm: Member) -> LiabilityShape:
    if not (own := access.liabilities(call.book).get(firm.code)):
        raise Refused("Only a clearing member that is not in default has a liability to the fund.")
    amounts = {name: getattr(own, name) for name in LiabilityShape.model_fields}
    return LiabilityShape.model_validate({k: call.book.from_minor(v) for k, v in amounts.items()})
