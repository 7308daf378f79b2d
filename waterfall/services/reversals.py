"""A payment or a call that was recorded wrongly is reversed, with a reason, under four eyes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from django.db.models import Q

from dmp import wording
from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.cases.models import Case
from dmp.core.errors import Refused
from dmp.core.funds import of_fund
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import Account, Move
from dmp.members.models import Contribution
from dmp.users.models import User
from waterfall import access
from waterfall.models import Booking, Call, Charge, Payment, Recovery
from waterfall.rules.sources import Purse
from waterfall.services import (
    assessments,
    bank_links,
    calls,
    payments,
    payouts,
    recoveries,
    replenishment,
)

State = Call.State


def check_standing(payment: Payment) -> None:
    if payment.reversed_at:
        raise Refused("This payment has been reversed.")


def _reopen(call: Call, payment: Payment) -> None:
    """As the call stands without the payment. It is not saved."""
    if call.state == State.CANCELLED and not call.member.left_on:
        # A later sizing replaced the rest of this call, and took the payment as made.
        call.minor, call.state = call.paid, State.CALLED
    elif call.state == State.PAID:
        in_arrears = call.payments.filter(in_arrears=True).exists()
        call.state = State.UNPAID if in_arrears else State.CALLED
    call.paid -= payment.minor


def _counted_by(payment: Payment) -> list[Booking]:
    """The standing bookings that may have shared out a loss in reliance on this money."""
    later = Booking.objects.filter(
        case__book=payment.book, reversed_at=None, posting__gt=payment.last_posting
    )
    if payment.call and payment.call.kind == Call.Kind.ASSESSMENT:
        # Only a member in arrears is charged by what it has paid.
        debtor = of_fund(payment.member.code, payment.fund)
        return [each for each in later if debtor in each.non_payers]
    shared = Charge.objects.out_of(Purse.CONTRIBUTION, Purse.ASSESSMENT, Purse.CCP)
    if payment.recovery:
        later = later.exclude(case=payment.recovery.case)
        shared = shared.filter(fund__in=access.funds_of(payment.recovery.case))
    elif payments.moves_a_contribution(payment):
        shared = shared.filter(fund=payment.fund)
    else:
        return []
    from_others = Q(charges__in=shared)
    return list(later.filter(from_others | Q(case__member=payment.member)).distinct())


def _check_not_refunded(recovery: Recovery) -> None:
    book = recovery.book
    held = ledger.balances(book)
    for charge, minor in recoveries.taken_back(recovery):
        if charge.purse is Purse.CONTRIBUTION:
            held[access.fund_account(charge.payer, charge.fund)] -= minor
    for refund in book.payments.standing().filter(kind=Payment.Kind.LEAVER):
        if held[payments.account_of(refund)] < 0:
            raise Refused(
                f"{refund.member.code} has left, and was refunded its share of this recovery. "
                "Reverse that refund first."
            )


@dataclass
class ReversePayment(Proposal):
    kind = "reverse_payment"
    payment: Payment
    reason: str

    def title(self) -> str:
        return f"Reverse payment {self.payment.pk}. {self.payment}"

    def describe(self) -> list[str]:
        what, *effects = self.effects()
        return [what, f"Reason: {self.reason}", *effects, *bank_links.if_reversed(self.payment)]

    def effects(self) -> list[str]:
        payment = self.payment
        check_standing(payment)
        what = wording.text(wording.Payment(payment.received, "received", "paid"))
        when = f"on {wording.text(payment.recorded_at)}" if payment.recorded_at else "in all"
        return [
            f"{payment}. As recorded, the CCP {what} {when}. That is reversed.",
            *self._debts(),
            *self._balances(),
            *(self._repayments(payment.recovery) if payment.recovery else ()),
            *(
                f"The {each.case} was booked since, and must be booked again."
                for each in _counted_by(payment)
            ),
        ]

    def _debts(self) -> Iterator[str]:
        payment, money = self.payment, self.payment.book.from_minor
        if call := payment.call:
            after = Call.objects.get(pk=call.pk)
            _reopen(after, payment)
            yield f"Still to pay on the call: from {money(call.owed)} to {money(after.owed)}."
            if call.returned > after.paid:
                yield f"The {money(call.returned)} that the CCP returned on it stays returned."
        elif payment.penalty:
            owed = payment.penalty.owed + payment.amount
            yield f"The invoice is unpaid again: {payment.member.code} owes {owed}."
        elif payment.kind != Payment.Kind.RECOVERY:
            yield "The amount is open again, and can be paid afresh."

    def _balances(self) -> Iterator[str]:
        payment, book = self.payment, self.payment.book
        code = payment.member.code
        if payment.contribution:
            before = access.paid_in(book, payment.fund).get(code, 0)
            if (after := before - payment.contribution) < 0:
                raise Refused(
                    f"{code}'s contribution is only {book.from_minor(before)} now. Reverse its "
                    "refund first."
                )
            yield (
                f"{code}'s contribution: from {book.from_minor(before)} to "
                f"{book.from_minor(after)}."
            )
        if not payment.recovery and payments.moves_a_contribution(payment):
            held = book.from_minor(access.in_fund(book, payment.fund)[code])
            yield f"{code}'s money in the fund: from {held} to {held - payment.received}."

    def _repayments(self, recovery: Recovery) -> Iterator[str]:
        _check_not_refunded(recovery)
        case, money = recovery.case, recovery.book.from_minor
        taken = recoveries.taken_back(recovery)
        yield f"The recovery in the {case} is taken back from those whom it repaid:"
        for charge, minor in taken:
            yield (
                f"{recoveries.charge_title(charge)}: repaid goes from {money(charge.repaid)} to "
                f"{money(charge.repaid - minor)}."
            )
        if any(charge.purse is Purse.ASSESSMENT for charge, _ in taken):
            yield "Assessments that were returned because of it are called again."
        if any(charge.purse is Purse.CONTRIBUTION for charge, _ in taken):
            yield "What the fund then lacks has to be replenished."
        if payouts.paid_out(case).total():
            yield "Gains haircuts that were paid out of it must be paid back."
        if paid := case.payments.standing().filter(kind=Payment.Kind.ESTATE).total():
            yield f"The estate has been paid {money(paid)}, and owes back what is no longer due."

    def execute(self, by: User) -> None:
        payment, book = self.payment, self.payment.book
        Booking.objects.filter(pk__in=[b.pk for b in _counted_by(payment)]).update(outdated=True)
        if payment.recovery:
            self._take_back(payment.recovery)
        else:
            self._mark()
        if payment.kind != Payment.Kind.RECOVERY:
            move = payments.move_of(payment)
            ledger.post(book, f"Reversed: {payment}", [move._replace(minor=-move.minor)])
            calls.tell(book, [payment.member], "A payment was recorded wrongly, and is reversed")
        self._restore()
        bank_links.release(bank_links.matches_of(payment), f"Payment {payment.pk} was reversed.")
        text = f"Reversed payment {payment.pk} of {abs(payment.amount)} ({payment}): {self.reason}"
        record(book, by, "payment.reversed", text, case=payment.case_id, about=payment)

    def _mark(self) -> None:
        self.payment.reversed_at = self.payment.book.now()
        self.payment.reversal_reason = self.reason
        self.payment.save()

    def _restore(self) -> None:
        payment = self.payment
        if payment.contribution:
            # Not through save(), which would post the difference a second time.
            own = Contribution.objects.filter(member=payment.member, fund=payment.fund)
            own.update(
                amount=own.get().amount - payment.book.from_minor(payment.contribution).amount
            )
        if call := payment.call:
            _reopen(call, payment)
            call.save()
        if penalty := payment.penalty:
            penalty.paid_at = None
            penalty.part_paid = payment.book.from_minor(penalty.payments.standing().total()).amount
            penalty.save()

    def _take_back(self, recovery: Recovery) -> None:
        """The other recoveries are shared out afresh, since they may now reach other layers."""
        case = recovery.case
        booking = access.require_booking(case)
        charges = [charge for charge, _ in recoveries.taken_back(recovery)]
        recoveries.undo(case)
        self._mark()
        booking.charges.update(repaid=0)
        recoveries.redo(booking)
        replenishment.return_beyond_cap(case)
        assessments.call_what_was_used(case)
        replenishment.call_after_use(case)
        text = "A recovery was recorded wrongly. Your statement shows what remains repaid."
        recoveries.tell_payers(booking, charges, f"A recovery is reversed: {case}", text)


def unused_assessments(case: Case, fund: str) -> Mapping[str, int]:
    return access.period_of(case, fund).unused_assessments()


def check_withdrawable(
    call: Call, unused_in: Callable[[Case, str], Mapping[str, int]] = unused_assessments
) -> None:
    book = call.book
    if call.state == State.CANCELLED:
        raise Refused("This call is cancelled.")
    if call.paid:
        raise Refused(f"{book.from_minor(call.paid)} of it is paid. Reverse its payments first.")
    if call.returned:
        raise Refused(f"The CCP returned {book.from_minor(call.returned)} on it, which is owed.")
    if call.kind == Call.Kind.ASSESSMENT and call.case:
        unused = unused_in(call.case, call.fund)[call.member.code]
        if unused < call.minor:
            raise Refused(
                f"A booked waterfall uses {book.from_minor(call.minor - unused)} of this "
                "assessment. Correct the loss and book again, or declare the call unpaid once it "
                "is overdue."
            )


@dataclass
class ReverseCall(Proposal):
    kind = "reverse_call"
    call: Call
    reason: str

    def title(self) -> str:
        return f"Reverse a call: {self.call}"

    def describe(self) -> list[str]:
        call = self.call
        check_withdrawable(call)
        money = call.book.from_minor
        return [
            f"{call}, called on {wording.text(call.called_on)} for {wording.text(call.due_on)}, is "
            "cancelled.",
            f"Reason: {self.reason}",
            f"Still to pay on the call: from {money(call.owed)} to {money(0)}.",
            *bank_links.if_withdrawn(call.book, call.reference),
        ]

    def execute(self, by: User) -> None:
        call, book, code = self.call, self.call.book, self.call.member.code
        if call.kind == Call.Kind.ASSESSMENT:
            called = accounts.fenced(accounts.ASSESSMENTS, code, call.fund)
            move = Move(called, Account(accounts.RECEIVABLE, code), call.minor)
            ledger.post(book, f"Reversed: {call}", [move])
        call.state, call.reversal_reason = State.CANCELLED, self.reason
        call.save()
        text = f"Reversed the call for {book.from_minor(call.minor)} ({call}): {self.reason}"
        record(book, by, "call.reversed", text, case=call.case_id, about=call)
        calls.tell(book, [call.member], "A call was made wrongly, and is cancelled")
