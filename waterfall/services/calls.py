"""Calling money from members by a value date, and recording what is paid."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal

from django.db.models import QuerySet

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.models import Case
from dmp.core.errors import Invalid, Refused
from dmp.core.funds import MAIN
from dmp.events.services.publishing import publish
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import Account, Move
from dmp.members.models import Contribution, Member
from dmp.notices.services import Message, notify, notify_firms
from dmp.users.models import User
from waterfall import access
from waterfall.models import Call, Payment
from waterfall.rulebooks import SECTION
from waterfall.services import disbursements, payments

Kind = Call.Kind
State = Call.State


def make_calls(
    book: Book,
    kind: Call.Kind,
    amounts: Mapping[str, int],
    days: int,
    case: Case | None = None,
    fund: str = MAIN,
) -> None:
    today = book.today()
    firms = {firm.code: firm for firm in book.members.filter(code__in=amounts)}
    due_on = (case.timetable.business_days if case else book.calendar).add(today, days)
    made = Call.objects.bulk_create(
        Call(
            member=firms[code],
            case=case,
            fund=fund,
            kind=kind,
            minor=minor,
            called_on=today,
            due_on=due_on,
        )
        for code, minor in sorted(amounts.items())
        if minor > 0
    )
    publish(book, "call.made", made, case=case.pk if case else None)
    if made and kind == Kind.ASSESSMENT:
        moves = [
            Move(
                Account(accounts.RECEIVABLE, c.member.code),
                accounts.fenced(accounts.ASSESSMENTS, c.member.code, fund),
                c.minor,
            )
            for c in made
        ]
        ledger.post(book, f"{case}: assessments called", moves)
    notify(book, {call.member_id: _notice(call) for call in made})


def _notice(call: Call) -> Message:
    text = (
        f"Its value date is {call.due_on}. Sign in to see the amount. "
        f"Its payment reference is {call.reference}."
    )
    return Message(str(call), text, f"{call.member.get_absolute_url()}liability/")


def cancel(book: Book, open_calls: QuerySet[Call]) -> None:
    """Calls to or from the fund that no longer apply. The caller holds the book's lock."""
    publish(book, "call.cancelled", open_calls)
    open_calls.update(state=State.CANCELLED)


def tell(book: Book, firms: Iterable[Member], subject: str) -> None:
    notify_firms(book, firms, subject, "Sign in to see your calls.", tab="liability")


def call_in_case(case: Case, kind: Call.Kind, amounts: Mapping[str, int], fund: str = MAIN) -> None:
    make_calls(case.book, kind, amounts, case.rules(SECTION).replenishment_due_days, case, fund)


def lines_of(book: Book, amounts: Mapping[str, int]) -> list[str]:
    return [f"{code}: {book.from_minor(minor)}" for code, minor in sorted(amounts.items()) if minor]


def check_owed(call: Call) -> None:
    if not call.owed:
        raise Refused(f"This call is {call.state}.")
    if call.kind == Kind.REFUND:
        _check_refundable(call)


def _check_refundable(call: Call) -> None:
    book = call.book
    code = call.member.code
    if cases := access.unbooked_cases(book, call.fund):
        raise Refused(f"The contribution is at risk until the {cases[0]} is booked.")
    if access.in_fund(book, call.fund)[code] < access.paid_in(book, call.fund)[code]:
        raise Refused("Part of this contribution was used. It is refunded once it is replenished.")


def receive(by: User | None, call: Call, amount: Decimal | None = None) -> Payment:
    """Records a payment; for a refund, that the CCP has paid it."""
    book = call.book
    with writing(book, call):
        check_owed(call)
        minor = call.owed if amount is None else book.exact("amount", amount).minor
        if not 0 < minor <= call.owed:
            raise Invalid.at(
                "amount", f"It must be above 0, and at most the {book.from_minor(call.owed)} owed."
            )
        if contribution := _added(call, minor):
            key = {"member": call.member, "fund": call.fund}
            paid_in = Contribution.objects.filter(**key).first() or Contribution(**key, amount=0)
            paid_in.amount += book.from_minor(contribution).amount
            paid_in.save()
        else:
            ledger.pay_in(book, payments.paid_into(call), minor, f"Paid: {call}")
        return mark_paid(by, call, minor)


def _added(call: Call, minor: int) -> int:
    """What a payment adds to the member's contribution."""
    return {Kind.CONTRIBUTION: minor, Kind.REFUND: -minor}.get(Kind(call.kind), 0)


def mark_paid(by: User | None, call: Call, minor: int) -> Payment:
    """The caller holds the book's lock, and has moved the money."""
    book = call.book
    payment = payments.note(
        book,
        Payment.Kind.CALL,
        minor,
        member=call.member,
        case=call.case,
        call=call,
        fund=call.fund,
        contribution=_added(call, minor),
        in_arrears=call.state == State.UNPAID,
    )
    call.paid += minor
    call.state = State.PAID if call.paid == call.minor else call.state
    call.save()
    record(
        book,
        by,
        "call.paid",
        f"Paid: {call}, {book.from_minor(minor)}.",
        case=call.case_id,
        about=call,
    )
    return payment


def give_back_all(calls: list[Call], excess: Counter[str]) -> Iterator[tuple[Call, int, int]]:
    """What is waived and repaid of each. Every open call is waived before any cash goes back."""
    for call, most in [*((c, c.owed) for c in calls), *((c, c.paid) for c in calls)]:
        code = call.member.code
        if part := min(excess[code], most):
            waived, repaid = give_back(call, Counter({code: part}))
            excess[code] -= waived + repaid
            yield call, waived, repaid


def give_back(call: Call, excess: Counter[str]) -> tuple[int, int]:
    """Takes what it can off the member's excess: first by waiving, then by repaying."""
    code = call.member.code
    # More than is paid can have been returned, if a payment was reversed afterwards.
    waived = min(excess[code], call.owed, call.minor - call.returned)
    repaid = min(excess[code] - waived, max(call.paid - call.returned, 0))
    excess[code] -= waived + repaid
    call.minor -= waived
    call.returned += repaid
    if call.minor <= call.paid:
        call.state = State.PAID if call.paid else State.CANCELLED
    call.save()
    if waived or repaid:
        publish(call.book, "call.reduced", [call], case=call.case_id)
    # A defaulter's assessment is set off, and no cash goes back.
    if repaid and not (call.kind == Kind.ASSESSMENT and call.member.suspended_at):
        disbursements.owe(call.member, repaid, call=call)
    return waived, repaid
