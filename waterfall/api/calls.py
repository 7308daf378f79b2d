"""Calls on members, invoices for fines and claims, and recoveries."""

from datetime import date, datetime
from typing import Annotated, Literal

from django.db.models import QuerySet
from pydantic import Field

from auctions.models import Penalty
from auctions.services import doubts, penalties
from dmp.api.endpoints import Call, detail, listing, post
from dmp.api.shapes import Body, Doubtful, Figure, From, Id, Line, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.cases.models import Case, CaseGroup
from dmp.members import funds
from dmp.notices.api import questioned
from dmp.web.doors import ANYONE, STAFF
from waterfall import access, models
from waterfall.api.payments import PaymentShape
from waterfall.services import (
    assessments,
    calls,
    estate,
    payouts,
    recoveries,
    replenishment,
    reversals,
)

Amount = Annotated[Figure, Field(gt=0)]


def _money(column: str) -> From:
    return From(lambda row: row.book.from_minor(getattr(row, column)))


class CallShape(Shape):
    """Money that a member must pay by a value date. A `refund` is money that it is to get back."""

    id: Id
    reference: str = Field(description="To quote with the payment.")
    book: Annotated[str, From("member.book.slug")]
    member: Annotated[str, From("member.code")]
    simulated: Annotated[bool, From("member.is_simulated")]
    case_id: Id | None
    fund: str
    kind: models.Call.Kind
    state: models.Call.State
    amount: Annotated[MoneyShape, _money("minor")]
    paid: Annotated[MoneyShape, _money("paid")]
    returned: Annotated[MoneyShape, _money("returned")]
    owed: Annotated[MoneyShape, _money("owed")]
    called_on: date
    due_on: date


@listing(
    "books/<book>/calls/",
    models.Call,
    CallShape,
    who=ANYONE,
    filters={
        "member": "member__code",
        "case_id": "case",
        "fund": "fund",
        "kind": "kind",
        "state": "state",
        "due_by": "due_on__lte",
    },
)
def list_calls(call: Call, book: Book) -> QuerySet[models.Call]:
    return access.calls(call.user).filter(member__book=book)


detail("get_call", "calls/<call>/", CallShape, who=ANYONE)


class CallPaymentRequest(Body):
    amount: Amount


@post("calls/<call>/payments/", who=STAFF, status=201)
def record_call_payment(caller: Call, call: models.Call, body: CallPaymentRequest) -> PaymentShape:
    """In full or in part. For many at once, import the bank's statement."""
    return PaymentShape.of(calls.receive(caller.user, call, body.amount))


@post("calls/<call>/unpaid/", who=STAFF)
def declare_call_unpaid(caller: Call, call: models.Call) -> CallShape:
    """For an overdue assessment. It stays a debt, and booking again passes it to the others."""
    assessments.declare_unpaid(caller.user, call)
    call.refresh_from_db()
    return CallShape.of(call)


@proposing("calls/<call>/reverse/")
def reverse_call(caller: Call, call: models.Call, body: Reason) -> reversals.ReverseCall:
    """For a call that was made wrongly. It no longer counts toward the member's cap."""
    return reversals.ReverseCall(call, body.reason)


class AssessmentsRequest(Body):
    amount: Amount = Field(description="From all members together.")
    fund: Line | None = Field(None, description="Needed if the default touches several.")


@proposing("cases/<case>/assessments/")
def call_assessments(
    call: Call, case: Case, body: AssessmentsRequest
) -> assessments.CallAssessments:
    """In advance, pro rata to contributions. A booking calls whatever more it uses."""
    fund = funds.chosen(body.fund, access.funds_of(case))
    return assessments.CallAssessments(case, body.amount, fund)


class Calls(Shape):
    results: list[CallShape]


@post("cases/<case>/assessments/return/", who=STAFF)
def return_assessments(call: Call, case: Case) -> Calls:
    """What was paid and not used goes back, and what is not needed is waived. It answers with
    the case's assessments as they then stand."""
    assessments.return_unused(call.user, case)
    made = case.calls.filter(kind=models.Call.Kind.ASSESSMENT).select_related("member__book")
    return Calls.of(case, results=list(made.order_by("pk")))


@proposing("cases/<case>/replenishment/")
def call_replenishment(call: Call, case: Case) -> replenishment.Replenish:
    replenishment.check_proposable(case)
    return replenishment.Replenish(case)


class RecoveryRequest(Reason):
    amount: Amount


@proposing("cases/<case>/recoveries/")
def record_recovery(call: Call, case: Case, body: RecoveryRequest) -> recoveries.Recover:
    """It repays the layers in reverse order, pro rata to what each payer lost."""
    return recoveries.Recover(case, body.amount, body.reason)


@proposing("cases/<case>/payouts/")
def pay_out_repayments(call: Call, case: Case) -> payouts.PayOut:
    """What recoveries have repaid of gains haircuts leaves the CCP."""
    return payouts.PayOut(case)


@proposing("cases/<case>/estate-payments/")
def pay_estate(call: Call, case: Case) -> estate.PayEstate:
    """What the loss left of the defaulter's resources goes back, less anything that it owes."""
    return estate.PayEstate(case)


class InvoiceShape(Shape):
    """For a missed duty to bid: a fine, or a claim for the CCP's loss on unsold units."""

    id: Id
    reference: str = Field(description="To quote with the payment.")
    book: Annotated[str, From("firm.book.slug")]
    member: Annotated[str, From("firm.code")]
    case_id: Annotated[Id, From("portfolio.case_id")]
    auction_id: Id
    kind: Literal["fine", "claim"]
    amount: Annotated[MoneyShape, From(lambda each: each.firm.book.money(each.amount))]
    owed: MoneyShape
    invoiced_at: datetime
    paid_at: datetime | None


@listing(
    "books/<book>/invoices/",
    Penalty,
    InvoiceShape,
    who=ANYONE,
    filters={"member": "firm__code", "case_id": "portfolio__case", "unpaid": "paid_at__isnull"},
)
def list_invoices(call: Call, book: Book) -> QuerySet[Penalty]:
    return access.invoices(call.user).filter(firm__book=book)


detail("get_invoice", "invoices/<penalty>/", InvoiceShape, who=ANYONE)


class Invoices(Shape):
    results: list[InvoiceShape]


@post("portfolios/<portfolio>/invoices/", who=STAFF)
def send_invoices(call: Call, portfolio: CaseGroup, body: Doubtful) -> Invoices:
    """For a portfolio that is closed out. It answers with all its invoices that then stand."""
    with questioned(
        call,
        body,
        "Invoice fines and claims",
        lambda: doubts.of_invoicing(portfolio),
        case=portfolio.case_id,
    ):
        penalties.invoice(call.user, portfolio)
    sent = portfolio.penalties.select_related("firm__book")
    return Invoices.of(portfolio, results=list(sent))


class InvoicePaymentRequest(Body):
    amount: Amount | None = Field(
        None, description="Of an instalment. By default, all that is owed."
    )


@post("invoices/<penalty>/payments/", who=STAFF, status=201)
def record_invoice_payment(
    call: Call, penalty: Penalty, body: InvoicePaymentRequest
) -> PaymentShape:
    """In full or in part. A collected claim is shared out as a recovery."""
    return PaymentShape.of(recoveries.collect(call.user, penalty, body.amount))
