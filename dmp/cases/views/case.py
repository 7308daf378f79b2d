from collections.abc import Iterator
from typing import Any

from django.http import HttpResponse

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.audit.views import events_table
from dmp.cases import progress
from dmp.cases.models import CalculationRun, Case, CaseGroup
from dmp.cases.registries import Estimate, Step, waterfall_estimate
from dmp.cases.services import losses
from dmp.cases.services.declaration import Declaration, MarginAmendment
from dmp.core.calculations import as_stored
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Data, Facts, Note, Table, Working
from dmp.web.doors import Download, Operation, Page, Subject, staff_only, subjects
from dmp.web.exports import json_file
from dmp.web.fields import Day, Line, Moment, Paragraph, Pick
from dmp.web.values import Badge, Deadline, Link

subjects.add("case", Subject(staff_only(Case)))
subjects.add("calculation", Subject(staff_only(CalculationRun)))


def steps_table(steps: list[Step]) -> Table:
    columns: dict[str, Any] = {
        "Step": lambda step: Link(step.text, step.url),
        "By": lambda step: step.due and Deadline(step.due),
    }
    return Table("What to do next", steps, columns, empty="Nothing is left to do in this case.")


def timeline_chart(portfolios: list[CaseGroup]) -> Block:
    rows = {str(each): list(progress.spans(each)) for each in portfolios}
    deadlines = {str(each): each.holding_ends for each in portfolios}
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

    def run(self, data: Json) -> Approval:
        data["effective_at"] = data["effective_at"] or self.book.now().replace(microsecond=0)
        return propose(self.user, Declaration(**data))


class CasePage(Page):
    route = "cases/<case>/"
    heading = "Overview"
    tab = ("case", 0)
    case: Case

    def blocks(self) -> Iterator[Block]:
        case = self.case
        losses.work_out_once(case)
        results = {
            each: losses.loss_or_refusal(each) for each in case.groups.select_related("group")
        }
        groups = {each: progress.group_progress(each, loss) for each, loss in results.items()}
        yield steps_table(list(progress.next_steps(case, list(groups.values()))))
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
        try:
            estimate = waterfall_estimate.provider(case, {})
            yield Facts(estimate_facts(estimate), "The waterfall on today's figures")
        except Refused as refusal:
            yield Note(f"The loss cannot be estimated yet. {refusal}")
        for result in results.values():
            if isinstance(result, losses.GroupLoss):
                yield from (Note(warning, "bad") for warning in result.warnings)
        yield Facts(
            {
                "Member": case.member,
                "Effective at": case.effective_at,
                "Last margin call met": case.settled_on,
                "Grounds": case.grounds,
                "Notice to the regulator": case.regulator_notice,
                "Rulebook": case.rulebook(),
                "Collateral rulebook": case.rulebook("collateral"),
            },
            "Declaration",
        )
        yield Data({"rules": case.frozen_rules["case"]["rulebook"]})
        yield Buttons(self.button(AmendMargins))
        if groups:
            yield timeline_chart(list(groups))
        yield events_table("Timeline", case.book.events.filter(case_number=case.pk))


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
