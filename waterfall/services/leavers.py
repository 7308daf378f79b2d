from dataclasses import dataclass

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.cases.models import Position
from dmp.core.errors import Refused
from dmp.ledger import accounts
from dmp.ledger.services import pay_in
from dmp.members.models import Contribution, Member
from dmp.members.services import require_manager
from dmp.users.models import User
from waterfall import access
from waterfall.models import Call, Leaver
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import released_from_replenishment


def check_resigning(by: User, firm: Member) -> None:
    if not by.manages_defaults:
        require_manager(by, firm)
    if Leaver.objects.filter(member=firm).exists() or not firm.is_clearing:
        raise Refused("It has resigned already, or is not a clearing member.")


def resign(by: User, firm: Member) -> None:
    with writing(firm.book):
        check_resigning(by, firm)
        Leaver.objects.create(member=firm, resigned_on=firm.book.today())
        record(
            firm.book,
            by,
            "leaver.resigned",
            f"{firm} has resigned. Its contribution is at risk until it is flat.",
        )


def check_flat(firm: Member) -> Leaver:
    if (leaver := Leaver.objects.filter(member=firm, flat_on=None).first()) is None:
        raise Refused("It has not resigned, or is already confirmed as flat.")
    if count := Position.objects.filter(account__member=firm).exclude(quantity=0).count():
        raise Refused(f"It still has {count:,} position(s).")
    return leaver


def confirm_flat(by: User, firm: Member) -> None:
    with writing(firm.book):
        leaver = check_flat(firm)
        leaver.flat_on = firm.book.today()
        leaver.save()
        record(firm.book, by, "leaver.flat", f"{firm} is flat.")
        for call in firm.calls.filter(kind=Call.Kind.REPLENISHMENT, state=Call.State.CALLED):
            assert call.case is not None
            calendar = call.case.timetable.business_days
            rules = call.case.rules(SECTION)
            if released_from_replenishment(
                call.called_on, leaver.resigned_on, leaver.flat_on, calendar, rules
            ):
                call.state = Call.State.CANCELLED
                call.save()
                call.case.record(
                    by, "leaver.released", f"{firm} left in time, and need not replenish."
                )


@dataclass
class Refund(Proposal):
    kind = "refund_leaver"
    member: Member

    def title(self) -> str:
        return f"Refund the contribution of {self.member}"

    def _amounts(self) -> tuple[int, int]:
        """What is refunded, and what stays blocked."""
        member, book = self.member, self.member.book
        leaver = Leaver.objects.filter(member=member).first()
        if leaver is None or leaver.flat_on is None or member.suspended_at:
            raise Refused(
                "A contribution is refunded only once its member has resigned and is flat."
            )
        for case in book.cases.all():
            if case.day <= leaver.flat_on and access.standing_booking(case) is None:
                raise Refused(f"It is still at risk in the {case}.")
        owed = sum(call.owed for call in member.calls.filter(kind=Call.Kind.REPLENISHMENT))
        owed -= access.held(book, accounts.RECEIVABLE)[member.code]
        balance = access.held(book, accounts.FUND)[member.code]
        if balance <= owed:
            raise Refused(
                f"Nothing can be refunded: it has {book.from_minor(balance)} and owes "
                f"{book.from_minor(owed)}."
            )
        return balance - owed, owed

    def describe(self) -> list[str]:
        refunded, blocked = map(self.member.book.from_minor, self._amounts())
        return [f"{refunded} is refunded.", f"{blocked} stays blocked for what it still owes."]

    def execute(self, by: User) -> None:
        book = self.member.book
        paid_in = Contribution.objects.get(member=self.member)
        refunded = book.from_minor(self._amounts()[0])
        if refunded.amount > paid_in.amount:
            # Recoveries can leave it with more than it paid in.
            pay_in(
                book,
                paid_in.held_in()[1],
                (book.money(paid_in.amount) - refunded).minor,
                f"{paid_in}: excess refunded",
            )
        paid_in.amount = max(paid_in.amount - refunded.amount, 0)
        paid_in.save()
        record(book, by, "leaver.refunded", f"Refunded {refunded} to {self.member}.")
