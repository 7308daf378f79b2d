"""The fund's life: sizing, calls, leavers, and what follows a booking."""

from collections.abc import Iterator
from typing import Any

from django.db.models import QuerySet

from auctions.models import Penalty
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.cases.models import Case
from dmp.core.documents import Json
from dmp.ledger import accounts
from dmp.members.models import Member
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import MEMBERS, STAFF, Done, Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Day, Line, Number
from dmp.web.values import Badge, Button, Link
from waterfall import access
from waterfall.models import Call, Measure, Sizing
from waterfall.services import calls, leavers, recoveries, sizing

subjects.add("call", Subject(staff_only(Call)))
subjects.add("sizing", Subject(staff_only(Sizing)))
subjects.add("penalty", Subject(staff_only(Penalty)))


def calls_table(page: Page, rows: QuerySet[Call]) -> Table:
    today, money = page.book.today(), page.book.from_minor

    def overdue(call: Call) -> bool:
        return call.state == Call.State.CALLED and call.due_on < today

    def actions(call: Call) -> list[Button]:
        offered: list[Any] = [
            RecordPayment,
            *([DeclareUnpaid] if overdue(call) and call.kind == "assessment" else []),
        ]
        return [
            Button(door.heading, door.url(call=call))
            for door in offered
            if call.owed and page.user.manages_defaults
        ]

    return Table(
        "Calls",
        rows.select_related("member"),
        {
            "Member": "member.code",
            "Kind": "kind",
            "Amount": lambda call: money(call.minor),
            "Paid": lambda call: money(call.paid),
            "Returned": lambda call: money(call.returned),
            "Value date": "due_on",
            "State": lambda call: (
                Badge("Overdue", "bad") if overdue(call) else call.get_state_display()
            ),
            "Action": actions,
        },
        search=["member__code", "kind", "state"],
    )


def invoices_table(page: Page, rows: QuerySet[Penalty]) -> Table:
    return Table(
        "Invoices",
        rows.select_related("firm", "auction"),
        {
            "Invoice": str,
            "Amount": lambda each: page.book.money(each.amount),
            "Invoiced": "invoiced_at",
            "Paid": lambda each: (
                each.paid_at
                or (
                    page.user.manages_defaults
                    and Button(CollectInvoice.heading, CollectInvoice.url(penalty=each))
                )
            ),
        },
    )


class Fund(Page):
    route = "books/<book>/fund/"
    heading = "Default fund"
    tab = ("menu", 40)

    def blocks(self) -> Iterator[Block]:
        book, money = self.book, self.book.from_minor
        liabilities = access.liabilities(book)
        paid_in = access.paid_in(book)
        own = access.held(book, accounts.OWN_RESOURCES)
        for measure in Measure.objects.filter(case__book=book, end__gte=book.today()):
            yield Note(
                f"Stricter measures from {measure.start} until at least {measure.end}. {measure}",
                "bad",
            )
        yield Facts(
            {"Survivors' contributions": money(sum(each.in_fund for each in liabilities.values()))}
            | {str(each): money(own[each.source]) for each in book.own_resources.order_by("pk")}
        )
        yield Buttons(self.button(SizeFund), self.button(RefillOwnResources))
        yield Table(
            "Members",
            book.members.active().clearing(),
            {
                "Member": lambda firm: Link(firm, f"{firm.get_absolute_url()}liability/"),
                "Contribution": lambda firm: money(paid_in.get(firm.code, 0)),
                "In the fund": lambda firm: money(liabilities[firm.code].in_fund),
                "Maximum remaining liability": lambda firm: money(liabilities[firm.code].most),
            },
            search=["code", "name"],
        )
        yield calls_table(self, Call.objects.filter(member__book=book))
        yield Table(
            "Sizings",
            book.sizings.defer("result"),
            {"Sizing": lambda each: each, "Published": "published_on"},
        )


class SizeFund(Operation):
    """From the stress results of these days. It also runs by itself at the start of each month."""

    route = "books/<book>/fund/sizings/"
    heading = "Size the fund"
    start = Day()
    end = Day()

    def defaults(self) -> Json:
        return dict(zip(("start", "end"), sizing.last_quarter(self.book.today()), strict=True))

    def run(self, data: Json) -> Sizing:
        return sizing.request(self.user, self.book, **data)


class SizingPage(Page):
    route = "sizings/<sizing>/"
    heading = "A sizing of the fund"
    sizing: Sizing

    def title(self) -> str:
        return str(self.sizing)

    def blocks(self) -> Iterator[Block]:
        book, result = self.book, self.sizing.result
        if not result:
            yield (
                Note(self.sizing.refusal, "bad")
                if self.sizing.refusal
                else Note("Running. This page updates itself.", "next")
            )
            return
        driver = result["driver"]
        yield Facts(
            {
                "Size": book.money(result["size"]),
                "Driving day": driver["date"],
                "Driving scenario": driver["scenario"],
                "Driving pair": driver["defaulters"],
                "Their joint risk": book.money(driver["risk"]),
                "Published": self.sizing.published_on,
            }
        )
        yield Buttons(self.button(Publish))
        yield Working(result["working"], open=True)
        yield Table(
            "Contributions",
            (
                {
                    "Member": code,
                    "Exposure": book.money(result["exposures"][code]),
                    "Contribution": book.money(amount),
                }
                for code, amount in sorted(result["contributions"].items())
            ),
        )


class Publish(Operation):
    """Members are told, and each is called or refunded the difference."""

    route = "sizings/<sizing>/publish/"
    heading = "Ask to publish"
    sizing: Sizing

    def check(self) -> None:
        sizing.check_publishable(self.sizing)

    def run(self, data: Json) -> Approval:
        return propose(self.user, sizing.PublishSizing(self.sizing))


class OnFund(Operation):
    def back(self) -> str:
        case = self.objects().get("case")
        return Afterwards.url(case=case) if case else Fund.url(book=self.book)


class RefillOwnResources(OnFund):
    """Records that the CCP has restored what defaults used of its own resources."""

    route = "books/<book>/fund/refill/"
    heading = "Refill the CCP's resources"

    def run(self, data: Json) -> None:
        calls.refill_own_resources(self.user, self.book)


class RecordPayment(OnFund):
    route = "calls/<call>/payments/"
    heading = "Record a payment"
    call: Call
    amount = Number(least=0)

    def title(self) -> str:
        return f"Record a payment: {self.call}"

    def check(self) -> None:
        calls.check_owed(self.call)

    def defaults(self) -> Json:
        return {"amount": self.book.from_minor(self.call.owed).amount}

    def run(self, data: Json) -> None:
        calls.receive(self.user, self.call, data["amount"])


class DeclareUnpaid(OnFund):
    """It stays a debt. Booking the waterfall again passes it to the others, within their caps."""

    route = "calls/<call>/unpaid/"
    heading = "Declare unpaid"
    call: Call

    def check(self) -> None:
        calls.check_overdue(self.call)

    def run(self, data: Json) -> None:
        calls.declare_unpaid(self.user, self.call)


class CollectInvoice(OnFund):
    """A collected claim is shared out as a recovery."""

    route = "invoices/<penalty>/paid/"
    heading = "Record as paid"
    penalty: Penalty

    def check(self) -> None:
        recoveries.check_collectable(self.penalty)

    def run(self, data: Json) -> None:
        recoveries.collect(self.user, self.penalty)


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


class CallAssessments(OnFund):
    """In advance, pro rata to contributions. A booking calls whatever more it uses."""

    route = "cases/<case>/assessments/"
    heading = "Call assessments"
    case: Case
    amount = Number(least=0, label="Amount from all members together")

    def run(self, data: Json) -> Approval:
        return propose(self.user, calls.CallAssessments(self.case, data["amount"]))


class AfterBooking(OnFund):
    case: Case

    def check(self) -> None:
        recoveries.require_booking(self.case)


class ReturnAssessments(AfterBooking):
    """What was paid and not used goes back. What was called and is not needed is waived."""

    route = "cases/<case>/assessments/return/"
    heading = "Return unused assessments"

    def run(self, data: Json) -> None:
        calls.return_unused(self.user, self.case)


class CallReplenishment(AfterBooking):
    route = "cases/<case>/replenishment/"
    heading = "Replenish the fund"

    def run(self, data: Json) -> Approval:
        return propose(self.user, calls.Replenish(self.case))


class RecordRecovery(AfterBooking):
    """It repays the layers in reverse order, pro rata to what each payer lost."""

    route = "cases/<case>/recoveries/"
    heading = "Record a recovery"
    amount = Number(least=0)
    reason = Line()

    def run(self, data: Json) -> Approval:
        return propose(self.user, recoveries.Recover(self.case, **data))


class Resign(Operation):
    """Gives notice to leave the CCP. The contribution stays at risk until the member is flat."""

    route = "firms/<firm>/resign/"
    heading = "Give notice to resign"
    who = STAFF | MEMBERS
    firm: Member

    def check(self) -> None:
        leavers.check_resigning(self.user, self.firm)

    def run(self, data: Json) -> Done:
        leavers.resign(self.user, self.firm)
        return Done("The notice is recorded.")


class ConfirmFlat(Operation):
    route = "firms/<firm>/flat/"
    heading = "Confirm that it is flat"
    firm: Member

    def check(self) -> None:
        leavers.check_flat(self.firm)

    def run(self, data: Json) -> None:
        leavers.confirm_flat(self.user, self.firm)


class RefundLeaver(Operation):
    route = "firms/<firm>/refund/"
    heading = "Refund its contribution"
    firm: Member

    def run(self, data: Json) -> Approval:
        return propose(self.user, leavers.Refund(self.firm))
