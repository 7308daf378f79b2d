"""Declaring a default, and reading its case."""

from datetime import date, datetime
from typing import Annotated

from django.db.models import QuerySet
from django.http import HttpResponse
from pydantic import Field

from dmp.api.endpoints import Call, detail, get, listing, paged, pick
from dmp.api.lists import Paging, page_from
from dmp.api.shapes import Body, Day, From, Id, Line, Moment, Paragraph, Reason, Shape, Subject
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.cases.evidence import export
from dmp.cases.models import Case
from dmp.cases.registries import StepCode
from dmp.cases.rulebooks import SECTION
from dmp.cases.services.declaration import Declaration, MarginAmendment
from dmp.cases.situation import Situation
from dmp.cases.views.evidence import EvidencePack
from dmp.core.documents import Json
from dmp.files.api.exports import ExportShape, exporting
from dmp.files.exports import ask_for
from dmp.web.doors import OVERSEERS
from dmp.web.exports import attachment


class FrozenRulebook(Shape):
    """Release 0.1.0 recorded no `name` or `version`."""

    code: str
    name: str | None
    version: int | None


def _rulebook(case: Case) -> Json:
    frozen = case.frozen_rules[SECTION.name]
    unnamed = {"code": frozen["rulebook"], "name": None, "version": None}
    return frozen.get("rulebook_version") or unnamed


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
    rulebook: Annotated[FrozenRulebook, From(_rulebook)]


class NextStep(Shape):
    """`subject` is what it must be done to, and `page` where a person does it."""

    code: StepCode
    text: str
    due: datetime | None
    subject: Annotated[Subject | None, From(lambda step: Subject.of_page(step.url))]
    page: Annotated[str, From("url")]


class StaleFigures(Shape):
    """A sentence for each kind of input that is too old, or has no date."""

    warnings: list[str]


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


@paged("cases/<case>/next-steps/", NextStep, who=OVERSEERS)
def list_next_steps(call: Call, case: Case, query: Paging) -> Shape:
    """Following them ends in a booked waterfall. With none, nothing is left to do."""
    return page_from(NextStep, [each.step for each in Situation(case).tasks], query)


@get("cases/<case>/evidence-pack/", who=OVERSEERS)
def get_evidence_pack(call: Call, case: Case) -> HttpResponse:
    """A zip for `dmp verify`. It holds the bids of every closed auction. For a large case, use
    `export_evidence_pack`."""
    return attachment(call.book, f"evidence {case.member.code}", "zip", export(call.user, case))


@exporting("cases/<case>/evidence-pack/exports/", who=OVERSEERS)
def export_evidence_pack(call: Call, case: Case) -> ExportShape:
    """Has a job build the pack."""
    return ExportShape.of(ask_for(call.user, EvidencePack, case=case))


@get("cases/<case>/stale-figures/", who=OVERSEERS)
def get_stale_figures(call: Call, case: Case) -> StaleFigures:
    """Of the frozen margins, and the sensitivities of what is still to be liquidated."""
    return StaleFigures(warnings=Situation(case).stale)
