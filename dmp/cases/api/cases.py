"""Declaring a default, and reading its case."""

from datetime import date, datetime
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, detail, listing, pick
from dmp.api.shapes import Body, Day, From, Id, Line, Moment, Paragraph, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.services.declaration import Declaration, MarginAmendment
from dmp.web.doors import OVERSEERS


class CaseShape(Shape):
    """One member's default. `settled_on` is the close of the last margin call that it met."""

    id: Id
    book: Annotated[str, From("book.slug")]
    member: Annotated[str, From("member.code")]
    grounds: str
    regulator_notice: str
    effective_at: datetime
    settled_on: date
    porting_ends_at: datetime
    rulebook: Annotated[str, From(Case.rulebook)]


class DeclarationRequest(Body):
    member: Line
    grounds: Paragraph
    regulator_notice: Line = Field(description="Who was told, how and when.")
    effective_at: Moment | None = Field(None, description="Now, unless given.")
    settled_on: Day | None = Field(None, description="The business day before, unless given.")


@listing("books/<book>/cases/", Case, CaseShape, who=OVERSEERS, filters={"member": "member__code"})
def list_cases(call: Call, book: Book) -> QuerySet[Case]:
    return book.cases.all()


detail("get_case", "cases/<case>/", CaseShape, who=OVERSEERS)


@proposing("books/<book>/cases/")
def declare_default(call: Call, book: Book, body: DeclarationRequest) -> Declaration:
    """The approval's `result` is the case."""
    member = pick("member", body.member, book.members.active().clearing())
    effective_at = body.effective_at or book.now().replace(microsecond=0)
    return Declaration(member, body.grounds, body.regulator_notice, effective_at, body.settled_on)


@proposing("cases/<case>/freeze-margins/")
def freeze_margins(call: Call, case: Case, body: Reason) -> MarginAmendment:
    """The case keeps the margins of the day that it was declared, unless they are amended here."""
    return MarginAmendment(case, body.reason)
