from collections import Counter
from dataclasses import dataclass
from datetime import date

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.cases.models import Position
from dmp.core.errors import Forbidden, Invalid, Refused
from dmp.ledger.services import pay_in
from dmp.members import access as members
from dmp.members.models import Contribution, Member
from dmp.notices.services import Message, notify_staff
from dmp.users.models import User
from waterfall import access
from waterfall.models import Call, Leaver
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import released_from_replenishment
from waterfall.services.calls import give_back


def check_resigning(by: User, firm: Member) -> None:
    leads = members.roles(by).filter(member=firm, kind__in=members.LEADS)
    if not (by.manages_defaults or leads.exists()):
        raise Forbidden("Only the firm's coordinators can give notice.")
    if Leaver.objects.filter(member=firm).exists() or not firm.is_clearing:
        raise Refused("It has resigned already, or is not a clearing member.")


def resign(by: User, firm: Member) -> None:
    with writing(firm.book):
        check_resigning(by, firm)
        Leaver.objects.create(member=firm, resigned_on=firm.book.today())
        text = f"{firm} has resigned. Its contribution is at risk until it is flat."
        record(firm.book, by, "leaver.resigned", text)
        url = f"{firm.get_absolute_url()}liability/"
        notify_staff(firm.book, Message(f"{firm.code} has resigned", text, url))


def check_flat(firm: Member) -> Leaver:
    if (leaver := Leaver.objects.filter(member=firm, flat_on=None).first()) is None:
        raise Refused("It has not resigned, or is already confirmed as flat.")
    if count := Position.objects.filter(account__member=firm).exclude(quantity=0).count():
        raise Refused(f"It still has {count:,} position(s).")
    return leaver


def confirm_flat(by: User, firm: Member, flat_on: date) -> None:
    book = firm.book
    with writing(book):
        leaver = check_flat(firm)
        # An earlier day would take the member out of a default that it already answers for.
        earliest = max([leaver.resigned_on, *(case.day for case in book.cases.all())])
        if not earliest <= flat_on <= book.today():
            raise Invalid.at("flat_on", f"It must be between {earliest} and today.")
        leaver.flat_on = flat_on
        leaver.save()
        record(book, by, "leaver.flat", f"{firm} has been flat since {flat_on}.")
        open_calls = firm.calls.filter(state=Call.State.CALLED)
        resized = open_calls.filter(kind__in=(Call.Kind.CONTRIBUTION, Call.Kind.REFUND))
        resized.update(state=Call.State.CANCELLED)
        for call in open_calls.filter(kind=Call.Kind.REPLENISHMENT):
            _release_if_in_time(by, leaver, call)


def _release_if_in_time(by: User, leaver: Leaver, call: Call) -> None:
    assert call.case is not None
    calendar = call.case.timetable.business_days
    rules = call.case.rules(SECTION)
    if released_from_replenishment(
        call.called_on, leaver.resigned_on, leaver.flat_on, calendar, rules
    ):
        give_back(call, Counter({leaver.member.code: call.owed}))
        text = f"{leaver} left in time, and need not replenish."
        call.case.record(by, "leaver.released", text)


@dataclass
class Refund(Proposal):
    kind = "refund_leaver"
    member: Member

    def title(self) -> str:
        return f"Refund the contribution of {self.member}"

    def _amounts(self) -> tuple[int, int]:
        """What is refunded, and what stays blocked."""
        member = self.member
        book = member.book
        leaver = Leaver.objects.filter(member=member).first()
        if leaver is None or leaver.flat_on is None or member.suspended_at:
            raise Refused(
                "A contribution is refunded only once its member has resigned and is flat."
            )
        for case in book.cases.all():
            if case.day <= leaver.flat_on and access.standing_booking(case) is None:
                raise Refused(f"It is still at risk in the {case}.")
        liability = access.liabilities(book)[member.code]
        owed = liability.owed
        balance = liability.in_fund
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
