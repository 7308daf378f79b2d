"""Signing a drill's report, and its files."""

from collections.abc import Iterator

from django.http import HttpResponse

from dmp.approvals.models import Approval
from dmp.approvals.views import exhibits
from dmp.core.documents import Json
from dmp.reports.rules import Content
from dmp.web.blocks import Block, Buttons, Getter, Note, Table
from dmp.web.doors import Download, Operation, Subject, staff_only, subjects
from dmp.web.exports import attachment
from dmp.web.fields import Line, Paragraph
from dmp.web.values import Button, Link
from drills.models import Drill, SignedReport
from drills.report.content import content_of
from drills.services import sign_off
from drills.services.sign_off import SignOff
from drills.turnout import named
from drills.views.reading import headlines_of

subjects.add("drill_report", Subject(staff_only(SignedReport)))


def signed_file(report: SignedReport) -> HttpResponse:
    name = f"Drill {report.drill.number} report, version {report.version}"
    return attachment(report.book, name, "pdf", bytes(report.pdf))


def current_file(drill: Drill) -> HttpResponse:
    """The signed file for as long as the report reads the same, and otherwise a draft."""
    content, last = content_of(drill), sign_off.latest(drill)
    if not drill.is_rehearsal:
        pdf = sign_off.unsigned_pdf(content)
        return attachment(drill.book, f"Drill {drill.number} report", "pdf", pdf)
    digest = sign_off.digest_of(content)
    requests = (SignOff.from_payload(each.payload) for each in sign_off.waiting(drill))
    first = next((each for each in requests if each.digest == digest), None)
    if last and last.digest == digest and not first:
        return signed_file(last)
    pdf = sign_off.draft_pdf(content, first)
    return attachment(drill.book, f"Drill {drill.number} draft report", "pdf", pdf)


def sign_off_blocks(drill: Drill, content: Content) -> Iterator[Block]:
    last, digest = sign_off.latest(drill), sign_off.digest_of(content)
    for request in sign_off.waiting(drill):
        signer = named(request.requested_by)
        if request.payload["digest"] == digest:
            yield Note(f"{signer} has signed. A second person must too.", "next")
        else:
            stale = "That request can no longer be approved, so reject it."
            yield Note(f"{signer} signed the report before it changed. {stale}", "warn")
        yield Buttons(Button("Go to the request", request.get_absolute_url()))
    if last is None:
        return
    if last.digest == digest:
        yield Note(f"Signed off, as version {last.version}. Conclusion: {last.conclusion}", "good")
    else:
        yield Note(
            f"The report below has changed since version {last.version} was signed. That file "
            "stays as it was. Sign again for a new version.",
            "warn",
        )
    columns: dict[str, Getter] = {
        "File": lambda each: Link(f"Version {each.version}", SignedFile.url(drill_report=each)),
        "Signed by": lambda each: f"{named(each.signed_by)}, {each.capacity}",
        "Second signature": lambda each: named(each.countersigned_by),
        "Real time": "countersigned_at",
        "SHA-256": "sha256",
    }
    yield Table("Signed versions", drill.signed_reports.defer("pdf"), columns)


class SignReport(Operation):
    """You sign in your own name. A second staff member signs by approving, and the report is then
    kept as a PDF that can never be changed. Note the findings first."""

    route = "drills/<drill>/report/sign/"
    heading = "Sign the report"
    drill: Drill
    capacity = Line(label="Your function", help_text="Such as Head of Default Management.")
    conclusion = Paragraph(
        sign_off.LONGEST_CONCLUSION, help_text="What the drill showed. It opens the report."
    )

    def check(self) -> None:
        sign_off.check_signable(self.drill)

    def stored(self) -> Json:
        return {"The report's digest": sign_off.digest_of(content_of(self.drill))[:12]}

    def blocks(self) -> Iterator[Block]:
        yield headlines_of(content_of(self.drill))
        yield Buttons(self.button(ReportPdf, "Read the PDF"))

    def run(self, data: Json) -> Approval:
        return sign_off.sign(self.user, self.drill, **data)


class ReportPdf(Download):
    route = "drills/<drill>/report/pdf/"
    heading = "Download the PDF"
    drill: Drill

    def file(self) -> HttpResponse:
        return current_file(self.drill)


class SignedFile(Download):
    """The same file every time."""

    route = "drill-reports/<drill_report>/pdf/"
    heading = "Download the signed report"
    drill_report: SignedReport

    def file(self) -> HttpResponse:
        return signed_file(self.drill_report)


def _report_to_read(proposal: SignOff, on_form: bool) -> Iterator[Block]:
    yield Buttons(Button("Read the draft PDF", ReportPdf.url(drill=proposal.drill)))


exhibits.add(SignOff.kind, _report_to_read)
