"""Situation reports: writing one, reading it, and its PDF."""

from collections.abc import Iterator

from django.http import HttpResponse

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.approvals.views import exhibits
from dmp.cases.models import Case
from dmp.cases.situation import Situation
from dmp.cases.views.buttons import case_buttons
from dmp.cases.views.headlines import headlines
from dmp.core.documents import Json
from dmp.reports import content
from dmp.reports.models import Draft
from dmp.reports.rules import paragraphs
from dmp.reports.services import issuing
from dmp.reports.services.issuing import LONGEST_SUMMARY, IssueReport
from dmp.reports.views.regulator import RecordNotice, duties_table, notices_table
from dmp.risk.views.margin import MeasureOpenRisk
from dmp.web.blocks import Block, Buttons, Facts, Getter, Note, Table, Working
from dmp.web.doors import Download, Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Line, Paragraph
from dmp.web.values import Badge, Button, Link

subjects.add("situation_report", Subject(staff_only(Draft)))


def _requests(case: Case) -> dict[int, Approval]:
    """The latest for each draft, by the draft's id."""
    asked = case.book.approvals.filter(case_number=case.pk, kind=IssueReport.kind).order_by("pk")
    return {int(each.payload["draft"]): each for each in asked}


def _state(draft: Draft, request: Approval | None) -> Badge | Link:
    if hasattr(draft, "report"):
        return Badge("Issued", "good")
    if request and request.state == Approval.State.PENDING:
        return Link("Waits for approval", request.get_absolute_url())
    return Badge("Rejected")


def _pdf_link(draft: Draft) -> Link:
    words = "PDF as sent" if hasattr(draft, "report") else "Draft PDF"
    return Link(words, ReportFile.url(situation_report=draft))


class Reports(Page):
    route = "cases/<case>/reports/"
    heading = "Reports"
    tab = ("case", 85)
    case: Case

    def title(self) -> str:
        return "Reports and notices"

    def blocks(self) -> Iterator[Block]:
        case, requests = self.case, _requests(self.case)
        yield Buttons(self.button(WriteReport), self.button(RecordNotice))
        columns: dict[str, Getter] = {
            "Report": lambda draft: draft,
            "As at": "as_at",
            "To": "to",
            "State": lambda draft: _state(draft, requests.get(draft.pk)),
            "File": _pdf_link,
        }
        drafts = case.report_drafts.select_related("report").defer("document", "report__pdf")
        yield Table("Situation reports", drafts, columns, search=["to"], empty="None yet.")
        yield duties_table(self, Situation(case))
        yield notices_table(case.member.regulator_notices.all())


@case_buttons.add()
class WriteReport(Operation):
    """Two pages in the CCP's name: your words, then the exposure, resources and headroom, clients,
    auctions, liquidity and next steps as they stand now. It gets its number when a second person
    approves it."""

    route = "cases/<case>/reports/new/"
    heading = "Write a situation report"
    case: Case
    to = Line(help_text="Such as the board, the risk committee or the regulator.")
    summary = Paragraph(
        LONGEST_SUMMARY,
        label="What has happened, and how you judge it",
        help_text=f"Up to {LONGEST_SUMMARY:,} characters. The figures are added for you.",
    )

    def check(self) -> None:
        issuing.check_named(self.case)

    def defaults(self) -> Json:
        """A rejected draft's words are offered again, to be corrected."""
        if self.api or (last := self.case.report_drafts.first()) is None:
            return {}
        return {"to": last.to} | ({} if hasattr(last, "report") else {"summary": last.summary})

    def blocks(self) -> Iterator[Block]:
        situation = Situation(self.case)
        yield Facts({e.label: e.value for e in headlines(situation)}, "The figures now")
        if stale := [e.portfolio for e in situation.groups if e.risk and e.risk.trades_since]:
            names = ", ".join(map(str, stale))
            yield Note(f"The open risk of {names} dates from before the latest trade.", "warn")
            yield Buttons(self.button(MeasureOpenRisk))

    def run(self, data: Json) -> Approval:
        return propose(self.user, content.write(self.user, self.case, **data))


class SituationReport(Page):
    route = "situation-reports/<situation_report>/"
    heading = "A situation report"
    situation_report: Draft

    def title(self) -> str:
        return str(self.situation_report)

    def blocks(self) -> Iterator[Block]:
        draft = self.situation_report
        report = getattr(draft, "report", None)
        yield Buttons(
            self.button(ReportFile, "Download the PDF" if report else "See the draft PDF")
        )
        yield Facts(
            {
                "State": _state(draft, _requests(draft.case).get(draft.pk)),
                "Number": report and report.number,
                "As at": draft.as_at,
                "To": draft.to,
                "Written by": draft.written_by,
                "Approved by": report and report.approved_by,
                "Approved at": report and report.approved_at,
                "SHA-256": report and report.sha256,
            }
        )
        yield Facts({e.label: e.value for e in draft.content.headlines}, "The figures then")
        yield Working(paragraphs(draft.summary), "In the writer's words", open=True)


class ReportFile(Download):
    """An issued report is the same file every time."""

    route = "situation-reports/<situation_report>/pdf/"
    heading = "Download the PDF"
    situation_report: Draft

    def file(self) -> HttpResponse:
        return content.pdf_file(self.situation_report)


def _draft_to_read(proposal: IssueReport, on_form: bool) -> Iterator[Block]:
    yield Buttons(Button("Read the draft PDF", ReportFile.url(situation_report=proposal.draft)))


exhibits.add(IssueReport.kind, _draft_to_read)
