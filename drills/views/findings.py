"""Findings: all of them, one, and changing it."""

from collections.abc import Iterable, Iterator

from dmp.audit.views import events_table
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.web.blocks import Block, Buttons, Facts, Getter, Note, Table
from dmp.web.doors import Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Choice, Day, Line, Paragraph
from dmp.web.values import Badge, Link
from drills.models import Finding
from drills.report.content import status_in_words, title_of
from drills.services import findings

subjects.add("finding", Subject(staff_only(Finding)))


def _status(finding: Finding) -> Badge:
    late = finding.is_overdue(Book.live().today())
    return Badge(
        status_in_words(finding), "good" if finding.closed_at else "bad" if late else "warn"
    )


def _drill(finding: Finding) -> Link:
    return Link(title_of(finding.drill), f"{finding.drill.get_absolute_url()}report/")


def findings_table(title: str, rows: Iterable[Finding], empty: str = "None.") -> Table:
    columns: dict[str, Getter] = {
        "Finding": "text",
        "Owner": "owner",
        "Due": "due_on",
        "Status": _status,
        "From": _drill,
        "Details": lambda each: each,
    }
    return Table(title, rows, columns, empty=empty)


class Findings(Page):
    route = "books/<book>/findings/"
    names_seats = False
    heading = "Findings"
    tab = ("ready", 27)

    def blocks(self) -> Iterator[Block]:
        everything = Finding.objects.select_related("drill__book")
        unclosed = everything.filter(closed_at=None).order_by("due_on", "pk")
        yield findings_table("Not closed", unclosed, "None. Add one on a drill's report.")
        yield findings_table("Closed", everything.exclude(closed_at=None).order_by("-closed_at"))


class FindingPage(Page):
    route = "findings/<finding>/"
    # A finding is real work for real people, in the words of whoever noted it.
    names_seats = False
    heading = "A finding"
    finding: Finding

    def title(self) -> str:
        return str(self.finding)

    def blocks(self) -> Iterator[Block]:
        finding = self.finding
        yield Note(finding.text)
        yield Buttons(self.button(ChangeFinding, "Reopen it" if finding.closed_at else ""))
        facts = {"Status": _status(finding), "From": _drill(finding), "Noted at": finding.raised_at}
        yield Facts(findings.changeable(finding) | facts)
        yield events_table("History, on the drill's clock", findings.history(finding))


class ChangeFinding(Operation):
    """Later drills' reports carry a finding until it is closed. A signed report stays as it is."""

    route = "findings/<finding>/change/"
    names_seats = False
    heading = "Update or close the finding"
    finding: Finding
    status = Choice(Finding.Status.choices)
    owner = Line()
    due_on = Day()
    note = Paragraph(required=False, help_text="To close it, say what was done; to reopen it, why.")

    def defaults(self) -> Json:
        return {name: getattr(self.finding, name) for name in self.base_fields}

    def stored(self) -> Json:
        return findings.changeable(Finding.objects.get(pk=self.finding.pk))

    def blocks(self) -> Iterator[Block]:
        yield Note(self.finding.text)

    def run(self, data: Json) -> Finding:
        return findings.change(self.user, self.finding, **data)
