"""Calls and invoices, and their payment."""

from functools import cache
from typing import Any

from django.db.models import QuerySet

from auctions.models import Penalty
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.members import funds
from dmp.web.blocks import Table
from dmp.web.doors import Page, Subject, subjects
from dmp.web.fields import Line, Number
from dmp.web.values import Badge, Button, Code
from waterfall import access
from waterfall.models import Call, Payment
from waterfall.services import assessments, calls, recoveries, reversals
from waterfall.views.payments import OnFund as OnFund
from waterfall.views.payments import reason_column, reverse_button

subjects.add("call", Subject(access.calls))
subjects.add("penalty", Subject(access.invoices))


def calls_table(page: Page, rows: QuerySet[Call]) -> Table:
    today, money = page.book.today(), page.book.from_minor

    def overdue(call: Call) -> bool:
        return call.state == Call.State.CALLED and call.due_on < today

    unused_in = cache(reversals.unused_assessments)

    def can_reverse(call: Call) -> bool:
        """After a booking hardly any can, and the reason would fill every row."""
        try:
            reversals.check_withdrawable(call, unused_in)
        except Refused:
            return False
        return True

    def actions(call: Call) -> list[Button]:
        if not (call.owed and page.user.manages_defaults):
            return []
        offered: list[Any] = [
            RecordPayment,
            *([DeclareUnpaid] if overdue(call) and call.kind == "assessment" else []),
            *([ReverseCall] if can_reverse(call) else []),
        ]
        return [Button(door.heading, door.url(call=call)) for door in offered]

    return Table(
        "Calls",
        rows.select_related("member__book", "case__book"),
        {
            "id|Number": lambda call: str(call.pk),
            "Reference": "reference",
            "Member": "member.code",
            **funds.column(page.book),
            "Kind": lambda call: Code(call.kind),
            "Amount": lambda call: money(call.minor),
            "Paid": lambda call: money(call.paid),
            "Returned": lambda call: money(call.returned),
            "Value date": "due_on",
            "State": lambda call: (
                Badge("Overdue", "bad") if overdue(call) else call.get_state_display()
            ),
            **reason_column(page),
            "Action": actions,
        },
        search=["member__code", "kind", "state"],
        sort_by={"Kind": "kind"},
    )


def invoices_table(page: Page, rows: QuerySet[Penalty]) -> Table:
    def action(penalty: Penalty) -> Button | None:
        if penalty.paid_at:
            return reverse_button(page, penalty.payments.standing().latest("pk"))
        url = CollectInvoice.url(penalty=penalty)
        return Button(CollectInvoice.heading, url) if page.user.manages_defaults else None

    return Table(
        "Invoices",
        rows.select_related("firm__book", "auction"),
        {
            "Invoice": str,
            "Reference": "reference",
            "Amount": lambda each: page.book.money(each.amount),
            "Invoiced": "invoiced_at",
            "Paid": lambda each: each.paid_at or False,
            "Still to pay": lambda each: each.owed or None,
            "Action": action,
        },
    )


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

    def stored(self) -> Json:
        return {"Still owed": self.book.from_minor(self.call.owed)}

    def run(self, data: Json) -> Payment:
        return calls.receive(self.user, self.call, data["amount"])


class DeclareUnpaid(OnFund):
    """It stays a debt. Booking the waterfall again passes it to the others, within their caps."""

    route = "calls/<call>/unpaid/"
    heading = "Declare unpaid"
    call: Call

    def check(self) -> None:
        assessments.check_overdue(self.call)

    def run(self, data: Json) -> None:
        assessments.declare_unpaid(self.user, self.call)


class ReverseCall(OnFund):
    """For a call that was made wrongly. It is cancelled, and no longer counts toward the member's
    cap."""

    route = "calls/<call>/reverse/"
    heading = "Reverse the call"
    call: Call
    reason = Line()

    def title(self) -> str:
        return f"Reverse a call: {self.call}"

    def check(self) -> None:
        reversals.check_withdrawable(self.call)

    def run(self, data: Json) -> Approval:
        return propose(self.user, reversals.ReverseCall(self.call, data["reason"]))


class CollectInvoice(OnFund):
    """A collected claim is shared out as a recovery."""

    route = "invoices/<penalty>/paid/"
    heading = "Record as paid"
    penalty: Penalty
    amount = Number(least=0, required=False, help_text="Of an instalment. Leave empty for all.")

    def check(self) -> None:
        recoveries.check_collectable(self.penalty)

    def stored(self) -> Json:
        return {"Still owed": self.penalty.owed}

    def run(self, data: Json) -> Payment:
        return recoveries.collect(self.user, self.penalty, data["amount"])
