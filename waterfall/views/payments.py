"""Payments as they were recorded, and reversing one."""

from django.db.models import QuerySet
from django.urls import reverse

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.web import values
from dmp.web.blocks import Table
from dmp.web.doors import Operation, Page, Subject, subjects
from dmp.web.fields import Line
from waterfall.access import settlement
from waterfall.access.dues import Due
from waterfall.models import Payment
from waterfall.services import reversals

subjects.add("payment", Subject(settlement.payments))


class OnFund(Operation):
    def back(self) -> str:
        case = self.objects().get("case")
        if case:
            return reverse("Afterwards", args=[case.pk])
        return reverse("Fund", args=[self.book.slug])


def reverse_button(page: Page, payment: Payment) -> values.Button | None:
    return None if payment.reversed_at else page.button(ReversePayment, "Reverse", payment=payment)


def reason_column(page: Page) -> Json:
    """Not for members: the reason for a reversal may name another."""
    return {"Reversed because": "reversal_reason"} if page.user.is_staff else {}


def payments_table(page: Page, rows: QuerySet[Payment]) -> Table:
    related = (
        "book",
        "member",
        "call__member__book",
        "penalty__firm__book",
        "penalty__auction",
        "recovery",
    )
    return Table(
        "Payments",
        rows.select_related(*related),
        {
            "id|Number": lambda each: str(each.pk),
            "Reference": "reference",
            "For": str,
            "Amount": lambda each: values.Payment(each.received, "CCP received", "CCP paid"),
            "Recorded": "recorded_at",
            "Reversed": "reversed_at",
            **reason_column(page),
            "Action": lambda each: reverse_button(page, each),
        },
        search=["member__code", "kind", "call__kind"],
    )


def dues_table(title: str, rows: list[Due]) -> Table:
    """As the member sees them."""
    columns: Json = {
        "Reference": "reference",
        "For": "purpose",
        "Still to pay": lambda due: values.Payment(due.to_ccp) if due.open else None,
        "Value date": "due_on",
        "State": lambda due: "Open" if due.open else "Paid",
    }
    return Table(title, rows, columns)


class ReversePayment(OnFund):
    """For a payment that was recorded wrongly. It stays on record, and the ledger gets the opposite
    entries. A recovery that it made is taken back. To correct an amount, record it again."""

    route = "payments/<payment>/reverse/"
    heading = "Reverse the payment"
    payment: Payment
    reason = Line()

    def title(self) -> str:
        return f"Reverse {abs(self.payment.amount)}. {self.payment}"

    def check(self) -> None:
        reversals.check_standing(self.payment)

    def run(self, data: Json) -> Approval:
        return propose(self.user, reversals.ReversePayment(self.payment, data["reason"]))
