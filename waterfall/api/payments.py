"""What is owed through the bank, and the payments that are on record."""

from datetime import date, datetime
from enum import StrEnum
from typing import Annotated, Any

from django.db.models import QuerySet

from dmp.api.endpoints import Call, detail, get, listing, paged, post
from dmp.api.lists import Paging, page_by_key
from dmp.api.shapes import From, Id, MoneyShape, Reason, Shape, Subject
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.members import access as members
from dmp.web.doors import ANYONE, STAFF
from waterfall.access import dues, settlement
from waterfall.access.dues import Due
from waterfall.models import Disbursement, Payment
from waterfall.services import disbursements, payment_files
from waterfall.services.reversals import ReversePayment


class PaymentDirection(StrEnum):
    TO_CCP = "to_ccp"
    FROM_CCP = "from_ccp"

    @classmethod
    def of(cls, *, incoming: bool) -> "PaymentDirection":
        return cls.TO_CCP if incoming else cls.FROM_CCP


class PaymentShape(Shape):
    """Money that is recorded as received or paid. Only staff see `reversal_reason`."""

    id: Id
    reference: str
    kind: Payment.Kind
    member: Annotated[str, From("member.code")]
    case_id: Id | None
    call_id: Id | None
    invoice_id: Annotated[Id | None, From("penalty_id")]
    direction: Annotated[
        PaymentDirection, From(lambda each: PaymentDirection.of(incoming=each.received.minor > 0))
    ]
    amount: Annotated[MoneyShape, From(lambda each: abs(each.amount))]
    recorded_at: datetime | None
    reversed_at: datetime | None
    reversal_reason: str | None


def _as_seen(call: Call, rows: list[Any]) -> list[PaymentShape]:
    hidden = {} if call.user.is_staff else {"reversal_reason": None}
    return [PaymentShape.of(each, **hidden) for each in rows]


@listing(
    "books/<book>/payments/",
    Payment,
    PaymentShape,
    who=ANYONE,
    filters={
        "member": "member__code",
        "kind": "kind",
        "case_id": "case",
        "call_id": "call",
        "standing": "reversed_at__isnull",
    },
    show=_as_seen,
)
def list_payments(call: Call, book: Book) -> QuerySet[Payment]:
    related = ("book", "call__member__book", "penalty__firm__book")
    return settlement.payments(call.user).filter(book=book).select_related(*related)


@get("payments/<payment>/", who=ANYONE)
def get_payment(call: Call, payment: Payment) -> PaymentShape:
    return _as_seen(call, [payment])[0]


@proposing("payments/<payment>/reverse/")
def reverse_payment(call: Call, payment: Payment, body: Reason) -> ReversePayment:
    """It stays on record, and the ledger gets the opposite entries."""
    return ReversePayment(payment, body.reason)


def _subject(due: Due) -> Subject:
    return Subject(type=type(due.debt).__name__.lower(), id=str(due.debt.pk))


class DueShape(Shape):
    """A call, an invoice or a disbursement that is open. For what the CCP pays, staff also see the
    file that it is in, or why it is `held` out of one."""

    reference: str
    subject: Annotated[Subject, From(_subject)]
    member: Annotated[str, From("member.code")]
    direction: Annotated[
        PaymentDirection, From(lambda due: PaymentDirection.of(incoming=due.incoming))
    ]
    amount: Annotated[MoneyShape, From("open")]
    due_on: date | None
    payment_file_id: Id | None
    held: str | None


@paged("books/<book>/dues/", DueShape, who=ANYONE)
def list_dues(call: Call, book: Book, query: Paging) -> Shape:
    """All that has still to be paid through the bank, in either direction."""
    visible = set(members.firms(call.user).filter(book=book).values_list("pk", flat=True))
    outgoing = payment_files.payables(book) if call.user.is_staff else []
    files = {each.due.reference: each.instruction.file_id for each in outgoing if each.instruction}
    held = {each.due.reference: each.held for each in outgoing if each.held}
    found = {
        f"{_subject(due).type} {due.debt.pk:020}": DueShape.of(
            due, payment_file_id=files.get(due.reference), held=held.get(due.reference)
        )
        for due in dues.open_dues(book)
        if due.member.pk in visible
    }
    return page_by_key(DueShape, found, query)


class DisbursementShape(Shape):
    """Cash that the bank has to move for a payout, for what is returned of a call, or for a
    client's surplus. It is negative where the member pays a payout back."""

    id: Id
    reference: str
    member: Annotated[str, From("member.code")]
    payment_id: Id | None
    call_id: Id | None
    client_account_id: Annotated[Id | None, From("client_id")]
    amount: Annotated[MoneyShape, From(lambda each: each.book.from_minor(each.minor))]
    due_on: date
    settled_at: datetime | None
    reversed_at: datetime | None


@listing(
    "books/<book>/disbursements/",
    Disbursement,
    DisbursementShape,
    who=ANYONE,
    filters={"member": "member__code", "unsettled": "settled_at__isnull"},
)
def list_disbursements(call: Call, book: Book) -> QuerySet[Disbursement]:
    own = settlement.disbursements(call.user).filter(member__book=book)
    return own.select_related("member__book", "payment__book")


detail("get_disbursement", "disbursements/<disbursement>/", DisbursementShape, who=ANYONE)


@post("disbursements/<disbursement>/settle/", who=STAFF)
def settle_disbursement(call: Call, disbursement: Disbursement, body: Reason) -> DisbursementShape:
    """For money that has moved without a statement to show it. It then goes into no file."""
    disbursements.settle(call.user, disbursement, body.reason)
    return DisbursementShape.of(disbursement)


@proposing("disbursements/<disbursement>/reopen/")
def reopen_disbursement(
    call: Call, disbursement: Disbursement, body: Reason
) -> disbursements.Reopen:
    """For one that was settled by hand in error. It can then go into a file."""
    return disbursements.Reopen(disbursement, body.reason)
