"""A drill's report and its sign-off, findings, and the programme of tests."""

from datetime import date, datetime
from typing import Annotated

from django.db.models import QuerySet
from django.http import HttpResponse
from pydantic import Field

from dmp.api.endpoints import Call, detail, get, listing, post
from dmp.api.shapes import Body, Day, From, Id, Line, MoneyShape, Paragraph, Shape
from dmp.approvals.api import ApprovalShape
from dmp.books.models import Book
from dmp.web.doors import OVERSEERS, STAFF
from drills.models import Drill, Finding, SignedReport
from drills.report.content import content_from
from drills.report.figures import DrillFigures
from drills.services import findings, sign_off
from drills.services.programme import Programme
from drills.views.sign_off import current_file, signed_file


class FindingShape(Shape):
    """Its times are real, and not the drill's."""

    id: Id
    drill_id: Id
    text: str
    owner: str
    due_on: date
    status: Finding.Status
    note: str
    raised_at: datetime | None
    closed_at: datetime | None


@listing(
    "findings/",
    Finding,
    FindingShape,
    who=OVERSEERS,
    filters={"status": "status", "drill_id": "drill_id", "owner": "owner"},
)
def list_findings(call: Call) -> QuerySet[Finding]:
    return Finding.objects.all()


detail("get_finding", "findings/<finding>/", FindingShape, who=OVERSEERS)


class FindingRequest(Body):
    text: Paragraph
    owner: Line
    due_on: Day


@post("drills/<drill>/findings/", who=STAFF, status=201)
def add_finding(call: Call, drill: Drill, body: FindingRequest) -> FindingShape:
    return FindingShape.of(findings.add(call.user, drill, **dict(body)))


class FindingChangeRequest(Body):
    """What is left out stays as it is."""

    status: Finding.Status | None = None
    owner: Line | None = None
    due_on: Day | None = None
    note: Paragraph | None = Field(None, description="Needed to close it, and to reopen it.")


@post("findings/<finding>/change/", who=STAFF)
def change_finding(call: Call, finding: Finding, body: FindingChangeRequest) -> FindingShape:
    return FindingShape.of(findings.change(call.user, finding, **dict(body)))


class DrillBidding(Shape):
    """Of one kind of seat, over the closed auctions."""

    firms_invited: Annotated[int, From(lambda own: len(own.cards))]
    firms_that_bid: Annotated[int, From("bid")]
    minimums: Annotated[int, From("obliged")]
    minimums_met: Annotated[int, From("met")]
    minutes_to_first_valid_bid: Annotated[int | None, From("minutes")]
    fines: MoneyShape


class DrillSeat(Shape):
    firm: Annotated[str, From("firm.code")]
    members: list[str] = Field(description="The live members whose people held the seat.")
    took_part: bool


class DrillReportSection(Shape):
    """In words, which may change between releases."""

    title: str
    head: list[str]
    rows: list[list[str]]
    lines: list[str]


class DrillReport(Shape):
    digest: str = Field(description="Of the report as it reads now. A signature can name it.")
    is_rehearsal: Annotated[bool, From("drill.is_rehearsal")] = Field(
        description="False for practice, a what-if and a drill on a public disclosure."
    )
    really_began_at: Annotated[datetime, From("drill.created_at")]
    really_ended_at: Annotated[datetime | None, From("drill.finished_at")]
    simulated_start: Annotated[datetime, From("drill.started_at")]
    seats: list[DrillSeat] = Field(description="Those that were given to people.")
    in_person: Annotated[DrillBidding, From("people")]
    simulated: DrillBidding
    groups_with_positions: Annotated[int, From(lambda own: len(own.held))]
    groups_closed_in_time: Annotated[int, From(lambda own: sum(e.in_time for e in own.held))]
    ledger_balanced: Annotated[bool, From("is_balanced")]
    last_comparable_drill_id: Annotated[Id | None, From("last_comparable.drill.pk")]
    carried_finding_ids: list[Id]
    sections: list[DrillReportSection]


@get("drills/<drill>/report/", who=OVERSEERS)
def get_drill_report(call: Call, drill: Drill) -> DrillReport:
    figures = DrillFigures(drill)
    content = content_from(figures)
    return DrillReport.of(
        figures,
        digest=sign_off.digest_of(content),
        carried_finding_ids=[each.pk for each in findings.carried_into(drill)],
        sections=[each for part in content.pages for each in part],
    )


@get("drills/<drill>/report/pdf/", who=OVERSEERS)
def download_drill_report(call: Call, drill: Drill) -> HttpResponse:
    """The signed file for as long as the report reads the same, and otherwise a draft."""
    return current_file(drill)


class DrillSignatureRequest(Body):
    capacity: Line = Field(description="The signer's function.")
    conclusion: Annotated[Paragraph, Field(max_length=sign_off.LONGEST_CONCLUSION)]
    digest: Line | None = Field(None, description="Of the report that was read.")


@post("drills/<drill>/report/sign/", who=STAFF, status=202)
def sign_drill_report(call: Call, drill: Drill, body: DrillSignatureRequest) -> ApprovalShape:
    """A second staff member signs by approving the request."""
    words = {"capacity": body.capacity, "conclusion": body.conclusion}
    return ApprovalShape.of(sign_off.sign(call.user, drill, **words, read=body.digest or ""))


class SignedDrillReport(Shape):
    id: Id
    drill_id: Id
    version: int
    digest: str
    conclusion: str
    signed_by: Annotated[str, From("signed_by.username")]
    capacity: str
    signed_at: datetime
    countersigned_by: Annotated[str, From("countersigned_by.username")]
    countersigned_at: datetime
    sha256: str = Field(description="Of its PDF.")


@listing(
    "drill-reports/",
    SignedReport,
    SignedDrillReport,
    who=OVERSEERS,
    filters={"drill_id": "drill_id"},
)
def list_signed_drill_reports(call: Call) -> QuerySet[SignedReport]:
    return SignedReport.objects.defer("pdf")


detail("get_signed_drill_report", "drill-reports/<drill_report>/", SignedDrillReport, who=OVERSEERS)


@get("drill-reports/<drill_report>/pdf/", who=OVERSEERS)
def download_signed_drill_report(call: Call, drill_report: SignedReport) -> HttpResponse:
    return signed_file(drill_report)


class DrillCycle(Shape):
    last_drill_id: Annotated[Id | None, From("last.drill.pk")]
    last_on: Annotated[date | None, From("last.on")]
    due_on: date | None
    overdue: Annotated[bool, From("is_overdue")]


class MemberDrillCycle(DrillCycle):
    member: str


class DrillProgramme(Shape):
    test: DrillCycle = Field(description="Due each quarter.")
    simulation: DrillCycle = Field(description="With members in person; due each year.")
    members: list[MemberDrillCycle] = Field(description="When each last took part.")


@get("drills/programme/", who=OVERSEERS)
def get_drill_programme(call: Call) -> DrillProgramme:
    programme = Programme(Book.live())
    members = [MemberDrillCycle.of(own, member=f.code) for f, own in programme.members.items()]
    return DrillProgramme.of(programme, members=members)
