from collections import Counter
from dataclasses import dataclass
from datetime import date

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.cases.models import Position
from dmp.core.errors import Forbidden, Invalid, Refused
from dmp.core.prorata import pro_rata
from dmp.core.words import counted
from dmp.ledger.services import pay_in
from dmp.members import access as members
from dmp.members import funds
from dmp.members.models import Contribution, Member
from dmp.notices.services import Message, notify_staff
from dmp.users.models import User
from waterfall import access
from waterfall.models import Call, Leaver, Payment
from waterfall.services import assessments, payments, resources
from waterfall.services.booking import needs_rebooking
from waterfall.services.calls import cancel, give_back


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
        record(firm.book, by, "leaver.resigned", text, about=firm)
        url = f"{firm.get_absolute_url()}liability/"
        notify_staff(firm.book, Message(f"{firm.code} has resigned", text, url))


def check_flat(firm: Member) -> Leaver:
    if (leaver := Leaver.objects.filter(member=firm, flat_on=None).first()) is None:
        raise Refused("It has not resigned, or is already confirmed as flat.")
    if count := Position.objects.filter(account__member=firm).exclude(quantity=0).count():
        raise Refused(f"It still has {counted(count, 'position')}.")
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
        record(book, by, "leaver.flat", f"{firm} has been flat since {flat_on}.", about=firm)
        open_calls = firm.calls.filter(state=Call.State.CALLED)
        resized = open_calls.filter(kind__in=(Call.Kind.CONTRIBUTION, Call.Kind.REFUND))
        cancel(book, resized)
        for call in firm.calls.exclude(case=None).exclude(state=Call.State.CANCELLED):
            if access.left_in_time(leaver, call):
                _release(by, call)


def _release(by: User, call: Call) -> None:
    assert call.case is not None
    if call.kind == Call.Kind.ASSESSMENT:
        if not access.period_of(call.case, call.fund).rules.leavers_assessed:
            assessments.release(by, call)
    elif call.owed:
        give_back(call, Counter({call.member.code: call.owed}))
        text = f"{call.member} left in time, and need not replenish."
        call.case.record(by, "leaver.released", text, about=call)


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
        own = set(member.contributions.values_list("fund", flat=True))
        for case in book.cases.all():
            elsewhere = own and own.isdisjoint(access.funds_of(case))
            if elsewhere or member.code not in resources.payers(case):
                continue
            if (booking := access.standing_booking(case)) is None:
                raise Refused(f"It is still at risk in the {case}.")
            if needs_rebooking(booking):
                raise Refused(f"It is still at risk in the {case}, which needs booking again.")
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
        book, leaver = self.member.book, Leaver.objects.get(member=self.member)
        paid_in = book.money(sum(each.amount for each in self.member.contributions.all()))
        return [
            f"{refunded} is refunded.",
            f"{blocked} stays blocked for what it still owes.",
            f"Of a contribution of {paid_in}, it has {refunded + blocked} in the fund.",
            f"It resigned on {leaver.resigned_on}, and has been flat since {leaver.flat_on}.",
            *(
                f"Out of fund {fund}: {book.from_minor(minor)}."
                for fund, minor in self._by_fund().items()
                if funds.several(book)
            ),
        ]

    def _by_fund(self) -> dict[str, int]:
        """What is refunded. What stays blocked is pro rata to what it has in each."""
        book, code = self.member.book, self.member.code
        held = {fund: max(access.in_fund(book, fund)[code], 0) for fund in funds.names(book)}
        return {fund: part for fund, part in pro_rata(self._amounts()[0], held).items() if part}

    def execute(self, by: User) -> None:
        for fund, minor in self._by_fund().items():
            self._refund(by, fund, minor)

    def _refund(self, by: User, fund: str, minor: int) -> None:
        book = self.member.book
        paid_in = Contribution.objects.get(member=self.member, fund=fund)
        refunded = book.from_minor(minor)
        if refunded.amount > paid_in.amount:
            # Recoveries can leave it with more than it paid in.
            pay_in(
                book,
                paid_in.held_in()[1],
                (book.money(paid_in.amount) - refunded).minor,
                f"{paid_in}: excess refunded",
            )
        fall = min(book.money(paid_in.amount), refunded)
        paid_in.amount -= fall.amount
        paid_in.save()
        payments.note(
            book,
            Payment.Kind.LEAVER,
            minor,
            member=self.member,
            fund=fund,
            contribution=-fall.minor,
        )
        text = f"{funds.prefix(book, fund)}Refunded {refunded} to {self.member}."
        record(book, by, "leaver.refunded", text, about=self.member)
