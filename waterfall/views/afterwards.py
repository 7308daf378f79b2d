"""What follows a loss: assessments, replenishment and recoveries."""

from collections.abc import Iterator

from auctions.models import Penalty
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.cases.models import Case
from dmp.core.documents import Json
from dmp.core.money import Money
from dmp.members import funds
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Page
from dmp.web.fields import Line, Number
from dmp.web.layout import Drawn, Fold, Headline, Headlines, Tabs
from dmp.web.values import Payment, text
from waterfall import access
from waterfall.models import Call, Measure
from waterfall.rulebooks import SECTION
from waterfall.rules.caps import caps_in_words
from waterfall.rules.sources import FURTHER_DEDICATED, Purse
from waterfall.services import assessments, payouts, recoveries, replenishment
from waterfall.views.calls import calls_table, invoices_table
from waterfall.views.fund import measure_notes
from waterfall.views.fund_choice import InOneFund
from waterfall.views.payment_files import Payments
from waterfall.views.payments import OnFund, payments_table, reverse_button


class Afterwards(Page):
    route = "cases/<case>/afterwards/"
    heading = "Calls and recoveries"
    tab = ("case", 70)
    case: Case

    def blocks(self) -> Iterator[Block]:
        periods = access.periods_of(self.case)
        yield self.at_a_glance(periods)
        if funds.several(self.book):
            yield from self.by_fund(periods)
        else:
            yield from measure_notes(Measure.objects.filter(case=self.case))
            caps = Facts(self.span(periods[0]) | {"Caps": caps_in_words(self.case.rules(SECTION))})
            assessed = Facts(self.assessed(periods[0]), "Assessments in this capped period")
            yield Fold(
                "The capped period", [caps, assessed], hint=f"until {text(periods[0].span.end)}"
            )
        steps = (CallAssessments, ReturnAssessments, CallReplenishment, RecordRecovery)
        yield Buttons(*map(self.button, steps))
        if waiting := payouts.owed(self.case):
            yield Table(
                "Repayments to pay out",
                waiting,
                {
                    "Member": "member.code",
                    "For": "kind.label",
                    "Amount": lambda each: Payment(each.amount, "The CCP owes", "The CCP is owed"),
                },
            )
            yield Buttons(self.button(PayOut))
        yield Drawn(Buttons(self.button(Payments, "Bank statements and payment files")))
        columns: Json = {
            "Received": "received_at",
            "Amount": lambda each: self.book.money(each.amount),
            "Reason": "reason",
            "Action": lambda each: reverse_button(self, each.payment),
        }
        yield Tabs.of(
            calls_table(self, self.case.calls.all()),
            invoices_table(self, Penalty.objects.filter(portfolio__case=self.case)),
            Table("Recoveries", self.case.recoveries.standing(), columns),
            payments_table(self, self.case.payments.all()),
        )

    def at_a_glance(self, periods: list[access.Period]) -> Headlines:
        by_fund = [self.assessed(each) for each in periods]
        called, unpaid, used = (
            Money.total((own[label] for own in by_fund), self.book.currency)
            for label in ("Called", "Not yet paid", "Used")
        )
        return Headlines(
            Headline("Assessments called", called, "In this capped period"),
            Headline("Not yet paid", unpaid, "Of those", "warn" if unpaid else "good"),
            Headline("Used", used, "To cover losses"),
        )

    def by_fund(self, periods: list[access.Period]) -> Iterator[Block]:
        yield Facts({"Caps": caps_in_words(self.case.rules(SECTION))})
        yield Note("Each fund has a capped period and caps of its own.")
        yield from measure_notes(Measure.objects.filter(case=self.case))
        yield Table("Capped periods", ({"Fund": each.fund} | self.span(each) for each in periods))
        yield Table("Assessments", ({"Fund": each.fund} | self.assessed(each) for each in periods))

    def span(self, period: access.Period) -> Json:
        return {
            "Capped period starts": period.span.start,
            "Capped period ends": period.span.end,
            "Shared by": period.sharing,
        }

    def assessed(self, period: access.Period) -> Json:
        calls = period.calls(Call.Kind.ASSESSMENT)
        amounts = {
            "Called": period.called(Call.Kind.ASSESSMENT),
            "Not yet paid": access.by_member(calls, lambda call: call.owed),
            "Used": period.lost(Purse.ASSESSMENT),
            "CCP's further amount used": access.outstanding(
                period.cases, [FURTHER_DEDICATED], period.fund
            ),
        }
        return {label: self.book.from_minor(own.total()) for label, own in amounts.items()}


class CallAssessments(OnFund, InOneFund):
    """In advance, pro rata to contributions. A booking calls whatever more it uses."""

    route = "cases/<case>/assessments/"
    heading = "Call assessments"
    case: Case
    amount = Number(least=0, label="Amount from all members together")

    def run(self, data: Json) -> Approval:
        return propose(
            self.user, assessments.CallAssessments(self.case, data["amount"], data["fund"])
        )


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
        replenishment.check_proposable(self.case)

    def run(self, data: Json) -> Approval:
        return propose(self.user, replenishment.Replenish(self.case))


class PayOut(AfterBooking):
    """What recoveries have repaid of gains haircuts leaves the CCP. A member that is now in default
    gets no cash: its share is a recovery in its own default."""

    route = "cases/<case>/payouts/"
    heading = "Pay out repayments"

    def check(self) -> None:
        payouts.due(self.case)

    def run(self, data: Json) -> Approval:
        return propose(self.user, payouts.PayOut(self.case))


class RecordRecovery(AfterBooking):
    """It repays the layers in reverse order, pro rata to what each payer lost."""

    route = "cases/<case>/recoveries/"
    heading = "Record a recovery"
    amount = Number(least=0)
    reason = Line()

    def run(self, data: Json) -> Approval:
        return propose(self.user, recoveries.Recover(self.case, **data))
