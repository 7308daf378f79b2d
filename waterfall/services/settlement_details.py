"""Bank accounts of members and of the CCP, changed under four eyes."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.core.errors import Invalid, Refused
from dmp.members.models import Member
from dmp.notices.services import notify_firms
from dmp.users.models import User
from waterfall.access import settlement
from waterfall.models import SettlementDetails
from waterfall.rules.bank_accounts import BankAccount, compact


def predate_default(details: SettlementDetails) -> bool:
    """A defaulter's old account may no longer be the one that its administrator controls."""
    since = details.member and details.member.suspended_at
    return bool(since and details.approved_at < since)


@dataclass
class ChangeDetails(Proposal):
    kind = "change_settlement_details"
    book: Book
    member: Member | None
    account: BankAccount
    other_accounts: list[str] = field(default_factory=list)

    @property
    def whose(self) -> str:
        return self.member.code if self.member else "the CCP"

    def title(self) -> str:
        return f"Change the settlement details of {self.whose}"

    def _before(self) -> SettlementDetails | None:
        return settlement.details_of(self.book, self.member)

    def _others(self) -> list[str]:
        if self.member and self.other_accounts:
            raise Invalid.at("other_accounts", "Only the CCP has further accounts.")
        return sorted(set(map(compact, self.other_accounts)) - {""})

    def changes_nothing(self) -> bool:
        after, before = (self.account.checked(), self._others()), self._before()
        if before is None or predate_default(before):
            return False
        return (before.account, before.other_accounts) == after

    def describe(self) -> list[str]:
        if self.changes_nothing():
            raise Refused("These are the settlement details already.")
        before, after = self._before(), self.account.checked()
        lines = [f"The account of {self.whose}: {before or 'none'} becomes {after}."]
        if (were := before.other_accounts if before else []) != self._others():
            lists = (", ".join(each) or "none" for each in (were, self._others()))
            lines.append("Its further accounts: {} becomes {}.".format(*lists))
        return lines

    def background(self) -> list[str]:
        return list(self._warnings())

    def _warnings(self) -> Iterator[str]:
        account, before = self.account.checked(), self._before()
        others = self.book.settlement_details.filter(replaced_at=None).exclude(member=self.member)
        for each in others.filter(iban=account.iban, number=account.number):
            yield f"{each.member.code if each.member else 'The CCP'} has the same account."
        if before and before.account != account:
            issued = settlement.issued(self.book)
            for line in issued.filter(member=self.member) if self.member else issued:
                yield f"{line.file} keeps the old account for {line}. Stop it at the bank."

    def execute(self, by: User | None) -> None:
        book, text, before = self.book, " ".join(self.describe()), self._before()
        if before:
            before.replaced_at = book.now()
            before.save()
        book.settlement_details.create(
            member=self.member,
            other_accounts=self._others(),
            approved_at=book.now(),
            **asdict(self.account.checked()),
        )
        action = "settlement_details.changed" if self.member else "ccp_account.changed"
        record(book, by, action, text, about=self.member)
        if self.member:
            advice = "Sign in to check them. If you did not ask for this, tell the CCP at once."
            notify_firms(
                book, [self.member], "Your settlement details have changed", advice, tab="payments"
            )
        elif before and before.account != self.account.checked():
            advice = "Sign in to see where to pay. Never take an account from a mail."
            notify_firms(
                book, book.members.active(), "The CCP's account has changed", advice, tab="payments"
            )
