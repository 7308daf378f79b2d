"""What the CCP owes, as pain.001."""

from datetime import date, datetime
from typing import Annotated

from django.db.models import QuerySet
from django.http import HttpResponse
from pydantic import Field

from dmp.api.endpoints import Call, detail, get, listing, post
from dmp.api.shapes import Body, From, Id, Line, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.web.doors import OVERSEERS, STAFF
from dmp.web.exports import attachment
from waterfall.access import settlement
from waterfall.models import Instruction, PaymentFile
from waterfall.services import payment_files


class InstructionShape(Shape):
    """One transfer in a file. `outdated` says why the bank should no longer make it."""

    reference: str
    member: Annotated[str, From("member.code")]
    settlement_details_id: Annotated[Id, From("creditor_id")]
    amount: MoneyShape
    execute_on: date
    state: Instruction.State
    statement_entry_id: Annotated[Id | None, From("entry_id")]
    void_reason: str
    outdated: Annotated[str | None, From(lambda each: payment_files.outdated(each) or None)]


class PaymentFileSummary(Shape):
    """A pain.001 message. `checksum` is its SHA-256."""

    id: Id
    message_id: str
    total: MoneyShape
    issued_by: Annotated[str, From("issued_by.username")]
    issued_at: datetime
    checksum: str


class PaymentFileShape(PaymentFileSummary):
    instructions: list[InstructionShape]


class PaymentFileRequest(Body):
    references: list[Line] | None = Field(
        None, min_length=1, description="All that are ready, unless given."
    )


class VoidRequest(Reason):
    references: list[Line] | None = Field(
        None, min_length=1, description="All that the bank has not paid, unless given."
    )


@listing(
    "books/<book>/payment-files/",
    PaymentFile,
    PaymentFileSummary,
    who=OVERSEERS,
    filters={"message_id": "message_id"},
)
def list_payment_files(call: Call, book: Book) -> QuerySet[PaymentFile]:
    return settlement.payment_files(call.user).filter(book=book).prefetch_related("instructions")


detail("get_payment_file", "payment-files/<payment_file>/", PaymentFileShape, who=OVERSEERS)


@post("books/<book>/payment-files/", who=STAFF, status=201)
def issue_payment_file(call: Call, book: Book, body: PaymentFileRequest) -> PaymentFileShape:
    """What goes into it goes into no other file, unless two people void it."""
    return PaymentFileShape.of(payment_files.issue(call.user, book, body.references or ()))


@get("payment-files/<payment_file>/content/", who=STAFF)
def download_payment_file(call: Call, payment_file: PaymentFile) -> HttpResponse:
    """The same bytes each time. Refused once a transfer in it is void or out of date."""
    content = payment_files.content_of(payment_file)
    return attachment(call.book, payment_file.message_id, "xml", content)


@proposing("payment-files/<payment_file>/void/")
def void_payment_file(
    call: Call, payment_file: PaymentFile, body: VoidRequest
) -> payment_files.Void:
    """For transfers that the bank never had, or will not make."""
    return payment_files.Void(payment_file, body.reason, body.references or [])
