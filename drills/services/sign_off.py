"""Two named staff members sign a drill's report, and the file is kept as they signed it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from django.utils import timezone

from dmp.approvals.models import Approval
from dmp.approvals.proposals import Proposal
from dmp.approvals.services import propose
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.core.errors import Forbidden, Refused
from dmp.core.registry import Slot
from dmp.core.signatures import digest
from dmp.reports.registries import typesetter
from dmp.reports.rules import Content, Section, paragraphs
from dmp.users.models import User
from dmp.wording import moment
from drills.models import Drill, SignedReport
from drills.turnout import named

LONGEST_CONCLUSION = 3000

# What a drill's report says now, without signatures.
writer: Slot[Callable[[Drill], Content]] = Slot()


def digest_of(content: Content) -> str:
    return digest(content.as_json())


def latest(drill: Drill) -> SignedReport | None:
    return drill.signed_reports.defer("pdf").last()


def waiting(drill: Drill) -> list[Approval]:
    return list(drill.book.approvals.waiting().filter(kind=SignOff.kind))


def check_signable(drill: Drill) -> None:
    if not drill.is_rehearsal:
        raise Refused("Only the report of one of the CCP's own drills is signed.")
    if drill.state != Drill.State.FINISHED:
        raise Refused("A report is signed once its drill has finished.")


def sign(by: User, drill: Drill, *, capacity: str, conclusion: str, read: str = "") -> Approval:
    """The first signature; approving gives the second. `read` is the digest of what was read."""
    with writing(drill.book, drill):
        check_signable(drill)
        now = digest_of(writer.provider(drill))
        if read and read != now:
            raise Refused("The report has changed since you read it. Read it again, then sign.")
        same = {"signer": str(by.pk), "digest": now, "capacity": capacity, "conclusion": conclusion}
        sent = (each for each in waiting(drill) if same.items() <= each.payload.items())
        return next(sent, None) or propose(
            by, SignOff(drill, by, timezone.now(), capacity, conclusion, now)
        )


def unsigned_pdf(content: Content) -> bytes:
    """Of a drill whose report nobody signs."""
    return typesetter.provider(content, "Report", "Not one of the CCP's own drills.")


def draft_pdf(content: Content, first: "SignOff | None" = None) -> bytes:
    if first:
        content = first.laid_under(content, ["Second signature", "Not given yet", "", ""])
    else:
        content = _with(content, [], [Section(title="Sign-off", lines=["Nobody has signed this."])])
    return typesetter.provider(content, "DRAFT report", "Not signed off, and not to be sent.")


def _with(content: Content, opening: list[Section], closing: list[Section]) -> Content:
    return content.model_copy(update={"pages": [opening, *content.pages, closing]})


@dataclass
class SignOff(Proposal):
    kind = "sign_drill_report"
    drill: Drill
    signer: User
    signed_at: datetime
    capacity: str
    conclusion: str
    digest: str

    def title(self) -> str:
        return f"Sign off the report of {self.drill}"

    def content(self) -> Content:
        content = writer.provider(self.drill)
        if digest_of(content) != self.digest:
            raise Refused(
                f"The report has changed since {named(self.signer)} signed it. Reject this, and "
                "have it signed again."
            )
        return content

    def describe(self) -> list[str]:
        check_signable(self.drill)
        last = latest(self.drill)
        if last and (last.digest, last.conclusion) == (self.digest, self.conclusion):
            raise Refused(f"This has been signed off, as version {last.version}.")
        return [
            f"{named(self.signer)}, {self.capacity}, has signed. Approving adds your name as the "
            "second signature, and keeps the report as a PDF that can never be changed.",
            *(f"{e.label}: {e.value}. {e.beneath}" for e in self.content().headlines),
            f"Conclusion: {self.conclusion}",
        ]

    def laid_under(self, content: Content, second: list[str]) -> Content:
        first = ["First signature", named(self.signer), self.capacity, moment(self.signed_at)]
        signatures = Section(
            title="Sign-off",
            head=["Signature", "Name", "As", "Real time"],
            rows=[first, second],
            wide=2,
        )
        return _with(
            content, [Section(title="Conclusion", lines=paragraphs(self.conclusion))], [signatures]
        )

    def execute(self, by: User) -> SignedReport:
        if by.is_simulated or self.signer.is_simulated or by == self.signer:
            raise Forbidden("A report is signed by two people.")
        drill, now = self.drill, timezone.now()
        version = drill.signed_reports.count() + 1
        second = ["Second signature", named(by), "CCP staff", moment(now)]
        signed_by = f"Signed by {named(self.signer)} and {named(by)}."
        if version > 1:
            signed_by += f" It replaces version {version - 1}."
        content = self.laid_under(self.content(), second)
        pdf = typesetter.provider(content, f"Report, version {version}", signed_by)
        report = drill.signed_reports.create(
            version=version,
            digest=self.digest,
            conclusion=self.conclusion,
            signed_by=self.signer,
            capacity=self.capacity,
            signed_at=self.signed_at,
            countersigned_by=by,
            countersigned_at=now,
            pdf=pdf,
            sha256=hashlib.sha256(pdf).hexdigest(),
        )
        text = f"{report}. {signed_by} SHA-256 {report.sha256}"
        record(drill.book, by, "drill.signed_off", text, about=report)
        return report
