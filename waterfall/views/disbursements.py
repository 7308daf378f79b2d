"""Recording by hand that the bank has moved a payout, and taking that back."""

from django.db.models import QuerySet
from django.urls import reverse

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.web.blocks import Table
from dmp.web.doors import Operation, Page, Subject, subjects
from dmp.web.fields import Line
from dmp.web.values import Payment
from waterfall.access import dues, settlement
from waterfall.models import Disbursement
from waterfall.services import disbursements

subjects.add("disbursement", Subject(settlement.disbursements))


def by_hand_table(page: Page, rows: QuerySet[Disbursement]) -> Table:
    columns: Json = {
        "Reference": "reference",
        "Member": "member.code",
        "For": str,
        "Amount": lambda each: Payment(
            page.book.from_minor(-each.minor), "CCP received", "CCP paid"
        ),
        "Recorded": "settled_at",
        "Action": lambda each: page.button(ReopenDisbursement, "Undo", disbursement=each),
    }
    return Table("by_hand|Recorded as transferred, and on no statement yet", rows, columns)


class OnDisbursement(Operation):
    disbursement: Disbursement

    def back(self) -> str:
        return reverse("Payments", args=[self.book.slug])


class SettleDisbursement(OnDisbursement):
    """For money that has moved without a statement to show it. It then goes into no file."""

    route = "disbursements/<disbursement>/settle/"
    heading = "Record as transferred"
    reason = Line(label="How it was paid")

    def title(self) -> str:
        return f"Record as transferred: {dues.due_of(self.disbursement)}"

    def check(self) -> None:
        disbursements.check_open(self.disbursement)

    def run(self, data: Json) -> None:
        disbursements.settle(self.user, self.disbursement, data["reason"])


class ReopenDisbursement(OnDisbursement):
    """For a payout that was recorded as transferred, and that the bank has not moved. It can then
    go into a file."""

    route = "disbursements/<disbursement>/reopen/"
    heading = "Record as not transferred"
    reason = Line()

    def title(self) -> str:
        return f"Record as not transferred: {dues.due_of(self.disbursement)}"

    def check(self) -> None:
        disbursements.check_settled_by_hand(self.disbursement)

    def run(self, data: Json) -> Approval:
        return propose(self.user, disbursements.Reopen(self.disbursement, data["reason"]))
