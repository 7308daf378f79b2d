"""Situation reports, and notices to the regulator."""

from datetime import datetime
from typing import Annotated, Literal

from django.db.models import QuerySet
from django.http import HttpResponse
from pydantic import Field

from dmp.api.endpoints import Call, detail, get, listing, paged, pick, post
from dmp.api.lists import Paging, page_from
from dmp.api.shapes import Body, From, Id, Line, Moment, Paragraph, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.situation import Situation
from dmp.reports import content
from dmp.reports.models import Draft, Occasion, RegulatorNotice
from dmp.reports.services import regulator
from dmp.reports.services.issuing import IssueReport
from dmp.web.doors import OVERSEERS, STAFF


class SituationReportShape(Shape):
    """A draft until it is approved. Then it has its `number`, and its PDF that `sha256`."""

    id: Id
    case_id: Id
    as_at: datetime
    to: str
    summary: str
    written_by: Annotated[str, From("written_by.username")]
    number: Annotated[int | None, From("report.number")]
    approved_by: Annotated[str | None, From("report.approved_by.username")]
    approved_at: Annotated[datetime | None, From("report.approved_at")]
    sha256: Annotated[str | None, From("report.sha256")]


class SituationReportRequest(Body):
    to: Line
    summary: Paragraph


class RegulatorNoticeShape(Shape):
    id: Id
    member: Annotated[str, From("member.code")]
    occasion: Occasion
    given_at: datetime
    to: str
    how: str
    content: str
    recorded_by: Annotated[str, From("recorded_by.username")]
    recorded_at: datetime
    withdrawn_because: Annotated[str | None, From("withdrawal.reason")]


class RegulatorNoticeRequest(Body):
    member: Line = Field(description="The member that is in default, or is about to be.")
    occasion: Occasion
    to: Line
    how: Line
    content: Paragraph
    given_at: Moment | None = Field(None, description="Now, unless given.")


class NoticeCalledFor(Shape):
    occasion: Occasion
    standing: Literal["due", "overdue", "given", "late", "earlier"] = Field(
        description="`earlier`: the step was taken under a release that recorded no notices."
    )


@listing("cases/<case>/situation-reports/", Draft, SituationReportShape, who=OVERSEERS)
def list_situation_reports(call: Call, case: Case) -> QuerySet[Draft]:
    return case.report_drafts.defer("document")


detail(
    "get_situation_report",
    "situation-reports/<situation_report>/",
    SituationReportShape,
    who=OVERSEERS,
)


@proposing("cases/<case>/situation-reports/")
def write_situation_report(call: Call, case: Case, body: SituationReportRequest) -> IssueReport:
    """The figures are those of this moment. The approval's `result` is the report."""
    return content.write(call.user, case, body.to, body.summary)


@get("situation-reports/<situation_report>/pdf/", who=OVERSEERS)
def get_situation_report_pdf(call: Call, situation_report: Draft) -> HttpResponse:
    """Marked as a draft until it is approved, and then the same file every time."""
    return content.pdf_file(situation_report)


@listing(
    "books/<book>/regulator-notices/",
    RegulatorNotice,
    RegulatorNoticeShape,
    who=OVERSEERS,
    filters={"member": "member__code", "occasion": "occasion"},
)
def list_regulator_notices(call: Call, book: Book) -> QuerySet[RegulatorNotice]:
    return RegulatorNotice.objects.filter(member__book=book)


detail(
    "get_regulator_notice",
    "regulator-notices/<regulator_notice>/",
    RegulatorNoticeShape,
    who=OVERSEERS,
)


@post("books/<book>/regulator-notices/", who=STAFF, status=201)
def record_regulator_notice(
    call: Call, book: Book, body: RegulatorNoticeRequest
) -> RegulatorNoticeShape:
    """Records a notice that was given. The platform sends nothing."""
    member = pick("member", body.member, book.members.clearing())
    said = body.model_dump(exclude={"member"})
    return RegulatorNoticeShape.of(regulator.record_notice(call.user, member, **said))


@post("regulator-notices/<regulator_notice>/withdraw/", who=STAFF)
def withdraw_regulator_notice(
    call: Call, regulator_notice: RegulatorNotice, body: Reason
) -> RegulatorNoticeShape:
    """For a record made wrongly. It stays on file, and no longer counts as given."""
    regulator.withdraw(call.user, regulator_notice, body.reason)
    return RegulatorNoticeShape.of(regulator_notice)


@paged("cases/<case>/notices-called-for/", NoticeCalledFor, who=OVERSEERS)
def list_notices_called_for(call: Call, case: Case, query: Paging) -> Shape:
    """Each occasion for a notice to the regulator that has come, or is about to."""
    situation = Situation(case)
    standings = regulator.standings(case, situation.cover, situation.steps)
    rows = [{"occasion": each, "standing": own.name.lower()} for each, own in standings.items()]
    return page_from(NoticeCalledFor, rows, query)
