from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from django.http import HttpResponse
from django.urls import reverse

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.audit.views import events_table
from dmp.cases import progress, recent
from dmp.cases.models import CalculationRun, Case, CaseGroup
from dmp.cases.registries import Estimate, Step
from dmp.cases.services.declaration import Declaration, MarginAmendment
from dmp.cases.situation import Situation, Task
from dmp.cases.views import glance
from dmp.cases.views.buttons import case_buttons
from dmp.core.calculations import as_stored
from dmp.core.documents import Json
from dmp.web import charts, values
from dmp.web.blocks import Block, Buttons, Chart, Data, Facts, Note, Table, Working
from dmp.web.doors import Download, Operation, Page, Subject, staff_only, subjects
from dmp.web.exports import json_file
from dmp.web.fields import Day, Line, Moment, Paragraph, Pick
from dmp.web.layout import Columns, Drawn, Fold, Undrawn
from dmp.web.values import Badge, Button, Deadline, Link

subjects.add("case", Subject(staff_only(Case)))
subjects.add("calculation", Subject(staff_only(CalculationRun)))


def steps_table(steps: list[Step]) -> Table:
    columns: dict[str, Any] = {
        "Step": lambda step: Link(step.text, step.url),
        "By": lambda step: step.due and Deadline(step.due),
    }
    return Table("What to do next", steps, columns, empty="Nothing is left to do in this case.")


def timeline_chart(
    portfolios: list[CaseGroup], holding_ends: Mapping[CaseGroup, datetime] | None = None
) -> Chart:
    due = holding_ends or {each: each.holding_ends for each in portfolios}
    rows = {str(each): list(progress.spans(each, due[each])) for each in portfolios}
    deadlines = {str(each): due[each] for each in portfolios}
    return charts.timeline("Each group against its holding period", rows, deadlines)


def estimate_facts(estimate: Estimate) -> dict[str, Any]:
    return {
        "Loss": estimate.loss,
        "Deepest layer": estimate.deepest_layer,
        "From survivors": estimate.from_survivors,
        "Uncovered": estimate.uncovered,
    }


class DeclareDefault(Operation):
    """Nothing happens until a second staff member approves."""

    route = "books/<book>/defaults/"
    heading = "Declare a default"
    member = Pick(lambda door: door.book.members.active().clearing())
    grounds = Paragraph()
    regulator_notice = Line(
        label="Notice to the regulator", help_text="Who was told, how and when."
    )
    effective_at = Moment(required=False, help_text="Empty for now.")
    settled_on = Day(
        required=False,
        label="Close of the last margin call met",
        help_text="Empty for the business day before the default.",
    )

    def defaults(self) -> Json:
        asked = () if self.api else ("member", "regulator_notice")
        return {name: self.request.GET.get(name) for name in asked}

    def blocks(self) -> Iterator[Block]:
        if not self.request.GET.get("regulator_notice"):
            yield Note("The regulator is told first. Put that notice on record, with its words.")
            yield Buttons(
                Button("Record the notice", reverse("RecordEarlyNotice", args=[self.book.slug]))
            )

    def run(self, data: Json) -> Approval:
        data["effective_at"] = data["effective_at"] or self.book.now().replace(microsecond=0)
        return propose(self.user, Declaration(**data))


class CasePage(Page):
    route = "cases/<case>/"
    heading = "Overview"
    tab = ("case", 0)
    stylesheets = ("cases/case.css",)
    case: Case

    def blocks(self) -> Iterator[Block]:
        situation = recent.situation(self.case)
        declaration = [self.declaration(), Buttons(self.button(AmendMargins))]
        deadlines = {each.portfolio: each.due for each in situation.groups}
        history = [
            *([timeline_chart(list(deadlines), deadlines)] if deadlines else []),
            events_table("Timeline", self.book.events.filter(case_number=self.case.pk)),
        ]
        yield Undrawn(_in_tables(situation), declaration, history)
        tasks = [_with_owner(task) for task in situation.tasks]
        yield Data({"rules": self.case.frozen_rules["case"]["rulebook"], "next_steps": tasks})
        yield Data({"stale_figures": situation.stale})
        cards, story = (situation, self.user), glance.Timeline(self.case)
        buttons = Drawn(Buttons(*case_buttons.buttons(self)))
        yield glance.HeadlinesCard(*cards)
        if situation.stale:
            yield Drawn(Note(" ".join(["Stale figures.", *situation.stale]), "bad"))
        yield Columns(
            [glance.CoverCard(*cards), glance.GroupsCard(*cards)],
            [glance.StepsCard(*cards), glance.AuctionsCard(*cards), buttons, story],
            wide="first",
        )
        yield Drawn(Fold("Every event", history), Fold("Declaration and rules", declaration))

    def declaration(self) -> Facts:
        case = self.case
        facts = {
            "Member": case.member,
            "Effective at": case.effective_at,
            "Last margin call met": case.settled_on,
            "Grounds": case.grounds,
            "Notice to the regulator": case.regulator_notice,
            "Rulebook": case.rulebook(),
            "Collateral rulebook": case.rulebook("collateral"),
        }
        return Facts(facts, "Declaration")


def _in_tables(situation: Situation) -> Iterator[Block]:
    """The overview as v1 and the page's files have it."""
    groups = situation.progress
    yield steps_table(situation.steps)
    yield Table(
        "Groups",
        groups,
        {
            "Group": lambda each: each,
            "Name": "group.name",
            "Phase": lambda e: Badge(groups[e].phase, "good" if e.closed_at else "next"),
            "Holding period ends": _holding_periods,
            "Closed out": "closed_at",
        },
        empty="The defaulter has no margin and no positions yet.",
    )
    if cover := situation.cover:
        yield Facts(estimate_facts(cover.estimate), "The waterfall on today's figures")
    else:
        yield Note(f"The loss cannot be estimated yet. {situation.cover_or_refusal}")
    yield from (Note(warning, "bad") for warning in situation.warnings)


def _with_owner(task: Task) -> Json:
    return {
        "key": task.step.key,
        "step": values.json(Link(task.step.text, task.step.url)),
        "by": values.json(task.step.due),
        "owner": task.owner.username if task.owner else None,
    }


def _holding_periods(portfolio: CaseGroup) -> list[Any]:
    shown = (lambda at: at) if portfolio.closed_at else Deadline
    splits = [
        [split.name, shown(portfolio.case.holding_ends(split.holding_days))]
        for split in portfolio.group.splits.all()
    ]
    return splits or [shown(portfolio.holding_ends)]


class AmendMargins(Operation):
    """The case keeps the margins of the day that it was declared, unless they are amended here."""

    route = "cases/<case>/margins/"
    heading = "Freeze today's margins"
    case: Case
    reason = Line()

    def run(self, data: Json) -> Approval:
        return propose(self.user, MarginAmendment(self.case, data["reason"]))


class CalculationPage(Page):
    route = "calculations/<calculation>/"
    heading = "A stored calculation"
    calculation: CalculationRun

    def title(self) -> str:
        return self.calculation.title

    def blocks(self) -> Iterator[Block]:
        run = self.calculation
        document = Link("Download, to replay with dmp calc", CalculationInput.url(calculation=run))
        yield Facts({"Kind": run.kind, "Run at": run.at, "Document": document})
        yield Working(run.result["working"], open=True)
        yield Data({"input": run.input, "result": run.result})


class CalculationInput(Download):
    route = "calculations/<calculation>/input/"
    heading = "A calculation document"
    calculation: CalculationRun

    def file(self) -> HttpResponse:
        return json_file(self.book, self.calculation.title, as_stored(self.calculation.input))
