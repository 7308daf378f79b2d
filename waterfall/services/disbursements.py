"""Cash that the ledger has paid out waits here until the bank has moved it."""

from dmp.audit.services import record
from dmp.books.services import writing
from dmp.cases.models import CaseAccount
from dmp.core.errors import Refused
from dmp.events.services.publishing import publish
from dmp.members.models import Member
from dmp.notices.services import notify_firms
from dmp.users.models import User
from waterfall.models import Call, Disbursement, Payment


def owe(member: Member, minor: int, **cause: Payment | Call | CaseAccount) -> None:
    """For a `payment`, a `call` or a `client`. The caller holds the book's lock, and posts the
    money."""
    book = member.book
    owed = member.disbursements.create(minor=minor, due_on=book.today(), **cause)
    publish(book, "disbursement.due", [owed])
    subject = "A payment to you" if minor > 0 else "A payout is to be paid back"
    text = f"{owed}. Its reference is {owed.reference}. Sign in to see the amount."
    notify_firms(book, [member], subject, text, tab="payments")


def check_open(owed: Disbursement) -> None:
    if owed.settled_at or owed.is_reversed:
        raise Refused(f"This payout is {'reversed' if owed.is_reversed else 'settled'}.")


def settle(by: User | None, owed: Disbursement, how: str) -> None:
    book = owed.book
    with writing(book, owed):
        check_open(owed)
        owed.settled_at = book.now()
        owed.save()
        amount = book.from_minor(abs(owed.minor))
        text = f"Settled {owed.reference} ({owed}), {amount}: {how}"
        record(book, by, "disbursement.settled", text, about=owed)
