"""What follows a loss: assessments, replenishment and recoveries."""

from collections.abc import Iterator

from auctions.models import Penalty
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.cases.models import Case
from dmp.core.documents import Json
from dmp.web.blocks import Block, Buttons, Facts, Table
from dmp.web.doors import Page
from dmp.web.fields import Line, Number
from waterfall import access
from waterfall.models import Call, Measure
from waterfall.services import assessments, recoveries, replenishment
from waterfall.views.calls import OnFund, calls_table, invoices_table
from waterfall.views.fund import measure_notes


class Afterwards(Page):
    route = "cases/<case>/afterwards/"
    heading = "Calls and recoveries"
    tab = ("case", 70)
    case: Case

    def blocks(self) -> Iterator[Block]:
        period = access.period_of(self.case)
        yield Facts(
            {
                "Capped period starts": period.span.start,
                "Capped period ends": period.span.end,
                "Shared by": period.cases,
            }
        )
        yield from measure_notes(Measure.objects.filter(case=self.case))
        yield Facts(self.assessed(period), "Assessments in this capped period")
        yield Buttons(
            *map(
                self.button, (CallAssessments, ReturnAssessments, CallReplenishment, RecordRecovery)
            )
        )
        yield calls_table(self, self.case.calls.all())
        yield invoices_table(self, Penalty.objects.filter(portfolio__case=self.case))
        columns: Json = {
            "Received": "received_at",
            "Amount": lambda each: self.book.money(each.amount),
            "Reason": "reason",
        }
        yield Table("Recoveries", self.case.recoveries.all(), columns)

    def assessed(self, period: access.Period) -> Json:
        calls = period.calls(Call.Kind.ASSESSMENT)
        amounts = {
            "Called": period.called(Call.Kind.ASSESSMENT),
            "Not yet paid": access.by_member(calls, lambda call: call.owed),
            "Used": access.outstanding(period.cases, ["assessments"]),
            "CCP's further amount used": access.outstanding(period.cases, ["further_dedicated"]),
        }
        return {label: self.book.from_minor(own.total()) for label, own in amounts.items()}


class CallAssessments(OnFund):
    """In advance, pro rata to contributions. A booking calls whatever more it uses."""

    route = "cases/<case>/assessments/"
    heading = "Call assessments"
    case: Case
    amount = Number(least=0, label="Amount from all members together")

    def run(self, data: Json) -> Approval:
        return propose(self.user, assessments.CallAssessments(self.case, data["amount"]))


class AfterBooking(OnFund):
    case: Case

    def check(self) -> None:
        access.require_booking(self.case)


class ReturnAssessments(AfterBooking):
    """What was paid and not used goes back. What was called and is not needed is waived."""

    route = "cases/<case>/assessments/return/"
    heading = "Return unused assessments"

    def check(self) -> None:
        assessments.returnable(self.case)

    def run(self, data: Json) -> None:
        assessments.return_unused(self.user, self.case)


class CallReplenishment(AfterBooking):
    route = "cases/<case>/replenishment/"
    heading = "Replenish the fund"

    def check(self) -> None:
        replenishment.callable_now(self.case)

    def run(self, data: Json) -> Approval:
        return propose(self.user, replenishment.Replenish(self.case))


class RecordRecovery(AfterBooking):
    """It repays the layers in reverse order, pro rata to what each payer lost."""

    route = "cases/<case>/recoveries/"
    heading = "Record a recovery"
    amount = Number(least=0)
    reason = Line()

    def run(self, data: Json) -> Approval:
        return propose(self.user, recoveries.Recover(self.case, **data))
