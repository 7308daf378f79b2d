"""Cash that the ledger has paid out waits here until the bank has moved it."""

from dataclasses import dataclass

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.cases.models import CaseAccount
from dmp.core.errors import Refused
from dmp.events.services.publishing import publish
from dmp.members.models import Member
from dmp.notices.services import notify_firms
from dmp.users.models import User
from waterfall.models import Call, Disbursement, Match, Payment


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


def check_settled_by_hand(owed: Disbursement) -> None:
    if owed.is_reversed or not owed.settled_at:
        raise Refused(f"This payout is {'reversed' if owed.is_reversed else 'open'}.")
    if shown := Match.objects.filter(disbursement=owed).first():
        raise Refused(f"The bank's statement shows it: {shown.entry}. Undo that match instead.")


@dataclass
class Reopen(Proposal):
    """Wrongly recorded as transferred. Four eyes, since it could then be paid twice."""

    kind = "reopen_disbursement"
    disbursement: Disbursement
    reason: str

    def title(self) -> str:
        return f"Record as not transferred: {self.disbursement}"

    def _what(self) -> str:
        owed = self.disbursement
        return f"{owed.reference} ({owed}), {owed.book.from_minor(abs(owed.minor))}"

    def describe(self) -> list[str]:
        check_settled_by_hand(self.disbursement)
        return [
            f"{self._what()}, is to be paid again. Approve only if the bank has not moved it.",
            f"Reason: {self.reason}",
        ]

    def execute(self, by: User) -> None:
        owed = self.disbursement
        owed.settled_at = None
        owed.save()
        text = f"Reopened {self._what()}: {self.reason}"
        record(owed.book, by, "disbursement.reopened", text, about=owed)
