"""Stricter measures, and the margin that they add."""

from datetime import date
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, detail, listing, paged
from dmp.api.lists import Paging, page_from
from dmp.api.shapes import Day, From, Id, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.members import access as members
from dmp.web.doors import ANYONE, OVERSEERS
from waterfall.models import Measure
from waterfall.services import measures, stress_margins


class MeasureShape(Shape):
    """After heavy use of a fund: a higher dedicated amount, and margins at stress parameters."""

    id: Id
    case_id: Id
    fund: str
    reason: str
    start: date
    end: date = Field(description="The last day on which they apply.")
    dedicated_increase: Annotated[
        MoneyShape, From(lambda each: each.book.from_minor(each.dedicated_increase))
    ]


@listing(
    "books/<book>/measures/",
    Measure,
    MeasureShape,
    who=OVERSEERS,
    filters={"fund": "fund", "case_id": "case"},
)
def list_measures(call: Call, book: Book) -> QuerySet[Measure]:
    return Measure.objects.filter(case__book=book).select_related("case__book")


detail("get_measure", "measures/<measure>/", MeasureShape, who=OVERSEERS)


class MeasureEndRequest(Reason):
    end: Day


@proposing("measures/<measure>/end/")
def change_measure_end(call: Call, measure: Measure, body: MeasureEndRequest) -> measures.ChangeEnd:
    """They can end early only if a corrected booking no longer calls for them."""
    return measures.ChangeEnd(measure, body.end, body.reason)


class MarginAddOnShape(Shape):
    """The account's collateral must cover `margin`, as imported, and `amount` on top."""

    member: Annotated[str, From("account.member.code")]
    account: Annotated[str, From("account.label")]
    fund: str
    margin: MoneyShape
    amount: MoneyShape
    basis: str


@paged("books/<book>/margin-add-ons/", MarginAddOnShape, who=ANYONE)
def list_margin_add_ons(call: Call, book: Book, query: Paging) -> Shape:
    """Empty unless stricter measures apply."""
    visible = set(members.firms(call.user).values_list("pk", flat=True))
    added = [each for each in stress_margins.add_ons(book) if each.account.member_id in visible]
    return page_from(MarginAddOnShape, added, query)
