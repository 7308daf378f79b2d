"""A situation report from its draft to the file that is kept."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from dmp.approvals.proposals import Proposal
from dmp.books.services import writing
from dmp.cases.models import Case
from dmp.cases.registries import LossAt
from dmp.cases.situation import Situation
from dmp.core.errors import Invalid, Refused
from dmp.core.words import counted
from dmp.reports.models import Draft, Report
from dmp.reports.registries import typesetter
from dmp.reports.rules import Content, paragraphs
from dmp.users.models import User
from dmp.wording import moment

LONGEST_SUMMARY, MOST_PARAGRAPHS = 1500, 12
OWN_EVENTS = ("report.", "issue_report.")


def check_named(case: Case) -> None:
    if not (case.book.ccp_name or case.book.is_drill):
        raise Refused("A report goes out in the CCP's name. Enter that under Set-up first.")


def keep_draft(by: User, situation: Situation, summary: str, content: Content) -> Draft:
    case, loss = situation.case, situation.groups_loss
    if len(summary) > LONGEST_SUMMARY or len(paragraphs(summary)) > MOST_PARAGRAPHS:
        room = f"{LONGEST_SUMMARY:,} characters in {MOST_PARAGRAPHS} paragraphs"
        raise Invalid.at("summary", f"Two pages have room for {room}.")
    with writing(case.book):
        check_named(case)
        draft = case.report_drafts.create(
            as_at=situation.at,
            written_by=by,
            to=content.to,
            summary=summary,
            document=content.model_dump(mode="json"),
            loss_minor=None if loss is None else loss.minor,
        )
        case.record(by, "report.drafted", f"Drafted a situation report for {content.to}.")
        return draft


def check_issuable(draft: Draft) -> None:
    """Numbers follow time, so a draft older than the last report can no longer go out."""
    last = draft.case.situation_reports.filter(draft__gte=draft.pk).defer("pdf").first()
    if last and last.draft_id == draft.pk:
        raise Refused(f"This has been issued, as number {last.number}.")
    if last:
        raise Refused(f"{last} has newer figures. Write a new report.")


def since(draft: Draft) -> list[str]:
    events = draft.book.events.filter(case_number=draft.case_id, at__gt=draft.as_at)
    for prefix in OWN_EVENTS:
        events = events.exclude(action__startswith=prefix)
    if count := events.count():
        return [f"It does not reflect {counted(count, 'event')} in the case since it was written."]
    return []


def draft_pdf(draft: Draft) -> bytes:
    behind = f"Written by {draft.written_by.display_name}. Not approved, and not to be sent."
    return typesetter.provider(draft.content, "DRAFT situation report", behind)


@dataclass
class IssueReport(Proposal):
    kind = "issue_report"
    draft: Draft

    def title(self) -> str:
        return f"Issue a situation report on the {self.draft.case}"

    def describe(self) -> list[str]:
        check_issuable(self.draft)
        content = self.draft.content
        return [
            f"The report as at {content.as_at} gets the next number, and is kept as a PDF that "
            "can never be changed. Staff send it themselves.",
            f"To: {content.to}",
            *(f"{each.label}: {each.value}. {each.beneath}" for each in content.headlines),
            f"In the writer's words: {self.draft.summary}",
        ]

    def background(self) -> list[str]:
        return since(self.draft)

    def execute(self, by: User) -> Report:
        draft, case = self.draft, self.draft.case
        if by == draft.written_by:
            raise Refused("You wrote this report, so a second person must approve it.")
        number, now = case.situation_reports.count() + 1, case.book.now()
        writer = draft.written_by.display_name
        behind = f"Written by {writer}. Approved by {by.display_name}, {moment(now)}."
        pdf = typesetter.provider(draft.content, f"Situation report {number}", behind)
        report = case.situation_reports.create(
            draft=draft,
            number=number,
            approved_by=by,
            approved_at=now,
            pdf=pdf,
            sha256=hashlib.sha256(pdf).hexdigest(),
        )
        case.record(by, "report.issued", f"Issued {report} for {draft.to}. SHA-256 {report.sha256}")
        return report


def reported_losses(case: Case) -> Iterator[LossAt]:
    for at, minor in case.situation_reports.values_list("draft__as_at", "draft__loss_minor"):
        if minor is not None:
            yield LossAt(at, case.book.from_minor(minor))


def evidence(case: Case) -> dict[str, Any]:
    return {f"reports/{each.number}.pdf": bytes(each.pdf) for each in case.situation_reports.all()}
