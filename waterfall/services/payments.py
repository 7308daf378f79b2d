"""Each payment is a record of its own, and its ledger entries follow from that record."""

from typing import Any

from dmp.books.models import Book
from dmp.events.services.publishing import publish
from dmp.ledger import accounts
from dmp.ledger.accounts import CASH_ACCOUNT, Account, Move
from dmp.store.aggregates import last_id
from waterfall import access
from waterfall.models import Call, Payment
from waterfall.services import disbursements

Kind = Payment.Kind
ACCOUNTS: dict[str, str] = {
    Kind.INVOICE: accounts.RECEIVABLE,
    Kind.ESTATE: accounts.PAID_TO_ESTATE,
    Kind.PAYOUT: accounts.PAID_OUT,
    Kind.SET_OFF: accounts.REPAYABLE,
    Kind.LEAVER: accounts.FUND,
}


def note(book: Book, kind: Payment.Kind, minor: int, **facts: Any) -> Payment:
    """The caller holds the book's lock, and posts the money."""
    last_posting = last_id(book.postings.all())
    payment = book.payments.create(
        kind=kind, minor=minor, recorded_at=book.now(), last_posting=last_posting, **facts
    )
    publish(book, "payment.recorded", [payment], case=payment.case_id)
    # With a recovery it is set off, and no cash leaves.
    if kind in (Kind.ESTATE, Kind.PAYOUT, Kind.LEAVER) and not payment.recovery:
        disbursements.owe(payment.member, minor, payment=payment)
    return payment


def account_of(payment: Payment) -> Account:
    """The member's account that it is paid into, or out of."""
    if payment.call is None:
        return accounts.fenced(ACCOUNTS[payment.kind], payment.member.code, payment.fund)
    return paid_into(payment.call)


def moves_a_contribution(payment: Payment) -> bool:
    return account_of(payment) == access.fund_account(payment.member.code, payment.fund)


def paid_into(call: Call) -> Account:
    if call.kind == Call.Kind.ASSESSMENT:
        return Account(accounts.RECEIVABLE, call.member.code)
    return access.fund_account(call.member.code, call.fund)


def move_of(payment: Payment) -> Move:
    """Apart from the recovery that it makes, which has a posting of its own."""
    # A claim's cash comes in with its recovery, so here the invoice is only cleared.
    source = CASH_ACCOUNT
    if payment.penalty and payment.recovery:
        source = Account(accounts.PENALTIES, payment.penalty.kind)
    return Move(source, account_of(payment), payment.received.minor)
